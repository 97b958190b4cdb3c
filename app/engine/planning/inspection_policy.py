"""When to replace a part whose state is hidden, by dynamic programming over beliefs (Ghasemi ch. 2).

A policy is judged by its chance of ending in failure and its expected uptime. For a trial cost rate `g`, the best
policy minimises `(cf − cp)·failure − g·uptime`; its own ratio of cost to uptime is the next `g`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.linalg import fractional_matrix_power
from scipy.special import roots_legendre

from app.engine.asset_type import AssetType, Unanswerable
from app.engine.common.fields import Array, Positive, Progress, Spec, no_progress, part_of
from app.engine.common.wording import amount, number, percent
from app.engine.models.hidden_state import HiddenState, Matrix, check_rows, stochastic, stochastic_power
from app.engine.spec.signal import Signal
from app.engine.stopping_rule import StoppingRule

MAX_PERIODS = 20_000
MAX_WORK = 4e6
"""Periods × states × labels, summed over the inspection periods compared."""
_BELIEFS = 256  # Backed up at each inspection.
_PATHS = 600  # Distinct beliefs followed forward.
_Decide = Callable[[int, Array], np.ndarray]
_UPTIME_NODES = 40  # For one period, within which survival may fall steeply.
_DEADLY_HAZARD = 30  # Cumulative. No part survives it.
_MOST_BOUND_TURNS = 50  # The rate settles in a few.
_MOST_TURNS = 8  # Of working out a rule at the last one's cost rate.
_SETTLED = 3e-4  # A relative change of the cost rate, about as large as merging beliefs makes.
_FIRST_FINENESS = 96.0  # Cells along each state's axis. Beliefs in one cell are merged.
_FAVOUR = 0.3  # A power under 1 keeps some rare beliefs, in which the rule matters most.
_WORTH_A_WARNING = 0.005  # A share of the cost rate.
_LONGEST_RUN = 10  # Of one label. A longer one is no rule that a person would follow.
_ROWS_SHOWN = 12  # Of the rule as a table.


class Period(Spec):
    period: Positive
    transition: Matrix | None = None
    """By default, the model's own matrix raised to the ratio of the periods."""


@dataclass(frozen=True)
class RuleRow:
    """The policy at one age, for a person to follow."""

    age: float
    replace_in_states: list[int]
    """Were the state known."""
    replace_above_risk: float | None
    """Replace if the chance of failing before the next inspection is about this or more. `None`: never here."""
    replace_after: dict[str, int | None]
    """For each label, how many of it in a row condemn a part that had looked its best until then."""


@dataclass(frozen=True)
class PeriodRow:
    period: float
    cost_rate: float
    total_cost_rate: float
    """With the inspections."""
    lower_bound: float
    """No policy does better: the cost with the state in plain view."""
    one_step_cost_rate: float
    fixed_age_cost_rate: float
    fixed_age: float | None
    run_to_failure_cost_rate: float
    failure_probability: float
    mean_uptime: float
    transition: list[list[float]]


@dataclass(frozen=True)
class InspectionPolicy(PeriodRow):
    """The best period's figures, its policy, and the table of all periods."""

    summary: str
    policy: list[RuleRow]
    table: list[PeriodRow]
    warnings: list[str]


class _Problem:
    """One model and its costs, period by period."""

    def __init__(self, model: HiddenState, preventive: float, failure: float) -> None:
        self.model = model
        self.preventive = preventive
        self.extra = failure - preventive
        self.states = len(model.transition)
        self.new = np.eye(self.states)[0]
        self.shown = np.einsum("ij,jl->lij", model.moves, model.shows)  # Move, then show each label.
        last = float(model.new_life(Signal()).quantile(1 - 1e-8) or np.inf) / model.period
        if last > MAX_PERIODS:
            raise Unanswerable(
                f"A part may live {number(last)} periods of {model.period:g}, and the limit is {MAX_PERIODS:,}. "
                "Use a longer period."
            )
        self.periods = int(last) + 2

    def tabulate(self) -> None:
        """Each state's chance to survive each period, and its expected uptime in it."""
        model = self.model
        nodes, weights = roots_legendre(_UPTIME_NODES)
        starts = model.period * np.arange(self.periods)
        self.survival = np.exp(-model.baseline.hazard_between(starts, model.period)[:, None] * model.multipliers)
        # Integrate only as far as a part can last, with the nodes crowded at the start, where the hazard may be steep.
        spans = np.array(
            [model.baseline.span_of_hazard(start, _DEADLY_HAZARD / model.multipliers) for start in starts.tolist()]
        )
        spans = np.minimum(spans, model.period)
        share = ((nodes + 1) / 2) ** 2
        hazards = model.baseline.hazard_between(starts[:, None, None], spans[..., None] * share)
        self.uptime = spans * (np.exp(-hazards * model.multipliers[:, None]) @ (weights * (nodes + 1) / 2))

    def rate(self, failure: float, uptime: float) -> float:
        return float((self.preventive + self.extra * failure) / uptime)

    def step_loss(self, rate: float) -> Array:
        return self.extra * (1 - self.survival) - rate * self.uptime

    def fixed_ages(self) -> tuple[Array, Array]:
        """The chance of failure and the uptime when replacing after 1, 2, … periods, whatever is seen."""
        alive = [self.new]
        for survival in self.survival[:-1]:
            alive.append((alive[-1] * survival) @ self.model.moves)
        weights = np.array(alive)
        return (weights * (1 - self.survival)).sum(axis=1).cumsum(), (weights * self.uptime).sum(axis=1).cumsum()

    def lower_bound(self, rate: float) -> float:
        for _ in range(_MOST_BOUND_TURNS):
            later = np.zeros((2, self.states))  # Failure chance and uptime from the next inspection on.
            for index in range(self.periods - 1, -1, -1):
                later = np.array([1 - self.survival[index], self.uptime[index]]) + self.survival[index] * (
                    later @ self.model.moves.T
                )
                if index:
                    later *= self.extra * later[0] - rate * later[1] < 0
            before = rate
            rate = self.rate(*later[:, 0])
            if abs(before - rate) <= 1e-10 * rate:
                break
        return rate

    def follow(self, replaces: _Decide) -> tuple[float, float, list[Array]]:
        """A policy's failure chance and uptime, and the weighted beliefs that it meets at each inspection.

        The tree of observations is kept small by adding up beliefs that are nearly the same.
        """
        failure = uptime = 0.0
        weights = self.new[None]
        met = []
        for index in range(self.periods):
            met.append(weights)
            if index:
                weights = weights[~replaces(index, weights)]
            total = weights.sum(axis=0)
            if total.sum() < 1e-9:
                break
            failure += total @ (1 - self.survival[index])
            uptime += total @ self.uptime[index]
            weights = _merged(((weights * self.survival[index]) @ self.shown).reshape(-1, self.states))
        return failure, uptime, met

    def one_step(self, rate: float, progress: Progress) -> tuple[float, list[Array]]:
        """The thesis's rule 2-13, at the cost rate that it gives itself: go on while the next period pays."""
        for turn in range(_MOST_TURNS):
            progress(turn / _MOST_TURNS)
            loss = self.step_loss(rate)
            failure, uptime, met = self.follow(lambda index, weights, loss=loss: weights @ loss[index] >= 0)  # type: ignore[misc]
            before = rate
            rate = self.rate(failure, uptime)
            if abs(before - rate) <= _SETTLED * rate:
                break
        return rate, met

    def back_up(self, rate: float, met: list[Array], rng: np.random.Generator) -> tuple[float, float, StoppingRule]:
        """One sweep from the last inspection to the first. Each vector is a policy that can really be followed."""
        losses = self.step_loss(rate)
        corners = np.eye(self.states)
        pays = np.flatnonzero((losses < 0).any(axis=1))
        end = int(pays[-1]) + 1 if len(pays) else 1  # From here on, no state is worth keeping.
        later = np.zeros((1, 2, self.states))  # For each vector, failure chance and uptime by state. Row 0 replaces.
        kept = []
        for index in range(end - 1, -1, -1):
            beliefs = np.vstack([corners, _sample(met[min(index, len(met) - 1)], rng)]) if index else self.new[None]
            through = np.einsum("lij,vmj->lvmi", self.shown, later) * self.survival[index]
            worth = self.extra * through[:, :, 0] - rate * through[:, :, 1]
            choices = (beliefs @ worth.transpose(0, 2, 1)).argmin(axis=2)
            choices = choices[:, np.unique(rng.random(len(choices)) @ choices, return_index=True)[1]]
            going_on = through[np.arange(len(through))[:, None], choices].sum(axis=0)
            going_on += [1 - self.survival[index], self.uptime[index]]
            kept.append(self.extra * going_on[:, 0] - rate * going_on[:, 1])
            later = np.concatenate([np.zeros((1, 2, self.states)), going_on[(kept[-1] < 0).any(axis=1)]])
        most = max(len(each) for each in kept)
        vectors = np.array([np.resize(each, (most, self.states)) for each in reversed(kept)])
        return float(going_on[0, 0, 0]), float(going_on[0, 1, 0]), StoppingRule(vectors, end < self.periods, rate)


def _merged(weights: Array) -> Array:
    total = weights.sum(axis=1)
    weights, total = weights[total > 1e-14], total[total > 1e-14]
    roots = np.sqrt(weights / total[:, None])
    fineness = _FIRST_FINENESS
    mixer = np.sqrt(np.arange(weights.shape[1]) + np.pi)
    while len(weights) > _PATHS:
        cells, member = np.unique(np.rint(roots * fineness) @ mixer, return_inverse=True)
        if len(cells) <= _PATHS:
            return np.stack([np.bincount(member, column) for column in weights.T], axis=1)
        # Beliefs lie near a surface of under two dimensions. Aim a little low, and never coarsen in one leap.
        fineness *= max(0.9 * (_PATHS / len(cells)) ** 0.6, 0.3)
    return weights


def _sample(weights: Array, rng: np.random.Generator) -> Array:
    """Some of the beliefs, the likelier ones more often, but not only those."""
    if len(weights) <= _BELIEFS:
        return weights
    return weights[
        np.argpartition(rng.exponential(size=len(weights)) / weights.sum(axis=1) ** _FAVOUR, _BELIEFS)[:_BELIEFS]
    ]


def _solve(problem: _Problem, inspection: float, progress: Progress) -> tuple[PeriodRow, StoppingRule, list[Array]]:
    problem.tabulate()
    rng = np.random.default_rng(0)
    period = problem.model.period
    failures, uptimes = problem.fixed_ages()
    by_age = (problem.preventive + problem.extra * failures) / uptimes
    age = int(by_age.argmin())
    fixed_age = period * (age + 1) if by_age[age] < by_age[-1] * (1 - 1e-6) else None
    bound = problem.lower_bound(float(by_age[age]))
    one_step, met = problem.one_step(bound, part_of(progress, 0, 2))
    rate = min(one_step, float(by_age[age]))
    best = None
    for turn in range(_MOST_TURNS):
        progress((1 + turn / _MOST_TURNS) / 2)
        failure, uptime, rule = problem.back_up(rate, met, rng)
        before = rate
        rate = problem.rate(failure, uptime)
        if best is None or rate <= best[0]:
            best = (rate, failure, uptime, rule)
        if turn and rate >= before * (1 - 1e-4):
            break
        met = problem.follow(lambda index, weights, rule=rule: _replaces(rule, index, weights))[2]  # type: ignore[misc]
    assert best is not None
    rate, failure, uptime, rule = best
    row = PeriodRow(
        period=period,
        cost_rate=rate,
        total_cost_rate=rate + inspection / period,
        lower_bound=min(bound, rate),
        one_step_cost_rate=one_step,
        fixed_age_cost_rate=float(by_age[age]),
        fixed_age=fixed_age,
        run_to_failure_cost_rate=float(by_age[-1]),
        failure_probability=failure,
        mean_uptime=uptime,
        transition=problem.model.moves.tolist(),
    )
    return row, rule, met


def _replaces(rule: StoppingRule, index: int, weights: Array) -> np.ndarray:
    if index >= len(rule.vectors):
        return np.full(len(weights), rule.replaces_at_end)
    return (weights @ rule.vectors[index].T).min(axis=1) >= 0


def _at_period(model: HiddenState, index: int, choice: Period) -> HiddenState:
    if choice.transition is not None:
        try:
            check_rows("transition", choice.transition, len(model.moves), len(model.moves), "state")
        except ValueError as error:
            raise Unanswerable(f"periods[{index}].transition: {error}.") from None
        moves = stochastic(choice.transition)
    else:
        whole, part = divmod(min(choice.period / model.period, 1e9), 1)
        with np.errstate(all="ignore"):
            # A singular matrix may have no root; a trace of staying put gives it one.
            root = np.real(fractional_matrix_power((1 - 1e-9) * model.moves + 1e-9 * np.eye(len(model.moves)), part))
        root = np.where(root > 1e-8, root, 0.0)
        if not np.isfinite(root).all() or not root.sum(axis=1).all():
            raise Unanswerable(f"The model's transition has no power for periods[{index}]; give that period its own.")
        moves = stochastic(stochastic_power(model.moves, int(whole)) @ stochastic(root))
    return HiddenState(**model.model_dump() | {"period": choice.period, "transition": moves.tolist()})


def check_inspection_policy(spec: AssetType, periods: list[Period] | None) -> list[_Problem]:
    """The problems to solve, once it is clear that they can be solved in good time."""
    model, costs = spec.model, spec.costs
    if not isinstance(model, HiddenState):
        raise Unanswerable("An inspection policy needs a type whose model is hidden_state.")
    if costs.preventive is None or costs.failure is None:
        raise Unanswerable("An inspection policy needs the type's costs.preventive and costs.failure.")
    models = [_at_period(model, index, choice) for index, choice in enumerate(periods)] if periods else [model]
    problems = [_Problem(each, costs.preventive, costs.failure) for each in models]
    work = sum(problem.periods * max(problem.states * len(model.labels), 50) for problem in problems)
    if work > MAX_WORK:
        raise Unanswerable(
            f"Periods × states × labels comes to {number(work)}, and the limit is {number(MAX_WORK)}. "
            "Compare fewer or longer periods."
        )
    return problems


def inspection_policy(
    spec: AssetType, periods: list[Period] | None = None, progress: Progress = no_progress
) -> tuple[InspectionPolicy, StoppingRule]:
    """The cheapest of the inspection periods with its policy, and that policy as a rule to follow."""
    problems = check_inspection_policy(spec, periods)
    solved = [
        _solve(problem, spec.costs.inspection or 0.0, part_of(progress, index, len(problems)))
        for index, problem in enumerate(problems)
    ]
    best = min(range(len(solved)), key=lambda index: solved[index][0].total_cost_rate)
    row, rule, met = solved[best]
    policy = _readable(problems[best], rule, met)
    summary = _summary(row, spec.time_unit)
    table = [each[0] for each in solved]
    return InspectionPolicy(
        **vars(row), summary=summary, policy=policy, table=table, warnings=_warnings(spec, row, table)
    ), rule


def _warnings(spec: AssetType, best: PeriodRow, table: list[PeriodRow]) -> list[str]:
    unused = "This policy leaves out the type's other_modes and alarm, so its assets follow the general rule instead."
    return _skew(best, table) + ([unused] if spec.modes or spec.alarm else [])


def _skew(best: PeriodRow, table: list[PeriodRow]) -> list[str]:
    """Looking less often cannot make a part last longer. Where it seems to, the comparison of periods is skewed."""
    shortest = min(table, key=lambda row: row.period)
    flattery = 1 - best.fixed_age_cost_rate / max(shortest.fixed_age_cost_rate, 1e-300)
    if best is shortest or not _WORTH_A_WARNING < flattery < 1:
        return []
    return [
        "The state moves only at the end of a period, which makes long periods look better than they are: even a fixed "
        f"age, which needs no inspection, costs {percent(flattery)} less at a period of {best.period:g} than at "
        f"{shortest.period:g}. Do not lengthen the period for a saving smaller than that."
    ]


def _readable(problem: _Problem, rule: StoppingRule, met: list[Array]) -> list[RuleRow]:
    model = problem.model
    last = min(max(sum(weights.sum() > 1e-3 for weights in met) - 1, 1), problem.periods - 1)
    best_label = int(model.shows[0].argmax())
    looked_best = [problem.new]

    def after(belief: Array, index: int, label: int) -> Array:
        moved = (belief * problem.survival[index]) @ problem.shown[label]
        return moved / moved.sum() if moved.sum() > 0 else belief

    def run_that_condemns(index: int, label: int) -> int | None:
        for count in range(min(index, _LONGEST_RUN) + 1):
            belief = looked_best[index - count]
            for step in range(index - count, index):
                belief = after(belief, step, label)
            if _replaces(rule, index, belief[None])[0]:
                return max(count, 1)
        return None

    for index in range(last):
        looked_best.append(after(looked_best[-1], index, best_label))
    rows = []
    for index in np.unique(np.linspace(1, last, _ROWS_SHOWN).round().astype(int)).tolist():
        weights = met[min(index, len(met) - 1)]
        stops = _replaces(rule, index, weights)
        risks = (weights @ (1 - problem.survival[index]) / weights.sum(axis=1))[stops]
        states = np.flatnonzero(_replaces(rule, index, np.eye(problem.states))).tolist()
        runs = {name: run_that_condemns(index, label) for label, name in enumerate(model.labels)}
        rows.append(RuleRow(index * model.period, states, float(risks.min()) if stops.any() else None, runs))
    return rows


def _summary(row: PeriodRow, unit: str) -> str:
    saving = 1 - row.total_cost_rate / row.fixed_age_cost_rate if row.fixed_age_cost_rate else 0.0
    rival = "the best fixed age" if row.fixed_age else "running to failure"
    verdict = f"{percent(saving)} less than {rival}" if saving > 1e-4 else f"no less than {rival}"
    inspections = "with" if row.total_cost_rate > row.cost_rate else "before"
    rests = ""
    if saving < -1e-4 and inspections == "with":
        rests = f" With none, {rival} costs {number(row.fixed_age_cost_rate, 4)}, so they do not pay."
    return (
        f"Inspect every {amount(row.period, unit)}. The policy costs {number(row.total_cost_rate, 4)} per {unit} "
        f"{inspections} inspections, {verdict}.{rests} A part runs {amount(row.mean_uptime, unit)} on average, and "
        f"{percent(row.failure_probability)} of parts fail in service."
    )


Periods = Annotated[list[Period], Field(min_length=1, max_length=20)]
