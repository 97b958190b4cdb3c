"""Carrying lives on past their record, so that any policy can be judged on whole lives.

Only the model can say when a part that was taken out, or still runs, would have failed. Its own posterior does. A
threshold model also draws the readings on the way. For the others they are borrowed from the end of a like failed life.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.learning.costing.accounts import Ledger
from app.engine.learning.data.lives import PastLife, usual_gap
from app.engine.models.base import Model, ThresholdModel
from app.engine.other_modes import draw_from
from app.engine.tracking import Track

_MOST_DRAWS = 20  # Of one life.
_DRAWS_IN_ALL = 1500
_READINGS_IN_ALL = 12_000  # In the draws beyond each life's first.
_MOST_READINGS = 400  # In one draw.
_LIVES_AHEAD = 3  # How far a life is carried on, in typical lives. A few parts that hardly wear would swamp the rest.
_TRIES = 20  # To draw a path that lasts as long as the part is known to have.
_DONORS_TRIED = 30
_NEAREST = 3
_MOST_FILLERS = 12
_LIVES_WITHOUT_READINGS = 10  # With no readings to draw, a far reach costs nothing, and takes in a long tail.


@dataclass(frozen=True)
class WholeLives:
    """Each recorded life once, or, if it was cut short, as several draws that share its weight."""

    lives: list[PastLife]
    records: list[PastLife]
    """For each, what is really on record."""

    def _column(self, lives: list[PastLife], name: str) -> Array:
        return np.array([getattr(life, name) for life in lives])

    @cached_property
    def weights(self) -> Array:
        return self._column(self.lives, "weight")

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.lives)

    @cached_property
    def recorded_ends(self) -> Array:
        return self._column(self.records, "end")

    @cached_property
    def really_failed(self) -> np.ndarray:
        return self._column(self.records, "failed")

    @classmethod
    def joined(cls, parts: Sequence["WholeLives"]) -> "WholeLives":
        """Several folds' lives as one set."""
        lives = [life for part in parts for life in part.lives]
        return cls(lives, [record for part in parts for record in part.records])


class _Donors:
    """Lives to borrow readings from."""

    def __init__(self, lives: Sequence[PastLife], rng: np.random.Generator) -> None:
        read = [life.only(life.ages < life.end) for life in lives]
        read = [life for life in read if len(life.ages)]
        self.failed = [life for life in read if life.failed]
        self.survivors = [life for life in read if not life.failed]
        self.rng = rng
        self.sizes = {}
        for name in {name for life in read for name in life.channels}:
            pooled = np.concatenate([life.channels.get(name, np.zeros(0)) for life in read])
            known = np.arcsinh(pooled[np.isfinite(pooled)])
            if len(known) and known.std() > 0:
                self.sizes[name] = float(known.std())

    def _look(self, life: PastLife, index: int) -> Array:
        channels = life.channels
        values = [channels[name][index] if name in channels else np.nan for name in self.sizes]
        return np.arcsinh(values) / np.array(list(self.sizes.values()))

    def _nearest(self, life: PastLife, pool: list[PastLife], left: float) -> PastLife:
        """One of the few in the pool that, with `left` to go, looked most as this life now does."""
        tried = [pool[index] for index in self.rng.permutation(len(pool))[:_DONORS_TRIED]]
        own = self._look(life, -1)

        def distance(donor: PastLife) -> float:
            index = max(int(donor.ages.searchsorted(donor.end - left, side="right")) - 1, 0)
            differs = bool(life.labels and donor.labels and life.labels[-1] != donor.labels[index])
            return float(np.nansum(np.abs(self._look(donor, index) - own))) + differs

        return sorted(tried, key=distance)[int(self.rng.integers(min(_NEAREST, len(tried))))]

    def ending(self, life: PastLife, end: float) -> list[PastLife]:
        """A like failed life's last readings, moved to end at `end`."""
        if not self.failed:
            return []
        donor = self._nearest(life, self.failed, end - life.end)
        return [_moved(donor, end - donor.end, life.end, end)]

    def filling(self, life: PastLife, until: float, pool: list[PastLife]) -> list[PastLife]:
        """Other lives' readings laid end to end, so that false alarms go on at the rate that they really came."""
        pieces: list[PastLife] = []
        start = life.end
        while pool and start < until and len(pieces) < _MOST_FILLERS:
            filler = self._nearest(life, pool, np.inf)
            pieces.append(_moved(filler, start - filler.entry_age, start, until))
            start += filler.watched
        return pieces

    def readings_until(self, model: Model[Any], life: PastLife, end: float) -> list[PastLife]:
        if not len(life.ages):
            return []
        if not model.learns_from_readings:  # By such a model, the readings have nothing to do with the end.
            return self.filling(life, end, self.failed + self.survivors)
        ending = self.ending(life, end)
        if not model.reads_sensors:  # Another part's readings would not lie on this part's path.
            return ending
        return (
            self.filling(life, min([end, *(age for each in ending for age in each.ages[:1])]), self.survivors) + ending
        )


def _moved(life: PastLife, shift: float, after: float, before: float) -> PastLife:
    ages = life.ages + shift
    return replace(life, ages=ages).only((ages > after) & (ages < before))


def _with_readings(life: PastLife, pieces: list[PastLife]) -> PastLife:
    parts = [life, *pieces]

    def joined(columns: list[Array | None]) -> Array:
        filled = (
            np.full(len(part.ages), np.nan) if each is None else each for part, each in zip(parts, columns, strict=True)
        )
        return np.concatenate(list(filled))

    names = {name: None for part in parts for name in part.sensors or ()}
    labels = [label for part in parts for label in part.labels or [None] * len(part.ages)]
    return replace(
        life,
        ages=joined([part.ages for part in parts]),
        values=joined([part.values for part in parts]),
        labels=labels if any(labels) else None,
        confirmed=None,
        sensors={name: joined([(part.sensors or {}).get(name) for part in parts]) for name in names} or None,
        companions=None if life.companions is None else joined([part.companions for part in parts]),
    )


def _simulated(
    model: ThresholdModel[Any], spec: AssetType, track: Track, life: PastLife, reach: float, rng: np.random.Generator
) -> tuple[float, list[PastLife]] | None:
    """The age at which the signal reaches the threshold, and the readings until then."""
    if spec.signal.is_past(model.present_level(track.state, spec.signal)):
        return None
    start = float(track.state[0])
    gap = max(spec.inspection_interval or usual_gap([life]) or reach / 100, 1e-9 * reach)
    onward = model.onward(track.state, spec.signal)
    expected = min(onward.new_life(spec.signal).median or reach, reach)
    gap *= np.ceil(expected / gap / _MOST_READINGS)
    times = gap * np.arange(1, min((life.end + reach - start) / gap, 4 * _MOST_READINGS) + 1)
    for _ in range(_TRIES):
        drawn = onward.simulate(rng, times, spec.signal)
        if start + drawn.life > life.end:
            ages, values = np.array(drawn.readings, dtype=float).reshape(-1, 2).T
            read = PastLife(life.asset_id, 0.0, False, ages=ages, values=values)
            has_run_out = drawn.life > times[-1] + gap
            return (np.inf if has_run_out else start + drawn.life), [_moved(read, start, life.end, np.inf)]
    return None


def _draws(spec: AssetType, life: PastLife, donors: _Donors, reach: float, count: int) -> list[PastLife]:
    model = spec.require_model("A backtest")
    rng = donors.rng
    life = life.only(life.ages <= life.end)
    track = Track.new(spec.without_trend)
    for reading in life.readings_for(model) if model.learns_from_readings else ():
        track.observe(spec, *reading)
    # One draw from each equal slice of the forecast.
    scores = ndtri((np.arange(count) + rng.uniform(1e-9, 1, count)) / count)
    ends = life.end + model.remaining_life(track.state, life.end, spec.signal).at_scores(scores)
    draws = []
    for end in ends.tolist():
        last = life.end + reach
        path = None
        if isinstance(model, ThresholdModel) and not life.sensors:
            path = _simulated(model, spec, track, life, reach, rng)
        if path is not None:
            end, pieces = path
            if end == np.inf and len(pieces[0].ages):
                last = min(last, float(pieces[0].ages[-1]))
        else:
            pieces = donors.readings_until(model, life, min(end, last + reach))
        end = max(min(end, draw_from(spec.modes, life.end, rng)), life.end * (1 + 1e-9))
        whole = _with_readings(life, pieces) if pieces else life
        whole = replace(whole, end=min(end, last), failed=end <= last, weight=life.weight / count, mode=None)
        draws.append(whole.only(whole.ages < whole.end))
    return draws


def carried_on(spec: AssetType, lives: Sequence[PastLife], others: Sequence[PastLife], share: float) -> WholeLives:
    """`others` lend their readings. `share` is this call's part of the work allowed. The seed is fixed."""
    cut = [life for life in lives if not life.failed]
    if not cut:
        return WholeLives(list(lives), list(lives))
    donors = _Donors(others, np.random.default_rng(0))
    longest = max(life.end for life in (*lives, *others))
    typical = spec.new_life().median or np.inf
    readings = sum(len(life.ages) for life in cut)
    reach = _LIVES_AHEAD * (
        min(typical, 2 * longest) if readings or typical == np.inf else _LIVES_WITHOUT_READINGS * typical
    )
    count = int(np.clip(share * min(_DRAWS_IN_ALL / len(cut), _READINGS_IN_ALL / max(readings, 1)), 1, _MOST_DRAWS))
    whole, records = [], []
    for life in lives:
        drawn = [life] if life.failed else _draws(life.own(spec), life, donors, reach, count)
        whole += drawn
        records += [life] * len(drawn)
    return WholeLives(whole, records)
