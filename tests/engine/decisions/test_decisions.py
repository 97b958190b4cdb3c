"""The decisions against direct integration and search."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.curves import curves
from app.engine.decisions.replacement import ReplacementProblem
from app.engine.decisions.windows import Window
from app.engine.life import RemainingLife
from app.engine.planning.inspection_policy import inspection_policy
from tests.support.engine import assessed, quantiles, tracked
from tests.support.types import BY_AGE, DEFECT, FAMILIES, HIDDEN, LASER, with_model

LIFE = stats.weibull_min(2.65, scale=797.48)
GRID = np.linspace(0, 4000, 400_001)
UPTIME = integrate.cumulative_trapezoid(LIFE.sf(GRID), GRID, initial=0)
WEAR = [(1000.0, 2.7), (2000.0, 5.5)]
DURATIONS = {"durations": {"preventive": 5, "failure": 100}}
HISTORIES = {
    "weibull": [],
    "gamma": WEAR,
    "linear": WEAR,
    "delay_time": [(99, 0.5), (110, 7), (150, 13)],
    "hidden_state": [(20, "worn")],
    "countdown": [(50, 10.1), (150, 10.9)],
}


def uptime(x):
    return np.interp(x, GRID, UPTIME)


def least(function, upto=1500):
    return optimize.minimize_scalar(function, bounds=(1e-6, upto), method="bounded").x


def test_elwanys_example():
    plan = assessed(BY_AGE).plan
    assert (plan.replacement.age, plan.order.age) == approx((440.7, 75.8), abs=0.3)
    assert plan.replacement.failure_probability == approx(LIFE.cdf(plan.replacement.age), rel=1e-3)


def test_an_age_only_plan_stands_as_the_part_ages():
    assert assessed(BY_AGE, [(100, 3.0)], age=300).plan.replacement.age == assessed(BY_AGE).plan.replacement.age


def test_dus_example_orders_the_spare_for_a_run_to_failure():
    spec = {"time_unit": "day", "signal": {"threshold": 0.1}, "model": {"family": "gamma", "shape": 0.0125, "rate": 50}}
    plan = assessed(
        spec
        | {"costs": {"holding": 300, "shortage": 10_000}, "lead_time": 30, "policy": {"objective": "run_to_failure"}}
    ).plan
    assert plan.replacement is None
    assert (plan.order.age, plan.order.cost_rate) == approx((173.05, 207.01), rel=1e-3)


def test_each_objective_finds_its_optimum():
    spec = (
        BY_AGE
        | DURATIONS
        | {"costs": {"preventive": 25, "failure": 100, "production": 0.5, "operating": 0.1, "wear": 30}}
    )
    losses = {
        "availability": lambda x: (5 + 95 * LIFE.cdf(x)) / uptime(x),
        "net_benefit": lambda x: 105 * LIFE.cdf(x) - 0.4 * uptime(x),
    }
    for objective, loss in losses.items():
        assert assessed(spec | {"policy": {"objective": objective}}).plan.replacement.age == approx(
            least(loss), rel=2e-3
        )


def test_a_floor_on_availability_binds_and_one_out_of_reach_is_said_so():
    def available(x):
        return uptime(x) / (uptime(x) + 5 + 95 * LIFE.cdf(x))

    bound = assessed(BY_AGE | DURATIONS | {"policy": {"min_availability": 0.955}}).plan.replacement
    assert bound.age == approx(optimize.brentq(lambda x: available(x) - 0.955, 250, 441), rel=1e-3)
    assert bound.availability >= 0.955
    plan = assessed(BY_AGE | DURATIONS | {"policy": {"min_availability": 0.99}}).plan
    assert plan.replacement.age == approx(least(lambda x: -available(x)), rel=2e-3)
    assert "cannot be reached" in plan.warnings[0]


def test_the_frontier_runs_from_the_most_available_to_the_cheapest():
    frontier = curves(assessed(BY_AGE | DURATIONS)).frontier
    most = assessed(BY_AGE | DURATIONS | {"policy": {"objective": "availability"}}).plan.replacement.age
    assert (frontier[0].age, frontier[-1].age) == approx((most, 440.7), abs=3)
    assert (np.diff([each.cost_rate for each in frontier]) < 0).all()
    assert (np.diff([each.availability for each in frontier]) < 0).all()


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"distribution": "lognormal", "mu": 3.5, "sigma": 0.5}, stats.lognorm(0.5, scale=np.exp(3.5))),
        ({"least": 10, "usual": 20, "longest": 90}, stats.triang(0.125, 10, 80)),
        ({"distribution": "uniform", "least": 10, "longest": 60}, stats.uniform(10, 50)),
        ({"distribution": "gamma", "mean": 30, "deviation": 15}, stats.gamma(4, scale=7.5)),
        ({"distribution": "normal", "mean": 40, "deviation": 5}, stats.norm(40, 5)),
    ],
)
@pytest.mark.parametrize("ordering", ["sequential", "joint"])
def test_a_random_lead_time_is_averaged_over(given, law, ordering):
    lead = law.ppf((np.arange(4000) + 0.5) / 4000)

    def rate(order, replace):
        end, short = np.maximum(replace, order + lead), lead - uptime(order + lead) + uptime(order)
        cost = (
            3 * short + 0.1 * (uptime(end) - uptime(order + lead)) + (25 + 75 * LIFE.cdf(end)) * (ordering == "joint")
        )
        return cost.mean() / (uptime(end) + short).mean()

    spec = BY_AGE | {"lead_time": given, "policy": {"ordering": ordering}, "costs": BY_AGE["costs"] | {"shortage": 3}}
    plan = assessed(spec).plan
    if ordering == "joint":
        best = optimize.minimize(lambda times: rate(*times), [200, 400], method="Nelder-Mead").fun
    else:
        best = rate(least(lambda order: rate(order, 440.7), 440.7 - law.mean()), 440.7)
    assert rate(plan.order.age, plan.replacement.age) == approx(best, rel=1e-3)


def test_with_no_lead_time_the_spare_is_ordered_at_the_replacement():
    plan = assessed(LASER | {"lead_time": 0}, WEAR).plan
    assert (plan.order.age, plan.order.cost_rate) == approx((plan.replacement.age, 0))


@pytest.mark.parametrize("ordering", ["sequential", "joint"])
def test_a_spare_that_cannot_come_in_time_is_ordered_now(ordering):
    assessment = assessed(LASER | {"lead_time": 5000, "policy": {"ordering": ordering}}, WEAR)
    assert assessment.plan.order.age == 2000
    assert assessment.plan.replacement is not None


@pytest.mark.parametrize(
    "spec", [with_model(BY_AGE, shape=1), *(LASER | {"costs": {"preventive": 9, "failure": cost}} for cost in (9, 3))]
)
def test_planning_does_not_pay_without_wear_out_or_a_dearer_failure(spec):
    plan = assessed(spec).plan
    assert (plan.replacement, plan.why_no_replacement) == (None, "does_not_pay")


@pytest.mark.parametrize(("failure", "near"), [(20, 900), (200, 90)])
def test_the_lower_of_two_minima_is_found(failure, near):
    def log_survival(x):
        return np.log(0.8 * stats.norm.sf(x, 1000, 30) + 0.2 * stats.norm.sf(x, 100, 3))

    spec = AssetType(time_unit="hour", costs={"preventive": 1, "failure": failure})
    assert ReplacementProblem.of(spec, RemainingLife.from_log_survival(log_survival, 500), 0).best().time == approx(
        near, rel=0.05
    )


def test_a_replacement_moves_into_a_stop_only_when_that_is_cheaper():
    def rate(preventive, x):
        return (preventive + (100 - preventive) * LIFE.cdf(x)) / uptime(x)

    plan = assessed(BY_AGE, windows=[Window("early", "", 50, 60, 15), Window("near", "", 280, 300, 15)]).plan
    assert (plan.stop.window.id, plan.replacement.age) == ("near", approx(300))
    assert plan.stop.saving == approx((rate(25, 440.7) - rate(15, 300)) * uptime(300), rel=2e-3)
    assert assessed(BY_AGE, windows=[Window("early", "", 50, 60, 15)]).plan.stop is None


def test_under_an_inspection_policy_a_stop_must_beat_what_inspections_would_tell():
    rule, sound = inspection_policy(AssetType(**HIDDEN))[1], [(week, "good") for week in range(1, 5)]

    def stop(cost, **options):
        return assessed(HIDDEN, sound, windows=[Window("s", "", 7, 7.5, cost)], **options).plan.stop

    assert stop(750)
    assert not stop(750, rule=rule)
    assert 0 < stop(300, rule=rule).saving < stop(300).saving


@pytest.mark.parametrize("name", HISTORIES)
def test_no_reduction_changes_nothing_and_a_larger_one_never_shortens_the_life(name):
    spec, lives = AssetType(**FAMILIES[name]), []
    age = 1.05 * (HISTORIES[name] or [(300, 0)])[-1][0]
    for share in (0, 0.01, 0.2, 0.5, 0.9, 1):
        track = tracked(spec, HISTORIES[name])
        track.repair(spec, age, share, share)
        lives.append(quantiles(assess(spec, track, age).life))
    assert lives[0] == quantiles(assessed(FAMILIES[name], HISTORIES[name], age).life)
    assert (np.diff(lives, axis=0) >= 0).all()
    assert lives[-1][1] > 1.1 * lives[0][1]


def test_a_repair_is_judged_with_its_cost_and_the_real_age():
    option = assessed(BY_AGE | {"repair": {"cost": 4, "age_reduction": 0.75}}, age=400).repair

    def rate(x):  # The part is 400 old, and fails like one of 100.
        return (29 + 75 * (1 - LIFE.sf(100 + x) / LIFE.sf(100))) / (
            400 + (uptime(100 + x) - uptime(100)) / LIFE.sf(100)
        )

    assert option.replacement.cost_rate == approx(rate(least(rate)), rel=1e-3)
    assert option.wins
    assert not assessed(BY_AGE | {"repair": {"cost": 40, "age_reduction": 0.75}}, age=400).repair.wins


def test_a_repair_that_saves_next_to_nothing_is_not_urged():
    def option(cost):
        return assessed(BY_AGE | {"repair": {"cost": cost, "age_reduction": 0.75}}, age=400).repair

    breaks_even = optimize.brentq(lambda cost: option(cost).saving, 4, 40)
    barely = option(breaks_even - 0.3)
    assert barely.replacement.cost_rate < barely.without.cost_rate
    assert barely.saving == approx(0.3, rel=0.05)
    assert not barely.wins
    assert option(breaks_even - 2).wins


def test_a_beta_reduction_lies_between_its_extremes():
    def rate(share):
        return assessed(
            DEFECT | {"repair": {"cost": 50, "age_reduction": share}}, HISTORIES["delay_time"]
        ).repair.replacement.cost_rate

    assert rate(0.9) < rate({"alpha": 2, "beta": 2}) < rate(0.1)
    assert rate({"alpha": 5000, "beta": 5000}) == approx(rate(0.5), rel=1e-3)


@pytest.mark.parametrize("given", [BY_AGE, HIDDEN])
def test_even_free_repairs_end(given):
    spec = AssetType(**given | {"repair": {"cost": 0, "age_reduction": 0.5}})
    track, step, actions = tracked(spec), spec.model.new_life(spec.signal).median / 20, []
    while "replace" not in actions and len(actions) < 200:
        actions.append(assess(spec, track, step * len(actions)).action())
        if actions[-1] == "repair":
            track.repair(spec, step * (len(actions) - 1))
            assert assess(spec, track).action() != "repair"
    assert 1 <= actions.count("repair") <= 3
    assert actions[-1] == "replace"


def test_a_repair_does_not_shorten_a_defect_whose_hazard_falls():
    spec, medians = AssetType(**with_model(DEFECT, delay={"shape": 0.7, "scale": 90})), []
    for share in (0, 0.5, 1):
        track = tracked(spec, HISTORIES["delay_time"])
        track.repair(spec, track.age, share, 0.0)
        medians.append(assess(spec, track).life.median)
    assert medians == sorted(medians)


def test_joint_ordering_may_order_now_and_plan_no_replacement():
    costs = {"preventive": 100, "failure": 200, "holding": 0.01, "shortage": 20}
    given = with_model(BY_AGE, shape=2, scale=1000) | {"costs": costs, "lead_time": 500}
    plan, life = assessed(given | {"policy": {"ordering": "joint"}}).plan, stats.weibull_min(2, scale=1000)

    def rate(replace):
        short, held = integrate.quad(life.cdf, 0, 500)[0], integrate.quad(life.sf, 500, replace)[0]
        return (100 + 100 * life.cdf(replace) + 20 * short + 0.01 * held) / (500 + held)

    assert rate(2600) < min(map(rate, range(500, 2500, 100)))
    assert (plan.replacement, plan.order.age) == (None, 0)


@pytest.mark.parametrize(("duration", "age"), [(5, 295), (50, 280)])
def test_a_replacement_in_a_stop_leaves_time_for_the_work(duration, age):
    given = BY_AGE | {"durations": {"preventive": duration, "failure": 60}}
    assert assessed(given, windows=[Window("near", "", 280, 300, 15)]).plan.replacement.age == approx(age)


@pytest.mark.parametrize(("cost", "words"), [(1, "% less than"), (500, "do not pay")])
def test_the_inspection_policys_saving_counts_the_inspections(cost, words):
    result = inspection_policy(AssetType(**HIDDEN | {"costs": HIDDEN["costs"] | {"inspection": cost}}))[0]
    assert words in result.summary
    assert (result.total_cost_rate < result.fixed_age_cost_rate) == (cost == 1)
