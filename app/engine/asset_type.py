"""What identical parts share: their model, costs and policy."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AliasChoices, Discriminator, Field, Tag, model_validator
from scipy.special import roots_sh_jacobi

from app.engine.common.fields import Array, NonNegative, Positive, Share, Spec, Text, Word, invalid
from app.engine.expected_life import ExpectedLife
from app.engine.life import RemainingLife
from app.engine.models import AnyModel
from app.engine.models.base import Model, ThresholdModel, WeibullTime
from app.engine.other_modes import Modes, chances_with, life_with
from app.engine.spec.bearing import Bearing
from app.engine.spec.duty import Attributes, Duty
from app.engine.spec.lead_time import Distribution, LeadTime, as_distribution
from app.engine.spec.policy import Alarm, LongRun
from app.engine.spec.policy import Policy as Policy
from app.engine.spec.signal import Signal, imply_falling

_PER_DAY = {
    "second": 86400.0,
    "minute": 1440.0,
    "hour": 24.0,
    "day": 1.0,
    "week": 1 / 7,
    "month": 12 / 365.25,
    "year": 1 / 365.25,
}
MAX_MODES = 20
Learnable = Literal["model", "other_modes", "policy.rule", "policy.caution", "policy.alarm"]
_SHORT_UNITS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "yr": "year"}
_SHARE_NODES = 5  # Exact for a polynomial of the ninth degree in the share.
_ROUNDED_DAY = 1.001  # A day in weeks or months is typed to a few digits.


@lru_cache(maxsize=64)
def units_per_day(unit: str) -> float | None:
    """How many of a calendar unit make a day; `None` for a unit of use, such as `cycle`."""
    name = unit.strip().lower()
    name = name if name in _SHORT_UNITS else name.removesuffix("s")
    return _PER_DAY.get(_SHORT_UNITS.get(name, name))


class Costs(Spec):
    """In one currency. Rates are per unit of time."""

    preventive: NonNegative | None = None
    """A planned replacement, in all."""
    failure: NonNegative | None = None
    """A replacement after failure, in all."""
    holding: NonNegative | None = None
    """A rate: keeping one spare on the shelf."""
    shortage: NonNegative | None = None
    """A rate: standing still for want of a spare."""
    inspection: NonNegative | None = None
    production: NonNegative | None = None
    """A rate: what a running machine earns."""
    operating: NonNegative | None = None
    """A rate: what running it costs."""
    wear: NonNegative | None = None
    """The cost of one unit of cumulative hazard."""

    @property
    def failure_premium(self) -> float | None:
        """What a failure costs beyond a planned replacement."""
        return None if self.failure is None else max(self.failure - (self.preventive or 0.0), 0.0)

    def missing(self, *names: str) -> list[str]:
        """The paths of those of these costs that are not set."""
        return [f"costs.{name}" for name in names if getattr(self, name) is None]


class Durations(Spec):
    """How long the machine stands for each kind of replacement."""

    preventive: NonNegative
    failure: NonNegative


_BetaShape = Annotated[float, Field(strict=True, ge=0.01, le=1e4)]


class BetaShare(Spec):
    """A share that differs from one repair to the next."""

    distribution: Literal["beta"] = "beta"
    alpha: _BetaShape = Field(validation_alias=AliasChoices("alpha", "a"))
    beta: _BetaShape = Field(validation_alias=AliasChoices("beta", "b"))


class Repair(Spec):
    cost: NonNegative
    duration: NonNegative = 0.0
    age_reduction: Annotated[
        Annotated[Share, Tag("number")] | Annotated[BetaShare, Tag("distribution")],
        Discriminator(lambda value: "distribution" if isinstance(value, dict | BetaShare) else "number"),
    ] = 0.0
    signal_reduction: Share = 0.0
    max_per_life: Annotated[int, Field(strict=True, ge=0, le=100)] = 3
    """No more repairs than this are advised for one part."""

    def age_shares(self) -> tuple[Array, Array]:
        """The shares of age that a repair may take off, with their weights."""
        share = self.age_reduction
        if not isinstance(share, BetaShare):
            return np.array([share]), np.ones(1)
        shrink = min(1.0, 400 / (share.alpha + share.beta))  # The rule overflows beyond this, where the spread is nil.
        alpha, beta = share.alpha * shrink, share.beta * shrink
        with np.errstate(all="ignore"):
            shares, weights = roots_sh_jacobi(_SHARE_NODES, alpha + beta - 1, alpha)
        return shares, weights / weights.sum()

    @property
    def mean_age_share(self) -> float:
        share = self.age_reduction
        return share.alpha / (share.alpha + share.beta) if isinstance(share, BetaShare) else share


class AssetType(Spec):
    """Only `time_unit` is required. Each further piece unlocks more advice."""

    whole = ("duty", "long_run")
    time_unit: Word
    """`second` to `year`, or any other word, such as `cycle`. Every age, duration and rate uses it."""
    name: Text | None = None
    usage_per_day: Positive | None = None
    """Units of age that a part gains in a day. Turns ages into dates where the calendar alone cannot."""
    signal: Signal = Signal()
    bearing: Bearing | None = None
    """For naming a fault from a waveform."""
    model: AnyModel | None = None
    other_modes: Annotated[dict[Word, WeibullTime], Field(max_length=MAX_MODES)] | None = None
    """Ways of failing that the signal does not foretell, by name."""
    duty: Duty | None = None
    """How assets' attributes scale their lives. A fit learns it."""
    expected_life: ExpectedLife | None = None
    """Gives a forecast before there is any history, and is the prior of a fit by age."""
    costs: Costs = Costs()
    durations: Durations | None = None
    lead_time: LeadTime | None = None
    inspection_interval: Positive | None = None
    longest_interval: Positive | None = None
    """The next reading is never advised later than this after the last."""
    policy: Policy = Policy()
    repair: Repair | None = None
    part_id: Word | None = None
    """The spare that replacements draw on."""
    refit: Literal["off", "propose", "apply"] | None = None
    """As lives end, fit again: to `propose` the result, or to `apply` it if it clearly wins. By default, `off`."""
    long_run: LongRun | None = None
    """Kept for the fleet rule. A fit or the server sets it."""
    learnt: Annotated[list[Learnable], Field(max_length=10)] | None = None
    """What a fit has set, which the next fit or backtest learns afresh. For `model`, that is its form.

    `policy.caution` stands for the order's caution too.
    """

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        never_null = {name for name, field in cls.model_fields.items() if field.default is not None}
        return {key: value for key, value in given.items() if value is not None or key not in never_null}

    @model_validator(mode="after")
    def _pieces_agree(self) -> Self:
        if self.model is not None:
            self._check_model(self.model)
        alarm = self.policy.alarm
        if alarm and alarm.sensor is None and "direction" not in alarm.model_fields_set and self.signal.sign < 0:
            imply_falling(alarm := alarm.model_copy())
            vars(self)["policy"] = self.policy.model_copy(update={"alarm": alarm})
        whole_day = units_per_day(self.time_unit)
        if whole_day and self.usage_per_day and self.usage_per_day > whole_day * _ROUNDED_DAY:
            raise invalid("usage_per_day", f"is more than a day holds ({whole_day:.6g} in the unit {self.time_unit})")
        return self

    def _check_model(self, model: Model[Any]) -> None:
        """New parts that start above the threshold say that the signal falls. A start of 0 is only the default."""
        signal, own = self.signal, model.signal_model
        is_unsaid = "direction" not in signal.model_fields_set and None in (signal.warning_level, signal.alarm_level)
        start = own.starting_level(signal) if is_unsaid and isinstance(own, ThresholdModel) else 0.0
        if start and signal.is_past(start) and start != signal.threshold:
            imply_falling(signal := signal.model_copy())
            vars(self)["signal"] = signal
        model.check(signal)

    def as_given(self) -> dict[str, Any]:
        """As JSON, without the defaults."""
        given = self.model_dump(mode="json", exclude_unset=True) | {"model": self.model and self.model.as_given()}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def usable_model(self) -> Model[Any] | None:
        """The model, if it has what it needs to forecast. Under a duty, it is for an asset of unknown attributes."""
        model = self.model
        if model is None or (model.signal_model.needs_threshold and self.signal.threshold is None):
            return None
        return model.at_pace(self.duty.pace({})) if self.duty else model

    @property
    def follows_trend(self) -> bool:
        """Whether each asset's own trend counts. With no model, it is all there is."""
        return self.signal.trend_limit is not None and (self.signal.trend is not False or self.usable_model is None)

    @property
    def without_trend(self) -> "AssetType":
        """For judging or rehearsing the model alone."""
        return self.model_copy(update={"signal": self.signal.model_copy(update={"trend": False})})

    @property
    def by_experience(self) -> "AssetType | None":
        """The type with its expected life for a model."""
        if self.expected_life is None:
            return None
        return self.model_copy(update={"model": self.expected_life.model, "repair": None, "duty": None})

    @property
    def modes(self) -> Modes:
        if not self.takes_duty or not self.other_modes or self.duty is None:
            return self.other_modes or {}
        return {name: mode.stretched(math.exp(self.duty.usual)) for name, mode in self.other_modes.items()}

    @property
    def takes_duty(self) -> bool:
        """A model that is tied to its inspections' period cannot be scaled in time."""
        return self.duty is not None and self.model is not None and self.model.reading_interval is None

    @property
    def alarm(self) -> Alarm | None:
        """The alarm level that the advice acts on, if any."""
        return self.policy.alarm if self.policy.objective == "cost" else None

    @property
    def follows_fleet_rule(self) -> bool:
        """By age alone the two rules are one, as the plan is made for a new part."""
        model = self.usable_model
        is_chosen = self.policy.rule == "fleet" and self.policy.objective == "cost"
        return is_chosen and model is not None and model.learns_from_readings

    @property
    def sensors(self) -> list[str]:
        """Those that the advice reads."""
        companion, alarm = self.signal.companion, self.alarm
        names = [*(self.signal.weights or ()), *(companion.weights if companion else ())]
        names += self.model.sensors if self.model else ()
        names += [alarm.sensor] if alarm and alarm.sensor else ()
        running = self.signal.running
        names += [running.sensor] if running and running.sensor and names else ()
        return list(dict.fromkeys(names))

    def interval(self, usual_gap: float | None) -> float:
        """The time between readings; 0 if it is not known. The model hears of a fast sensor once in a period."""
        model = self.usable_model
        stated = self.inspection_interval or (model and model.reading_interval) or usual_gap or 0.0
        return max(stated, self.signal.period or 0.0)

    def was_learnt(self, field: Learnable) -> bool:
        """Whether a fit set it, and not the plant."""
        return field in (self.learnt or ())

    def remaining_life(self, state: Any, age: float) -> RemainingLife:
        """By the model and the other modes together."""
        return life_with(self.modes, age, self.require_model("A forecast").remaining_life(state, age, self.signal))

    def chances(self, state: Any, age: float, times: Array) -> Array:
        """Of failing in any way within each of a few times."""
        by_signal = self.require_model("A forecast").chances(state, age, self.signal, times)
        return chances_with(self.modes, age, times, by_signal)

    def chances_for(self, states: Sequence[Any], ages: Array, times: Array) -> Array:
        """The same for several states, each with its age and its row of times."""
        by_signal = self.require_model("A forecast").chances_for(states, ages, self.signal, times)
        return chances_with(self.modes, ages[:, None], times, by_signal)

    def new_life(self) -> RemainingLife:
        """The life of a new part, by the model and the other modes."""
        return self.remaining_life(self.require_model("A forecast").start(self.signal), 0.0)

    @property
    def usage(self) -> float | None:
        """Units of age per calendar day, where that is known."""
        return self.usage_per_day or units_per_day(self.time_unit)

    @property
    def hour(self) -> float | None:
        """Of running, in the type's unit, where that is known."""
        per_day = units_per_day(self.time_unit) or self.usage_per_day
        return per_day / 24 if per_day else None

    @property
    def lead(self) -> Distribution | None:
        return None if self.lead_time is None else as_distribution(self.lead_time)

    def with_costs(self, overrides: dict[str, float] | None) -> "AssetType":
        """The type as one asset sees it."""
        return self.model_copy(update={"costs": self.costs.model_copy(update=overrides)}) if overrides else self

    def with_limits(self, own: Mapping[str, Any] | None) -> "AssetType":
        """As an asset with levels of its own sees it. An alarm on the signal keeps its distance to the threshold."""
        if not own:
            return self
        levels = {name: value for name, value in own.items() if name != "sensor"}
        if "sensor" in own and (self.signal.sensor or not self.signal.weights):
            levels |= {"sensor": own["sensor"], "weights": {own["sensor"]: 1.0}}
        changes: dict[str, Any] = {"signal": self.signal.model_copy(update=levels)}
        alarm, threshold = self.policy.alarm, self.signal.threshold
        if alarm and alarm.sensor is None and threshold is not None and "threshold" in own:
            moved = alarm.model_copy(update={"level": alarm.level + own["threshold"] - threshold})
            changes["policy"] = self.policy.model_copy(update={"alarm": moved})
        return self.model_copy(update=changes)

    def for_sensor(self, name: str) -> "AssetType":
        """As if this sensor were its signal. The model knows nothing of it, so only its trend can forecast."""
        unknown = dict.fromkeys(("model", "expected_life", "repair", "duty", "long_run"))
        policy = self.policy.model_copy(update={"alarm": None})
        return self.model_copy(update=unknown | {"signal": self.signal.of_sensor(name), "policy": policy})

    def with_attributes(self, attributes: Attributes | None) -> "AssetType":
        """As an asset with these attributes sees it."""
        if not attributes or self.duty is None or self.model is None or not self.takes_duty:
            return self
        factor = self.duty.life_factor(attributes)
        changes: dict[str, Any] = {
            "duty": None,
            "model": self.model.at_pace(self.duty.pace(attributes)),
            "other_modes": {name: mode.stretched(factor) for name, mode in self.modes.items()} or None,
            "long_run": self.long_run and self.long_run.stretched(factor),
        }
        if alarm := self.policy.alarm:
            longer = alarm.model_copy(update={"life_left": alarm.life_left * factor})
            changes["policy"] = self.policy.model_copy(update={"alarm": longer})
        return self.model_copy(update=changes)

    def duty_warnings(self, attributes: Attributes | None) -> list[str]:
        """Where these attributes are missing, or lie outside what the duty was learnt from."""
        return list(self.duty.warnings(attributes or {})) if self.duty and self.takes_duty else []

    def require_model(self, purpose: str) -> Model[Any]:
        """The usable model. Raises `Unanswerable`, naming the `purpose`, if there is none."""
        if self.usable_model is None:
            missing = "a model" if self.model is None else "signal.threshold"
            raise Unanswerable(f"{purpose} needs {missing}, and the type has none. Set it, or run a fit.")
        return self.usable_model


class Unanswerable(ValueError):
    """The question cannot be answered from what was given. The message says what is missing or too large."""
