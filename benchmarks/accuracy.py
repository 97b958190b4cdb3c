"""Forecasts and savings on public data, with `auto`, five folds, and a failure that costs ten replacements."""

from itertools import product

import numpy as np

from app.engine.assessment import assess
from app.engine.learning.backtest import backtest
from app.engine.learning.data.lives import split
from app.engine.learning.data.signals import as_lived, combined
from app.engine.learning.selection import FitOptions, fit
from benchmarks.measuring import report, seconds
from tests.support import in_service
from tests.support.datasets import (
    DATA,
    bare_type,
    flagged,
    load,
    rows,
    share_used_when_told,
    shares_doubted,
    with_lead_time,
)
from tests.support.engine import tracked

REAL = (
    "laser",
    "resistor",
    "milling_nasa",
    "coating",
    "battery_hust",
    "femto",
    "virkler",
    "battery_nasa",
    "filter_hse",
    "battery_tju",
    "bearing_ims",
    "disk_st3000",
)
MOST_TIMES_PERFECT = {"virkler": 1.03, "cmapss_fd001_train": 1.04, "femto": 1.6}


def _backtest(name, *, has_lead_time=False):
    """Returns the advice's cost as a share of the better tuned rival's."""
    spec, lives = bare_type(name), load(name)
    result = backtest(with_lead_time(spec, lives) if has_lead_time else spec, lives)
    policies, failures = result["policies"], result["lives"]
    families = ", ".join(f"{family} {count}" for family, count in result["families"].items())
    print(f"{name}: {failures} failures in {result['lives_replayed']} lives; chosen: {families}")
    band = {"least": 85, "most": 95} if failures >= 30 else {}
    report("90% intervals that held", 100 * result["coverage"], "%", **band)
    report("error of the median, share of life", 100 * result["error"], "%", most=2.5 if name == "virkler" else None)
    report("uptime past the record", 100 * result["modelled_share"], "%")
    for policy in ("recommended", "fixed_threshold", "fixed_age", "as_run"):
        outcome = policies[policy]
        report(
            f"{policy}, {outcome['failures']} failed, {outcome['sound_parts_removed']} sound out: times perfect",
            outcome["times_perfect"],
            "x",
            most=MOST_TIMES_PERFECT.get(name) if policy == "recommended" and not has_lead_time else None,
        )
    rival = min(policies[each]["cost_rate"] for each in ("fixed_threshold", "fixed_age"))
    share = policies["recommended"]["cost_rate"] / rival
    report("against the better rival", share, "x", most=1.1 if failures >= 10 else None)
    return share


def _fitted(spec, lives, family="auto"):
    return fit(spec, lives, FitOptions(family=family)).applied_to(spec)


def _with_no_model():
    for name in ("virkler", "laser", "battery_hust", "battery_tju", "coating", "milling_nasa", "resistor"):
        spec = bare_type(name)
        used = [share_used_when_told(spec, life) for life in as_lived(load(name), spec.signal) if life.failed]
        told = [share for share in used if share is not None]
        print(f"{name}, by each asset's own trend: {len(told)} of {len(used)} told in time")
        report("life used by then", 100 * np.mean(told), "%")
    bearings = (("femto", "rms_h", "second", 16), ("bearing_ims", None, "hour", 3))
    for (name, sensor, time_unit, least), unit in product(bearings, ("g", None)):
        at_the_end, early = flagged(load(name), sensor, time_unit, unit)
        print(f"{name}, by the condition alone, {'in g' if unit else 'with no unit'}")
        report("failures flagged at their end", at_the_end, "", least=least)
        report("readings flagged in the lives' first halves", 100 * early, "%", most=3)


def _in_service():
    pumps = in_service.pump_runs()
    print("skab, by the condition")
    report("faults seen, of 17", pumps.seen, "", least=14)
    report("F1", pumps.f1, "", least=0.75)
    report("sound readings flagged", 100 * pumps.sound_flagged, "%", most=10)
    print("wind_steps, by the condition")
    steps = in_service.steps().values()
    report("changed signals that were flagged", sum(bool(seen) for _, seen in steps), "of 4", least=4)
    report("flagged before the first change, at the most", 100 * max(before for before, _ in steps), "%", most=3)
    for name, set_aside, names_context in product(in_service.CONTEXT, (False, True), (True, False)):
        how = {"set_aside": set_aside, "names_context": names_context}
        print(f"{name}, {'set aside' if set_aside else 'tuned on'}, context {'named' if names_context else 'assumed'}")
        quiet, orders = in_service.quiet(name, **how), in_service.orders(name, **how)
        report("calls an asset-year", quiet.calls_a_year, "", most=3)
        report("time flagged", 100 * quiet.time_flagged, "%")
        report("stretches with an order", sum(map(bool, orders)), f"of {len(orders)}")
        if name in in_service.BEARINGS:
            seen, before = in_service.rises(name, **how)
            report("added rises that were flagged", sum(seen), f"of {len(seen)}", least=0.8 * len(seen))
            report("flagged before them", 100 * before, "%", most=3)


def _doubts():
    shares = shares_doubted()
    print("the clean sets, by the monitor")
    report(f"readings doubted, at the most ({max(shares, key=shares.get)})", 100 * max(shares.values()), "%", most=0.5)
    report("sets with none", sum(not share for share in shares.values()), f"of {len(shares)}")


def _filters():
    """Each filter's forecast at its last reading, from the other folds, against the truth file that no fit sees."""
    truth, by_family = (
        {row["asset"]: float(row["rul"]) for row in rows("filter_hse.truth")},
        {"auto": [], "weibull": []},
    )
    for train, test in split(load("filter_hse"), 5):
        for family, results in by_family.items():
            spec = _fitted(bare_type("filter_hse"), train, family)
            for life in (life for life in test if not life.failed):
                forecast, left = assess(spec, tracked(spec, life.readings), life.end).life, truth[life.asset_id]
                results.append((abs(forecast.cdf(left) - 0.5) <= 0.45, abs(forecast.median - left) / (life.end + left)))
    (held, error), (_, by_age) = (100 * np.mean(results, axis=0) for results in by_family.values())
    print("filter_hse, on its truth file")
    report("90% intervals that held", held, "%", least=80)
    report("error of the median, share of life", error, "%", most=round(by_age / 2, 1))
    report("the same by age and the trend", by_age, "%")


def _engines():
    """Cut as the published test set is: from cycle 31 on, with 7 to 145 cycles left."""
    bare, lives, errors = bare_type("cmapss_fd001_train"), load("cmapss_fd001_train"), []
    print("cmapss_fd001_train, held-out engines")
    report("auto on all 100 engines", seconds(lambda: fit(bare, lives)), "s", most=60)
    for train, test in split(lives, 5):
        spec = _fitted(bare, train)
        for life in (combined(life, spec.signal) for life in test):
            track = tracked(spec)
            for age, measured in life.readings_for(spec.model):
                track.observe(spec, age, measured)
                if age >= 31 and 7 <= (left := life.end - age) <= 145 and left % 3 == 1:
                    forecast = spec.remaining_life(track.state, age)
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
    for has_lead_time, most in ((False, 0.95), (True, 0.9)):
        print("With a lead time of a fifth of the median life" if has_lead_time else "With the spare at hand")
        shares = [_backtest(name, has_lead_time=has_lead_time) for name in REAL]
        report("all real sets against the better rival, geometric mean", np.exp(np.log(shares).mean()), "x", most=most)
        _backtest("cmapss_fd001_train", has_lead_time=has_lead_time)
    _with_no_model()
    _in_service()
    _doubts()
    _filters()
    _engines()
