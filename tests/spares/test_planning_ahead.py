from datetime import datetime

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from app.engine.asset_type import AssetType
from app.engine.outlook import WEIGHTS
from app.engine.planning.stock_level import stock_level
from tests.support.client import ago, pointers
from tests.support.simulation.fleet import forecast_ranks, order_by_condition, order_one_for_one, run_fleet
from tests.support.types import BY_AGE, LASER, with_model

IN_DAYS = BY_AGE | {"time_unit": "day"}
LIFE = stats.weibull_min(2.65, scale=797.48)


def test_a_replacement_moves_into_a_stop_and_back(api):
    api.plant(IN_DAYS, "A", installed_at=ago(days=100), tags=["line 1"])
    api.plant(IN_DAYS, "B", installed_at=ago(days=100))
    stop = {"tag": "line 1", "name": "Summer", "starts_at": ago(days=-280), "ends_at": ago(days=-290), "discount": 0.4}
    api.put("/v1/stops/s", stop, expect=201)
    moved = api.advice()
    assert stop["starts_at"][:10] <= moved["replacement"]["at"][:10] <= stop["ends_at"][:10]
    assert f"“Summer”, which saves about {moved['stop']['saving']:.1f}" in moved["reason"]
    assert moved["order"]["age"] < moved["replacement"]["age"]
    assert api.advice("B")["stop"] is None
    api.put("/v1/stops/s", stop | {"starts_at": ago(days=-1), "ends_at": ago(days=-2)}, expect=200)
    assert api.items("/v1/fleet", tag="line 1")[0]["replacement_age"] == approx(440.7, abs=0.2)
    api.delete("/v1/stops/s")
    assert pointers(api.put("/v1/stops/s", stop | {"ends_at": ago(days=1)}, expect=422)) == ["#/ends_at"]


def test_a_planner_can_ask_what_will_not_last_until_a_date(api):
    for age in (0, 300, 700):
        api.plant(IN_DAYS, str(age), installed_at=ago(days=age))
    api.plant(BY_AGE | {"time_unit": "cycle"}, "undated", type_id="cycles")
    answer = api.get("/v1/fleet/at-risk", until=ago(days=-200))
    expected = [(str(age), approx(1 - LIFE.sf(age + 200) / LIFE.sf(age), rel=5e-3)) for age in (700, 300)]
    assert [(each["asset_id"], each["failure_probability"]) for each in answer["items"]] == expected
    assert "usage_per_day" in answer["warnings"][0]
    assert len(api.items("/v1/fleet/at-risk", until=ago(days=-200)[:10], min_probability=0)) == 3


def test_the_monthly_forecast_of_random_failures_is_poisson(api):
    api.put("/v1/parts/p", {"unit_cost": 10})
    api.plant(with_model(IN_DAYS, shape=1, scale=100) | {"part_id": "p"}, *map(str, range(20)))
    forecast = api.get("/v1/forecast", months=3)
    month = forecast["months"][1]
    days = (
        datetime.fromisoformat(f"{forecast['months'][2]['month']}-01") - datetime.fromisoformat(f"{month['month']}-01")
    ).days
    count = stats.poisson(20 * days / 100)
    assert month["replacements"] == month["failures"] == month["parts"]["p"]
    assert month["replacements"]["mean"] == approx(count.mean(), rel=0.03)
    assert [month["replacements"]["p05"], month["replacements"]["p95"]] == approx(count.ppf([0.05, 0.95]), abs=1)
    assert (month["cost"]["mean"], month["parts_cost"]["mean"]) == approx(
        (100 * count.mean(), 10 * count.mean()), rel=0.03
    )
    assert forecast["total"]["cost"]["mean"] == approx(sum(each["cost"]["mean"] for each in forecast["months"]))


def test_a_long_forecast_costs_what_the_plan_says(lite):
    assert lite.get("/v1/forecast")["total"]["cost"]["p95"] == 0
    lite.plant(BY_AGE, *"ABC")
    total, plan = lite.get("/v1/forecast", months=60)["total"], lite.advice()["replacement"]
    assert total["failures"]["mean"] / total["replacements"]["mean"] == approx(plan["failure_probability"], rel=0.02)
    assert total["cost"]["mean"] == approx(3 * 59.5 * 730.5 * plan["cost_rate"], rel=0.025)


@pytest.mark.long
def test_a_simulated_fleet_meets_its_target_with_less_stock_than_a_base_stock():
    spec = AssetType(**LASER)
    run = run_fleet(spec, machines=20, reviews=300)
    shelf = order_by_condition(run, spec, 0.05)
    assert shelf.stockout_rate <= 0.05
    assert np.mean([chances @ np.arange(len(chances)) for chances in shelf.forecasts]) == approx(
        np.mean(shelf.actual), rel=0.07
    )
    assert stats.kstest(forecast_ranks(shelf)[::2], "uniform").pvalue > 0.005  # Neighbouring horizons overlap.
    assert run.cycle @ WEIGHTS == approx(20 * 300 * 250 / len(run.demands), rel=0.05)
    base = order_one_for_one(run, stock_level(spec, 0.05, 20).spares)
    assert shelf.waited <= max(base.waited, 0.02)
    assert shelf.mean_stock < 2 / 3 * base.mean_stock
