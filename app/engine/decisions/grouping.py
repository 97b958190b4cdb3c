"""Which of a machine's replacements to do in one visit (Wildeman, Dekker and Smit, 1997).

All times are on one scale that the parts share, such as seconds.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from app.engine.common.fields import Array

_MOST_TIMES = 400  # Of the parts' knots, as times for a visit. More change the saving by under a thousandth.
_ROUNDING = 1e-12
_BARRED = -1e30


class Leeway(NamedTuple):
    """What it costs to replace one part at another time than its own best."""

    best: float
    spare_at: float
    """When a spare that is on hand or on order is there."""
    lead: float
    """How long one takes that is still to be ordered."""
    notice: float
    """The time between its readings."""
    is_down: bool
    preventive_cost: float
    times: Array
    penalties: Array
    """At those times, outside any stop. It cannot be replaced later than the last."""
    stops: Array
    """Rows of start, end, what the stop is expected to gain, and what it takes off the preventive cost."""

    def to_bytes(self) -> bytes:
        """For storing with the part's advice."""
        parts = [np.array([*self[:6], len(self.times)]), self.times, self.penalties, self.stops.ravel()]
        return np.concatenate(parts).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Read what `to_bytes` wrote."""
        numbers = np.frombuffer(stored, dtype="<f8")
        best, spare_at, lead, notice, is_down, cost, count = numbers[:7].tolist()
        middle = 7 + int(count)
        end = middle + int(count)
        curve = numbers[7:middle], numbers[middle:end]
        return cls(best, spare_at, lead, notice, bool(is_down), cost, *curve, numbers[end:].reshape(-1, 4))

    def ready(self, now: float) -> float:
        """The earliest time at which its spare can be there."""
        return max(self.spare_at, now + self.lead)

    def discounts(self, times: Array) -> Array:
        """Two rows: the expected gain at each time, and the discount itself."""
        savings = np.zeros((2, len(times)))
        for start, end, *amounts in self.stops.tolist():
            slack = _ROUNDING * max(abs(start), abs(end))  # A part's best time is often a stop's very edge.
            savings = np.maximum(savings, np.outer(amounts, (start - slack <= times) & (times <= end + slack)))
        return savings


class SharedVisit(NamedTuple):
    at: float
    parts: tuple[int, ...]
    saving: float


class Steadiness(NamedTuple):
    """What a change of plan must gain, as shares of the set-up cost."""

    to_regroup: float
    to_move: float


EXACT = Steadiness(1e-4, 1e-4)
STEADY = Steadiness(0.25, 0.05)
"""After a reading. A noisy signal moves a part's penalty by about a tenth of the set-up from one to the next."""


class _Table:
    """By part and time: what joining a visit then gains, which is its share of the set-up less its penalty."""

    def __init__(self, parts: Sequence[Leeway], setup: float, now: float, also: Sequence[float]) -> None:
        self.bests = [max(part.best, now) for part in parts]
        knots = np.concatenate([part.times for part in parts])
        edges = np.concatenate([part.stops[:, :2].ravel() for part in parts])
        exact = [now, *self.bests, *map(min, (part.ready(now) for part in parts), self.bests), *also]
        self.times = times = np.unique(
            np.maximum(np.concatenate([np.sort(knots)[:: len(knots) // _MOST_TIMES + 1], edges, exact]), now)
        )
        # A machine that is down waits for its spare, and its other parts do not age meanwhile.
        waits_until = max((part.ready(now) for part in parts if part.is_down), default=now)
        self.shares = np.full((len(parts), len(times)), float(setup))
        self.gains = np.empty_like(self.shares)
        for row, (part, best) in enumerate(zip(parts, self.bests, strict=True)):
            penalties = np.interp(times, part.times, part.penalties)
            if len(part.stops):  # A stop makes the set-up cheaper by the same share as the rest.
                expected, discounts = part.discounts(times)
                penalties -= expected
                self.shares[row] *= 1 - discounts / part.preventive_cost
            own = times.searchsorted(best)
            gains = self.gains[row]
            np.subtract(self.shares[row], np.maximum(penalties - penalties[own], 0.0), out=gains)
            gains[times.searchsorted(max(part.times[-1], best), side="right") :] = _BARRED
            has_spare_now = part.ready(now) <= waits_until
            gains[int(has_spare_now) : times.searchsorted(min(part.ready(now), best))] = _BARRED

    def savings(self, members: Sequence[int]) -> Array:
        rows = list(members)
        return self.gains[rows].sum(axis=0) - self.shares[rows].max(axis=0)

    def best_for(self, members: Sequence[int]) -> SharedVisit:
        savings = self.savings(members)
        column = int(savings.argmax())
        return SharedVisit(float(self.times[column]), tuple(sorted(members)), float(savings[column]))


def _in_runs(table: _Table) -> list[int]:
    """The visits' columns, by the best split into runs of parts. A part that gains nothing stays out of its run."""
    order = np.argsort(table.bests, kind="stable")
    totals = np.zeros((len(order) + 1, len(table.times)))
    np.maximum(table.gains[order], 0.0).cumsum(axis=0, out=totals[1:])
    price = table.shares.max(axis=0)
    values = np.zeros(len(order) + 1)
    plans: list[list[int]] = [[]]
    for end in range(1, len(order) + 1):
        savings = (totals[end] - price) - totals[:end]
        columns = savings.argmax(axis=1)
        gained = savings[np.arange(end), columns]
        start = int((values[:end] + np.maximum(gained, 0.0)).argmax())
        values[end] = values[start] + max(gained[start], 0.0)
        plans.append([*plans[start], int(columns[start])] if gained[start] > 0 else plans[start])
    return plans[-1]


def _best_groups(table: _Table) -> list[SharedVisit]:
    """Stops and spares can upset the order of the parts, so each then takes the visit that suits it best."""
    columns = _in_runs(table)
    if not columns:
        return []
    gains = table.gains[:, columns]
    chosen = np.where(gains.max(axis=1) > 0, gains.argmax(axis=1), -1)
    members = (np.flatnonzero(chosen == index).tolist() for index in range(len(columns)))
    groups = [table.best_for(some) for some in members if len(some) > 1]
    return [group for group in groups if group.saving > 0]


def group_parts(
    parts: Sequence[Leeway],
    setup: float,
    now: float,
    standing: Sequence[SharedVisit] = (),
    steadiness: Steadiness = EXACT,
) -> list[SharedVisit]:
    """The visits for two parts or more. The `standing` ones stay, unless a change gains enough."""
    if len(parts) < 2:
        return []
    table = _Table(parts, setup, now, [group.at for group in standing])
    kept = []
    for group in (each for each in standing if len(each.parts) > 1):
        moved = table.best_for(group.parts)
        as_it_is = float(table.savings(group.parts)[table.times.searchsorted(max(group.at, now))])
        if as_it_is > max(moved.saving - steadiness.to_move * setup, 0.0):
            kept.append(group._replace(saving=as_it_is))
        elif moved.saving > 0:
            kept.append(moved)
    best = _best_groups(table)
    gain = sum(group.saving for group in best) - sum(group.saving for group in kept)
    if gain <= steadiness.to_regroup * setup:
        return kept
    unchanged = {group.parts: group for group in kept}
    return [unchanged.get(group.parts, group) for group in best]
