"""A simulated fleet on one shelf, run through the real decision code."""

from dataclasses import dataclass, field

import numpy as np

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.outlook import habit_of, outlook
from app.engine.planning.demand import LikeAssets, reorder
from app.engine.tracking import Track


@dataclass
class FleetRun:
    """The demand does not depend on the shelf: a machine that finds it empty borrows a part until the next comes."""

    review: float
    lead: float
    demands: list[float] = field(default_factory=list)
    failures: int = 0
    outlooks: list[np.ndarray] = field(default_factory=list)
    """At each review, every machine's quantiles of the time to its replacement."""
    cycle: np.ndarray = field(default_factory=lambda: np.zeros(0))


def run_fleet(spec: AssetType, machines: int, reviews: int, seed: int = 0) -> FleetRun:
    """Every machine is read at each review, and its part is replaced at the planned age once that falls due."""
    review, rng = spec.inspection_interval, np.random.default_rng(seed)
    habit = habit_of(spec, review)
    run = FleetRun(review, spec.lead.average, cycle=habit.later_parts()[0])
    typical = spec.model.new_life(spec.signal).median
    table = np.zeros((reviews, machines, len(run.cycle)))
    for machine in range(machines):
        fitted, index = -rng.uniform(0, typical), 0
        while index < reviews:
            index = int(np.floor(fitted / review)) + 1
            ages = review * np.arange(index, index + 20 * typical / review) - fitted
            drawn, track = spec.model.simulate(rng, ages, spec.signal), Track.new(spec)
            end = drawn.life
            for age, value in drawn.readings or [(age, 0.0) for age in ages[ages < end]]:
                track.observe(spec, age, value)
                assessment = assess(spec, track)
                if 0 <= index < reviews:
                    table[index, machine] = habit.changes([outlook(spec, assessment)])[0][0]
                index += 1
                if assessment.action() == "replace":
                    end = min(end, max(assessment.plan.replacement.age, age + 1e-6))
                    break
            fitted += end
            if 0 <= fitted < reviews * review:
                run.demands.append(fitted)
                run.failures += end == drawn.life
    run.demands.sort()
    run.outlooks = list(table)
    return run


@dataclass
class ShelfRun:
    mean_stock: float
    stockout_rate: float
    """The share of reviews whose horizon ended short of parts."""
    waited: float
    """The share of replacements that found the shelf empty."""
    forecasts: list[np.ndarray] = field(default_factory=list)
    actual: list[int] = field(default_factory=list)


def _shelf(run: FleetRun, start: int, arrivals: list[float]) -> ShelfRun:
    demands, arrivals, warm = np.array(run.demands), np.sort(arrivals), 4 * run.review

    def net(times: np.ndarray) -> np.ndarray:
        return start + arrivals.searchsorted(times) - demands.searchsorted(times)

    end = (len(run.outlooks) - 3) * run.review
    horizons = np.arange(warm, end, run.review) + run.lead + run.review - 1e-7
    held = net(np.linspace(warm, end, 200_000)).clip(0).mean()
    return ShelfRun(float(held), float((net(horizons) < 0).mean()), float((net(demands[demands > warm]) < 1).mean()))


def order_by_condition(run: FleetRun, spec: AssetType, target: float) -> ShelfRun:
    demands, arrivals, forecasts, actual = np.array(run.demands), [], [], []
    for index, first in enumerate(run.outlooks):
        now = index * run.review
        coming = [(due - now, 1) for due in arrivals[-200:] if due > now]
        on_hand = len(arrivals) - len(coming) - int(demands.searchsorted(now))
        plan = reorder([LikeAssets(first, run.cycle)], on_hand, coming, spec.lead, run.review, target)
        arrivals += [now + run.lead] * plan.order_now
        forecasts.append(plan.demand.probabilities)
        actual.append(int(demands.searchsorted(now + plan.horizon) - demands.searchsorted(now)))
    result = _shelf(run, 0, arrivals)
    result.forecasts, result.actual = forecasts[:-3], actual[:-3]
    return result


def order_one_for_one(run: FleetRun, spares: int) -> ShelfRun:
    """A fixed base stock, with each part ordered again at once."""
    return _shelf(run, spares, [time + run.lead for time in run.demands])


def forecast_ranks(shelf: ShelfRun, seed: int = 0) -> np.ndarray:
    """Where each actual demand fell in its forecast: uniform if the forecasts are right."""
    below = np.array([chances[:count].sum() for chances, count in zip(shelf.forecasts, shelf.actual, strict=True)])
    at = np.array(
        [chances[count : count + 1].sum() for chances, count in zip(shelf.forecasts, shelf.actual, strict=True)]
    )
    return below + np.random.default_rng(seed).random(len(at)) * at
