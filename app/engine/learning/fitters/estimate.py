"""What a family's fit is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife
from app.engine.models.base import Model, WeibullTime
from app.engine.spec.signal import Signal

Errors = dict[str, Any]
SPIKE_LIMIT = 6.0
_CURVATURE_STEP = 2e-3  # A second difference loses twice the digits, so its step is longer.
_LOOSE_SHARE = 0.01  # A parameter that lies more than this along a flat direction has no standard error.


@dataclass(frozen=True)
class Hints:
    current: Model[Any] | None = None
    """The type's model. A fit of its family keeps its form: labels, period, offset, and which chances are zero."""
    interval: float | None = None
    parts_differ: bool | None = None
    """`None` leaves it to the data."""
    states: int | None = None
    start: Array | None = None
    """Where a fit to nearly the same lives ended, to begin the search from."""


@dataclass(frozen=True)
class Estimate:
    model: Model[Any]
    log_likelihood: float
    standard_errors: Callable[[], Errors]
    """Worked out only for the fit that is kept."""
    warnings: list[str] = field(default_factory=list)
    widenings: Sequence[Callable[[float], Model[Any]]] = ()
    """Ways to make the forecasts less sure of themselves, by a factor on some variance."""
    optimum: Array | None = None
    other_modes: dict[str, WeibullTime] = field(default_factory=dict)


Fit = Callable[[Sequence[PastLife], Signal, Hints], Estimate]


def jacobian(function: Callable[[Array], Any], point: Array, step: float = 1e-4) -> Array:
    """By central differences, with one row for each coordinate."""
    return np.array(
        [
            (np.asarray(function(point + move)) - function(point - move)) / (2 * step)
            for move in step * np.eye(len(point))
        ]
    )


def hessian(function: Callable[[Array], float], point: Array) -> Array:
    """The matrix of second derivatives, by central differences."""
    return jacobian(lambda near: jacobian(function, near, _CURVATURE_STEP), point, _CURVATURE_STEP)


def standard_errors(information: Array, point: Array, parameters: Callable[[Array], dict[str, Any]]) -> Errors:
    """By the delta method, in the shape of `parameters`. Null for one that the data do not pin down."""
    shape = parameters(point)

    def flat(value: Any) -> list[float]:
        if not isinstance(value, dict | list):
            return [float(value)]
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in flat(part)]

    slopes = jacobian(lambda near: flat(parameters(near)), point)
    curvatures, axes = np.linalg.eigh((information + information.T) / 2)
    is_known = curvatures > 1e-3  # A variance that sits at 0 leaves a flat direction.
    along = axes.T @ slopes
    errors = np.sqrt((along[is_known] ** 2 / curvatures[is_known, None]).sum(axis=0))
    is_loose = (along[~is_known] ** 2).sum(axis=0) > _LOOSE_SHARE * (along**2).sum(axis=0)
    in_order = iter(
        [
            None if loose or not np.isfinite(error) else error
            for error, loose in zip(errors.tolist(), is_loose, strict=True)
        ]
    )

    def rebuild(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: rebuild(part) for name, part in value.items()}
        return [rebuild(part) for part in value] if isinstance(value, list) else next(in_order)

    return rebuild(shape)
