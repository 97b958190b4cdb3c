"""What a type's advice aims at, and the rule that it follows."""

from typing import Annotated, Literal

from pydantic import Field

from app.engine.common.fields import Flag, NonNegative, Number, Positive, Share, Spec, Word
from app.engine.common.wording import number

Caution = Annotated[float, Field(strict=True, ge=0.01, le=1000)]


class Alarm(Spec):
    """Replace at the first reading that reaches a level, whatever the forecast says."""

    sensor: Word | None = None
    """By default, the signal itself."""
    level: Number
    direction: Literal["rising", "falling"] = "rising"
    life_left: NonNegative = 0.0
    """The life that a part typically has left at the alarm. It dates the plan until the alarm comes."""
    beside_forecast: Flag | None = None
    """The rule acts too, and whichever comes first counts. By default the alarm takes the rule's place."""

    def is_reached(self, value: float | None) -> bool:
        """Whether the value is at the level or past it."""
        if value is None:
            return False
        return value >= self.level if self.direction == "rising" else value <= self.level

    def describe(self) -> str:
        """For instance `rms rises to 4.5`."""
        moves = "rises" if self.direction == "rising" else "falls"
        return f"{self.sensor or 'the signal'} {moves} to {number(self.level, 4)}"


class Policy(Spec):
    objective: Literal["cost", "availability", "net_benefit", "run_to_failure"] = "cost"
    min_availability: Share | None = None
    ordering: Literal["sequential", "joint"] = "sequential"
    rule: Literal["life", "fleet"] | None = None
    """For the cost objective. `life`, the default, seeks this part's least cost rate, and `fleet` the plant's."""
    caution: Caution | None = None
    """The fleet rule counts the extra cost of a failure this many times over. By default, once."""
    order_caution: Caution | None = None
    """A sequential order counts the cost of a shortage this many times over. By default, once."""
    alarm: Alarm | None = None
    """For the cost objective."""


class Practice(Spec):
    """How parts end, on average, when they are replaced at some level of risk."""

    failure_share: Share
    uptime: Positive

    def cost_rate(self, preventive: float, failure: float) -> float:
        """The long-run cost for each unit of uptime, at these costs."""
        return (preventive + (failure - preventive) * self.failure_share) / self.uptime


class LongRun(Spec):
    """What following the advice leads to, from bold to cautious. It gives the long-run cost rate for any costs."""

    made_for: Word
    """A digest of the model and of all else that it rests on. It is worked out again when they change."""
    practices: Annotated[list[Practice], Field(min_length=1, max_length=100)]

    def stretched(self, factor: float) -> "LongRun":
        """For parts that last so many times as long."""
        practices = [each.model_copy(update={"uptime": each.uptime * factor}) for each in self.practices]
        return self.model_copy(update={"practices": practices})

    def best(self, preventive: float, failure: float) -> Practice:
        """The practice that is cheapest at these costs."""
        return min(self.practices, key=lambda practice: practice.cost_rate(preventive, failure))

    def cost_rate(self, preventive: float, failure: float) -> float:
        """That of the best practice."""
        return self.best(preventive, failure).cost_rate(preventive, failure)

    def planning_rate(self, preventive: float, failure: float, caution: float) -> float:
        """What the fleet rule takes a unit of uptime to be worth. A dearer failure is a cheaper replacement."""
        cheaper = preventive / caution
        return self.cost_rate(cheaper, cheaper + failure - preventive)
