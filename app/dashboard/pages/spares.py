"""The shelf, its orders, and the year ahead."""

from datetime import datetime
from typing import Any

from fastapi import Request, Response

from app import clock
from app.dashboard.charts.common import BLUE, GREY, Chart, chart
from app.dashboard.forms import Form, Posted, given, page_router
from app.dashboard.rendering import go_to, plant_of, render
from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Spec, Word
from app.errors import Conflict, Invalid, validated
from app.spares import parts
from app.spares.forecast import monthly_forecast
from app.spares.reorder import part_recommendation
from app.stops import service as stops
from app.storage.database import Database
from app.storage.paging import Paging
from app.web.routing import Db

router = page_router()


class _Named(Spec):
    part_id: Word


def _advice(db: Database, part_id: str) -> dict[str, Any]:
    try:
        return part_recommendation(db, part_id)
    except (Conflict, Unanswerable) as error:
        return {"order_now": 0, "reason": f"No advice. {error}", "assets": [], "warnings": []}


def _budget_chart(forecast: dict[str, Any], currency: str | None) -> Chart:
    months = [f"{datetime.fromisoformat(each['month'] + '-01'):%b %Y}" for each in forecast["months"]]
    costs = [each["cost"] for each in forecast["months"]]
    spread = {
        "array": [max(each["p95"] - each["mean"], 0) for each in costs],
        "arrayminus": [max(each["mean"] - each["p05"], 0) for each in costs],
    }
    trace = {
        "type": "bar",
        "x": months,
        "y": [each["mean"] for each in costs],
        "name": "Cost",
        "marker": {"color": BLUE},
    }
    return chart(
        [trace | {"error_y": spread | {"type": "data", "symmetric": False, "color": GREY}}],
        "",
        "Cost of replacements" + (f" ({currency})" if currency else ""),
        x={"type": "category"},
    )


def _spares_page(request: Request, db: Database, form: Form) -> Response:
    with db.read() as connection:
        page = parts.list_parts(connection, Paging(20, request.query_params.get("cursor")))
        shelves = [
            part
            | {"orders": parts.list_orders(connection, part["id"], Paging(50), "open")["items"]}
            | {"movements": parts.list_movements(connection, part["id"], Paging(6), newest_first=True)["items"]}
            for part in page["items"]
        ]
    shelves = sorted(
        (shelf | {"advice": _advice(db, shelf["id"])} for shelf in shelves),
        key=lambda shelf: not shelf["advice"]["order_now"],
    )
    return render(
        request,
        "spares.html",
        shelves=shelves,
        page=page,
        form=form,
        saved=request.query_params.get("saved"),
    )


@router.get("/spares")
def spares_page(request: Request, db: Db) -> Response:
    return _spares_page(request, db, Form())


@router.get("/budget")
def budget_page(request: Request, db: Db) -> Response:
    with db.read() as connection:
        coming = sorted(
            stops.list_stops(connection, Paging(50), clock.now())["items"], key=lambda stop: stop["starts_at"]
        )
    forecast = monthly_forecast(db, 12, [])
    return render(
        request,
        "budget.html",
        forecast=forecast,
        chart=_budget_chart(forecast, plant_of(request).currency),
        stops=coming,
    )


@router.post("/spares")
def change_spares(request: Request, db: Db, form: Posted) -> Response:
    action = form.name.partition(" ")[0]  # The rest of the name tells one part's form from another's.
    with form.attempt():
        part_id = validated(_Named, {"part_id": form.values.get("part_id")}).part_id
        order_id = min(abs(int(form.whole("order_id") or 0)), 2**62)
        if action == "order":
            fields = given(
                quantity=form.whole("quantity"), due_at=form.time("due_at"), reference=form.text("reference")
            )
            form.check()
            parts.place_order(db, part_id, validated(parts.NewOrder, fields))
        elif action == "receive":
            parts.receive_order(db, part_id, order_id, parts.Receipt())
        elif action == "cancel":
            parts.cancel_order(db, part_id, order_id)
        elif action in ("count", "part"):
            fields = given(name=form.text("name"), on_hand=form.whole("on_hand"), unit_cost=form.number("unit_cost"))
            form.check()
            with db.read() as connection:
                known = parts.find_part(connection, part_id)
            if known and action == "part":
                raise Invalid.field("part_id", "is already a part's number")
            parts.put_part(db, part_id, validated(parts.NewPart, (known or {}) | {"on_hand": None} | fields))
        return go_to(f"/spares?saved={action}")
    return _spares_page(request, db, form)
