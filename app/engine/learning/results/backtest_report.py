"""A backtest's outcomes as its result: costs, savings with their intervals, and the forecasts against the truth."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.common.wording import money, number, percent
from app.engine.learning.costing.accounts import Outcomes
from app.engine.learning.costing.continuation import WholeLives
from app.engine.learning.data.lives import PastLife, spread_evenly

RIVALS = {
    "fixed_age": "the best fixed age",
    "fixed_threshold": "the best fixed alarm level",
    "run_to_failure": "running to failure",
}
_RESAMPLES = 1000
_FORECASTS_SHOWN = 300
_NEVER = 10  # A median that never comes counts as so many lives off.
_FEW_FAILURES = 10
_MOSTLY_MODELLED = 0.3
_SAME = 1e-3  # A smaller share of the cost is no difference.


@dataclass(frozen=True)
class Replayed:
    whole: WholeLives
    outcomes: dict[str, Outcomes]
    """By policy."""
    forecasts: list[tuple[PastLife, Array]]
    """For each recorded life, as `replay.forecasts` gives them."""
    folds: np.ndarray
    """The number of each whole life's fold."""

    @cached_property
    def watched(self) -> Array:
        return np.array([record.watched for record in self.whole.records])

    @property
    def failures(self) -> int:
        return sum(life.failed for life, _ in self.forecasts)

    def modelled_share(self, policy: str) -> float:
        """The part of the policy's uptime that lies past the record."""
        uptime, weights = self.outcomes[policy].uptime, self.whole.weights
        return float(weights @ np.maximum(uptime - self.watched, 0.0)) / max(float(weights @ uptime), 1e-300)


def _resampled_rates(replayed: Replayed, failure_cost: float) -> dict[str, Array]:
    """Assets are drawn again with replacement, the same ones for every policy.

    The folds are weighted at random too, since all the lives of one share the luck of its fit and its tuning.

    What lies past the record is known only as well as the model is. So each draw also scales the modelled uptime, and
    each policy's modelled failures, by about the error of a rate that was learnt from so many failures.
    """
    whole = replayed.whole
    rng = np.random.default_rng(0)
    owners = np.unique([life.asset_id for life in whole.lives], return_inverse=True)[1]
    count = owners.max() + 1
    weights = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES).T[owners] * whole.weights[:, None]
    weights *= rng.exponential(size=(replayed.folds.max() + 1, _RESAMPLES))[replayed.folds]
    doubt = 1 / math.sqrt(replayed.failures + 4)
    more_uptime = np.expm1(doubt / 2 * rng.standard_normal(_RESAMPLES))
    rates: dict[str, Array] = {}
    for name, outcomes in replayed.outcomes.items():
        cost, uptime = whole.ledger.totals(outcomes, weights)
        modelled = outcomes._replace(cost=failure_cost * outcomes.failed * ~whole.really_failed)
        cost += np.expm1(doubt * rng.standard_normal(_RESAMPLES)) * whole.ledger.totals(modelled, weights)[0]
        rates[name] = cost / np.maximum(uptime * (1 + more_uptime * replayed.modelled_share(name)), 1e-100)
    return rates


def _savings(spec: AssetType, replayed: Replayed, rates: dict[str, float], yearly: float | None) -> dict[str, Any]:
    drawn = _resampled_rates(replayed, max((spec.costs.failure or 0) - (spec.costs.preventive or 0), 0.0))
    savings = {}
    for name in ("as_run", *RIVALS):
        low, high = np.quantile(1 - drawn["recommended"] / np.maximum(drawn[name], 1e-100), [0.05, 0.95]).tolist()
        saved = rates[name] - rates["recommended"]
        savings[name] = {
            "cost_rate": saved,
            "share": saved / max(rates[name], 1e-100),
            "p05": low,
            "p95": high,
            "per_year": None if yearly is None else saved * yearly,
        }
    return savings


def _policy(replayed: Replayed, name: str, rates: dict[str, float]) -> dict[str, Any]:
    whole = replayed.whole
    outcomes = replayed.outcomes[name]
    was_taken_out = outcomes.uptime < replayed.watched * (1 - 1e-9)
    if name == "as_run":
        was_taken_out = np.array([not record.is_running for record in whole.records])
    return {
        "cost_rate": rates[name],
        "failures": round(float(whole.weights @ (outcomes.failed * whole.really_failed))),
        "modelled_failures": float(whole.weights @ (outcomes.failed * ~whole.really_failed)),
        "sound_parts_removed": round(float(whole.weights @ (was_taken_out & ~whole.really_failed))),
        "times_perfect": rates[name] / rates["perfect"] if rates["perfect"] else None,
    }


def _against_the_truth(failed: list[tuple[PastLife, Array]]) -> tuple[float | None, list[dict[str, Any]]]:
    """The median's error as a share of the life, and some forecasts to show."""
    errors, shown = [], []
    for life, rows in failed:
        errors.append(np.minimum(np.abs(rows[:, 0] + rows[:, 4] - life.end) / life.end, _NEVER).mean())
        for age, _, _, *quantiles in rows[spread_evenly(len(rows), max(_FORECASTS_SHOWN // len(failed), 1))].tolist():
            names = ("p05", "median", "p95")
            bounds = {name: value if value < np.inf else None for name, value in zip(names, quantiles, strict=True)}
            shown.append({"asset_id": life.asset_id, "age": age, "remaining_life": life.end - age} | bounds)
    error = float(np.mean(errors)) if errors else None
    return error, [shown[index] for index in spread_evenly(len(shown), _FORECASTS_SHOWN)]


def report(spec: AssetType, replayed: Replayed, yearly_uptime: float | None, currency: str | None) -> dict[str, Any]:
    """The backtest's result, with its summary and warnings."""
    rates = {name: float(replayed.whole.ledger.rate(outcomes)) for name, outcomes in replayed.outcomes.items()}
    read = [each for each in replayed.forecasts if len(each[0].ages)] or replayed.forecasts
    checked = np.concatenate([rows for _, rows in read])
    error, shown = _against_the_truth([each for each in replayed.forecasts if each[0].failed])
    result = {
        "coverage": float(np.average(checked[:, 2], weights=checked[:, 1])),
        "error": error,
        "policies": {name: _policy(replayed, name, rates) for name in rates},
        "savings": _savings(spec, replayed, rates, yearly_uptime),
        "lives": replayed.failures,
        "lives_replayed": len(replayed.forecasts),
        "modelled_share": replayed.modelled_share("recommended"),
        "forecasts": shown,
    }
    return result | {"summary": _summary(spec.time_unit, currency, result), "warnings": _warnings(spec, result)}


def _verdict(saving: dict[str, Any]) -> tuple[str, str]:
    """How the advice compares, and whether that could be chance."""
    share = saving["share"]
    is_clear = saving["p05"] * saving["p95"] > 0 and abs(share) > _SAME
    if abs(share) <= _SAME:
        return "the same as", ""
    size = (
        f"{number(1 - share)} times as much as"
        if share < -1
        else f"{percent(abs(share))} {'less' if share > 0 else 'more'} than"
    )
    return size, "" if is_clear else ", which is within the noise"


def _summary(unit: str, currency: str | None, result: dict[str, Any]) -> str:
    advice, savings = result["policies"]["recommended"], result["savings"]
    verdict, doubt = _verdict(savings["as_run"])
    saved = savings["as_run"]["per_year"]
    yearly = (
        f", {'a saving' if saved >= 0 else 'a loss'} of about {money(abs(saved), currency)} a year" if saved else ""
    )
    rival = min(RIVALS, key=lambda name: savings[name]["share"])
    against_rival, rival_doubt = _verdict(savings[rival])
    sound = result["lives_replayed"] - result["lives"]
    sentences = [
        f"The advice would have cost {verdict} what the plant really did{yearly}{doubt}.",
        f"On {result['lives']:,} failures{f' and {sound:,} other lives' if sound else ''} that it had not seen, it "
        f"would have cost {money(advice['cost_rate'], currency, 3)} per "
        f"{unit} and let {advice['failures'] or 'none'} fail"
        + (f", and taken out {advice['sound_parts_removed'] or 'none'} of the others early." if sound else "."),
        f"That is {against_rival} {RIVALS[rival]}, its closest rival{rival_doubt}.",
        f"Its 90% intervals held {percent(result['coverage'])} of the time.",
    ]
    if result["modelled_share"] > 0:
        sentences.append(
            f"Of its running time, {percent(result['modelled_share'])} lies past the record and rests on the model."
        )
    return " ".join(sentences)


def _warnings(spec: AssetType, result: dict[str, Any]) -> list[str]:
    warnings = []
    if result["lives"] < _FEW_FAILURES:
        seen = f"Only {result['lives']} failures" if result["lives"] > 1 else "Hardly a failure"
        warnings.append(f"{seen} could be replayed, so the savings and their intervals are rough.")
    if result["modelled_share"] > _MOSTLY_MODELLED:
        warnings.append(
            "Much of this is the model's own word on how parts would have gone on, and a model favours its own advice. "
            "Letting a few parts run longer under watch would put it to the test."
        )
    if removed := result["policies"]["as_run"]["sound_parts_removed"]:
        warnings.append(
            f"{removed:,} lives ended without a failure, and each counts as a planned replacement in what the plant "
            "did. If those parts are in fact still running, that cost is overstated."
        )
    if spec.lead:
        warnings.append(
            "The record does not show when spares were ordered, so what the plant did has no cost for them."
        )
    return warnings
