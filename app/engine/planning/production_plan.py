"""At what wear to change parts while making a quantity before a deadline (Rausch's Problem M)."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.engine.asset_type import AssetType, Unanswerable
from app.engine.common.fields import Array, Chance, NonNegative, Number, Positive, Progress, Spec, no_progress, part_of
from app.engine.common.tasks import INLINE, Runner
from app.engine.common.wording import number, percent
from app.engine.life import RemainingLife
from app.engine.models.base import ThresholdModel
from app.engine.other_modes import life_with
from app.engine.planning.stock_level import check_stock_level, stock_level
from app.engine.spec.lead_time import LeadTime, as_distribution

MAX_CHANGES = 2e9
"""Part changes simulated by one plan, over all its thresholds and runs."""
MAX_CHANGES_PER_RUN = 20_000
_SEARCH_POINTS, _REFINE_POINTS, _REFINEMENTS = 20, 8, 2
_RUNS_AT_ONCE = 16_384
# Times are drawn by looking a normal score up in a table of quantiles, the same score for every threshold.
_TABLE_SCORES = np.linspace(-6, 6, 4097)


class Expedite(Spec):
    """A faster order, placed when the shelf and the open orders would keep the machine waiting."""

    fee: NonNegative
    lead_time: LeadTime


class Production(Spec):
    quantity: Positive
    production_rate: Positive
    deadline: Positive
    max_maintenance_cost: NonNegative
    max_maintenance_time: NonNegative
    backlog_cost: NonNegative
    part_cost: NonNegative
    stockout_probability: Chance
    spares: Annotated[int, Field(strict=True, ge=0, le=1000)] | None = None
    """On the shelf at the start. By default, the stock level for `stockout_probability`."""
    thresholds: Annotated[list[Number], Field(min_length=1, max_length=200)] | None = None
    """The wear levels to compare. By default they are searched."""
    runs: Annotated[int, Field(strict=True, ge=2, le=10_000_000)] = 2000
    seed: Annotated[int, Field(strict=True, ge=0, le=2**63 - 1)] = 0
    accounting: Literal["strict", "published"] = "strict"
    expedite: Expedite | None = None


@dataclass(frozen=True)
class PlanRow:
    """Means over the runs, for one threshold."""

    threshold: float
    cost: float
    cost_deviation: float
    cost_standard_error: float
    maintenance_cost: float
    parts_cost: float
    backlog_cost: float
    expedite_cost: float
    orders: float
    expedited_orders: float
    stockout_probability: float
    unavailability: float
    feasible: bool


@dataclass(frozen=True)
class ProductionPlan:
    threshold: float | None
    cost: float | None
    spares: int
    runs: int
    seed: int
    accounting: str
    reason: str
    table: list[PlanRow]


class _Wear:
    """The model's view of a wear level: its share of the way to failure, and the time to reach it."""

    def __init__(self, spec: AssetType) -> None:
        model = spec.require_model("A production plan").signal_model
        if not isinstance(model, ThresholdModel):
            raise Unanswerable("A production plan chooses a wear level, so it needs a model that wears to a threshold.")
        self.model = model
        self.signal = spec.signal
        self.start = model.starting_level(spec.signal)
        self.modes = spec.modes

    def share(self, level: float) -> float:
        return (level - self.start) / (self.signal.limit - self.start)

    def level(self, share: float) -> float:
        return self.signal.limit - (1 - share) * (self.signal.limit - self.start)

    def effort(self, level: float) -> float:
        """`exp(1 − threshold/D)`, with both measured from the level of a new part."""
        return math.exp(1 - 1 / self.share(level))

    def life(self, level: float) -> RemainingLife:
        return life_with(self.modes, 0.0, self.model.new_life(self.signal.model_copy(update={"threshold": level})))


def _changes_per_run(wear: _Wear, level: float, plan: Production) -> float:
    cycle = float(wear.life(level).integrals(plan.deadline)[0]) + plan.max_maintenance_time * wear.effort(level)
    return 1 + plan.deadline / max(cycle, 1e-300)


def check_production_plan(spec: AssetType, plan: Production) -> None:
    """Refuse a plan that makes no sense, or could not finish."""
    wear = _Wear(spec)
    if spec.lead is None:
        raise Unanswerable("A production plan needs the type's lead_time.")
    if plan.spares is None:
        check_stock_level(spec, 1)
    for index, level in enumerate(plan.thresholds or ()):
        if not 1e-6 < wear.share(level) <= 1 + 1e-12:
            raise Unanswerable(
                f"thresholds[{index}] is {level:g}; it must lie past the level of a new part ({wear.start:g}), "
                f"and not past the failure threshold ({spec.signal.limit:g})."
            )
    levels = plan.thresholds or _search_levels(wear)
    changes = [_changes_per_run(wear, level, plan) for level in levels]
    shelf = 1 + min(plan.spares or 3, max(changes)) / 12  # A deep shelf makes each change dearer to simulate.
    work = sum(changes) * (1 if plan.thresholds else 2) * max(plan.runs, 1000) * shelf
    if work > MAX_CHANGES or max(changes) > MAX_CHANGES_PER_RUN:
        raise Unanswerable(
            f"This plan would simulate about {work:.2g} part changes, up to {number(max(changes))} in a run. "
            "The limits "
            f"are {MAX_CHANGES:.2g} and {MAX_CHANGES_PER_RUN:,}: use fewer runs or thresholds, or a nearer deadline."
        )


def _search_levels(wear: _Wear) -> list[float]:
    return [wear.level(step / _SEARCH_POINTS) for step in range(_SEARCH_POINTS, 0, -1)]


def production_plan(
    spec: AssetType, plan: Production, progress: Progress = no_progress, runner: Runner = INLINE
) -> ProductionPlan:
    """Simulate making the quantity for each wear level, and pick the cheapest that rarely waits for a spare."""
    check_production_plan(spec, plan)
    wear = _Wear(spec)
    spares = stock_level(spec, plan.stockout_probability).spares if plan.spares is None else plan.spares

    def rows(levels: list[float], report: Progress) -> list[PlanRow]:
        return runner.map(simulate_threshold, (spec, plan, spares), levels, report)

    table = rows(plan.thresholds or _search_levels(wear), progress if plan.thresholds else part_of(progress, 0, 2))
    width = 1 / _SEARCH_POINTS
    for refinement in range(0 if plan.thresholds else _REFINEMENTS):
        best = _cheapest(table) or min(table, key=lambda row: row.stockout_probability)
        width /= _REFINE_POINTS / 2 + 1
        steps = [step for step in range(-_REFINE_POINTS // 2, _REFINE_POINTS // 2 + 1) if step]
        shares = [
            share for step in steps if 0.25 / _SEARCH_POINTS < (share := wear.share(best.threshold) + step * width) < 1
        ]
        table += rows(
            [wear.level(share) for share in shares], part_of(progress, _REFINEMENTS + refinement, 2 * _REFINEMENTS)
        )
        table.sort(key=lambda row: -wear.share(row.threshold))
    chosen = _cheapest(table)
    threshold, cost = (chosen.threshold, chosen.cost) if chosen else (None, None)
    return ProductionPlan(
        threshold, cost, spares, plan.runs, plan.seed, plan.accounting, _reason(spec, plan, chosen, table), table
    )


def _cheapest(table: list[PlanRow]) -> PlanRow | None:
    return min((row for row in table if row.feasible), key=lambda row: row.cost, default=None)


def _reason(spec: AssetType, plan: Production, chosen: PlanRow | None, table: list[PlanRow]) -> str:
    if chosen is None:
        least = min(row.stockout_probability for row in table)
        return (
            f"No threshold keeps stockouts within {percent(plan.stockout_probability)}; the least is {percent(least)}. "
            "Keep more spares, or shorten the lead time."
        )
    level = f"{number(chosen.threshold, 3)} {spec.signal.unit or ''}".strip()
    return (
        f"Change parts when the signal {'rises' if spec.signal.sign > 0 else 'falls'} to {level}. The order then "
        f"costs about {number(chosen.cost)}, and {percent(chosen.stockout_probability)} of changes wait for a spare."
    )


def _look_up(table: Array, rng: np.random.Generator, count: int) -> Array:
    if table[0] == table[-1]:
        return np.full(count, table[0])
    position = (rng.standard_normal(count).clip(-6, 6 - 1e-9) + 6) * ((len(table) - 1) / 12)
    index = position.astype(np.intp)
    low = table[index]
    return low + (position - index) * (table[index + 1] - low)


def simulate_threshold(given: tuple[AssetType, Production, int], level: float, progress: Progress) -> PlanRow:
    """A task: the plan's runs at one wear level, given the type, the plan and the spares at the start."""
    spec, plan, spares = given
    wear = _Wear(spec)
    assert spec.lead is not None
    effort = wear.effort(level)
    lives = np.minimum(wear.life(level).at_scores(_TABLE_SCORES), 1e100)
    leads = spec.lead.at_scores(_TABLE_SCORES)
    rushes = as_distribution(plan.expedite.lead_time).at_scores(_TABLE_SCORES) if plan.expedite else None
    fee = plan.expedite.fee if plan.expedite else 0.0
    sums = np.zeros(7)
    squares = 0.0
    centre = None
    for chunk, first in enumerate(range(0, plan.runs, _RUNS_AT_ONCE)):
        progress(first / plan.runs)
        count = min(_RUNS_AT_ONCE, plan.runs - first)
        runs = _simulate(plan, (lives, leads, rushes), plan.max_maintenance_time * effort, spares, count, chunk)
        changes, orders, expedited, short = runs[:4]
        cost = plan.max_maintenance_cost * effort * changes + plan.part_cost * orders + fee * expedited
        cost += plan.backlog_cost * short
        centre = float(cost.mean()) if centre is None else centre
        sums += [*(each.sum() for each in runs), (cost - centre).sum()]
        squares += float(((cost - centre) ** 2).sum())
    changes_mean, orders_mean, expedited_mean, short_mean, stockouts, unavailability, shift = (
        sums / plan.runs
    ).tolist()
    deviation = math.sqrt(max(squares - plan.runs * shift**2, 0.0) / (plan.runs - 1))
    return PlanRow(
        threshold=level,
        cost=(centre or 0.0) + shift,
        cost_deviation=deviation,
        cost_standard_error=deviation / math.sqrt(plan.runs),
        maintenance_cost=plan.max_maintenance_cost * effort * changes_mean,
        parts_cost=plan.part_cost * orders_mean,
        backlog_cost=plan.backlog_cost * short_mean,
        expedite_cost=fee * expedited_mean,
        orders=orders_mean,
        expedited_orders=expedited_mean,
        stockout_probability=stockouts,
        unavailability=unavailability,
        feasible=stockouts <= plan.stockout_probability,
    )


def _simulate(
    plan: Production, tables: tuple[Array, Array, Array | None], work: float, spares: int, count: int, chunk: int
) -> tuple[Array, ...]:
    """`count` runs side by side, one part change a step.

    Returns each run's changes, orders, expedited orders, shortfall, stockouts per order and unavailability.
    """
    lives, leads, rushes = tables
    life_rng, lead_rng, rush_rng = (np.random.default_rng([plan.seed, chunk, stream]) for stream in range(3))
    is_strict = plan.accounting == "strict"
    deadline = plan.deadline
    needed = plan.quantity / plan.production_rate
    clock, uptime, downtime, changes, orders, expedited, stockouts = np.zeros((7, count))
    running = np.ones(count, dtype=bool)
    on_shelf, arrivals = spares, list[Array]()  # The open orders' arrival times, the earliest first.
    while running.any():
        life = _look_up(lives, life_rng, count)
        left = np.minimum(deadline - clock, needed - uptime) if is_strict else deadline - clock
        uptime += running * (np.minimum(life, left) if is_strict else life)
        changed = running & (life < left)
        clock += running * np.minimum(life, left)
        changes += changed
        orders += changed if is_strict else running
        done, arrival = clock + work, clock + _look_up(leads, lead_rng, count)
        if rushes is not None:
            rushed = clock + _look_up(rushes, rush_rng, count)
            next_spare = np.minimum(arrival, arrivals[0]) if arrivals else arrival
            helps = (
                changed
                & (on_shelf == 0)
                & (next_spare > done)
                & (np.maximum(rushed, done) < np.minimum(next_spare, deadline))
            )
            expedited += helps
            arrival = np.where(helps, rushed, arrival)
        for index in range(len(arrivals) - 1, -1, -1):
            arrival, arrivals[index] = np.minimum(arrival, arrivals[index]), np.maximum(arrival, arrivals[index])
        arrivals.insert(0, arrival)
        if on_shelf:
            on_shelf = on_shelf - 1
            restart = done
        else:
            restart = np.maximum(done, arrivals.pop(0))
            stockouts += changed & (restart > done) & (done < deadline)
        stood = changed * (np.minimum(restart, deadline) - clock)
        downtime += stood
        clock += stood
        running = changed & (restart < deadline)
    short = np.maximum(plan.quantity - plan.production_rate * uptime, 0.0)
    short = np.where(short > 1e-9 * plan.quantity, short, 0.0) if is_strict else np.floor(short)
    return changes, orders, expedited, short, stockouts / np.maximum(orders, 1), downtime / clock
