"""The engine alone."""

import tracemalloc
from copy import copy

import numpy as np
from pydantic import TypeAdapter
from scipy import optimize, special

from app.engine.assessment import assess, assessing
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import alone, together
from app.engine.compiling import compile_stages
from app.engine.learning.fitters.estimate import Hints
from app.engine.learning.fitters.families import FITS
from app.engine.learning.selection import FitOptions, fit
from app.engine.monitor import Monitor
from app.engine.monitoring.waveforms.analysis import analyse
from app.engine.monitoring.waveforms.spectra import Waveform
from app.engine.planning.inspection_policy import inspection_policy
from app.engine.planning.production_plan import Production, production_plan
from app.engine.planning.stock_level import stock_level
from app.engine.replaying import observe_all
from app.engine.spec.bearing import Bearing
from app.engine.stopping_rule import rule_key
from benchmarks.measuring import median_ms, report, seconds
from tests.support.engine import tracked
from tests.support.fleets import fleet
from tests.support.simulation.lives import GHASEMI, simulated_lives
from tests.support.types import BY_AGE, COSTS, FAMILIES, PRODUCTION, THESIS
from tests.support.vibration import GEOMETRY, RATE, record

PLANT_SIZE = {
    "time_unit": "week",
    "costs": {"preventive": 1000, "failure": 10_000, "holding": 2, "shortage": 500},
    "lead_time": 2,
    "model": {
        "family": "hidden_state",
        "baseline": {"shape": 2, "scale": 400},
        "state_effect": 1.1,
        "period": 1,
        "labels": list("abcde"),
        "transition": (np.diag([0.97, 0.94, 0.9, 0.85, 1]) + np.diag([0.03, 0.06, 0.1, 0.15], 1)).tolist(),
        "emission": [
            [0.7, 0.2, 0.07, 0.02, 0.01],
            [0.2, 0.5, 0.2, 0.07, 0.03],
            [0.05, 0.2, 0.5, 0.2, 0.05],
            [0.02, 0.08, 0.2, 0.5, 0.2],
            [0.01, 0.04, 0.1, 0.25, 0.6],
        ],
    },
}
LIMITS = {"delay_time": 2, "hidden_state": 2, "countdown": 3}
LEVELS = list(range(45, 5, -2))


def update_and_decide(spec, count, rule, truth=None):
    """The `count`-th reading of a typical life, which comes at three quarters of it, with replacement and order."""
    truth = truth or spec
    median, rng = truth.model.new_life(truth.signal).median, np.random.default_rng(1)
    ages = np.linspace(0, 0.75 * median, count + 1)[1:]
    drawn = next(
        life for _ in range(999) if 0.9 < (life := truth.model.simulate(rng, ages, truth.signal)).life / median < 1.1
    )
    readings = drawn.readings or [(age, 0.0) for age in ages]
    before = tracked(spec, readings[:-1])

    def work():
        track = copy(before)
        track.gaps = list(before.gaps)
        track.observe(spec, *readings[-1])
        assert assess(spec, track, rule=rule).plan.order

    return median_ms(work)


def alone_and_together(name):
    """A fleet of parts at all ages, some with costs of their own or a planned stop."""
    parts = fleet(name, 250)

    def steps():
        return (assessing(spec, track, age, windows=stops) for spec, track, age, stops in parts)

    one_by_one = median_ms(lambda: [alone(each) for each in steps()], 5)
    jointly = median_ms(lambda: together(steps()), 5)
    report(f"An assessment among {len(parts)}, {name}", jointly / len(parts), "ms")
    report("  times faster than alone", one_by_one / jointly, "x")


def with_context():
    """Judging a reading of 20 sensors with 4 of context, and writing and reading its state."""
    rng, context = np.random.default_rng(0), [f"load{each}" for each in range(4)]
    spec = AssetType(time_unit="hour", signal={"context": context})
    loads = rng.normal(50, 10, (21_000, 4))
    rows = np.hstack([loads, loads @ rng.random((4, 20)) + rng.normal(0, 1, (21_000, 20))]).tolist()
    names = [*context, *(f"temp{each}" for each in range(20))]
    readings = [((float(age), None), dict(zip(names, row, strict=True))) for age, row in enumerate(rows)]
    monitor, stored = Monitor.new(spec), TypeAdapter(Monitor)
    compile_stages()
    replayed = seconds(lambda: observe_all(monitor, spec, readings[:20_000])) / 20_000
    report("a replayed reading of 20 sensors with 4 of context", 1e6 * replayed, "µs", most=5)
    live = seconds(lambda: [monitor.observe(spec, *each) for each in readings[20_000:]]) / 1000
    report("  one that comes alone", 1e6 * live, "µs")
    kept = median_ms(lambda: stored.validate_json(stored.dump_json(monitor), context=spec))
    report("writing and reading its state", kept, "ms")
    report("that state", len(stored.dump_json(monitor)) / 1000, "kB")


def lives_by_root_search(rng, level, count):
    """As the thesis draws each life: solve `F(x) = u` for it."""
    return [
        optimize.brentq(lambda x, u=u: special.gammaincc(0.7 * x, 0.006 * level) - u, 1e-12, 1e3)
        for u in rng.random(count)
    ]


def run():
    with_context()
    samples, bearing = record(fault="outer_race", seconds=100_000 / RATE), Bearing(**GEOMETRY)
    analysis = median_ms(lambda: analyse(Waveform(samples, 25_600, "g", 1800), bearing), 20)
    report("a waveform of 100,000 samples", analysis, "ms", most=100)
    laser = AssetType(**FAMILIES["gamma"])
    hazard = fit(laser, simulated_lives(laser, 60, readings=30), FitOptions(family="hazard")).applied_to(laser)
    report("Update and decision, hazard, reading 10", update_and_decide(hazard, 10, None, laser), "ms", most=2)
    report("Update and decision, hazard, reading 10,000", update_and_decide(hazard, 10_000, None, laser), "ms", most=2)
    for name, given in (FAMILIES | {"hidden_state": PLANT_SIZE}).items():
        spec = AssetType(**{"lead_time": 5} | given | {"costs": COSTS | given["costs"]})
        rule = inspection_policy(spec)[1] if rule_key(spec) else None
        for count in (10, 10_000):
            report(
                f"Update and decision, {name}, reading {count:,}",
                update_and_decide(spec, count, rule),
                "ms",
                most=LIMITS.get(name, 1),
            )
    for name in ("weibull", "gamma", "linear", "noisy linear", "countdown", "hazard"):
        alone_and_together(name)
    thesis = AssetType(**THESIS)
    report("Problem L", median_ms(lambda: stock_level(thesis, 0.1), 20), "ms", most=50)
    plan = Production(**PRODUCTION, thresholds=LEVELS)
    ours, table = median_ms(lambda: production_plan(thesis, plan), 5) / 1000, production_plan(thesis, plan).table
    report("Problem M, 20 thresholds of 2,000 runs", ours, "s", most=0.3)
    rng = np.random.default_rng(0)
    theirs = seconds(lambda: [lives_by_root_search(rng, row.threshold, round(2000 * row.orders)) for row in table])
    report("  times faster than drawing just its lives by root search", theirs / ours, "x", least=100)
    large = plan.model_copy(update={"runs": 200_000})
    report("Problem M, 20 thresholds of 200,000 runs", seconds(lambda: production_plan(thesis, large)), "s", most=20)
    tracemalloc.start()
    production_plan(thesis, large.model_copy(update={"thresholds": LEVELS[-1:]}))
    report("  memory that it allocates at its peak", tracemalloc.get_traced_memory()[1] / 2**20, "MB", most=500)
    tracemalloc.stop()
    report(
        "Inspection policy, 5 states, 5 labels, 400 periods",
        seconds(lambda: inspection_policy(AssetType(**PLANT_SIZE))),
        "s",
        most=5,
    )
    for given, count, censoring, limit in ((BY_AGE, 10_000, 1, 10), (GHASEMI, 5000, 0, 2000)):
        spec = AssetType(**given)
        lives, fit_of = simulated_lives(spec, count, censoring=censoring), FITS[spec.model.family]
        took = median_ms(lambda: fit_of(lives, spec.signal, Hints(spec.model)).standard_errors(), 5)  # noqa: B023
        report(f"Fit with standard errors, {spec.model.family}, {count:,} lives", took, "ms", most=limit)
