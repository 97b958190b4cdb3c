"""From a part's track to its forecast and plan: the engine's main entrance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.wording import percent
from app.engine.decisions.long_run import with_long_run
from app.engine.decisions.next_reading import LastLook
from app.engine.decisions.plan import Plan, make_plan, with_order
from app.engine.decisions.repair import RepairOption, compare_repair
from app.engine.decisions.replacement import ReplacementProblem, missing_inputs
from app.engine.decisions.waiting import wait_if_better
from app.engine.decisions.windows import Window
from app.engine.life import RemainingLife
from app.engine.models.base import Model, ThresholdModel
from app.engine.other_modes import life_with
from app.engine.spec.policy import Alarm
from app.engine.stopping_rule import StoppingRule, rule_key
from app.engine.tracking import IDLE, Track

Action = Literal["replace", "repair", "order", "run"]
Source = Literal["model", "trend", "experience"]
ACTIONS: tuple[Action, ...] = ("replace", "repair", "order", "run")
"""Most urgent first."""
_SMALL_CHANCE = 0.25
PROVISIONAL = {
    "trend": "This forecast is provisional: it follows the asset's own trend, as the type has no model yet.",
    "experience": "This forecast is provisional: it rests on the type's expected life, as it has no model yet.",
}
WAS_IT_CHANGED = (
    "The signal is back at a new part's level, and has stayed there. Was the part changed? If so, record the "
    "replacement; if it was only adjusted, record a repair or a new normal."
)
NO_MEAN = "The remaining life has no mean, because the drift could be near zero. Use the median."
_NOT_WORTH_SAYING = 1e-3  # A chance of never failing.


@dataclass(slots=True)
class Assessment:
    age: float
    state: Literal["running", "failed", "learning"]
    interval: float
    """The time between readings; 0 if it is not known."""
    life: RemainingLife | None = None
    posterior: dict[str, Any] = field(default_factory=dict)
    plan: Plan | None = None
    repair: RepairOption | None = None
    warnings: list[str] = field(default_factory=list)
    last_reading_age: float | None = None
    doubts: list[str] = field(default_factory=list)
    """Those of the warnings that are about the readings, and so bear on the advice."""
    has_leapt_back: bool = False
    """The last reading undid half a life's wear, as a dead sensor or a part changed unrecorded would."""
    forecast_from: Source | None = None
    last_look: LastLook | None = None
    """For a forecast that another reading would improve."""

    def due_from(self, planned_age: float) -> float:
        """The age from which something planned falls due: when no reading is expected before it."""
        plan = self.plan
        if plan and plan.replacement and planned_age == plan.replacement.age:
            if plan.follows_policy:
                return planned_age  # The policy decides at an inspection, not ahead of it.
            if plan.notice is not None:
                return planned_age - plan.notice
        from_age = planned_age - self.interval * (1 - 1e-9)
        if self.last_reading_age is None or from_age <= self.last_reading_age:
            return from_age
        # The next reading comes in time, unless it is overdue.
        return min(max(from_age, self.last_reading_age + self.interval), planned_age)

    def action(self, age: float | None = None, *, has_spare: bool = False) -> Action:
        """The most urgent thing that falls due before the next reading, at `age` or at the assessed age."""
        age = self.age if age is None else age
        plan = self.plan
        if self.state == "failed":
            return "replace"
        if self.repair and self.repair.wins:
            return "repair"
        if plan and plan.replacement and not plan.awaits_alarm and age >= self.due_from(plan.replacement.age):
            return "replace"
        if plan and plan.order and not has_spare and age >= self.due_from(plan.order.age):
            return "order"
        return "run"


def assess(
    spec: AssetType,
    track: Track,
    age: float = 0.0,
    *,
    windows: Sequence[Window] = (),
    rule: StoppingRule | None = None,
) -> Assessment:
    """Assess the part at `age`, or at its latest record if that is later.

    `windows` are planned stops. `rule` is the solved inspection policy, for the types that have one.

    >>> wear = {"family": "gamma", "shape": 0.039, "rate_prior": {"shape": 28, "rate": 1.4}}
    >>> costs = {"preventive": 1000, "failure": 5000}
    >>> laser = AssetType(time_unit="hour", signal={"threshold": 10}, model=wear, costs=costs)
    >>> track = Track.new(laser)
    >>> track.observe(laser, 2000, 5.4782)
    >>> assessment = assess(laser, track)
    >>> assessment.action(), round(assessment.life.median), round(assessment.plan.replacement.age)
    ('run', 1790, 3167)
    """
    if spec.long_run is None and spec.follows_fleet_rule:
        spec = with_long_run(spec)
    model = spec.usable_model
    signal = spec.signal
    age = max(age, track.age)
    interval = spec.interval(track.usual_gap)
    result = Assessment(age, "running", interval, doubts=_track_warnings(track), last_reading_age=track.last_age)
    if model is not None:
        result.posterior = model.posterior(track.state, age, signal)
        result.doubts += model.warnings(track.state, signal)
        result.has_leapt_back = _has_leapt_back(spec, model, track)
    result.warnings += result.doubts
    if track.is_past_threshold(spec):
        result.state = "failed"
    elif model is not None:
        result.forecast_from = "model"
        _forecast(result, spec, track, spec.remaining_life(track.state, age), windows, rule)
        assert result.life is not None
        result.warnings += _life_warnings(result.life)
        result.repair = _repair_option(spec, model, track, ReplacementProblem.of(spec, result.life, age))
    else:
        result.state = "learning"
        _forecast_provisionally(result, spec, track, windows)
    return result


def _forecast_provisionally(result: Assessment, spec: AssetType, track: Track, windows: Sequence[Window]) -> None:
    """By the asset's own trend. Experience stands in until there is one, and while it leads nowhere."""
    trend, experienced = spec.tracked_model, spec.by_experience
    life = spec.remaining_life(track.state, result.age) if trend and trend.has_forecast(track.state) else None
    if life is not None and not (experienced and _leads_nowhere(life, experienced)):
        result.forecast_from = "trend"
        _forecast(result, spec, track, life, windows, None)
    elif experienced:
        result.forecast_from = "experience"
        new = Track.new(experienced)
        _forecast(result, experienced, new, experienced.remaining_life(new.state, result.age), windows, None)
        if trend and result.life:
            result.last_look = _look_by_experience(experienced, track)
    if result.forecast_from:
        result.warnings.append(PROVISIONAL[result.forecast_from])


def _leads_nowhere(life: RemainingLife, experienced: AssetType) -> bool:
    """The trend neither heads for the threshold, nor gives it much chance within the shortest life expected."""
    assert experienced.expected_life is not None
    return life.median is None and float(life.cdf(experienced.expected_life.least)) < _SMALL_CHANCE


def _look_by_experience(experienced: AssetType, track: Track) -> LastLook:
    age = track.last_age or 0.0
    return LastLook(age, experienced.remaining_life(Track.new(experienced).state, age), None)


def _forecast(
    result: Assessment,
    spec: AssetType,
    track: Track,
    life: RemainingLife,
    windows: Sequence[Window],
    rule: StoppingRule | None,
) -> None:
    """Set the life, and the plan that follows from it."""
    model, interval = spec.tracked_model, result.interval
    assert model is not None
    now = then = ReplacementProblem.of(spec, life, result.age)
    if now.age > track.informed_age:
        then = ReplacementProblem.of(spec, spec.remaining_life(track.state, track.informed_age), track.informed_age)

    def plan_for(problem: ReplacementProblem) -> Plan:
        if spec.alarm and result.forecast_from == "model":
            return _by_alarm(spec, spec.alarm, track, problem, interval)
        return _plan(spec, track, problem, now.age - problem.age, interval, windows, rule)

    result.life = life
    result.plan = standing = plan_for(then)
    # Without readings, planning again would only creep. And once a plan is overdue, the silence of a part that
    # nobody has looked at is no reason to call it off.
    is_overdue = standing.replacement and standing.replacement.age <= now.age and not standing.awaits_alarm
    if then is not now and (standing.awaits_alarm or (model.learns_from_readings and not is_overdue)):
        fresh = plan_for(now)
        result.plan = standing if standing.replacement and not fresh.replacement else fresh
    if model.learns_from_readings:
        result.last_look = LastLook(then.age, then.life, standing.replacement.age if standing.replacement else None)


def _plan(
    spec: AssetType,
    track: Track,
    problem: ReplacementProblem,
    elapsed: float,
    interval: float,
    windows: Sequence[Window],
    rule: StoppingRule | None,
) -> Plan:
    """`elapsed` is the time since the problem's age."""

    def general() -> Plan:
        until_reading = (track.last_age or 0.0) + interval - problem.age
        reconsider = partial(wait_if_better, spec, track.state, problem, until_reading)
        return make_plan(spec, problem, windows, elapsed, reconsider)

    if rule_key(spec) is None:
        return general()
    if rule is None:
        plan = general()
        plan.warnings.append("The inspection policy for these costs is not solved yet, so the general rule applies.")
        return plan
    return _by_rule(spec, problem, rule, track.state, general() if windows else None)


def _by_alarm(spec: AssetType, alarm: Alarm, track: Track, problem: ReplacementProblem, interval: float) -> Plan:
    """Replace at the alarm. Until it comes, the forecast says when to expect it, so that the spare is there."""
    if alarm.is_reached(track.alarm_value(alarm)):
        return with_order(spec, Plan(problem, problem.at(0.0)), 0.0)
    if problem.life.median is None:
        return Plan(problem, why_no_replacement="may_never_fail", awaits_alarm=True)
    expected = max(problem.life.median - alarm.life_left, interval)
    return with_order(spec, Plan(problem, problem.at(expected), awaits_alarm=True), expected)


def _by_rule(
    spec: AssetType, problem: ReplacementProblem, rule: StoppingRule, state: Any, general: Plan | None
) -> Plan:
    """The plan of the inspection policy, unless a planned stop is worth more than all that inspections could tell."""
    age = rule.replacement_age(spec, state, problem.age)
    if general and (stop := general.stop) and general.replacement and general.replacement.cost_rate is not None:
        uptime = float(problem.measures(np.array([stop.time])).uptime[0])
        extra = general.replacement.cost_rate * uptime - (spec.costs.preventive or 0.0)
        saving = rule.worth(spec, state, problem.age) - (extra - rule.cost_rate * (uptime - problem.age))
        if saving > 0:
            return replace(general, stop=replace(stop, saving=saving))
    plan = Plan(problem, follows_policy=True, why_no_replacement="does_not_pay" if age is None else None)
    time = None if age is None else max(age - problem.age, 0.0)
    plan.replacement = None if time is None else problem.at(time)
    return with_order(spec, plan, time)


def _repair_option(spec: AssetType, model: Model[Any], track: Track, now: ReplacementProblem) -> RepairOption | None:
    repair = spec.repair
    if repair is None or spec.policy.objective == "run_to_failure" or missing_inputs(spec):
        return None
    # Each repair would pay again the moment it was done. The next must wait until its gain has been used up.
    gain_is_left = track.life_before_repair and (now.life.median or float("inf")) >= track.life_before_repair * 0.999
    if track.repairs >= repair.max_per_life or gain_is_left:
        return None
    shares, weights = repair.age_shares()
    states = (
        model.repaired(track.state, now.age, share, repair.signal_reduction, spec.signal) for share in shares.tolist()
    )
    lives = [model.remaining_life(state, now.age, spec.signal) for state in states]
    return compare_repair(now, life_with(spec.modes, now.age, RemainingLife.mixture(lives, weights)), repair)


def _has_leapt_back(spec: AssetType, model: Model[Any], track: Track) -> bool:
    model = model.signal_model
    if track.level is None or track.level_before is None or not isinstance(model, ThresholdModel):
        return False
    signal = spec.signal
    return signal.sign * (track.level_before - track.level) > abs(signal.limit - model.starting_level(signal)) / 2


def _track_warnings(track: Track) -> list[str]:
    return _about_last_reading(track) + ([WAS_IT_CHANGED] if track.course.looks_new_again else [])


def _about_last_reading(track: Track) -> list[str]:
    if track.last_flag and track.last_flag != IDLE:
        return [f"The last reading was kept and flagged. {track.last_flag}"]
    if track.held:
        return [
            "The last reading is far from its forecast and may be a spike. It counts once the next one confirms it."
        ]
    return []


def _life_warnings(life: RemainingLife) -> list[str]:
    if life.mean is not None:
        return []
    never = 1 - life.chance_of_ever_failing
    if never < _NOT_WORTH_SAYING:
        return [NO_MEAN]
    return [
        f"The signal may never reach its threshold (a chance of {percent(never)}), so the remaining life has no mean, "
        "and a quantile that is never reached is null."
    ]
