"""The fleet rule against the exact optimum, which backward induction on the wear gives here."""

import numpy as np
import pytest
from pytest import approx
from scipy import special

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.decisions.long_run import with_long_run
from app.engine.decisions.windows import Window
from tests.support.engine import assessed, tracked
from tests.support.types import LASER

# Shape, rate, interval, the two costs, the rate of sudden failures; and the least cost rate, with its limit.
OPTIMA = [
    (0.039, 19.5, 250, 1000, 5000, 0, 0.21170, 9.01),
    (0.0006, 0.3, 100, 1, 10, 0, 0.00050327, 4.65),
    (0.0006, 0.3, 100, 1, 4, 0, 0.00034996, 6.28),
    (0.3, 12, 14, 1, 10, 0.001, 0.012232, 9.00),
]


def gamma_type(shape, rate, interval, preventive, failure, sudden, rule="fleet"):
    spec = AssetType(
        time_unit="hour",
        signal={"threshold": 10},
        model={"family": "gamma", "shape": shape, "rate": rate},
        other_modes={"sudden": {"shape": 1, "scale": 1 / sudden}} if sudden else None,
        costs={"preventive": preventive, "failure": failure},
        inspection_interval=interval,
        policy={"rule": rule},
    )
    return with_long_run(spec)


def exact_cost_rate(spec, sudden, levels=500):
    """Of the product's own plan at each level of wear, with nothing else of the product in the sum."""
    model, interval, step = spec.model, spec.inspection_interval, 10 / levels
    wear = step * np.arange(levels)
    moves = np.diff(
        special.gammainc(model.shape * interval, model.rate * step * np.maximum(np.arange(levels + 1) - 0.5, 0))
    )
    cost, uptime = np.zeros(levels), np.zeros(levels)
    for index in range(levels - 1, -1, -1):
        planned = assess(spec, tracked(spec, [(10 * interval, wear[index])])).plan.replacement
        wait = min(planned.age - 10 * interval if planned else np.inf, interval)
        times = np.linspace(1e-9, max(wait, 2e-9), 41)
        alive = special.gammainc(model.shape * times, model.rate * (10 - wear[index])) * np.exp(-sudden * times)
        cost[index], uptime[index] = spec.costs.failure * (1 - alive[-1]), np.trapezoid(alive, times)
        if wait < interval * (1 - 1e-6):
            cost[index] += spec.costs.preventive * alive[-1]
            continue
        onward = moves[: levels - index] * alive[-1] / moves[: levels - index].sum()
        for total in (cost, uptime):
            total[index] = (total[index] + onward[1:] @ total[index + 1 :]) / (1 - onward[0])
    return cost[0] / uptime[0]


@pytest.mark.parametrize("case", OPTIMA)
@pytest.mark.long
def test_it_finds_the_exact_optimum(case):
    *given, least, limit = case
    spec, age = gamma_type(*given), 10 * case[2]
    levels = np.arange(limit - 0.5, limit + 0.5, 0.02)
    replaces = [assess(spec, tracked(spec, [(age, level)])).action() == "replace" for level in levels]
    assert replaces == sorted(replaces)
    assert levels[replaces.index(True)] == approx(limit, abs=0.1)
    assert exact_cost_rate(spec, case[5]) == approx(least, rel=0.01)
    assert spec.long_run.cost_rate(*case[3:5]) == approx(least, rel=0.03)


@pytest.mark.long
def test_the_limit_does_not_depend_on_the_age_as_the_life_rule_does():
    fleet, life = (gamma_type(*OPTIMA[1][:6], rule) for rule in ("fleet", "life"))
    actions = [[assess(spec, tracked(spec, [(age, 4.0)])).action() for age in (500, 30_000)] for spec in (fleet, life)]
    assert actions == [["run", "run"], ["run", "replace"]]


def test_a_type_that_names_no_rule_keeps_the_papers():
    plans = [assessed(LASER | policy, [(2000, 5.4782)]).plan for policy in ({}, {"policy": {"rule": "life"}})]
    assert [round(plan.replacement.age) for plan in plans] == [3167, 3167]


def test_an_assets_own_costs_need_no_new_rehearsal():
    spec = gamma_type(*OPTIMA[1][:6]).with_costs({"failure": 4})
    assert [assess(spec, tracked(spec, [(1000, level)])).action() for level in (6.1, 6.4)] == ["run", "replace"]


def test_a_stop_saves_its_discount_less_the_life_given_up():
    spec = gamma_type(*OPTIMA[0][:6])
    track = tracked(spec, [(4000, 8.0)])
    usual = assess(spec, track).plan.replacement
    stop = assess(spec, track, windows=[Window("s", "Stop", 4300, 4300, 600)]).plan.stop
    life_given_up = 0.2117 * (usual.age - 4300) - 4000 * usual.failure_probability
    assert stop.saving == approx(400 - life_given_up, rel=0.02)


def test_caution_brings_the_replacement_forward():
    ages = [
        assessed(LASER | {"policy": {"rule": "fleet", "caution": caution}}, [(2000, 5.5)]).plan.replacement.age
        for caution in (8, 1, 0.125)
    ]
    assert ages[0] < ages[1] < ages[2]


@pytest.mark.parametrize("caution", [0.125, 1, 8])
def test_an_order_is_due_when_the_risk_of_a_wait_is_worth_the_holding(caution):
    # Ordering a moment later spares the holding if the part lasts, and adds to the wait if it fails meanwhile.
    spec = LASER | {"lead_time": 200, "policy": {"objective": "run_to_failure", "order_caution": caution}}
    assessment = assessed(spec, [(2000, 5.5)])
    order = assessment.plan.order
    by_order, by_arrival = assessment.life.cdf(order.age - 2000 + np.array([0, 200]))
    assert caution * 50 * (by_arrival - by_order) == approx(0.5 * (1 - by_arrival), rel=0.05)
    usual = assessed(spec | {"policy": {"objective": "run_to_failure"}}, [(2000, 5.5)]).plan.order
    assert usual.cost_rate <= order.cost_rate < 2 * usual.cost_rate  # It is priced at the true costs.


def test_beside_the_forecast_whichever_comes_first_counts():
    def beside(level):
        return LASER | {"policy": {"alarm": {"level": level, "beside_forecast": True}}}

    for readings in ([(2000, 5.5)], [(4000, 9.8)]):
        assert assessed(beside(9.9), readings).plan.replacement == assessed(LASER, readings).plan.replacement
    assert assessed(beside(9.9), [(4000, 9.8)]).action() == "replace"
    assert assessed(beside(5.6), [(2000, 5.5)]).action() == "run"
    early = assessed(beside(5.5), [(2000, 5.5)])
    assert (early.action(), early.is_by_alarm, early.plan.order.age) == ("replace", True, 2000)


def test_an_alarm_level_acts_only_when_it_is_reached():
    spec = LASER | {"policy": {"alarm": {"level": 9.9, "life_left": 100}}}
    near = assessed(spec, [(4000, 9.8)])
    assert (near.action(has_spare=True), near.action(9000, has_spare=True)) == ("run", "run")
    assert near.plan.order.age < near.plan.replacement.age
    assert assessed(spec, [(4000, 9.9)]).action() == "replace"
