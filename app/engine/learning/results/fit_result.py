"""What a fit gives back."""

from dataclasses import dataclass, field
from typing import Any

from app.engine.asset_type import AssetType
from app.engine.learning.results.applying import LearntSettings
from app.engine.models.base import Model, WeibullTime
from app.engine.spec.duty import Duty
from app.engine.spec.policy import Alarm, LongRun
from app.engine.spec.signal import Signal


@dataclass
class Candidate:
    family: str
    chosen: bool = False
    score: float | None = None
    """The mean log of the chance that its forecasts gave to what happened, on held-out lives. More is better."""
    wear_score: float | None = None
    """With few failures: the same, with the time that each unfailed life took to reach a lower level counted too."""
    coverage: float | None = None
    spread: float | None = None
    """The factor that was put on the fitted variance."""
    log_likelihood: float | None = None
    skipped: str | None = None
    cost: float | None = None
    """For those that came close: what their advice cost on held-out lives, as a multiple of the least."""


@dataclass(frozen=True)
class FitResult:
    family: str
    model: Model[Any]
    signal: Signal
    other_modes: dict[str, WeibullTime]
    caution: float
    alarm: Alarm | None
    long_run: LongRun | None
    form_is_learnt: bool
    """The model's labels, onset level or offset are not those of a model that the plant had set."""
    log_likelihood: float
    """At the maximum, before any spread is set."""
    standard_errors: dict[str, Any]
    candidates: list[Candidate]
    lives: int
    failures: int
    readings: int
    summary: str
    warnings: list[str]
    duty: Duty | None = None
    effects: dict[str, float] = field(default_factory=dict)
    effect_intervals: dict[str, list[float]] = field(default_factory=dict)
    effects_in_words: list[str] = field(default_factory=list)
    order_caution: float = 1.0

    def applied_to(self, spec: AssetType) -> AssetType:
        """The type with this model, and with all else that was learnt and that the plant has not set."""
        learnt = LearntSettings.model_construct(**{name: getattr(self, name) for name in LearntSettings.model_fields})
        return learnt.applied_to(spec)
