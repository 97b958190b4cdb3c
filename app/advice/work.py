"""The tasks that an asset's advice asks for. The plan, the purchases and the fleet's page all show these."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Self

from pydantic_core import from_json

from app.advice.answers import lines
from app.advice.answers.concerns import unaccepted
from app.advice.situation import Situation
from app.engine.decisions import delay
from app.site.shelf import NEVER
from app.storage.database import dumps

Kind = Literal["replace", "repair", "inspect", "order", "read"]
KINDS: tuple[Kind, ...] = ("replace", "inspect", "repair", "order", "read")
"""The weightiest first."""
AT_ONCE = 0.0
"""As the time of a task that has no date of its own to be late by."""
WEEK = 7.0
_MOST_NOTICE = 0.1  # Of a life. A part that lasts only days would otherwise be due from the moment it is fitted.
_IN_TIME = 0.95  # For a date that a planner has set, the spare is ordered so as to come in time this often.


class Task(NamedTuple):
    kind: Kind
    age: float
    time: float | None
    """In seconds since 1970. For a part with no dates, only once it is due."""
    days: float | None
    """Until then, for a part with no dates, if its unit can be told in days."""
    is_due: bool
    """Within a week, or before the next reading."""
    is_answered: bool
    is_at_risk: bool
    """It has an answer, with a warning that nobody has accepted."""
    cost_of_waiting: float | None
    line: str
    stop: str | None
    """The name of the planned stop that it is in."""
    stop_id: str | None = None
    stop_saving: float | None = None
    is_planned: bool = False
    """Its time is one that a planner has set."""
    finding: str | None = None
    """For an inspection that has been made: what it found."""

    @property
    def is_open(self) -> bool:
        return self.is_due and not self.is_answered and self.kind != "read"

    @property
    def attention_time(self) -> float:
        """When somebody has to act. A risky answer wants a decision today."""
        if (self.is_answered and not self.is_planned) or self.time is None:
            return NEVER
        return AT_ONCE if self.is_at_risk else self.time


class Work(NamedTuple):
    line: str
    """How the part stands."""
    cost_of_waiting: float | None
    tasks: list[Task]
    """What nobody has answered first, and the soonest first."""

    @classmethod
    def load(cls, stored: str) -> Self:
        line, cost, tasks = from_json(stored)
        return cls(line, cost, [Task(*each) for each in tasks])

    def dump(self) -> str:
        return dumps(self)

    @property
    def open_tasks(self) -> str:
        return " ".join(sorted(task.kind for task in self.tasks if task.is_open))

    @property
    def first_to_do(self) -> Task | None:
        """Of those that are unanswered or planned."""
        to_do = (task for task in self.tasks if task.kind != "read" and (task.is_planned or not task.is_answered))
        return min(to_do, key=lambda task: task.attention_time, default=None)

    @property
    def due_time(self) -> float:
        return min((task.attention_time for task in self.tasks if task.kind != "read"), default=NEVER)


def _notice(situation: Situation, age: float) -> float:
    """How long before its age a task is due, whatever readings may still come."""
    life = situation.position.type.typical_life or age
    return min(WEEK * (situation.spec.usage or 0.0), _MOST_NOTICE * life)


def turning_ages(situation: Situation, work: Work) -> list[float]:
    """At which time alone makes a task due."""
    coming = [task for task in work.tasks if not task.is_due]
    return [task.age - (0.0 if task.kind == "read" else _notice(situation, task.age)) for task in coming]


class _Tasks:
    def __init__(self, situation: Situation) -> None:
        self.situation = situation
        self.spec = situation.spec
        self.assessment = situation.assessment
        self.age = situation.assessment.age
        self.week = WEEK * (situation.spec.usage or 0.0)
        self.line = lines.outlook_line(situation)

    def task(self, kind: Kind, age: float | None, line: str, cost: float | None, *, is_asked: bool = False) -> Task:
        """With no `age`, it is to be done at once. `is_asked` says that no reading will come before it."""
        situation = self.situation
        response = situation.response
        # A plan is for the replacement. Its spare has still to be ordered.
        is_answered = response is not None and kind != "read" and (kind, response.response) != ("order", "planned")
        if (
            kind == "replace" and situation.planned_task == "repair"
        ):  # Unless it puts this off, a repair leaves it open.
            is_answered = situation.set_for is not None
        if age is None:
            return Task(kind, self.age, AT_ONCE, None, True, is_answered, False, cost, line, None)
        left = age - situation.exact_age
        is_due = is_asked or left <= (0.0 if kind == "read" else _notice(situation, age))
        date = situation.date(age)
        time = date.timestamp() if date else None
        days = max(left, 0.0) / self.spec.usage if self.spec.usage and situation.calendar is None else None
        if time is None and is_due:
            time = situation.now.timestamp() + days * 86400 if days else AT_ONCE
        return Task(kind, age, time, days, is_due, is_answered, False, cost, line, None)

    def from_now(self, age: float) -> float:
        return max(age - self.age, 0.0)

    def risk_of_a_week(self, age: float) -> float | None:
        """Of running on from this age."""
        life = self.assessment.life
        if life is None or not self.week or self.situation.is_forecast_disputed:
            return None
        return delay.late_replacement(self.spec, life, self.age, self.from_now(age), self.week)

    def after_failure(self) -> Iterator[Task]:
        cost = delay.standing_still(self.spec, self.week) if self.week else None
        yield self.task("replace", None, self.line, cost)
        if not self.situation.has_spare:
            yield self.task("order", None, lines.order_line(self.situation, self.age), cost)

    def repair(self) -> Task:
        return self.task("repair", None, lines.repair_line(self.situation), self.risk_of_a_week(self.age))

    def replacement(self) -> Iterator[Task]:
        situation, plan = self.situation, self.assessment.plan
        age = situation.planned_age or (plan.replacement.age if plan and plan.replacement else None)
        if age is None:
            if situation.planned_task == "replace":  # Nothing turns its date into an age.
                yield self.task("replace", None, self.line, None)
            return
        cost = self.risk_of_a_week(age)
        stop = situation.stop
        if stop and cost is not None and age + self.week > stop.window.end_age:
            cost += (self.spec.costs.preventive or 0.0) - stop.window.preventive_cost
        task = self.task("replace", age, self.line, cost, is_asked=situation.action == "replace")
        if stop:
            line = lines.missed_stop_line(situation, stop.window) or task.line
            task = task._replace(stop=stop.window.name, stop_id=stop.window.id, stop_saving=stop.saving, line=line)
        yield task

    def order(self) -> Iterator[Task]:
        situation, plan, life = self.situation, self.assessment.plan, self.assessment.life
        ages = [plan.order.age] if plan and plan.order else []
        if situation.planned_age is not None and self.spec.lead:
            ages.append(max(situation.planned_age - self.spec.lead.quantile(_IN_TIME), 0.0))
        if situation.has_spare or not ages:
            return
        age = min(ages)
        cost = None
        if life and self.week and not situation.is_forecast_disputed:
            needed = situation.planned_age or (plan.replacement.age if plan and plan.replacement else None)
            replacement = None if needed is None else self.from_now(needed)
            cost = delay.late_order(self.spec, life, self.from_now(age), replacement, self.week)
        is_asked = situation.action in ("order", "replace")
        yield self.task("order", age, lines.order_line(situation, age), cost, is_asked=is_asked)

    def inspection(self, others: list[Task]) -> Iterator[Task]:
        situation = self.situation
        if situation.condition == "alarm" and situation.state != "failed":
            cost = self.risk_of_a_week(self.age)
            if cost is not None:  # While it waits, so does whatever else is due.
                cost = max([cost, *(task.cost_of_waiting or 0.0 for task in others if task.is_due)])
            yield self.task("inspect", None, lines.alarm_line(situation), cost)
        elif set(situation.why_inspect) - {"alarm"}:  # No forecast can price these.
            yield self.task("inspect", None, lines.inspection_line(situation), None)

    def for_the_part(self) -> list[Task]:
        if self.situation.repair_comes_first:
            tasks = [self.repair()]  # It will move the order and the replacement.
        elif self.situation.state == "failed":
            tasks = list(self.after_failure())
        else:
            planned_repair = [self.repair()] if self.situation.planned_task == "repair" else []
            tasks = [*planned_repair, *self.replacement(), *self.order()]
        inspections = (each._replace(finding=self.situation.finding) for each in self.inspection(tasks))
        return [self.as_answered(each) for each in (*tasks, *inspections)]

    def as_answered(self, task: Task) -> Task:
        """On the date of its answer. A plan may bring it forward, and any other answer only puts it off."""
        situation = self.situation
        until = situation.response.until if situation.response else None
        if until is None or not task.is_answered:
            return task
        age = situation.age_at(until)
        is_planned = situation.planned_task is not None and task.kind in (situation.planned_task, "inspect")
        if not is_planned and task.time != AT_ONCE and (age is None or age <= task.age):
            return task
        is_due = age is not None and age - situation.exact_age <= _notice(situation, age)
        return task._replace(
            age=task.age if age is None else age,
            time=until.timestamp(),
            days=None,
            is_due=is_due,
            is_planned=is_planned,
        )


def _with_warning(situation: Situation, tasks: list[Task]) -> list[Task]:
    """A risky answer leaves the weightiest task that it answered open."""
    warnings = unaccepted(situation)
    if not warnings or not tasks:
        return tasks
    first, *others = tasks
    time = AT_ONCE if first.time is None else first.time
    return [first._replace(time=time, is_due=True, is_answered=False, is_at_risk=True, line=warnings[0]), *others]


def work_of(situation: Situation, reading_age: float | None) -> Work:
    """`reading_age` is that by which the next reading is to be taken."""
    making = _Tasks(situation)
    if situation.state == "removed":
        return Work(making.line, None, list(making.inspection([])))
    tasks = _with_warning(situation, making.for_the_part())
    due = [task for task in tasks if task.is_due]
    costs = [task.cost_of_waiting for task in due if task.cost_of_waiting is not None]
    can_tell = making.week and situation.assessment.life and situation.spec.costs.failure is not None
    cost = max(costs, default=0.0 if can_tell and not due else None)
    tasks.sort(key=lambda task: (not task.is_open, task.attention_time, KINDS.index(task.kind)))
    if reading_age is not None:
        line = "Its readings have stopped." if situation.is_stale else "Its next reading is due."
        tasks.append(making.task("read", reading_age, line, None))
    return Work(making.line, cost, tasks)
