"""A position at one moment: its age by the clock, its assessment, and when time alone will change either."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Literal, Self

import numpy as np

from app.advice.standing_response import Ending, PlannedTask, Seen, Standing
from app.advice.stop_saving import InStop, stop_on_a_day
from app.advice.visits import Visit
from app.clock import Calendar
from app.engine.assessment import Action, Assessment
from app.engine.asset_type import AssetType
from app.engine.decisions.grouping import Leeway
from app.engine.decisions.windows import Window
from app.engine.governing import Reaching
from app.engine.monitoring.condition import Level
from app.engine.monitoring.doubts import Doubt
from app.engine.spec.signal import Signal
from app.engine.visiting import in_a_visit, leeway
from app.history.position import Position
from app.site.plant import NOWHERE, Plant
from app.site.shelf import FROM_STOCK, NEVER, UNCOVERED, cover_due_at

MISSED_READINGS = 3
RISK_DAYS = 30.0
_NEAR_THE_END = 0.25  # Of its age. A model of the signal that leaves a part no more has seen what the alarm sees.
_LAST_OF_A_LIFE = 0.1  # Of its age.
_MAY_NOT_LAST = 0.1  # A chance of failure.
_USUAL_FAILURE_COST = 5.0  # In replacements, beyond the one that it takes, for a type with no costs.


@dataclass(frozen=True, slots=True)
class Spare:
    status: Literal["on_hand", "on_order", "not_ordered"]
    part_id: str | None
    arrives_age: float | None
    """For one that is not ordered: if it were ordered now."""
    late: bool
    risk: float | None


@dataclass(frozen=True)
class Situation:
    """Its position must not change while it is in use: what the answers ask again and again is worked out once."""

    position: Position
    spec: AssetType
    now: datetime
    calendar: Calendar | None
    exact_age: float
    """By the clock. The assessment's age moves in steps, so that an answer stands still between polls."""
    step: float
    as_planned: Assessment
    windows: Sequence[Window]
    without_waiting: Assessment | None = None
    """Where joint ordering puts the replacement off for the spare's sake: the plan if it need not."""
    part_id: str | None = None
    cover: str = UNCOVERED
    awaits_rule: str | None = None
    leeway: Leeway | None = None
    """For a part that can share a visit."""
    visit: Visit | None = None
    in_visit: Assessment | None = None
    response: Standing | None = None
    ended: tuple[Standing, Ending] | None = None
    """A response that has just stopped holding, and why."""
    plant: Plant = NOWHERE
    notes: tuple[str, ...] = ()
    """Warnings that come from around the part, and not from its assessment."""
    doubts: Sequence[Doubt] = ()
    rests_on_doubt: bool = False
    """Without the records that are in doubt, the advice would be calmer."""
    has_error: bool = False
    reaching: Mapping[str, Reaching] = field(default_factory=dict)
    """The assessment raised one, so nothing is known of the part's remaining life."""

    @cached_property
    def assessment(self) -> Assessment:
        """A visit that a person has dated is their plan, and must not pass for the advice."""
        return self.alone if self.set_for or self.in_visit is None else self.in_visit

    def with_note(self, note: str) -> Self:
        return replace(self, notes=(*self.notes, note))

    def with_visit(self, visit: Visit | None) -> Self:
        """With the replacement moved to a visit to the machine, or back to its own time."""
        calendar = self.calendar
        if visit is None or calendar is None:
            return replace(self, visit=None, in_visit=None)
        age = calendar.age + (visit.time - calendar.at.timestamp()) * calendar.per_second
        moved = in_a_visit(self.spec, self.alone, age, visit.notice * calendar.per_second, self.windows)
        return replace(self, visit=visit, in_visit=moved)

    def with_leeway(self, setup_cost: float | None) -> Self:
        """With how it could share its machine's set-up, or a note on why it cannot."""
        preventive = self.spec.costs.preventive
        if not setup_cost or preventive is None or self.state == "removed" or self.is_put_off:
            return self
        if self.calendar is None:
            return self.with_note(
                "It has no dates, so it shares no visit with its machine's other parts. Give it installed_at or "
                "readings with a time, and its type usage_per_day if that does not count calendar time."
            )
        if preventive < setup_cost:
            return self.with_note(
                "It shares no visit with its machine's other parts, as its "
                f"preventive cost of {self.plant.money(preventive)} is "
                f"less than the machine's setup_cost of {self.plant.money(setup_cost)}, which is a share of it."
            )
        return replace(self, leeway=self._leeway())

    def _leeway(self) -> Leeway | None:
        """In seconds since 1970."""
        calendar = self.calendar
        if self.planned_task == "replace" and self.set_for:
            return self._fixed_at(self.set_for.timestamp())
        own = leeway(self.spec, self.alone, self.windows) if calendar else None
        if calendar is None or own is None or calendar.date(own.best) is None:
            return None
        seconds = 1 / calendar.per_second
        origin = calendar.at.timestamp() - calendar.age * seconds
        spare = self.spare
        best = origin + own.best * seconds
        lead = self.spec.lead.average if self.spec.lead and spare.status == "not_ordered" else 0.0
        spare_at = 0.0
        if spare.status == "on_order":
            spare_at = best if spare.arrives_age is None else origin + spare.arrives_age * seconds
        if self.response and self.response.until:  # No visit may bring it forward to before it is looked at again.
            spare_at = max(spare_at, self.response.until.timestamp())
        return own._replace(
            best=best,
            spare_at=spare_at,
            lead=max(own.lead, lead) * seconds,
            notice=own.notice * seconds,
            times=origin + own.times * seconds,
            stops=np.column_stack([origin + own.stops[:, :2] * seconds, own.stops[:, 2:]]),
        )

    def _fixed_at(self, time: float) -> Leeway:
        """Other parts may join a planner's date, but it does not move."""
        cost = self.spec.costs.preventive or 0.0
        stops = [(time, time, 0.0, cost - self.stop.window.preventive_cost)] if self.stop else []
        return Leeway(
            time, 0.0, math.inf, 0.0, False, cost, np.array([time]), np.zeros(1), np.array(stops).reshape(-1, 4)
        )

    @property
    def alone(self) -> Assessment:
        """As if it were no part of a machine."""
        return self.without_waiting if self.without_waiting and self.has_spare else self.as_planned

    @cached_property
    def state(self) -> str:
        return "removed" if self.position.is_empty else self.assessment.state

    def date(self, age: float) -> datetime | None:
        time = self.calendar.date(age) if self.calendar else None
        return (time + timedelta(seconds=0.5)).replace(microsecond=0) if time else None

    def _age_on(self, time: datetime) -> float | None:
        """A part with no dates is taken to have its assessed age now."""
        usage = self.spec.usage
        calendar = self.calendar or (Calendar(self.now, self.as_planned.age, usage) if usage else None)
        return calendar.age_at(time) if calendar else None

    def age_at(self, time: datetime) -> float | None:
        """No less than the present one."""
        age = self._age_on(time)
        return None if age is None else max(age, self.as_planned.age)

    def seen(self, until: datetime | None, span: float) -> Seen:
        """With the risk until that time, or over the `span` if there is none or it cannot be made an age."""
        life = self.assessment.life
        has_failed = self.state == "failed"
        age = self.age_at(until) if until else None
        risk = 1.0 if has_failed else None
        if life is not None:
            risk = float(life.cdf(span if age is None else age - self.assessment.age))
        is_in_alarm = self.condition == "alarm"
        return Seen(
            opened_by=self.position.current.life.opened_by,
            action=self.action_by_forecast,
            has_failed=has_failed and not self.rests_on_doubt,
            is_in_alarm=is_in_alarm,
            risk=risk,
            is_in_doubt=bool(set(self.why_inspect) - {"alarm"}),
            alarms=self.position.condition.alarms if is_in_alarm else {},
            departure=self.position.condition.departure if is_in_alarm else None,
            last_age=self.position.track.last_age or 0.0,
            readings=self.position.track.readings,
            repairs=self.position.current.repairs,
            has_defect=self.finding == "defect",
        )

    @property
    def has_open_doubt(self) -> bool:
        return any(doubt.is_open for doubt in self.doubts)

    @cached_property
    def is_forecast_disputed(self) -> bool:
        """The condition is in alarm, and the forecast has not heard of it."""
        assessment, model = self.assessment, self.spec.usable_model
        if assessment.life is None or self.condition != "alarm":
            return False
        if assessment.line is not None:
            return not assessment.line.is_believed
        left = assessment.life.median or math.inf
        is_near_its_end = self.action == "replace" or left < _NEAR_THE_END * assessment.age
        return not (model is not None and model.learns_from_readings and is_near_its_end)

    def with_response_reviewed(self) -> Self:
        """Without the standing response if that no longer holds, and else with what it still covers."""
        if (response := self.response) is None:
            return self
        premium, preventive = self.spec.costs.failure_premium, self.spec.costs.preventive
        ratio = premium / preventive if premium and preventive else _USUAL_FAILURE_COST
        seen = self.seen(response.until, response.span)
        if ending := response.ending(self.now, seen, ratio):
            return replace(self, response=None, ended=(response, ending))
        return replace(self, response=response.narrowed_to(seen))

    @property
    def planned_task(self) -> PlannedTask | None:
        response = self.response
        return response.task if response and response.response == "planned" and not self.position.is_empty else None

    @cached_property
    def set_for(self) -> datetime | None:
        """The time that an answer gives the advised work: that of a plan to replace, or of any that puts it off."""
        until = self.response.until if self.response else None
        if until is None or self.planned_task == "replace":
            return until
        own, age = self.alone, self._age_on(until)
        if own.state == "failed" or (own.repair and own.repair.wins):
            return until
        advised = own.plan and own.plan.replacement
        return until if advised and age is not None and age > advised.age else None

    @property
    def is_put_off(self) -> bool:
        """No replacement is to be counted on, so it claims no saving of a stop or a visit."""
        if (response := self.response) is None or self.planned_task == "replace":
            return False
        return self.set_for is not None or (response.until is None and response.then.action == "replace")

    @cached_property
    def planned_age(self) -> float | None:
        """At which a planner has said that the part will come out."""
        is_planned = self.planned_task == "replace" and self.state != "failed"
        return self.age_at(self.set_for) if is_planned and self.set_for else None

    @property
    def repair_comes_first(self) -> bool:
        """A repair is to be done, and what follows it cannot be dated until then."""
        if self.planned_task == "repair" and self.state == "failed":
            return True
        return self.action_by_forecast == "repair" and self.planned_task != "replace"

    @cached_property
    def stop(self) -> InStop | None:
        """The planned stop that the replacement is in: by the planner's day if there is one, or else by the advice."""
        plan = self.assessment.plan
        if self.is_put_off:
            return None
        if self.set_for is None:
            return InStop(plan.stop.window, plan.stop.saving) if plan and plan.stop else None
        day = self.plant.date_of(self.set_for)
        first, last = (self._age_on(self.plant.end_of(day - timedelta(days=back))) for back in (1, 0))
        if self.planned_age is None or first is None or last is None:
            return None
        return stop_on_a_day(self.windows, first, last, self.spec.costs.preventive or 0.0, plan)

    @cached_property
    def need_age(self) -> float | None:
        """When a spare will be needed: by plan, or else when failure becomes a real risk."""
        if (planned := self.planned_age) is not None:
            return planned
        assessment = (None if self.set_for else self.in_visit) or self.without_waiting or self.as_planned
        if assessment.state == "failed":
            return assessment.age
        if assessment.plan and assessment.plan.replacement:
            return assessment.plan.replacement.age
        early = assessment.life.quantile(0.05) if assessment.life else None
        return None if early is None else assessment.age + early

    @property
    def need_time(self) -> float:
        """`need_age` on a scale that all assets share. A failed asset comes before any that still runs."""
        need, current = self.need_age, self.position.current
        if need is None:
            return NEVER
        if self.assessment.state == "failed":
            return -NEVER
        if self.planned_age is not None and self.assessment.life:  # It keeps its place if it may not last until then.
            need = min(need, self.assessment.age + (self.assessment.life.quantile(_MAY_NOT_LAST) or math.inf))
        if self.calendar:
            return self.calendar.at.timestamp() + (need - self.calendar.age) / self.calendar.usage * 86400
        # With no dates, count from the last reading. The hour is enough, and keeps equal assets in a steady order.
        seen = (current.reading_at or current.undated_seen_at or self.now).timestamp() // 3600 * 3600
        return seen + (need - self.assessment.age) / (self.spec.usage or 1.0) * 86400

    @cached_property
    def spare(self) -> Spare:
        age = self.assessment.age
        lead = self.spec.lead
        ordered = self.position.current.spare_ordered_age
        if self.cover == FROM_STOCK or self.position.current.has_own_spare:
            return Spare("on_hand", self.part_id, None, False, None)
        arrivals = []
        if self.cover != UNCOVERED:
            due = cover_due_at(self.cover)
            if due is not None and self.spec.usage:
                arrivals.append((self.calendar or Calendar(self.now, age, self.spec.usage)).age_at(due))
        if ordered is not None and lead:
            arrivals.append(ordered + lead.average)
        is_ordered = self.cover != UNCOVERED or ordered is not None
        if not is_ordered:
            arrivals = [age + lead.average] if lead else []
        arrival = min(arrivals, default=None)
        need = self.need_age
        life = self.assessment.life
        present = self.exact_age if is_ordered else age
        late = arrival is not None and need is not None and arrival > max(need, present) + 1e-6 * arrival
        risk = float(life.cdf(arrival - age)) if late and life and arrival else None
        return Spare("on_order" if is_ordered else "not_ordered", self.part_id, arrival, late, risk)

    @cached_property
    def has_spare(self) -> bool:
        current = self.position.current
        return self.cover != UNCOVERED or current.spare_ordered_age is not None or current.has_own_spare

    @cached_property
    def action_by_forecast(self) -> Action:
        return self.assessment.action(self.exact_age, has_spare=self.has_spare)

    @cached_property
    def why_inspect(self) -> list[str]:
        """What no plan accounts for, the gravest first."""
        causes = {
            "alarm": self.condition == "alarm",
            "defect": self.finding == "defect" and self.state in ("running", "learning"),
            "end": self.ends_unplanned,
            "error": self.has_error,
            "doubt": self.has_open_doubt,
        }
        return [name for name, holds in causes.items() if holds]

    @property
    def finding(self) -> str | None:
        """What an inspection has found: a defect until that is put right, and anything else until the next reading."""
        position = self.position
        if position.condition.defect_since is not None:
            return "defect"
        verdict, age = position.current.last_finding or (None, 0.0)
        return verdict if verdict != "defect" and age >= (position.track.last_age or 0.0) else None

    @cached_property
    def ends_unplanned(self) -> bool:
        """The part is likely to fail soon, and its type lacks the costs by which a replacement would be planned."""
        assessment, plan = self.assessment, self.assessment.plan
        if plan is None or plan.why_no_replacement != "inputs_missing" or assessment.life is None:
            return False
        soon = min(RISK_DAYS * (self.spec.usage or math.inf), _LAST_OF_A_LIFE * assessment.age)
        return (assessment.life.median or math.inf) < max(assessment.interval, soon)

    @cached_property
    def action(self) -> Action:
        return "inspect" if self.action_by_forecast == "run" and self.why_inspect else self.action_by_forecast

    def risk(self, days: float = RISK_DAYS) -> float | None:
        """The chance of failing within so many days if nothing is done."""
        life, usage = self.assessment.life, self.spec.usage
        if self.state == "failed":
            return 1.0
        return float(life.cdf(days * usage)) if life and usage else None

    @cached_property
    def condition(self) -> Level:
        """A trend that calls for work is never shown beside a normal condition."""
        level = "unknown" if self.position.current.life.outcome else self.position.condition.level
        is_wearing = level == "normal" and self.assessment.line is not None and self.assessment.line.is_believed
        return "watch" if is_wearing and self.action_by_forecast in ("order", "replace") else level

    @property
    def signal(self) -> Signal:
        """What the forecast follows: the type's signal, or a sensor with a limit of its own."""
        return self.assessment.of_sensor or self.spec.signal

    @cached_property
    def stale_from_age(self) -> float | None:
        track, model = self.position.track, self.spec.usable_model
        expects_readings = track.last_age is not None or (model is not None and model.learns_from_readings)
        if not self.assessment.interval or not expects_readings or self.position.current.life.outcome:
            return None
        last = self.position.current.life.entry_age if track.last_age is None else track.last_age
        return last + MISSED_READINGS * self.assessment.interval

    @cached_property
    def stale_from(self) -> datetime | None:
        age = self.stale_from_age
        current = self.position.current
        usage = self.spec.usage
        if age is None:
            return None
        if self.calendar:
            return self.calendar.date(age)
        if current.undated_seen_at and usage:  # With no dates, only the arrival of readings can be watched.
            stale = Calendar(current.undated_seen_at, self.position.track.last_age or 0.0, usage).date(age)
            return stale and max(stale, current.undated_seen_at + timedelta(hours=1))
        if current.reading_at and current.reading_gap:
            return current.reading_at + MISSED_READINGS * timedelta(seconds=current.reading_gap)
        return None

    @cached_property
    def is_stale(self) -> bool:
        age, time = self.stale_from_age, self.stale_from
        return (age is not None and self.exact_age > age) or (time is not None and self.now >= time)

    def deadlines(self, turning_ages: Sequence[float]) -> tuple[datetime | None, datetime | None]:
        """When this answer stops being the one to give, and when it must be made again even if nobody asks.

        At the `turning_ages`, something else falls due.
        """
        changes = [self.stale_from, self.response.until if self.response else None]
        fresh = review = None
        assessment, calendar = self.assessment, self.calendar
        if calendar and self.state == "failed" and self.has_spare and (arrival := self.spare.arrives_age):
            changes.append(calendar.date(arrival))
        if calendar and self.step:
            plan = assessment.plan
            planned = [each.age for each in (plan.replacement, plan.order) if each] if plan else []
            ages = [*map(assessment.due_from, planned), *(window.end_age for window in self.windows)]
            changes += [calendar.date(age) for age in (*ages, *turning_ages)]
            fresh = calendar.date(assessment.age + self.step)
            stride = max(self.position.type.typical_life or 0.0, assessment.age) / 200
            review = calendar.date(assessment.age + max(self.step, stride))
        # A millisecond more, so that rounding cannot leave the moment just ahead when it comes.
        coming = [time + timedelta(milliseconds=1) for time in changes if time and time >= self.now]
        soonest = self.now + timedelta(milliseconds=100)
        first, second = (
            min([*coming, *([max(time, soonest)] if time else [])], default=None) for time in (fresh, review)
        )
        return first, second
