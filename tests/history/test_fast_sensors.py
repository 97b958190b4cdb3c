"""Readings summarised by `signal.period`, and what retention may drop."""

import random
import statistics
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from app import clock
from app.engine.monitoring.period import OpenPeriod
from app.intake.retention import thin
from app.studies import past_readings
from tests.support.types import COSTS, LASER, NOISY

LEVELS = {"threshold": 10, "period": 100, "warning_level": 5, "alarm_level": 7}
FAST = NOISY | {"signal": LEVELS}


def post(api, asset_id, pairs):
    rows = [{"asset_id": asset_id, "age": age, "value": value} for age, value in pairs]
    assert api.post("/v1/readings", {"readings": rows})["accepted"] == len(rows)


def noisy(until, gap=4.0, seed=0):
    ages = np.arange(1, until, gap)
    return list(
        zip(ages.tolist(), (0.002 * ages + np.random.default_rng(seed).normal(0, 0.3, len(ages))).tolist(), strict=True)
    )


def forecast(api, asset_id):
    return api.status(asset_id)["remaining_life"], api.advice(asset_id)["replacement"]


def test_the_value_of_very_many_readings_is_near_their_median_and_its_state_stays_small():
    values = np.random.default_rng(0).standard_cauchy(100_000) + 3
    period = OpenPeriod.of(0, 0.0, 1)
    for index, value in enumerate(values.tolist()):
        period.add(index / len(values), value)
    assert period.summary == (approx(0.5, abs=0.03), approx(np.median(values), abs=0.03))
    assert sum(len(kept) for levels in period.levels.values() for kept in levels) < 400


def test_the_model_sees_each_period_s_median_whatever_the_order_of_arrival(api):
    pairs = noisy(1000)
    pairs[40] = (pairs[40][0], -500.0)
    api.plant(FAST, "in order", "shuffled")
    post(api, "in order", pairs)
    mixed = random.Random(0).sample(pairs, len(pairs))
    for start in range(0, len(mixed), 50):
        post(api, "shuffled", mixed[start : start + 50])
    assert forecast(api, "shuffled") == forecast(api, "in order")

    api.plant(NOISY, "by hand", type_id="plain")
    periods = [pairs[start : start + 25] for start in range(0, len(pairs), 25)]
    post(api, "by hand", [tuple(map(statistics.median, zip(*some, strict=True))) for some in periods])
    ours, by_hand = (api.advice(each)["replacement"]["age"] for each in ("in order", "by hand"))
    assert ours == approx(by_hand, rel=1e-3)


def test_a_period_holds_back_neither_an_alarm_nor_a_failure(api):
    api.plant(FAST)
    post(api, "A", noisy(480))
    assert api.status()["condition"]["level"] == "normal"
    spike = api.read(age=481, value=7.5)["status"]
    assert (spike["condition"]["level"], spike["state"]) == ("alarm", "running")
    assert api.read(age=482, value=1.0)["status"]["condition"]["level"] == "alarm"
    post(api, "A", noisy(900)[125:])
    assert api.status()["condition"]["level"] == "normal"
    post(api, "A", [(898, 11), (898.5, 11), (899, 11)])
    assert api.advice()["action"] == "replace"


def wandering(rng, gap):
    """A simulated life to its failure. The noise lingers for hours, so close readings say nearly the same."""
    pace, ages = rng.lognormal(np.log(10 / 8760), 0.2), np.arange(gap, 20_000, gap)
    knots = np.arange(0, 20_006, 6.0)
    wear = pace * ages + np.interp(ages, knots, rng.normal(0, 0.02, len(knots)).cumsum())
    last = int(np.argmax(wear >= 10))
    read = wear + np.interp(ages, knots, rng.normal(0, 0.3, len(knots))) + rng.normal(0, 0.02, len(ages))
    return ages[: last + 1], read[: last + 1]


@pytest.mark.long
def test_a_fit_proposes_a_period_and_its_forecasts_then_hold(lite, monkeypatch):
    monkeypatch.setattr(past_readings, "_ROWS_AT_ONCE", 3000)
    rng, rows = np.random.default_rng(0), ["asset,age,value,event"]
    for number in range(14):
        ages, values = wandering(rng, 1.0)
        rows += [f"P{number},{age:g},{value:.3f}," for age, value in zip(ages, values, strict=True)]
        rows.append(f"P{number},{ages[-1]:g},,failure")
    lite.put("/v1/asset-types/t", {"time_unit": "hour", "signal": {"threshold": 10}, "costs": COSTS})
    lite.upload("\n".join(rows), type_id="t")
    result = lite.job("fit", type_id="t", apply=True)["result"]
    assert lite.get("/v1/asset-types/t")["signal"]["period"] == 20
    assert any("one value for every 20 hours" in each for each in result["warnings"])

    held = 0
    for number in range(30):
        ages, values = wandering(rng, 1.0)
        lite.put(f"/v1/assets/N{number}", {"type_id": "t"})
        post(lite, f"N{number}", zip(ages[:4000].tolist(), values[:4000].tolist(), strict=True))
        left = lite.status(f"N{number}")["remaining_life"]
        held += left["p05"] <= ages[-1] - 4000 <= left["p95"]
    assert held >= 23  # A true 90% interval gives fewer about once in a hundred.


def thinned(api, **days):
    return thin(api.db, api.settings.model_copy(update=days), clock.now() + timedelta(days=40))


def test_nothing_is_thinned_by_default_or_before_its_time(api):
    api.plant(FAST)
    post(api, "A", noisy(1000))
    assert thinned(api) == thinned(api, keep_advice_days=41, keep_readings_days=41) == (0, 0)


def test_thinned_advice_keeps_every_change_of_action_and_the_scorecard(api):
    api.plant(LASER)
    for step in range(1, 20):
        api.read(age=200 * step, value=0.5 * step)
    api.event("failure", age=3900)
    api.event("replacement", age=3900)
    history = api.items("/v1/assets/A/recommendations")
    changes = [new for new, old in zip(history, [{}, *history[:-1]], strict=True) if new["action"] != old.get("action")]
    card = api.get("/v1/asset-types/t/scorecard")
    assert thinned(api, keep_advice_days=30) == (len(history) - len(changes), 0) != (0, 0)
    assert api.items("/v1/assets/A/recommendations") == changes
    assert api.get("/v1/asset-types/t/scorecard") == card
    assert card["failures_warned"] == 1


@pytest.mark.long
def test_thinned_readings_replay_and_fit_as_before(api):
    api.plant(FAST | {"repair": {"cost": 100, "signal_reduction": 0.3}}, "A", "B")
    api.plant(NOISY, "no period", type_id="plain")
    for seed, asset_id in enumerate(("A", "B", "no period")):
        post(api, asset_id, noisy(2000, seed=seed))
    api.event("repair", "B", age=1030)

    def answers():
        fitted = api.job("fit", type_id="t", family="linear")["result"]["model"]
        return fitted, [(forecast(api, each), api.status(each)["condition"]) for each in "AB"]

    before = answers()
    assert thinned(api, keep_readings_days=30) == (0, (17 + 14) * 24)
    assert answers() == before
    assert len(api.items("/v1/assets/no%20period/readings")) == 500
    assert thinned(api, keep_readings_days=30) == (0, 0)
