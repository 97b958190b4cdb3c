"""The planning problems against published figures and plain simulations."""

import heapq
import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from app.engine.asset_type import AssetType
from app.engine.planning.inspection_policy import Period, inspection_policy
from app.engine.planning.production_plan import Production, production_plan
from app.engine.planning.stock_level import stock_level
from app.engine.stopping_rule import StoppingRule
from tests.support.types import BY_AGE, FAMILIES, HIDDEN, LINEAR, PRODUCTION, THESIS, with_model


def chances(result):
    return [row.stockout_probability for row in result.table]


def test_problem_l():
    result = stock_level(AssetType(**THESIS), 0.1)
    assert result.spares == 3
    assert chances(result)[:3] == approx([0.6139, 0.2181, 0.0527], abs=2e-4)


@pytest.mark.parametrize(("machines", "lead"), [(1, 100), (1, 30_000), (50, 400), (3000, 400)])
def test_exponential_lives_give_poisson_demand(machines, lead):
    result = stock_level(AssetType(**with_model(BY_AGE, shape=1) | {"lead_time": lead}), 0.02, machines)
    demand = stats.poisson(machines * lead / 797.48)
    assert chances(result) == approx(demand.sf(np.arange(len(result.table))), abs=2e-3)
    assert result.spares == demand.isf(0.02) + 1


def test_several_machines_match_a_simulated_shelf():
    rng = np.random.default_rng(0)
    demands = np.sort((797.48 * rng.weibull(2.65, (6, 40_000))).cumsum(axis=1).ravel())
    orders = np.arange(100, 200_000)
    further = demands.searchsorted(demands[orders] + rng.lognormal(5.5, 0.8, len(orders))) - orders - 1
    result = stock_level(
        AssetType(**BY_AGE | {"lead_time": {"distribution": "lognormal", "mu": 5.5, "sigma": 0.8}}), 0.05, 6
    )
    assert chances(result) == approx([(further >= row.spares).mean() for row in result.table], abs=0.004)


@pytest.mark.parametrize("name", FAMILIES)
def test_one_spare_runs_out_as_often_as_a_life_is_shorter_than_the_lead_time(name):
    spec = AssetType(**FAMILIES[name])
    lead = spec.model.new_life(spec.signal).quantile(0.3)
    assert chances(stock_level(AssetType(**FAMILIES[name] | {"lead_time": lead}), 0.01))[0] == approx(0.3, abs=1e-3)


def test_no_lead_time_needs_one_spare():
    assert stock_level(AssetType(**BY_AGE | {"lead_time": 0}), 0.001, 10).spares == 1


def plan(spec=THESIS, **changes):
    return production_plan(AssetType(**spec), Production(**PRODUCTION | changes))


def test_problem_m_reproduces_the_thesis_table():
    result = plan(thresholds=[45, 25, 15, 13, 7], accounting="published", runs=20_000)
    assert [row.cost for row in result.table] == approx([14048.8, 12916.57, 11755.16, 11653.6, 12646.05], rel=0.015)
    assert [row.unavailability for row in result.table] == approx([0.29, 0.194, 0.103, 0.092, 0.097], abs=0.011)


def one_run(rng, level, rush):
    """The strict rules, one event at a time, for a signal of known drift and a lead time that varies widely."""
    effort, shelf = math.exp(1 - 10 / level), [0.0]
    clock = made = down = cost = orders = stockouts = 0
    while True:
        life, left = rng.wald(level / 0.002, level**2 / 1.2e-4), min(20_000 - clock, 17_000 - made)
        clock, made = clock + min(life, left), made + min(life, left)
        if life >= left:
            break
        done, arrival = clock + 300 * effort, clock + rng.lognormal(7.8, 0.7)
        waits_until = min([*shelf, arrival])
        if rush and waits_until > done and max(clock + 500, done) < min(waits_until, 20_000):
            arrival, cost = clock + 500, cost + 200
        restart = max(done, heapq.heappushpop(shelf, arrival))
        orders, stockouts, cost = orders + 1, stockouts + (done < min(restart, 20_000)), cost + 750 * effort + 550
        down, clock = down + min(restart, 20_000) - clock, min(restart, 20_000)
        if restart >= 20_000:
            break
    return cost + 2 * (17_000 - made), stockouts / max(orders, 1), down / clock


@pytest.mark.parametrize("rush", [None, {"fee": 200, "lead_time": 500}])
def test_the_strict_plan_matches_an_event_by_event_simulation(rush):
    spec = with_model(LINEAR, drift_variance=0) | {"lead_time": {"distribution": "lognormal", "mu": 7.8, "sigma": 0.7}}
    order = {
        "quantity": 17_000,
        "production_rate": 1,
        "deadline": 20_000,
        "max_maintenance_time": 300,
        "backlog_cost": 2,
    }
    (row,) = plan(spec, **order, spares=1, thresholds=[5], runs=20_000, expedite=rush).table
    rng = np.random.default_rng(5)
    runs = np.array([one_run(rng, 5, rush) for _ in range(6000)])
    error = 4 * runs.std(axis=0) / np.sqrt(4600) + 1e-9
    assert (abs([row.cost, row.stockout_probability, row.unavailability] - runs.mean(axis=0)) < error).all()
    assert row.cost_deviation == approx(runs[:, 0].std(), rel=0.06)
    assert row.cost == approx(row.maintenance_cost + row.parts_cost + row.backlog_cost + row.expedite_cost)
    assert (row.expedited_orders > 1) == bool(rush)


def test_one_seed_gives_one_result_whatever_else_is_compared():
    assert plan(thresholds=[20, 13], seed=4).table[1] == plan(thresholds=[13], seed=4).table[0]
    assert plan(thresholds=[13], seed=5).table[0] != plan(thresholds=[13], seed=4).table[0]


def test_the_search_does_as_well_as_a_fine_grid():
    searched = plan(spares=None)
    assert searched.spares == 3
    assert searched.cost <= 1.002 * plan(thresholds=np.arange(8, 20, 0.25).tolist()).cost


def test_when_no_threshold_is_feasible_it_says_so():
    result = plan(thresholds=[7, 9], spares=0)
    assert result.threshold is None
    assert "No threshold" in result.reason


def test_ghasemis_example():
    model = {"baseline": {"shape": 2, "scale": 1}, "state_effect": 0.5, "transition": [[0.4, 0.6], [0, 1]]}
    spec = with_model(HIDDEN, **model, emission=[[0.6, 0.3, 0.1], [0.2, 0.4, 0.4]]) | {
        "costs": {"preventive": 5, "failure": 7}
    }
    result, _ = inspection_policy(AssetType(**spec))
    assert (result.cost_rate, result.run_to_failure_cost_rate) == approx((8.15987, 7 / 0.8571862), rel=1e-5)


@pytest.mark.long
def test_following_the_policy_costs_what_it_says():
    spec, rng, count = AssetType(**HIDDEN), np.random.default_rng(0), 200_000
    result, solved = inspection_policy(spec)
    rule, model = StoppingRule.from_bytes(solved.to_bytes()), spec.model
    state, belief = np.zeros(count, dtype=int), np.tile([1.0, 0, 0], (count, 1))
    cost, uptime, period = 1000.0 * count, 0.0, 0
    while len(state):
        fails_at = 60 * np.sqrt((period / 60) ** 2 + rng.exponential(size=len(state)) / np.exp(1.2 * state))
        alive = fails_at > period + 1
        cost, uptime = cost + 7000 * (~alive).sum(), uptime + (np.minimum(fails_at, period + 1) - period).sum()
        state = (model.moves[state[alive]].cumsum(axis=1)[:, :-1] < rng.random((alive.sum(), 1))).sum(axis=1)
        label = (model.shows[state].cumsum(axis=1)[:, :-1] < rng.random((len(state), 1))).sum(axis=1)
        survival = np.exp(-(2 * period + 1) / 3600 * np.exp(1.2 * np.arange(3)))
        belief, period = ((belief[alive] * survival) @ model.moves) * model.shows[:, label].T, period + 1
        stays = ~rule.replaces(np.full(len(state), period), belief)
        state, belief = state[stays], belief[stays]
    assert cost / uptime == approx(result.cost_rate, rel=0.01)
    assert (
        result.lower_bound
        < result.cost_rate
        <= result.one_step_cost_rate
        < result.fixed_age_cost_rate
        < result.run_to_failure_cost_rate
    )


def test_with_the_state_in_plain_view_the_bound_is_met():
    result, _ = inspection_policy(AssetType(**with_model(HIDDEN, emission=np.eye(3).tolist())))
    assert result.cost_rate == approx(result.lower_bound, rel=1e-6)
    assert result.policy[-1].replace_after["bad"] == 1


def test_a_period_without_a_matrix_takes_the_models_power():
    spec = AssetType(**HIDDEN | {"costs": HIDDEN["costs"] | {"inspection": 30}})
    result, _ = inspection_policy(spec, [Period(period=0.5), Period(period=2), Period(period=9)])
    half, double, _ = (np.array(row.transition) for row in result.table)
    assert double == approx(spec.model.moves @ spec.model.moves)
    assert half @ half == approx(spec.model.moves, abs=0.005)
    assert (half >= 0).all()
    assert half.sum(axis=1) == approx(1)
    assert result.period == min(result.table, key=lambda row: row.cost_rate + 30 / row.period).period
    assert "long periods look better" in result.warnings[0]
