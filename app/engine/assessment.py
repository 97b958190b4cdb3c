"""From a part's track to its forecast and plan: the engine's main entrance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from app.engine.asset_type import AssetType, Repair
from app.engine.common.lockstep import Steps, alone
from app.engine.common.wording import percent
from app.engine.decisions.long_run import with_long_run
from app.engine.decisions.next_reading import LastLook
from app.engine.decisions.plan import Plan, make_plan, with_order
from app.engine.decisions.repair import RepairOption, compare_repair
from app.engine.decisions.replacement import ReplacementProblem, missing_inputs
from app.engine.decisions.waiting import wait_if_better
from app.engine.decisions.windows import Window
from app.engine.forecast import Forecast, alarm_expected_age, at_peak_load, overruling_trend
from app.engine.life import RemainingLife
from app.engine.models.base import Model, ThresholdModel
from app.engine.monitoring.doubts import NEW_AGAIN
from app.engine.monitoring.trend import Line
from app.engine.other_modes import life_with
from app.engine.spec.policy import Alarm
from app.engine.spec.signal import Signal
from app.engine.stopping_rule import StoppingRule, rule_key
from app.engine.tracking import IDLE, Track

Action = Literal["replace", "repair", "order", "inspect", "run"]
Source = Literal["model", "trend", "experience"]
ACTIONS: tuple[Action, ...] = ("replace", "repair", "order", "inspect", "run")
"""Most urgent first. A forecast never gives `inspect`, which is for what it cannot be trusted with."""
_SMALL_CHANCE = 0.25
PROVISIONAL = {
    "trend": "This forecast is provisional: it follows the asset's own trend, as the type has no model yet.",
    "experience": "This forecast is provisional: it rests on the type's expected life, as it has no model yet.",
}
_SPIKE = "The last reading is far from its forecast and may be a spike."
SPIKE_COUNTS = f"{_SPIKE} It is for the worse, so it counts unless the next one contradicts it."
NO_SIGNAL = (
    "The readings have several sensors. Each is watched, but the type's limits and model apply to none of them until "
    "it names one as signal.sensor."
)
NO_MEAN = "The remaining life has no mean, because the drift could be near zero. Use the median."
_UNSOLVED = "The inspection policy for these costs is not solved yet, so the general rule applies."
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
    reading_warnings: list[str] = field(default_factory=list)
    """Those of the warnings that are about the readings, and so bear on the advice."""
    has_leapt_back: bool = False
    """The last reading undid half a life's wear, as a dead sensor or a part changed unrecorded would."""
    forecast_from: Source | None = None
    last_look: LastLook | None = None
    """For a forecast that another reading would improve."""
    line: Line | None = None
    """The trend, if the forecast follows it."""
    by_model: "Assessment | None" = None
    """Where the trend overrules a model: what the model alone says."""
    alarm_age: float | None = None
    """For a type with an alarm level and no threshold: when the trend is expected to reach it."""
    of_sensor: Signal | None = None
    """Where one sensor's own limit governs: that sensor, as a signal."""

    @property
    def is_by_alarm(self) -> bool:
        """The plan follows the policy's alarm level, and not the forecast."""
        return self.plan is not None and self.plan.by_alarm

    @property
    def is_provisional(self) -> bool:
        """It has a forecast, and the type has no model."""
        return self.state == "learning" and self.forecast_from is not None

    @property
    def urgency(self) -> tuple[bool, int, float, float]:
        """The less, the more urgent."""
        replacement = self.plan and self.plan.replacement
        median = self.life and self.life.median
        due = replacement.age if replacement else math.inf
        return self.state != "failed", ACTIONS.index(self.action()), due, median or math.inf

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
    return alone(assessing(spec, track, age, windows=windows, rule=rule))


def assessing(
    spec: AssetType,
    track: Track,
    age: float = 0.0,
    *,
    windows: Sequence[Window] = (),
    rule: StoppingRule | None = None,
) -> Steps[Assessment]:
    """The steps of `assess`. Many parts are quicker `together`, and get the same answers.

    >>> from app.engine.common.lockstep import together
    >>> belt = AssetType(time_unit="day", model={"family": "weibull", "shape": 3, "scale": 800})
    >>> fleet = together(assessing(belt, Track.new(belt), age) for age in (0, 400, 800))
    >>> [round(each.life.median) for each in fleet]
    [708, 348, 154]
    """
    if spec.long_run is None and spec.follows_fleet_rule:
        spec = with_long_run(spec)
    model = spec.usable_model
    signal = spec.signal
    age = max(age, track.age)
    interval = spec.interval(track.usual_gap)
    warnings = _track_warnings(spec, track)
    track = track.fearing_the_worst(spec)
    result = Assessment(age, "running", interval, reading_warnings=warnings, last_reading_age=track.last_age)
    result.alarm_age = alarm_expected_age(spec, track)
    if model is not None:
        result.posterior = model.posterior(track.state, age, signal)
        result.reading_warnings += model.warnings(track.state, signal)
        result.has_leapt_back = _has_leapt_back(spec, model, track)
    result.warnings += result.reading_warnings
    if track.is_past_threshold(spec):
        result.state = "failed"
        return result
    spec = at_peak_load(spec, track)
    if model is not None:
        result.forecast_from = "model"
        yield from _forecast(result, Forecast(spec, track), windows, rule)
        assert result.life is not None
        if spec.repair:
            result.repair = yield from _repair_option(spec, spec.repair, track, result.life, age)
        if line := overruling_trend(spec, track, result.last_look.life if result.last_look else None):
            result = yield from _with_trend(result, Forecast(spec, track, line), windows)
        result.warnings += _life_warnings(result.life)
    else:
        result.state = "learning"
        yield from _forecast_provisionally(result, spec, track, windows)
    return result


def _with_trend(by_model: Assessment, forecast: Forecast, windows: Sequence[Window]) -> Steps[Assessment]:
    """The trend may bring the work forward, and never puts it off."""
    result = replace(by_model, forecast_from="trend", by_model=by_model, repair=None)
    yield from _forecast(result, forecast, windows, None)
    if result.action() != "replace":  # What a repair gains is the model's to say, so it cannot stand in for that.
        result.repair = by_model.repair
    if by_model.plan and by_model.plan.replacement and by_model.urgency[:3] < result.urgency[:3]:
        result.plan = by_model.plan
    return result


def _forecast_provisionally(
    result: Assessment, spec: AssetType, track: Track, windows: Sequence[Window]
) -> Steps[None]:
    """By the asset's own trend. Experience stands in until there is one, and while it leads nowhere."""
    has_threshold = spec.signal.threshold is not None
    line = track.line(spec.signal) if has_threshold else None
    experienced = spec.by_experience
    forecast = Forecast(spec, track, line)
    if line is not None and not (experienced and _leads_nowhere((yield from forecast.life(result.age)), experienced)):
        result.forecast_from = "trend"
        yield from _forecast(result, forecast, windows, None)
    elif experienced:
        result.forecast_from = "experience"
        forecast = Forecast(experienced, Track.new(experienced))
        yield from _forecast(result, forecast, windows, None)
        if has_threshold:
            read_at = track.last_age or 0.0
            result.last_look = LastLook(read_at, (yield from forecast.life(read_at)), None)
    if result.forecast_from:
        result.warnings.append(PROVISIONAL[result.forecast_from])


def _leads_nowhere(life: RemainingLife, experienced: AssetType) -> bool:
    """The trend neither heads for the threshold, nor gives it much chance within the shortest life expected."""
    assert experienced.expected_life is not None
    return life.median is None and float(life.cdf(experienced.expected_life.least)) < _SMALL_CHANCE


def _forecast(
    result: Assessment, forecast: Forecast, windows: Sequence[Window], rule: StoppingRule | None
) -> Steps[None]:
    """Set the life, and the plan that follows from it."""
    spec, track, line = forecast
    now = then = yield from _problem(forecast, result.age)
    if now.age > forecast.informed_age:
        then = yield from _problem(forecast, forecast.informed_age)
    plan_for = partial(_plan, result, forecast, windows, rule)
    result.life = now.life
    result.line = line
    result.plan = standing = yield from plan_for(then)
    follows_readings = line is not None or spec.require_model("A forecast").learns_from_readings
    if standing.by_alarm and not standing.awaits_alarm and not follows_readings:  # It fell due with the reading.
        at_the_reading = yield from _problem(forecast, track.last_age or 0.0)
        result.plan = standing = yield from plan_for(at_the_reading)
    # Without readings, planning again would only creep. And once a plan is overdue, the silence of a part that
    # nobody has looked at is no reason to call it off.
    is_overdue = standing.replacement and standing.replacement.age <= now.age and not standing.awaits_alarm
    if then is not now and (standing.awaits_alarm or (follows_readings and not is_overdue)):
        fresh = yield from plan_for(now)
        result.plan = standing if standing.replacement and not fresh.replacement else fresh
    if follows_readings:
        result.last_look = LastLook(then.age, then.life, standing.replacement.age if standing.replacement else None)


def _problem(forecast: Forecast, age: float) -> Steps[ReplacementProblem]:
    life = yield from forecast.life(age)
    return ReplacementProblem.of(forecast.spec, life, age)


def _plan(
    result: Assessment,
    forecast: Forecast,
    windows: Sequence[Window],
    rule: StoppingRule | None,
    problem: ReplacementProblem,
) -> Steps[Plan]:
    """The problem may be for an earlier age than the assessment."""
    spec, track, line = forecast
    elapsed = result.age - problem.age
    if line:
        return (yield from make_plan(spec, problem, windows, elapsed))
    alarm = spec.alarm if result.forecast_from == "model" else None
    if alarm is None or (alarm.beside_forecast and not alarm.is_reached(track.alarm_value(alarm))):
        until_reading = (track.last_age or 0.0) + result.interval - problem.age
        reconsider = partial(wait_if_better, spec, track.state, problem, until_reading)
        general = make_plan(spec, problem, windows, elapsed, reconsider)
        if rule_key(spec) is None:
            plan = yield from general
        elif rule is None:
            plan = yield from general
            plan.warnings.append(_UNSOLVED)
        else:
            with_stops = (yield from general) if windows else None
            plan = yield from _by_rule(spec, problem, rule, track.state, with_stops)
        if alarm is None or plan.replacement:
            return plan
    return (yield from _by_alarm(spec, alarm, track, problem, result.interval))


def _by_alarm(spec: AssetType, alarm: Alarm, track: Track, problem: ReplacementProblem, interval: float) -> Steps[Plan]:
    """Replace at the alarm. Until it comes, the forecast says when to expect it, so that the spare is there."""
    if alarm.is_reached(track.alarm_value(alarm)):
        return (yield from with_order(spec, Plan(problem, problem.at(0.0), by_alarm=True), 0.0))
    if problem.life.median is None:
        return Plan(problem, why_no_replacement="may_never_fail", by_alarm=True, awaits_alarm=True)
    expected = max(problem.life.median - alarm.life_left, interval)
    plan = Plan(problem, problem.at(expected), by_alarm=True, awaits_alarm=True)
    return (yield from with_order(spec, plan, expected))


def _by_rule(
    spec: AssetType, problem: ReplacementProblem, rule: StoppingRule, state: Any, general: Plan | None
) -> Steps[Plan]:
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
    return (yield from with_order(spec, plan, time))


def _repair_option(
    spec: AssetType, repair: Repair, track: Track, life: RemainingLife, age: float
) -> Steps[RepairOption | None]:
    if spec.policy.objective == "run_to_failure" or missing_inputs(spec):
        return None
    # Each repair would pay again the moment it was done. The next must wait until its gain has been used up.
    gain_is_left = track.life_before_repair and (life.median or float("inf")) >= track.life_before_repair * 0.999
    if track.repairs >= repair.max_per_life or gain_is_left:
        return None
    model = spec.require_model("A repair")
    shares, weights = repair.age_shares()
    lives = []
    for share in shares.tolist():
        state = model.repaired(track.state, age, share, repair.signal_reduction, spec.signal)
        lives.append((yield from model.forecast(state, age, spec.signal)))
    repaired = life_with(spec.modes, age, RemainingLife.mixture(lives, weights))
    return (yield from compare_repair(ReplacementProblem.of(spec, life, age), repaired, repair))


def _has_leapt_back(spec: AssetType, model: Model[Any], track: Track) -> bool:
    model = model.signal_model
    if track.level is None or track.level_before is None or not isinstance(model, ThresholdModel):
        return False
    signal = spec.signal
    return signal.sign * (track.level_before - track.level) > abs(signal.limit - model.starting_level(signal)) / 2


def _track_warnings(spec: AssetType, track: Track) -> list[str]:
    return _about_last_reading(spec, track) + ([NEW_AGAIN.reason] if track.course.looks_new_again else [])


def _about_last_reading(spec: AssetType, track: Track) -> list[str]:
    if track.last_flag and track.last_flag != IDLE:
        return [f"The last reading was kept and flagged. {track.last_flag}"]
    if track.lacks_signal:
        return [NO_SIGNAL]
    if track.held and track.fearing_the_worst(spec) is track:
        return [f"{_SPIKE} It counts once the next one confirms it."]
    if track.held:
        return [SPIKE_COUNTS]
    return []


def _life_warnings(life: RemainingLife | None) -> list[str]:
    if life is None or life.mean is not None:
        return []
    never = 1 - life.chance_of_ever_failing
    if never < _NOT_WORTH_SAYING:
        return [NO_MEAN]
    return [
        f"The signal may never reach its threshold (a chance of {percent(never)}), so the remaining life has no mean, "
        "and a quantile that is never reached is null."
    ]
