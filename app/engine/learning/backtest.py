"""What the advice would have cost on a plant's own failures, each advised by a model that never saw its asset."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.engine.assessment import assess
from app.engine.asset_type import AssetType, Policy, Unanswerable
from app.engine.fields import Array, Progress, no_progress, part_of
from app.engine.learning.lives import PastLife, TooLittleData, split, spread_evenly
from app.engine.learning.policies import Accounts, Outcomes, fixed_age, fixed_alarm
from app.engine.learning.selection import FitOptions, fit
from app.engine.learning.signals import combined, learn_signal, prepared
from app.engine.planning.inspection_policy import inspection_policy
from app.engine.planning.stopping_rule import StoppingRule, rule_key
from app.engine.tracking import Track
from app.engine.wording import number, percent

MOST_DECISIONS = 500
"""In one life. A life with more readings has them all taken in, but is advised at only so many, evenly spread."""
MOST_LIVES = 1000
RIVALS = {
    "fixed_age": "the best fixed age",
    "fixed_threshold": "the best fixed alarm level",
    "run_to_failure": "running to failure",
}


@dataclass(frozen=True)
class Replay:
    replace_at: float
    order_at: float
    forecasts: Array
    """Rows of age, and the 5%, 50% and 95% quantiles of the remaining life."""


def replay(spec: AssetType, life: PastLife, rule: StoppingRule | None = None) -> Replay:
    """Give the advice reading by reading, and act on it when the planned age comes before the next reading."""
    readings = [each for each in life.measurements if each[0] < life.end]
    looks = [-1, *spread_evenly(len(readings), MOST_DECISIONS).tolist()]
    ages = [life.entry_age, *(readings[index][0] for index in looks[1:]), life.end]
    track, done, replace_at, order_at, forecasts = Track.new(spec), 0, np.inf, np.inf, []
    planless = spec.model_copy(update={"policy": Policy(objective="availability"), "durations": None})
    for index, age, following in zip(looks, ages, ages[1:], strict=False):
        for reading in readings[done : index + 1]:
            track.observe(spec, *reading)
        done, found = index + 1, assess(spec if replace_at == np.inf else planless, track, age, rule=rule)
        if index >= 0 or not readings:
            forecasts.append([age, *(found.life.at_scores([-1.6448536, 0, 1.6448536]) if found.life else np.zeros(3))])
        if replace_at < np.inf:
            continue
        plan = found.plan
        if plan and plan.order and plan.order.age < following:
            order_at = min(order_at, max(plan.order.age, age))
        # The inspection policy decides at an inspection, so a plan for the next one is not carried out unread.
        if found.state == "failed" or (plan and plan.replacement and plan.replacement.age < following * (1 - 1e-12)):
            replace_at = max(plan.replacement.age, age) if plan and plan.replacement else age
    return Replay(replace_at, order_at, np.array(forecasts))


def check_backtest(spec: AssetType) -> None:
    if missing := spec.costs.missing("preventive", "failure"):
        raise Unanswerable(f"A backtest compares costs, so the type needs {' and '.join(missing)}.")


def backtest(
    spec: AssetType,
    lives: Sequence[PastLife],
    options: FitOptions | None = None,
    folds: int = 5,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    check_backtest(spec)
    if len({life.asset_id for life in lives}) < 3:
        raise TooLittleData(
            "A backtest tests each asset with a model fitted to the others, so it needs three assets or more."
        )
    # The split may know which lives failed, to share them out evenly. Nothing else of a test life reaches its fit.
    ended = prepared(lives, learn_signal(lives, spec.signal)[0])
    raw_of = {replace(raw, failed=life.failed): raw for raw, life in zip(lives, ended, strict=True)}
    if sum(life.failed for life in ended) < 2:
        raise TooLittleData(
            "A backtest replays lives that ended in failure, and needs two or more. Record failures, or give "
            "the type signal.threshold."
        )
    spec = spec.model_copy(update={"repair": None})  # What a repair would have done is not in the record.
    accounts, outcomes, tested, families = (
        Accounts(spec),
        defaultdict[str, list[Outcomes]](list),
        list[tuple[PastLife, Replay]](),
        Counter[str](),
    )
    pairs = [(train, test) for train, test in split(list(raw_of), folds) if any(life.failed for life in test)]
    for index, (train, test) in enumerate(pairs):
        train, test, report = (
            [raw_of[life] for life in train],
            [raw_of[life] for life in test],
            part_of(progress, index, len(pairs)),
        )
        try:
            fitted = fit(spec, train, options, part_of(report, 0, 2), is_final=False)
        except TooLittleData as error:
            raise TooLittleData(f"With one fold of the assets left out, the rest are too few to fit. {error}") from None
        advised, signal = spec.model_copy(update={"model": fitted.model, "signal": fitted.signal}), fitted.signal
        rule = inspection_policy(advised)[1] if rule_key(advised) else None
        # A test life keeps its spikes, as the live advice would have met them.
        test = [
            replace(combined(raw, signal), end=life.end, failed=True)
            for raw, life in zip(test, prepared(test, signal), strict=True)
            if life.failed and life.end > life.entry_age
        ]
        test = [test[each] for each in spread_evenly(len(test), MOST_LIVES // len(pairs))]
        train = [life for life in prepared(train, signal) if life.failed and life.end > life.entry_age]
        replays: list[Replay] = []
        for life in test:
            part_of(report, 1, 2)(len(replays) / len(test))
            replays.append(replay(advised, life, rule))
        if test:
            for name, outcome in _policies(accounts, train, test, replays, signal.sign).items():
                outcomes[name].append(outcome)
        tested += zip(test, replays, strict=True)
        families[fitted.family] += 1
    if len(tested) < 2:
        raise TooLittleData("Fewer than two failures came after some time in service, so there is nothing to replay.")
    joined = {name: Outcomes(*map(np.concatenate, zip(*parts, strict=True))) for name, parts in outcomes.items()}
    return _report(spec, tested, joined, len(lives) - sum(life.failed for life in ended)) | {
        "folds": len(pairs),
        "families": dict(families),
    }


def _policies(
    accounts: Accounts, train: list[PastLife], test: list[PastLife], replays: list[Replay], sign: float
) -> dict[str, Outcomes]:
    train = [train[index] for index in spread_evenly(len(train), MOST_LIVES)]
    ends, to_failure = np.array([life.end for life in test]), fixed_age(accounts, train, test, replaces=False)
    cheaper = min(accounts.spec.costs.preventive or 0.0, accounts.spec.costs.failure or 0.0)
    return {
        "recommended": accounts.settle(test, *np.array([(each.replace_at, each.order_at) for each in replays]).T),
        "fixed_age": fixed_age(accounts, train, test),
        "fixed_threshold": fixed_alarm(accounts, train, test, sign) or to_failure,
        "run_to_failure": to_failure,
        "perfect": Outcomes(np.full(len(test), cheaper), ends, np.zeros(len(test))),
    }


def _report(
    spec: AssetType, tested: list[tuple[PastLife, Replay]], outcomes: dict[str, Outcomes], unfailed: int
) -> dict[str, Any]:
    held, errors, samples = [], [], []
    for life, each in tested:
        ages, low, median, high = each.forecasts.T
        left = life.end - ages
        held.append(((low <= left) & (left <= high)).mean())
        errors.append(
            np.minimum(np.abs(median - left) / life.end, 10).mean()
        )  # A median that never comes counts as 10 lives.
        for index in spread_evenly(len(ages), max(300 // len(tested), 1)).tolist():
            bounds = {
                name: float(row[index]) if np.isfinite(row[index]) else None
                for name, row in (("p05", low), ("median", median), ("p95", high))
            }
            samples.append(
                {"asset_id": life.asset_id, "age": float(ages[index]), "remaining_life": float(left[index])} | bounds
            )
    # Assets are drawn again with replacement, the same ones for every policy.
    owners = np.unique([life.asset_id for life, _ in tested], return_inverse=True)[1]
    draws = np.random.default_rng(0).multinomial(
        owners.max() + 1, np.full(owners.max() + 1, 1 / (owners.max() + 1)), 2000
    )[:, owners]
    rates = {name: float(each.cost.sum() / max(each.uptime.sum(), 1e-300)) for name, each in outcomes.items()}
    drawn = {name: draws @ each.cost / np.maximum(draws @ each.uptime, 1e-300) for name, each in outcomes.items()}
    savings = {}
    for name in RIVALS:
        low, high = np.quantile(1 - drawn["recommended"] / np.maximum(drawn[name], 1e-300), [0.05, 0.95]).tolist()
        savings[name] = {
            "cost_rate": rates[name] - rates["recommended"],
            "share": 1 - rates["recommended"] / max(rates[name], 1e-300),
            "p05": low,
            "p95": high,
        }
    policies = {
        name: {
            "cost_rate": rates[name],
            "failures": round(float(each.failed.sum())),
            "times_perfect": rates[name] / rates["perfect"] if rates["perfect"] else None,
        }
        for name, each in outcomes.items()
    }
    warnings = [f"Only {len(tested)} failures could be replayed, so the savings and their intervals are rough."] * (
        len(tested) < 10
    )
    if unfailed:
        warnings.append(
            f"{unfailed:,} lives did not end in failure. They were fitted but not replayed, so the replayed "
            "lives are the shorter ones."
        )
    coverage = float(np.mean(held))
    return {
        "coverage": coverage,
        "error": float(np.mean(errors)),
        "policies": policies,
        "savings": savings,
        "lives": len(tested),
        "summary": _summary(spec.time_unit, len(tested), coverage, policies["recommended"], savings),
        "forecasts": [samples[index] for index in spread_evenly(len(samples), 300)],
        "warnings": warnings,
    }


def _summary(
    unit: str, lives: int, coverage: float, advice: dict[str, Any], savings: dict[str, dict[str, float]]
) -> str:
    rival = min(savings, key=lambda name: savings[name]["share"])
    share, is_clear = savings[rival]["share"], savings[rival]["p05"] * savings[rival]["p95"] > 0
    verdict = f"{percent(abs(share))} {'less' if share > 0 else 'more'} than" if abs(share) > 1e-3 else "the same as"
    return (
        f"On {lives:,} failures that it had not seen, the advice would have cost "
        f"{number(advice['cost_rate'], 3)} per {unit} and let "
        f"{advice['failures'] or 'none'} fail. That is {verdict} {RIVALS[rival]}, its closest "
        f"rival{'' if is_clear else ', which is within the noise'}. "
        f"Its 90% intervals held {percent(coverage)} of the time."
    )
