import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.decisions.grouping import group_parts
from app.engine.decisions.long_run import with_long_run
from app.engine.decisions.windows import Window
from app.engine.tracking import Track
from app.engine.visiting import leeway
from tests.support.simulation.machines import cost_rate
from tests.support.types import LASER, NOISY

COSTS = {"preventive": 1000, "failure": 8000}


def by_age(shape, scale):
    return AssetType(time_unit="hour", model={"family": "weibull", "shape": shape, "scale": scale}, costs=COSTS)


def from_now(spec, age, windows=()):
    own = leeway(spec, assess(spec, Track.new(spec), age, windows=windows), windows)
    return own._replace(best=own.best - age, times=own.times - age, stops=own.stops - [age, age, 0, 0])


def penalty(shape, scale, age, times):
    """From the Weibull's formulas alone."""

    def survival(t):
        return np.exp(-((t / scale) ** shape))

    rate = minimize_scalar(
        lambda t: (8000 - 7000 * survival(t)) / quad(survival, 0, t)[0], bounds=(1, 2 * scale), method="bounded"
    ).fun
    alive = survival(age + times) / survival(age)
    uptime = np.append(0, (np.diff(times) * (alive[1:] + alive[:-1]) / 2).cumsum())
    return 7000 * (1 - alive) - rate * uptime


def partitions(items):
    if not items:
        yield []
    for rest in partitions(items[1:]) if items else ():
        yield [[items[0]], *rest]
        yield from ([*rest[:i], [items[0], *rest[i]], *rest[i + 1 :]] for i in range(len(rest)))


@pytest.mark.parametrize("has_obstacles", [False, True])
def test_the_grouping_is_within_a_hundredth_of_brute_force(has_obstacles):
    rng, times, shortfalls = np.random.default_rng(1), np.arange(0.0, 2500), []
    for _ in range(40):
        count, setup = rng.integers(2, 7), rng.uniform(50, 700)
        stop = rng.uniform(50, 500) // 1 + np.array([0, 20]) if has_obstacles else None
        parts, curves = [], []
        for _ in range(count):
            shape, scale = rng.uniform(2, 6), rng.uniform(600, 1600)
            age = rng.uniform(0, 0.45) * scale
            windows = [Window("s", "s", *(stop + age), 800)] if has_obstacles else []
            ready = rng.choice([0, 150]) if has_obstacles else 0
            parts.append(from_now(by_age(shape, scale), age, windows)._replace(spare_at=ready))
            curve = penalty(shape, scale, age, times)
            in_stop = (times >= stop[0]) & (times <= stop[1]) if has_obstacles else np.zeros(len(times))
            curve -= 200 * in_stop * np.exp((age / scale) ** shape - ((age + times) / scale) ** shape)
            alone = round(parts[-1].best) if parts[-1].best > 0 else 0
            curves.append(np.where(times >= min(ready, alone), np.maximum(curve - curve[alone], 0), np.inf))

        def savings(members, curves=curves, shared=setup * (1 - 0.2 * in_stop)):
            return (len(members) - 1) * shared - sum(curves[index] for index in members)

        best = max(sum(savings(group).max() for group in each) for each in partitions(list(range(count))))
        groups = group_parts(parts, setup, 0.0)
        real = sum(savings(group.parts)[round(group.at)] for group in groups)
        assert sum(group.saving for group in groups) == pytest.approx(real, rel=0.02, abs=3)
        assert best - real <= 0.01 * (1000 * count - best)
        shortfalls.append([best - real, best])
    lost, possible = np.sum(shortfalls, axis=0)
    assert possible > 10_000
    assert lost < 0.01 * possible


MACHINES = {
    "by age": [by_age(3, 4000), by_age(4, 5200), by_age(2.5, 6500), by_age(3.5, 4600)],
    "by wear": [AssetType(**LASER | {"costs": COSTS, "lead_time": None})] * 4,
    "mixed": [
        *[AssetType(**NOISY | {"costs": COSTS, "lead_time": None, "policy": {"rule": "fleet"}})] * 2,
        by_age(3, 6000),
        by_age(4, 9000),
    ],
}


@pytest.mark.long
@pytest.mark.parametrize("name", MACHINES)
def test_visits_cost_a_tenth_less_than_advising_the_parts_apart(name):
    specs = list(map(with_long_run, MACHINES[name]))
    apart, together = (cost_rate(specs, 500, 250, 300_000, 0, groups=groups) for groups in (False, True))
    assert together < 0.9 * apart
