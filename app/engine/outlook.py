"""A part's forecast in a few dozen numbers, so that a whole fleet's can be stored and added up."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from app.engine.assessment import Assessment, assess
from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.decisions.long_run import with_long_run
from app.engine.decisions.repair import RepairOption
from app.engine.other_modes import hazard_of
from app.engine.stopping_rule import StoppingRule
from app.engine.tracking import Track

SCORES = np.linspace(-4, 4, 81)
WEIGHTS = np.diff(ndtr(np.concatenate([[-np.inf], (SCORES[1:] + SCORES[:-1]) / 2, [np.inf]])))
FAR = 1e200
"""Stands for a time that never comes."""
_REHEARSALS = 16
_MOST_MEDIANS = 5  # A tail past so many would rule the mean.
_STEPS_IN_A_LIFE = 300  # At most, in a rehearsal of a usual length.
_MOST_STEPS = 3000  # In a rehearsal of ten times that.


class Outlook(NamedTuple):
    """Times are from the assessed age."""

    interval: float
    planned: float
    will_move: bool
    """Readings that come before the planned time will change it."""
    risk: float
    """The chance of failing before the planned time."""
    preventive_cost: float
    failure: Array
    """The quantiles, at `SCORES`, of the remaining life."""
    repair_in: float = FAR
    ends: Array | None = None
    """The latest that the part comes out, where that is not `failure`: after a repair, or once it has failed."""

    def to_bytes(self) -> bytes:
        """For storing with the part's advice."""
        return (
            np.concatenate([[*self[:5], self.repair_in], self.failure, () if self.ends is None else self.ends])
            .astype("<f8")
            .tobytes()
        )

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        """Read what `to_bytes` wrote."""
        numbers = np.frombuffer(stored, dtype="<f8")
        interval, planned, will_move, risk, cost, repair_in = numbers[:6].tolist()
        failure, ends = numbers[6 : 6 + len(SCORES)], numbers[6 + len(SCORES) :]
        return cls(interval, planned, bool(will_move), risk, cost, failure, repair_in, ends if len(ends) else None)

    def with_repair(self, wait: float, option: RepairOption | None, age: float) -> Self:
        """The part, now of this `age`, is repaired after the `wait`, and then lasts as it would if that were now."""
        if option is None:
            return self._replace(repair_in=wait)
        planned = max(option.replacement.age - age, wait) if option.replacement_pays else FAR
        risk = float(option.life.cdf(planned)) if option.replacement_pays else 1.0
        ends = np.minimum(option.life.at_scores(SCORES), FAR)
        return self._replace(planned=planned, will_move=False, risk=risk, repair_in=wait, ends=ends)


def outlook(spec: AssetType, assessment: Assessment) -> Outlook | None:
    """`None` if there is no forecast."""
    life = assessment.life
    plan = assessment.plan
    interval = assessment.interval
    cost = spec.costs.preventive or 0.0
    if assessment.state == "failed":
        return Outlook(interval, 0.0, False, 1.0, cost, np.zeros(len(SCORES)))
    if life is None or plan is None:
        return None
    failure = np.minimum(life.at_scores(SCORES), FAR)
    if plan.replacement is None:
        return Outlook(interval, FAR, False, 1.0, cost, failure)
    planned = max(plan.replacement.age - assessment.age, 0.0)
    model = None if assessment.line else spec.usable_model  # Only a model's habit of moving its plans is known.
    follows_readings = model is not None and (model.learns_from_readings or plan.awaits_alarm)
    will_move = follows_readings and plan.stop is None and plan.notice is None and 0 < interval <= planned * (1 + 1e-9)
    cost = plan.stop.window.preventive_cost if plan.stop else cost
    return Outlook(interval, planned, will_move, float(life.cdf(planned)) if planned else 0.0, cost, failure)


def _moments(quantiles: Array) -> tuple[Array, Array]:
    """Each row's mean and variance, with a tail that may never end cut off."""
    cut = np.minimum(quantiles, np.minimum(_MOST_MEDIANS * quantiles[:, len(SCORES) // 2, None], 1e100))
    mean = cut @ WEIGHTS
    return mean, (cut - mean[:, None]) ** 2 @ WEIGHTS


class Habit(NamedTuple):
    """How a type's parts typically come out, once all their readings have had their say."""

    margin: float
    """The life that is left in a part when it is replaced."""
    variance: float
    """Of that life."""
    risk: float
    new_part: Outlook
    sudden_rate: float = 0.0
    """Failures by the other modes in a unit of time. They are not in `risk`."""

    def changes(self, outlooks: Sequence[Outlook]) -> tuple[Array, Array]:
        """For each part, the quantiles of when it will really come out, and its chance of doing so by failing.

        A plan that is still far off keeps a wide margin, which the readings to come will narrow to the habitual one.
        The time of replacement then has the mean of the life less that margin, and the rest of the life's variance.
        """
        failure = np.array([each.failure if each.ends is None else each.ends for each in outlooks])
        interval, planned, will_move, risk, _ = np.array([each[:5] for each in outlooks]).T
        mean, variance = _moments(failure)
        resolved = np.sqrt(np.maximum(1 - self.variance / np.maximum(variance, 1e-100), 0.0))
        moved = np.maximum(
            (mean - self.margin)[:, None] + resolved[:, None] * (failure - mean[:, None]), interval[:, None]
        )
        times = np.minimum(failure, np.where(will_move[:, None] > 0, moved, planned[:, None]))
        sudden = np.minimum(self.sudden_rate * _moments(times)[0], 1.0)
        return times, np.where(will_move > 0, sudden + (1 - sudden) * self.risk, risk)

    def later_parts(self) -> tuple[Array, float]:
        """The quantiles of how long a new part stays in, and its chance of coming out by failing."""
        times, risks = self.changes([self.new_part])
        return times[0], float(risks[0])


def habit_of(spec: AssetType, interval: float, rule: StoppingRule | None = None) -> Habit | None:
    """Found by following the advice on a few simulated lives, read every `interval`. The seed is fixed."""
    spec = spec if spec.usable_model else spec.by_experience or spec
    spec = with_long_run(spec).without_trend
    spec = spec.model_copy(update={"inspection_interval": interval or None, "repair": None})
    model = spec.usable_model
    new = outlook(spec, assess(spec, Track.new(spec), rule=rule))
    if model is None or new is None:
        return None
    if spec.alarm or not model.draws_readings:
        return _habit_on_record(spec, new)
    rng = np.random.default_rng(0)
    last = []
    risks = []
    step = max(new.interval, float(new.failure[len(SCORES) // 2]) / _STEPS_IN_A_LIFE)
    for _ in range(_REHEARSALS if new.will_move else 0):
        drawn = model.simulate(rng, step * np.arange(1, min(new.failure[-6] / step, _MOST_STEPS) + 2), spec.signal)
        track = Track.new(spec)
        look_at = 0.0
        latest = new
        risk = 0.0
        for age, value in drawn.readings:
            track.observe(spec, age, value)
            if age < look_at:  # The plan is still far off, and need not be made at every reading.
                continue
            latest = outlook(spec, assess(spec, track, rule=rule)) or latest
            if not latest.will_move:
                break
            wait = step * np.ceil(latest.planned / 3 / step)
            risk -= float(log_ndtr(-np.interp(wait, latest.failure, SCORES, left=-np.inf)))
            look_at = age + wait - step / 2
        if latest.planned < FAR and not latest.will_move:
            last.append(np.maximum(latest.failure - latest.planned, 0.0))
            risk += latest.risk if latest.failure.any() else 0.0
        exposure = float(hazard_of(spec.modes, 0.0, track.age))
        risks.append(max(risk - exposure, 0.0))
    if not last:
        return Habit(0.0, 0.0, 1.0 if new.will_move else new.risk, new)
    mean, variance = _moments(np.array(last))
    typical = float(_moments(new.failure[None])[0][0])
    sudden_rate = float(hazard_of(spec.modes, 0.0, typical)) / typical
    return Habit(float(mean.mean()), float(variance.mean()), min(float(np.mean(risks)), 1.0), new, sudden_rate)


def _habit_on_record(spec: AssetType, new: Outlook) -> Habit:
    """Where the advice cannot be rehearsed: from how it ended the lives that the type was fitted to."""
    if spec.long_run is None:
        return Habit(spec.alarm.life_left if spec.alarm else 0.0, 0.0, new.risk, new)
    cheaper = (spec.costs.preventive or 0.0) / (spec.policy.caution or 1.0)
    practice = spec.long_run.best(cheaper, cheaper + (spec.costs.failure or 0.0) - (spec.costs.preventive or 0.0))
    margin = max(float(_moments(new.failure[None])[0][0]) - practice.uptime, 0.0)
    if spec.alarm and spec.alarm.beside_forecast:  # The long run is that of the rule without it.
        margin = max(margin, spec.alarm.life_left)
    return Habit(margin, margin**2, practice.failure_share, new)


def habit_by_example(parts: Iterable[tuple[Outlook, float]]) -> Habit:
    """With no model of a new part, later parts are taken to go as those present ones do that head for an end.

    Each part comes with its age.
    """
    lengths = []
    risks = []
    for part, age in parts:
        if part.planned < FAR and age > 0:
            lengths.append(age + min(part.failure.item(len(SCORES) // 2), part.planned))
            risks.append(part.risk)
    if not lengths:
        return Habit(0.0, 0.0, 0.0, Outlook(0.0, FAR, False, 0.0, 0.0, np.full(len(SCORES), FAR)))
    risk = float(np.mean(risks))
    return Habit(0.0, 0.0, risk, Outlook(0.0, FAR, False, risk, 0.0, np.quantile(lengths, ndtr(SCORES))))
