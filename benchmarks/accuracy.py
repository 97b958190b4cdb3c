"""Forecasts and savings on public data, with `auto`, five folds, and a failure that costs ten replacements."""

import numpy as np

from app.engine.assessment import assess
from app.engine.learning.backtest import backtest
from app.engine.learning.lives import split
from app.engine.learning.selection import FitOptions, fit
from app.engine.learning.signals import combined
from benchmarks.measuring import report, seconds
from tests.support.datasets import DATA, bare_type, load, rows
from tests.support.engine import tracked

TIGHT = {"virkler": 1.03, "cmapss_fd001_train": 1.04}


def _backtest(name, every=1):
    result = backtest(bare_type(name), load(name, every))
    policies, saving = result["policies"], result["savings"]["fixed_age"]
    families = ", ".join(f"{family} {count}" for family, count in result["families"].items())
    print(f"{name}{f', every {every}th reading' * (every > 1)}: {result['lives']} failures; chosen: {families}")
    report(
        "90% intervals that held",
        100 * result["coverage"],
        "%",
        least=85 if name in TIGHT else 80,
        most=95 if name in TIGHT else None,
    )
    report("error of the median, share of life", 100 * result["error"], "%", most=2.5 if name == "virkler" else None)
    for policy in ("recommended", "fixed_age", "fixed_threshold"):
        limit = TIGHT.get(name, round(policies["fixed_age"]["times_perfect"], 3)) if policy == "recommended" else None
        report(
            f"{policy}, with {policies[policy]['failures']} failures: times perfect",
            policies[policy]["times_perfect"],
            "x",
            most=limit,
        )
    report(f"saving on fixed age (90% interval {saving['p05']:.0%} to {saving['p95']:.0%})", 100 * saving["share"], "%")


def _fitted(spec, lives, family="auto"):
    result = fit(spec, lives, FitOptions(family=family))
    return spec.model_copy(update={"model": result.model, "signal": result.signal})


def _filters():
    """Each filter's forecast at its last reading, from the other folds, against the truth file that no fit sees."""
    truth, found = {row["asset"]: float(row["rul"]) for row in rows("filter_hse.truth")}, {"auto": [], "weibull": []}
    for train, test in split(load("filter_hse"), 5):
        for family, results in found.items():
            spec = _fitted(bare_type("filter_hse"), train, family)
            for life in (life for life in test if not life.failed):
                forecast, left = assess(spec, tracked(spec, life.readings), life.end).life, truth[life.asset_id]
                results.append((abs(forecast.cdf(left) - 0.5) <= 0.45, abs(forecast.median - left) / (life.end + left)))
    (held, error), (_, by_age) = (100 * np.mean(results, axis=0) for results in found.values())
    print("filter_hse, on its truth file")
    report("90% intervals that held", held, "%", least=80)
    report("error of the median, share of life", error, "%", most=round(by_age / 2, 1))
    report("the same by age alone", by_age, "%")


def _engines():
    """Cut as the published test set is: from cycle 31 on, with 7 to 145 cycles left."""
    bare, lives, errors = bare_type("cmapss_fd001_train"), load("cmapss_fd001_train"), []
    print("cmapss_fd001_train, engines left out")
    report("auto on all 100 engines", seconds(lambda: fit(bare, lives)), "s", most=60)
    for train, test in split(lives, 5):
        spec = _fitted(bare, train)
        for life in (combined(life, spec.signal) for life in test):
            track = tracked(spec)
            for age, measured in life.measurements:
                track.observe(spec, age, measured)
                if age >= 31 and 7 <= (left := life.end - age) <= 145 and left % 3 == 1:
                    forecast = spec.model.remaining_life(track.state, age, spec.signal)
                    errors.append(np.array([forecast.integrals(125.0)[0], min(forecast.mean, 125)]) - min(left, 125))
    for what, error in zip(
        ("the expectation of the life capped at 125", "the expected life, then capped at 125"),
        np.sqrt(np.mean(np.square(errors), axis=0)),
        strict=True,
    ):
        report(f"RMSE of {what}", error, "cycles", most=11.5)


def run():
    if not DATA.exists():
        print(f"  Skipped: the data sets are not in {DATA}.")
        return
    _backtest("virkler", every=8)
    for name in ("virkler", "cmapss_fd001_train", "femto", "battery_nasa", "milling_nasa", "laser", "resistor"):
        _backtest(name)
    _filters()
    _engines()
