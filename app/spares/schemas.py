"""Parts, stops and forecasts as the API shows them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from app.engine.assessment import Action
from app.site.shelf import PartSpec
from app.web.lists import Page
from app.web.routing import Answer

OrderStatus = Literal["open", "received", "cancelled"]


class StoredPart(PartSpec):
    id: str
    on_hand: int
    on_order: int
    counted_at: datetime
    """Imported replacements from before this time draw nothing."""


class StoredOrder(Answer):
    id: int
    part_id: str
    quantity: int
    received: int
    status: OrderStatus
    due_at: datetime | None
    reference: str | None
    placed_at: datetime
    closed_at: datetime | None


class Movement(Answer):
    id: int
    part_id: str
    at: datetime
    kind: Literal["count", "receipt", "draw", "return"]
    change: int
    on_hand: int
    """After the movement."""
    asset_id: str | None
    event_id: int | None
    order_id: int | None
    reference: str | None
    flag: str | None


class Demand(Answer):
    horizon: float
    """The lead time and the time to the next review."""
    mean: float
    p05: int
    median: int
    p95: int
    probabilities: list[float]
    """Of 0, 1, 2, … parts."""


class Driver(Answer):
    asset_id: str
    name: str | None
    probability: float
    """That it needs a part within the horizon."""
    expected_demand: float
    action: Action
    spare: Literal["on_hand", "on_order", "not_ordered"]


class PartRecommendation(Answer):
    part_id: str
    order_now: int
    reason: str
    order_cost: float | None
    on_hand: int
    on_order: int
    time_unit: str | None
    stockout_probability: float | None
    """By the end of the horizon, once `order_now` has been ordered."""
    stockout_probability_without_order: float | None
    stockout_probability_before_delivery: float | None
    """Before an order placed now could come. No order can lower it."""
    demand: Demand | None
    next_order_in: float | None
    next_order_at: datetime | None
    assets: list[Driver]
    """Up to 100 that drive the demand, the largest first."""
    warnings: list[str]


class AtRisk(Answer):
    asset_id: str
    name: str | None
    type_id: str
    action: Action
    stale: bool
    failure_probability: float
    """Before the date, if the part is left in."""
    replacement_probability: float
    """That it comes out before the date, if the advice is followed."""


class AtRiskPage(Page[AtRisk]):
    warnings: list[str]


class Spread(Answer):
    mean: float
    p05: float
    p95: float


class Totals(Answer):
    replacements: Spread
    """Planned, and after failure."""
    failures: Spread
    repairs: Spread
    """Those that are advised or planned now."""
    parts: dict[str, Spread]
    cost: Spread
    """Of the repairs, and of the replacements at the preventive and failure costs, which include the part."""
    parts_cost: Spread
    """The share of it that goes on parts, at their `unit_cost`."""


class AssetInAMonth(Answer):
    asset_id: str
    name: str | None
    type_id: str
    replacements: float
    """This and the cost are expected values."""
    cost: float
    repairs: int


class Month(Totals):
    month: str
    assets: list[AssetInAMonth] = Field(default_factory=list)
    """Up to 50 that are behind it, the dearest first. The CSV has all."""


class Forecast(Answer):
    assets: int
    currency: str | None = None
    months: list[Month]
    total: Totals
    warnings: list[str]
