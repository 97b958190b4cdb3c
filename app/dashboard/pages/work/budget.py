"""The year ahead, and the year behind."""

from datetime import datetime
from typing import Any

from fastapi import Request, Response

from app.dashboard.charts.common import BLUE, GREY, Chart, chart
from app.dashboard.forms import days_ahead
from app.dashboard.posting import page_router
from app.dashboard.rendering import plant_of, render
from app.spares.forecast import monthly_forecast
from app.studies.results import results
from app.web.routing import Db

router = page_router()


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
        "Cost" + (f" ({currency})" if currency else ""),
        x={"type": "category"},
    )


@router.get("/budget")
def budget_page(request: Request, db: Db) -> Response:
    forecast = monthly_forecast(db, 12, [])
    drawn = _budget_chart(forecast, plant_of(request).currency)
    return render(request, "work/budget.html", forecast=forecast, chart=drawn)


@router.get("/results")
def results_page(request: Request, db: Db, days: str = "") -> Response:
    back = days_ahead(days, 365) or 365
    with db.read() as connection:
        summary = results(connection, back)
    return render(request, "work/results.html", results=summary, days=back)
