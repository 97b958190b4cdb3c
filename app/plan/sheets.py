"""The plan and the purchases for a spreadsheet: headings that people read, and rounded numbers."""

from typing import Any

from fastapi import Response

from app.engine.common.wording import roughly
from app.site.plant import Plant
from app.web.spreadsheet import sheet_for_people


def _rounded(money: float | None) -> int | None:
    return None if money is None else int(roughly(money))


def _task_row(item: dict[str, Any], plant: Plant) -> list[Any]:
    response = item["response"] or {}
    return [
        plant.date_of(item["due_at"]),
        item["task"].capitalize(),
        *(item[name] for name in ("asset_id", "name", "machine_id", "stop", "summary")),
        _rounded(item["cost_of_waiting"]),
        item["overdue_since"] and plant.date_of(item["overdue_since"]),
        response.get("response", "").capitalize() + (", at risk" if item["at_risk"] else ""),
        response.get("until") and plant.date_of(response["until"]),
        response.get("actor"),
        response.get("reference"),
    ]


def _stock_row(order: dict[str, Any], plant: Plant) -> list[Any]:
    what = f"{order['quantity']} of {order['part_id']}, for the shelf"
    return [plant.date_of(order["due_at"]), "Order", None, what, None, None, order["summary"]]


def plan_sheet(plan: dict[str, Any], plant: Plant) -> Response:
    headings = [
        *("Due", "Task", "Asset", "Name", "Machine", "Planned stop", "Why"),
        plant.in_money("Cost of a week's delay"),
        *("Overdue since", "Answer", "Answer's date", "Answered by", "Work order"),
    ]
    rows = [_stock_row(order, plant) for order in plan["stock_orders"]]
    rows += [_task_row(item, plant) for item in plan["items"]]
    return sheet_for_people("plan", headings, rows)


def purchases_sheet(purchases: dict[str, Any], plant: Plant) -> Response:
    money = [plant.in_money("Price"), plant.in_money("Cost of a week's delay")]
    headings = ["Order by", "Part number", "What", "Quantity", "For the assets", "For the shelf", *money, "Why"]
    rows = [
        [
            plant.date_of(each["due_at"]),
            *(each[name] for name in ("part_id", "name", "quantity", "asset_ids", "for_stock")),
            each["cost"] and round(each["cost"], 2),
            _rounded(each["cost_of_waiting"]),
            each["summary"],
        ]
        for each in purchases["items"]
    ]
    return sheet_for_people("purchases", headings, rows)
