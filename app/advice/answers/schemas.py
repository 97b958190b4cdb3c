"""Status, recommendation and curves as the API shows them."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.advice.standing_response import Kind, PlannedTask
from app.engine.assessment import Action, Source
from app.engine.monitoring.condition import Level
from app.engine.spec.bearing import Fault
from app.engine.spec.quantity import Worse
from app.web.routing import Answer

State = Literal["running", "failed", "removed", "learning"]


class LastReading(BaseModel):
    """`at` and `values` are present when the reading has them."""

    age: float
    value: float | str | None
    at: datetime | None = None
    values: dict[str, float] | None = None


class RemainingLife(Answer):
    """In the type's unit, from the status's `age`. What does not exist is null, and `warnings` says why."""

    mean: float | None
    median: float | None
    p05: float | None
    p95: float | None


class Reaches(Answer):
    """When a sensor's trend reaches its own threshold, or without one its alarm level, as likely as not."""

    level: float
    age: float
    at: datetime | None


class SensorCondition(Answer):
    sensor: str | None
    """Null for the signal itself."""
    level: Level
    value: float
    """Its last reading."""
    baseline: float | None
    """What it normally reads, at the usual load."""
    expected: float | None = None
    """What it should read at the present load."""
    low: float | None = None
    high: float | None = None
    """A normal reading lies between these two."""
    since_age: float | None
    quantity: str = "other"
    """What it is taken to measure. It is an open list."""
    worse: Worse = "either"
    least_change: float | None = None
    """The smallest change that matters, at its present level. Null if any unusual one does."""
    assumed: list[str] = Field(default_factory=list)
    """Those of the last three that the type does not state."""
    reaches: Reaches | None = None


class NamedFault(Answer):
    """A bearing's damage, as its waveforms show it."""

    fault: Fault
    point: str | None
    since_age: float


class Condition(Answer):
    """How the readings stand to this life's own baseline, and to the plant's levels. It needs no model."""

    level: Level
    since_age: float | None
    probation: bool = False
    """Too little is known yet to call a person for anything but a very large change."""
    sensors: list[SensorCondition]
    """The worst first."""
    context: list[str] = Field(default_factory=list)
    """The sensors that explain the others, whether the type names them or they were taken for loads or weather."""
    faults: list[NamedFault] = Field(default_factory=list)
    reason: str


class Doubt(Answer):
    """Something in the records that is kept, and not believed. Confirm, correct or withdraw the record to settle it."""

    kind: str
    """An open list: `stuck`, `fault_code`, `outlier`, `unit`, `silent`, `meter`, `date`, `measurement`, `life`
    or `direction`."""
    sensor: str | None
    """Null for the signal itself, a meter or a date."""
    since_age: float | None
    reason: str


class ExpectedAlarm(Answer):
    """When the asset's own trend will reach the alarm level, as likely as not."""

    age: float
    at: datetime | None


class Status(Answer):
    asset_id: str | None
    life: int
    state: State
    age: float
    """For an asset with dates, this follows the clock between readings."""
    time_unit: str
    last_reading: LastReading | None
    stale: bool
    """Three readings running have not come."""
    remaining_life: RemainingLife | None
    posterior: dict[str, Any]
    forecast_from: Source | None
    """With a model, `trend` means that the asset's own readings have shortened its forecast."""
    forecast_disputed: bool = False
    """The condition is in alarm and the forecast does not account for it, so the remaining life cannot be trusted."""
    expected_alarm: ExpectedAlarm | None = None
    """For a type with an alarm level and no threshold."""
    doubts: list[Doubt] = Field(default_factory=list)
    condition: Condition
    idle: bool
    """The last reading was taken while the machine stood, or looks it."""
    warnings: list[str]


class Measures(Answer):
    age: float
    cost_rate: float | None
    availability: float | None
    net_benefit: float | None
    failure_probability: float


class Replacement(Measures):
    """`failure_probability` is the chance of failing between the status's age and this one."""

    at: datetime | None


class Order(Answer):
    age: float
    at: datetime | None
    cost_rate: float | None
    """Of holding and shortage."""


class RepairComparison(Answer):
    recommended: bool
    with_repair: Measures
    """The best replacement after a repair now, with the repair's cost and duration counted."""
    without_repair: Measures


class Spare(Answer):
    status: Literal["on_hand", "on_order", "not_ordered"]
    part_id: str | None
    arrives_age: float | None
    arrives_at: datetime | None
    late: bool
    """It will come after it is needed. For one that is not ordered: even if it is ordered now."""
    failure_probability: float | None
    """For a late spare, the chance of failing before it comes."""


class StopUsed(Answer):
    id: str
    name: str
    saving: float
    """Expected over this part's life, against the best time outside the stop."""


class MachineVisit(Answer):
    """One opening of a machine."""

    at: datetime
    assets: list[str]
    saving: float
    """The set-ups that it spares, less the life that is given up and the risk that is added."""


class GivenResponse(Answer):
    id: int
    response: Kind
    until: datetime | None
    reference: str | None
    note: str | None
    actor: str
    created_at: datetime
    accept_risk: bool = False
    task: PlannedTask | None = None
    """What a plan is for."""


class StandingResponse(GivenResponse):
    failure_probability: float | None
    """Of failing before `until`."""
    expected_cost: float | None
    """Of waiting until then: that chance, times what a failure costs beyond a replacement."""
    warnings: list[str] = Field(default_factory=list)
    """What is wrong with its date: the part may well fail first, or the spare will not be there."""
    at_risk: bool = False
    """It has a warning that nobody has accepted, so the asset still needs attention."""


class Inspection(Answer):
    """Take the next reading by then."""

    age: float
    at: datetime | None
    due: bool


class Trade(Answer):
    """What running on for one more `span` past the planned replacement would risk and gain, in money."""

    span: float
    failure_probability: float
    """Of a failure that the replacement would have spared."""
    risk_cost: float
    life_value: float
    caution: float
    """The advice counts `risk_cost` this many times over."""


class Risk(Answer):
    mode: str | None
    """One of the type's `other_modes`, or null for the failures that the model foretells."""
    failure_probability: float
    """By this mode alone, before the planned replacement or the next reading, whichever is later."""
    removed_by_replacement: bool


class Recommendation(Answer):
    asset_id: str | None
    life: int
    age: float
    action: Action
    reason: str
    replacement: Replacement | None
    order: Order | None
    """Null once a spare is on hand or on order."""
    repair: RepairComparison | None
    spare: Spare
    stop: StopUsed | None
    basis: Literal["objective", "inspection_policy"]
    visit: MachineVisit | None = None
    """Where it is replaced together with other parts of its machine."""
    response: StandingResponse | None = None
    inspection: Inspection | None = None
    provisional: bool = False
    """The type has no model, so it rests on the asset's own trend, or on experience."""
    trade: Trade | None = None
    risks: list[Risk] = Field(default_factory=list)
    """For a type with `other_modes`."""
    type_version: int | None
    missing: list[str]
    """The fields of the type that would unlock more advice."""
    warnings: list[str]


class PastRecommendation(Recommendation):
    id: int
    created_at: datetime
    cause: str
    """`reading`, `event`, `correction`, `settings`, `shelf`, `machine`, `response` or `time`."""


class Advised(Answer):
    status: Status
    recommendation: Recommendation


class Curves(Answer):
    """Lists of equal length, from the part's age on. They are empty where there is no forecast."""

    age: list[float]
    reliability: list[float]
    density: list[float]
    hazard: list[float | None]
    cost_rate: list[float | None]
    availability: list[float | None]
    net_benefit: list[float | None]
    frontier: list[Measures]
    """The replacement ages that no other beats on both cost and availability."""


class FleetRow(Answer):
    asset_id: str
    name: str | None
    type_id: str
    tags: list[str]
    state: State
    action: Action
    stale: bool
    age: float
    time_unit: str
    last_value: float | str | None
    last_reading_at: datetime | None
    remaining_life_median: float | None
    remaining_life_p05: float | None
    remaining_life_p95: float | None
    remaining_life_mean: float | None
    replacement_age: float | None
    replacement_at: datetime | None
    failure_probability: float | None
    """Before the planned replacement, and so 0 once that is overdue. To rank assets, use `risk`."""
    cost_rate: float | None
    order_age: float | None
    order_at: datetime | None
    spare: str
    reason: str
    condition: Level
    forecast_from: Source | None
    inspection_age: float | None
    inspection_at: datetime | None
    inspection_due: bool
    machine_id: str | None
    response: Kind | None
    response_until: datetime | None
    needs_attention: bool
    """Something is due within a week or before the next reading, in alarm or in doubt, and has no sound answer."""
    doubtful: bool = False
    forecast_disputed: bool = False
    cost_of_waiting: float | None = None
    """What a week's delay is expected to cost: 0 if nothing is due, and null if it cannot be told."""
    risk: float | None
    """The chance of failing within 30 days if nothing is done. It is 1 for a part that has failed."""
