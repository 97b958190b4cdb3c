"""A learnt duty as a fit reports it: with the model at its reference, and each effect in words."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.engine.common.wording import listing, number, percent
from app.engine.learning.covariates.attributes import Attribute
from app.engine.learning.covariates.duty import DutyFit, DutyStudy
from app.engine.models.base import Model
from app.engine.spec.duty import Pace

_ERRORS = 1.6449  # On each side of a 90% interval.
_FARTHEST_ZERO = 10.0  # In the log of the life. A number such as a year puts its zero beyond any sense.


@dataclass(frozen=True)
class Effects:
    """Changes in the natural log of the life: for one unit of a number, or for a word against the commonest."""

    values: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, list[float]] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)


def _change(log: float) -> str:
    if abs(log) >= math.log(2):
        return f"{number(math.exp(min(log, 50)))} times as long"
    return f"{percent(abs(math.expm1(log)))} {'longer' if log > 0 else 'shorter'}"


def _of_a_number(attribute: Attribute, value: float, low: float, high: float) -> str:
    least, most = attribute.seen or (0.0, 1.0)
    if low * high > 0 and abs(value) * (most - least) >= math.log(2):
        step, *bounds = (math.log(2) / abs(each) for each in (value, low, high))
        does = "doubles" if value > 0 else "halves"
        within = f"{number(min(bounds))} to {number(max(bounds))}"
        return f"Each {number(step)} more of {attribute.name} {does} the life (90% sure: each {within})."
    step = 10.0 ** math.floor(math.log10(most - least))
    return (
        f"Each {number(step)} more of {attribute.name} makes the life {_change(step * value)} "
        f"(90% sure: {_change(step * low)} to {_change(step * high)})."
    )


def effects_of(duty_fit: DutyFit) -> Effects:
    """Each attribute's effect on life, with its interval and in words."""
    effects = Effects()
    errors = np.sqrt(np.maximum(np.diag(duty_fit.covariance), 0.0))
    for attribute, place in zip(duty_fit.attributes, duty_fit.places, strict=True):
        columns = zip(
            attribute.labels, duty_fit.point[place] / attribute.size, errors[place] / attribute.size, strict=True
        )
        for index, (label, value, error) in enumerate(columns, 1):
            low, high = float(value - _ERRORS * error), float(value + _ERRORS * error)
            effects.values[label] = float(value)
            effects.intervals[label] = [low, high]
            if attribute.words:
                effects.sentences.append(
                    f"With {attribute.name} “{attribute.words[index]}” in place of “{attribute.words[0]}”, the life is "
                    f"{_change(value)} (90% sure: {_change(low)} to {_change(high)})."
                )
            else:
                effects.sentences.append(_of_a_number(attribute, value, low, high))
    return effects


def may_count_from_zero(duty_fit: DutyFit) -> bool:
    """Whether the life at attributes of 0 is near enough to the usual one to be stated."""
    return bool(np.abs(duty_fit.averages * duty_fit.point).sum() < _FARTHEST_ZERO)


def from_zero(duty_fit: DutyFit, model: Model[Any]) -> tuple[Model[Any], dict[str, float]]:
    """A lifetime at the usual duty as the books give it, with every attribute 0. Its errors include the effects'."""
    model = model.at_pace(Pace(-float(duty_fit.averages @ duty_fit.point), 0.0))
    weights = -duty_fit.averages
    weights[0] = 1.0
    of_life = math.sqrt(max(float(weights @ duty_fit.covariance @ weights), 0.0))
    of_spread = math.sqrt(max(duty_fit.covariance[-1, -1], 0.0))
    relative = {"scale": of_life, "median": of_life, "shape": of_spread, "sigma": of_spread}
    return model, {name: value * relative[name] for name, value in model if name in relative}


def duty_warnings(study: DutyStudy) -> list[str]:
    """What a user should know of the attributes that the fit used, and of those that it did not."""
    warnings = []
    if study.left_out:
        names = listing([f"“{name}”" for name in study.left_out])
        warnings.append(f"Left out, as they did not help to forecast lives that the fit had not seen: {names}.")
    if study.whole.attributes and study.is_by_wear:
        warnings.append("Failures are few, so the attributes' effects are those on the pace of wear so far.")
    return warnings
