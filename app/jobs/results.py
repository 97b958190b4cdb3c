"""What each kind of job answers, for the OpenAPI document. A result may have more fields, and an old one fewer."""

from datetime import datetime
from typing import Any

from pydantic import Field

from app.web.routing import Answer


class RejectedRow(Answer):
    row: int
    detail: str


class ImportMeaning(Answer):
    lives: int
    failures: int
    failures_of_unknown_age: int
    running: int
    time_unit: str | None
    shortest_life: float | None
    usual_life: float | None
    longest_life: float | None
    observed_until: datetime | None
    summary: str


class ImportResult(Answer):
    accepted: int
    duplicates: int
    skipped: int
    rejected_count: int
    rejected: list[RejectedRow]
    assets: int
    assets_created: int
    dry_run: bool
    read_as: dict[str, Any]
    meaning: ImportMeaning | None
    warnings: list[str]
    import_id: str | None = None
    """What undoing it takes. A dry run has none."""


class UndoResult(Answer):
    import_id: str
    dry_run: bool
    assets: int
    readings_withdrawn: int
    events_withdrawn: int
    readings_restored: int
    events_restored: int
    spares_returned: int
    assets_restored: int
    assets_removed: int
    assets_kept: int
    """Of those that the import made."""
    corrections_kept: int
    records_shared: int = 0
    """They stay, as another import holds them too."""
    settings_restored: int
    settings_removed: int
    """Parts, machines, types and profiles."""
    summary: str
    warnings: list[str]


class FitCandidate(Answer):
    family: str
    chosen: bool
    score: float | None
    wear_score: float | None
    coverage: float | None
    spread: float | None
    log_likelihood: float | None
    cost: float | None
    skipped: str | None


class NewLife(Answer):
    b10: float | None
    median: float | None
    mean: float | None
    intervals: dict[str, list[float]] | None


class FitResult(Answer):
    family: str
    model: dict[str, Any]
    """As an asset type's `model`."""
    signal: dict[str, Any]
    other_modes: dict[str, dict[str, float]]
    duty: dict[str, Any] | None = None
    effects: dict[str, float] = Field(default_factory=dict)
    """The change in the natural log of the life for one unit of an attribute, or for `attribute=word`."""
    effect_intervals: dict[str, list[float]] = Field(default_factory=dict)
    effects_in_words: list[str] = Field(default_factory=list)
    log_likelihood: float
    standard_errors: dict[str, Any]
    intervals: dict[str, list[float]]
    life: NewLife
    plots: dict[str, Any]
    candidates: list[FitCandidate]
    lives: int
    failures: int
    readings: int
    observed_until: datetime | None
    applied: bool
    type_version: int | None
    summary: str
    warnings: list[str]


class ModelComparison(Answer):
    """A score is the mean log of the chance that was given to what happened. More is better."""

    lives: int
    present_score: float | None
    present_coverage: float | None
    new_score: float | None
    new_coverage: float | None
    gain: float
    standard_error: float | None
    is_clearly_better: bool


class RefitResult(FitResult):
    comparison: ModelComparison | None
    verdict: str


class PolicyCost(Answer):
    cost_rate: float
    times_perfect: float
    failures: int
    modelled_failures: float
    sound_parts_removed: int


class PolicySaving(Answer):
    cost_rate: float
    share: float
    p05: float
    p95: float
    per_year: float | None


class BacktestResult(Answer):
    policies: dict[str, PolicyCost]
    savings: dict[str, PolicySaving]
    coverage: float | None
    error: float | None
    modelled_share: float
    lives: int
    lives_replayed: int
    folds: int
    families: dict[str, int]
    forecasts: list[dict[str, Any]]
    observed_until: datetime | None
    summary: str
    warnings: list[str]


class PastEpisode(Answer):
    asset_id: str
    life: int
    from_age: float
    to_age: float
    level: str
    sensors: list[str]
    foretold_failure: bool


class TriedSensitivity(Answer):
    sensitivity: str
    episodes: int
    episodes_per_asset_year: float | None
    alarms: int | None = None
    """The episodes that would have called a person."""
    false_orders: int | None = None
    """The orders and replacements that a trend would have called for, and later called off."""
    share_of_time: float | None
    failures_foretold: int
    warning_lead: float | None
    longest: list[PastEpisode]


class ConditionTrialResult(Answer):
    lives: int
    failures: int
    sensitivities: list[TriedSensitivity]
    warnings: list[str]


class StockRisk(Answer):
    spares: int
    stockout_probability: float


class StockLevelResult(StockRisk):
    table: list[StockRisk]
    warnings: list[str]


class ProductionPlanResult(Answer):
    threshold: float | None
    cost: float | None
    spares: int
    runs: int
    seed: int
    accounting: str
    reason: str
    table: list[dict[str, Any]]


class InspectionPolicyResult(Answer):
    period: float
    cost_rate: float
    total_cost_rate: float
    lower_bound: float
    one_step_cost_rate: float
    fixed_age_cost_rate: float
    fixed_age: float | None
    run_to_failure_cost_rate: float
    failure_probability: float
    mean_uptime: float
    policy: list[dict[str, Any]]
    table: list[dict[str, Any]]
    summary: str
    warnings: list[str]


class ReassessResult(Answer):
    assets: int


# A generated client takes the first that fits, so the least particular come last. Kinds are an open list.
JobResult = (
    ImportResult
    | UndoResult
    | RefitResult
    | FitResult
    | BacktestResult
    | ConditionTrialResult
    | InspectionPolicyResult
    | ProductionPlanResult
    | StockLevelResult
    | ReassessResult
    | dict[str, Any]
)
