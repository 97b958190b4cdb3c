"""How many spares to keep (Rausch's Problem L)."""

from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from scipy import fft

from app.engine.asset_type import AssetType, Unanswerable
from app.engine.common.fields import Array, Progress, no_progress
from app.engine.common.wording import number
from app.engine.life import RemainingLife
from app.engine.planning.renewal import masses, renewals, stationary_masses

MAX_RENEWALS = 200
"""Of one machine within one lead time."""
MAX_DEMAND = 20_000
_NODES = 4096
_NEGLIGIBLE = 1e-12
_LEAD_NODES = 201  # Many, since a small chance of running out rests on the slow tail.
_BAND_RATIO = 8  # Of a band's longest lead time to its shortest.
_LAST_BAND = 6  # Anything shorter adds no demand.
_TAIL_DEVIATIONS = 12  # The transform is so long that no chance wraps round.


@dataclass(frozen=True)
class StockRow:
    spares: int
    stockout_probability: float


@dataclass(frozen=True)
class StockLevel:
    spares: int
    stockout_probability: float
    table: list[StockRow]
    warnings: list[str] = field(default_factory=list)


def check_stock_level(spec: AssetType, machines: int) -> RemainingLife:
    """The life of a new part, once it is clear that the problem can be solved in good time."""
    spec = spec if spec.usable_model else spec.by_experience or spec
    spec.require_model("A stock level")
    life = spec.new_life()
    if spec.lead is None:
        raise Unanswerable("A stock level needs the type's lead_time.")
    long_lead = spec.lead.quantile(0.999)
    per_machine = long_lead / float(life.integrals(long_lead)[0]) if long_lead > 0 else 0.0
    if per_machine > MAX_RENEWALS:
        raise Unanswerable(
            f"A machine would use about {number(per_machine)} parts within one lead time. The limit is "
            f"{MAX_RENEWALS}; check that lead_time is in the type's time_unit."
        )
    if (demand := machines * long_lead / _mean(life)) > MAX_DEMAND:
        raise Unanswerable(
            f"The machines would use about {number(demand)} parts within one lead time. The limit is {MAX_DEMAND:,}; "
            "give fewer machines."
        )
    return life


def _mean(life: RemainingLife) -> float:
    if life.mean is not None:
        return life.mean
    return float(life.integrals(life.horizon)[0]) if life.horizon else np.inf


def stock_level(
    spec: AssetType, stockout_probability: float, machines: int = 1, progress: Progress = no_progress
) -> StockLevel:
    """The least `k` for which `k` more parts are needed, within the lead time of an order, rarely enough.

    >>> seal = AssetType(time_unit="day", model={"family": "weibull", "shape": 1, "scale": 100}, lead_time=30)
    >>> stock_level(seal, stockout_probability=0.05, machines=10).spares
    7
    """
    life = check_stock_level(spec, machines)
    assert spec.lead is not None
    leads, weights = spec.lead.nodes(_LEAD_NODES)
    at_least = np.zeros(1)
    # A long-tailed lead time is taken in bands, each with a grid that resolves it.
    bands = np.floor(np.log(np.maximum(leads, 1e-300) / max(leads[-1], 1e-300)) / np.log(1 / _BAND_RATIO)).clip(
        0, _LAST_BAND
    )
    for band in np.unique(bands[leads > 0]):
        within = (bands == band) & (leads > 0)
        tail = weights[within] @ _demand_tail(life, leads[within], machines, progress)
        size = max(len(tail), len(at_least))
        at_least = np.pad(at_least, (0, size - len(at_least))) + np.pad(tail, (0, size - len(tail)))
    at_least = np.append(np.minimum.accumulate(at_least.clip(0, 1)), 0.0)
    spares = int((at_least <= stockout_probability).argmax()) + 1
    table = [StockRow(index + 1, float(chance)) for index, chance in enumerate(at_least[: spares + 2])]
    warnings = []
    if machines > 1 and life.mean is None:
        warnings.append("The life has no mean, so the other machines' demand uses its mean up to the 99.9% quantile.")
    return StockLevel(spares, table[spares - 1].stockout_probability, table, warnings)


def _demand_tail(life: RemainingLife, leads: Array, machines: int, progress: Progress) -> Array:
    """For each lead time, the chance of at least 1, 2, … further demands within it."""
    step = leads[-1] / (_NODES - 1)
    grid = step * np.arange(_NODES)
    lives = masses(life, step, _NODES)

    def counts(first: Array) -> Array:
        tails = [np.ones(len(leads))]
        for by_node in islice(renewals(first, lives), 4 * MAX_RENEWALS):
            progress(min(len(tails) / (4 * MAX_RENEWALS), 1.0))
            tails.append(np.interp(leads, grid, by_node))
            if by_node[-1] < _NEGLIGIBLE:
                break
        return -np.diff(np.array(tails).T, axis=1, append=0.0)

    demand = counts(lives)
    if machines > 1:
        other = counts(stationary_masses(life, _mean(life), step, _NODES))
        each = np.arange(other.shape[1])
        total = (machines - 1) * float(other[-1] @ each)
        spread = np.sqrt((machines - 1) * abs(other[-1] @ each**2 - (other[-1] @ each) ** 2))
        size = fft.next_fast_len(
            int(total + _TAIL_DEVIATIONS * spread) + demand.shape[1] + 2 * other.shape[1] + 32, real=True
        )
        demand = fft.irfft(fft.rfft(demand, size) * fft.rfft(other, size) ** (machines - 1), size)
    tail = demand[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1:]
    return np.where(tail > _NEGLIGIBLE, tail, 0.0)
