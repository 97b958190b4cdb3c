from datetime import datetime

from pydantic import Field

from app.advice.answers.schemas import StandingResponse
from app.advice.work import Kind
from app.web.lists import Page
from app.web.routing import Answer


class Item(Answer):
    asset_id: str
    name: str | None
    type_id: str
    machine_id: str | None
    task: Kind
    due_at: datetime
    """Its answer's date, if any. Never in the past. An asset with no dates is taken to have its last known age now."""
    due_age: float
    overdue_since: datetime | None
    cost_of_waiting: float | None
    """What doing it a week late is expected to cost. Null if no costs, dates or trusted forecast can tell."""
    summary: str
    """Why, in one line."""
    stop: str | None
    """The name of the planned stop that it is in."""
    stop_id: str | None
    stop_saving: float | None
    """What doing it in that stop is expected to save."""
    finding: str | None
    """For an inspection that has been made: what it found. After a `defect`, the work is to be planned."""
    part_id: str | None
    response: StandingResponse | None
    """The one that answers this task. Planning the work does not answer its order."""
    at_risk: bool
    """Its response has a warning that nobody has accepted."""


class StockOrder(Answer):
    """What a shelf needs, beyond the orders of single assets."""

    part_id: str
    name: str
    quantity: int
    due_at: datetime
    summary: str


class Plan(Page[Item]):
    until: datetime
    currency: str | None
    unanswered: dict[str, int] = Field(description="The number of tasks of each kind that have no sound answer.")
    cost_of_waiting: float = Field(description="Of doing it all a week late. Only each asset's dearest task counts.")
    stock_orders: list[StockOrder]
    warnings: list[str]


class Purchase(Answer):
    part_id: str | None
    """Null for an asset with no shelf. Its `spare_ordered` event takes it off the list."""
    name: str
    quantity: int
    asset_ids: list[str]
    """Those that need one each."""
    for_stock: int
    """The rest of the quantity, which keeps the shelf from running out."""
    due_at: datetime
    """Order it by then."""
    cost: float | None
    cost_of_waiting: float | None
    summary: str


class Purchases(Page[Purchase]):
    currency: str | None
    warnings: list[str]
