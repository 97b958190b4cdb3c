"""The long-run cost rate that the fleet rule needs, for a model that comes with no history: from simulated lives."""

import hashlib
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from app.engine.asset_type import AssetType
from app.engine.decisions.risks import Scale, practices, risks_along
from app.engine.models.base import SimulatedLife, ThresholdModel
from app.engine.other_modes import draw_from
from app.engine.spec.policy import LongRun, Practice

_GROUNDS = {"model", "signal", "other_modes", "duty", "inspection_interval"}
# A threshold model's forecast takes a tenth of the others' time, so about a second buys more of its lives.
_QUICK_LIVES = 400
_SLOW_LIVES = 48
_DRAWN_FOR_EACH = 4
_USUAL_READINGS = 30  # In a life, where the type does not say how often it is read.
_MOST_READINGS = 150  # In a typical life. Reading more often than this hardly lowers the cost.
_LONGEST = 20  # In typical lives: the decisions' own horizon.


def grounds_of(spec: AssetType) -> str:
    """A digest of all that the long run rests on."""
    return hashlib.sha256(_grounds(spec).encode()).hexdigest()[:20]


def _grounds(spec: AssetType) -> str:
    unrelated = {"signal": {"valid", "trend"}}
    return spec.model_dump_json(include={"time_unit", *_GROUNDS}, exclude=unrelated, exclude_none=True)


def with_long_run(spec: AssetType) -> AssetType:
    """The type with a long run that holds for it, or with none if its policy needs none."""
    if spec.long_run is not None and spec.long_run.made_for == grounds_of(spec):
        return spec
    long_run = _rehearse(_grounds(spec)) if spec.follows_fleet_rule else None
    return spec if long_run is spec.long_run else spec.model_copy(update={"long_run": long_run})


@lru_cache(maxsize=64)
def _rehearse(grounds: str) -> LongRun:
    """The seed is fixed."""
    spec = AssetType.model_validate_json(grounds)
    alone = spec.without_trend
    model = spec.require_model("The fleet rule")
    new = model.new_life(spec.signal)
    typical = spec.new_life().median
    if typical is None:  # Most parts never fail, so their uptime is worth next to nothing.
        return LongRun(made_for=grounds_of(spec), practices=[Practice(failure_share=0.5, uptime=1e30)])
    gap = spec.inspection_interval or model.reading_interval or typical / _USUAL_READINGS
    scale = Scale(max(gap, typical / _MOST_READINGS), typical)
    longest = min(new.horizon or np.inf, _LONGEST * typical)
    count = _QUICK_LIVES if isinstance(model, ThresholdModel) else _SLOW_LIVES
    lives = [
        risks_along(alone, life.readings, 0.0, min(life.life, longest), scale)
        for life in _representative_lives(spec, scale.gap * np.arange(1, longest / scale.gap + 1), count)
    ]
    return LongRun(made_for=grounds_of(spec), practices=practices(lives, np.ones(count)))


def _representative_lives(spec: AssetType, ages: np.ndarray, count: int) -> list[SimulatedLife]:
    """Of many drawn lives, those whose lengths are nearest to evenly spaced quantiles. It removes most of the noise."""
    model = spec.require_model("The fleet rule")
    rng = np.random.default_rng(0)
    drawn = []
    for _ in range(count * _DRAWN_FOR_EACH):
        life = model.simulate(rng, ages, spec.signal)
        drawn.append(life._replace(life=min(life.life, draw_from(spec.modes, 0.0, rng))))
    drawn.sort(key=lambda life: life.life)
    wanted = spec.new_life().at_scores(ndtri((np.arange(count) + 0.5) / count))
    places = np.searchsorted([life.life for life in drawn], wanted)
    return [drawn[place] for place in np.minimum(places, len(drawn) - 1).tolist()]
