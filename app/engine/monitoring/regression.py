"""A ridge regression of some sensors on the terms of the load, learnt with a delay, in a state of fixed size."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from app.engine.common.fields import Array
from app.engine.monitoring.baseline import GENERATION, KEPT

_RIDGE = 1e-3  # On standardised terms, beside one reading's worth.
_FIRST_FIT = 4  # Readings, and one more for every two terms.
_READINGS_A_TERM = 2  # Until there are so many, each is learnt at once.
# Distances from the loads that were learnt, in deviations a term. From the first the band widens, and from the second
# a reading is learnt at once. The third is another way of working, or a wrong number.
_UNUSUAL, _NOVEL, _FOREIGN = 2.5, 5.0, 25.0
_WIDENS_BY = 0.5
_SWING = 2.5  # Deviations of the load's effect. That takes in a peak on one day of seven.
_TO_BELIEVE = 5  # Foreign readings, which fade by the next share at every other.
_FOREIGN_FADES = 0.99


class Expected(NamedTuple):
    """Of one sensor."""

    value: float
    widening: float
    """How many times less sure that is than at a usual load."""
    usual: float
    """On average, over the loads that were learnt."""
    swing: float = 0.0
    """How far those loads move it from there."""
    shift: float = 0.0
    """By how much `usual` has changed in all, only because the average load has."""

    @property
    def is_novel(self) -> bool:
        """The load is far from those that were learnt."""
        return self.widening > _widening(_NOVEL)


@dataclass(slots=True)
class Fit:
    usual: Array
    """The mean of each term."""
    deviations: Array
    precision: Array
    """Of the standardised terms."""
    levels: Array
    """Of each sensor, at the usual terms."""
    slopes: Array
    swings: Array
    shifts: Array

    def distance(self, terms: list[float]) -> float:
        """From the loads that were learnt, by Mahalanobis."""
        scores = (terms - self.usual) / self.deviations
        return max(float(scores @ self.precision @ scores) / len(terms), 0.0) ** 0.5


def _fitted(sums: Array, before: Fit | None) -> Fit:
    """Age is fitted too and left out of the prediction, so that wear in a first autumn is not put down to the cold."""
    size = len(sums)
    count = sums[0, 0]
    means = sums[0, 1:] / count
    covariances = sums[1:, 1:] / count - np.outer(means[: size - 1], means)
    usual, levels = np.split(means, [size - 1])
    of_terms, with_sensors = np.split(covariances, [size - 1], axis=1)
    deviations = np.sqrt(np.maximum(np.diag(of_terms), 1e-12 * usual**2 + 1e-24))
    correlation = of_terms / np.outer(deviations, deviations) + (_RIDGE + 1 / count) * np.eye(size - 1)
    correlation[-1, -1] = 1 + _RIDGE  # Steady wear goes to the age, and not to a load that changed meanwhile.
    slopes = np.linalg.solve(correlation, with_sensors / deviations[:, None]) / deviations[:, None]
    slopes = slopes[:-1]
    swings = _SWING * np.sqrt(np.maximum((slopes * (of_terms[:-1, :-1] @ slopes)).sum(axis=0), 0.0))
    shifts = before.shifts + (usual[:-1] - before.usual) @ slopes if before else np.zeros_like(levels)
    return Fit(usual[:-1], deviations[:-1], np.linalg.inv(correlation[:-1, :-1]), levels, slopes, swings, shifts)


def _widening(distance: float) -> float:
    return 1 + _WIDENS_BY * max(distance - _UNUSUAL, 0.0)


@dataclass(slots=True)
class Regression:
    """Of sensors that are read together, and so share the sums of the terms."""

    origins: dict[str, float]
    """Each sensor's first value. It is counted from there, which keeps the sums exact."""
    sums: Array
    """By generation: learnt, waiting and fresh. A row for 1, each term and age; columns for those, and the sensors."""
    count: int = 0
    missed: dict[str, int] = field(default_factory=dict)
    """By sensor: the latest readings that lacked it."""
    foreign: float = 0.0
    fit: Fit | None = None

    @classmethod
    def of(cls, values: Mapping[str, float], terms: int) -> "Regression":
        """One that has learnt nothing yet."""
        return cls(dict(values), np.zeros((3, terms + 2, terms + 2 + len(values))))

    def only(self, names: Collection[str]) -> "Regression":
        """A copy for some of the sensors."""
        size = self.sums.shape[1]
        places = [place for place, name in enumerate(self.origins) if name in names]
        sums = self.sums[:, :, [*range(size), *(size + place for place in places)]]
        if fit := self.fit:
            by_sensor = {name: getattr(fit, name)[..., places] for name in ("levels", "slopes", "swings", "shifts")}
            fit = replace(fit, **by_sensor)
        origins = {name: origin for name, origin in self.origins.items() if name in names}
        return replace(self, origins=origins, sums=sums, missed={}, fit=fit)

    def expected(self, terms: list[float] | None) -> dict[str, Expected]:
        """Empty until there have been enough readings. With no `terms`, at the usual load."""
        if (fit := self.fit) is None:
            return {}
        widening = 1.0 if terms is None else _widening(fit.distance(terms))
        changes = 0 * fit.levels if terms is None else (terms - fit.usual) @ fit.slopes
        usual = list(self.origins.values()) + fit.levels
        rows = np.array([usual + changes, np.full(len(usual), widening), usual, fit.swings, fit.shifts]).T.tolist()
        return dict(zip(self.origins, map(Expected._make, rows), strict=True))

    def learn(
        self, terms: list[float], age: float, values: Mapping[str, float], expected: Mapping[str, Expected]
    ) -> bool:
        """A sensor that is missing counts as expected. Returns whether the machine now works in another way."""
        widening = expected[next(iter(self.origins))].widening if self.fit else 1.0
        if widening > _widening(_FOREIGN):
            self.foreign += 1
            if self.foreign < _TO_BELIEVE:
                return False
        has_moved = self.foreign >= _TO_BELIEVE
        self.foreign = 0.0 if has_moved else _FOREIGN_FADES * self.foreign
        row = [1.0, *terms, age]
        size = len(row)
        for name, origin in self.origins.items():
            row.append(values.get(name, expected[name].value if self.fit else origin) - origin)
        self.count += 1
        is_new = self.count <= _READINGS_A_TERM * size or widening > _widening(_NOVEL)
        sums, columns = self.sums, np.array(row)
        sums[0 if is_new else 2] += columns[:size, None] * columns
        if is_due := sums[2, 0, 0] >= GENERATION * self.count:
            sums[0] = KEPT * sums[0] + sums[1]
            sums[1] = sums[2]
            sums[2] = 0.0
        if (is_new or is_due) and self.count >= _FIRST_FIT + len(terms) / 2:
            self.fit = _fitted(sums[0], self.fit)
        return has_moved
