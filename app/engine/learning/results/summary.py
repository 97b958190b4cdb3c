"""A fit's summary and warnings, in words."""

from typing import Any

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.wording import percent
from app.engine.learning.costing.choice import Choice
from app.engine.learning.validation.folds import TrainingSet
from app.engine.models.base import Model
from app.engine.other_modes import describe_modes
from app.engine.spec.signal import Signal

_FEW_FAILURES = 5
_POOR_COVERAGE = 0.8


def _meanwhile(spec: AssetType, training: TrainingSet) -> str:
    if spec.usable_model:
        return "the type's present model stays in use"
    if training.has_limits:
        return "each asset is advised from its own trend towards the threshold meanwhile"
    if spec.expected_life:
        return "the type's expected life stays in use"
    return "only each asset's condition is watched until the type has signal.threshold or expected_life"


def why_no_fit(spec: AssetType, training: TrainingSet, refused: dict[str, str]) -> str:
    """What is in use meanwhile; then each reason once, for the first family that gave it."""
    first_of = {why: family for family, why in reversed(refused.items())}
    reasons = [f"For {family}: {why}" for why, family in reversed(first_of.items())]
    if training.failures:
        return " ".join([f"No model fits yet, so {_meanwhile(spec, training)}.", *[*training.notes, *reasons][:4]])
    lead = f"No failure is on record and too little wear has been seen to fit a model, so {_meanwhile(spec, training)}."
    return " ".join([lead, *reasons]) if len(refused) == 1 else lead


def summary(time_unit: str, model: Model[Any], signal: Signal, choice: Choice) -> str:
    """What was learnt, in a few sentences."""
    sentences = [model.describe(time_unit, signal), describe_modes(choice.winner.whole.other_modes, time_unit)]
    if choice.alarm and choice.alarm.beside_forecast:
        sentences.append(
            f"The advice is also to replace when {choice.alarm.describe()}. On held-out lives, that alarm level cost "
            f"{percent(choice.alarm_saving)} less than the forecast without it."
        )
    elif choice.alarm:
        sentences.append(
            f"A plain alarm level cost {percent(choice.alarm_saving)} less than the forecast's own advice on "
            f"held-out lives, so the advice is to replace when {choice.alarm.describe()}."
        )
    if choice.advice and (caution := choice.advice.order_caution) != 1:
        sentences.append(
            f"The spare is ordered {'sooner' if caution > 1 else 'later'} than the forecast alone would have it, as "
            "that cost less on held-out lives."
        )
    return " ".join(filter(None, sentences))


def warnings(
    spec: AssetType, training: TrainingSet, choice: Choice, *, is_auto: bool, is_calibrated: bool
) -> list[str]:
    """What a user should know before applying the fit."""
    winner = choice.winner
    notes = []
    has_readings = any(len(life.ages) for life in training.lives)
    if choice.readings_say_nothing:
        notes.append(
            "The readings say nothing that age does not: no model of them forecast clearly better. So the model is "
            f"{winner.name}."
        )
    elif is_auto and has_readings and not winner.model.learns_from_readings and not choice.alarm:
        notes.append(
            "The readings say nothing that could be used: no model of them could be fitted and tested. So the model is "
            f"{winner.name}."
        )
    if has_readings and training.has_limits and not winner.model.learns_from_readings and spec.signal.trend is False:
        notes.append("With this model forecasts go by age alone, as signal.trend keeps each asset's own trend out.")
    notes += training.notes + winner.warnings
    if training.unforetold.lives and winner.whole.other_modes == training.unforetold.modes:
        notes.append(
            f"{len(training.unforetold.lives):,} of the {training.failures:,} failures came with no warning from the "
            "signal. They are in other_modes, and teach nothing about wear."
        )
    if unseen := int(np.sum([life.failed and not life.watched for life in training.lives])):
        notes.append(
            f"{unseen:,} of the {training.failures:,} failures came before any time in service, and were left out."
        )
    if between := sum(life.between is not None for life in training.lives):
        is_exact = not (winner.model.learns_from_readings or winner.whole.other_modes or spec.expected_life)
        how = "as intervals" if is_exact else "at the middle of each interval"
        notes.append(f"{between:,} failures are known only between two inspections, and were taken {how}.")
    if choice.weighed and spec.costs.missing("preventive", "failure"):
        notes.append("The type has no costs yet, so the families were weighed as if a failure cost ten replacements.")
    if training.failures < _FEW_FAILURES:
        seen = f"Only {training.failures} of the lives" if training.failures else "None of the lives"
        notes.append(f"{seen} ended in failure, so take the forecasts as rough, and fit again as more history comes.")
    read = [life for life in training.lives if len(life.ages)]
    if winner.coverage is None and read and training.failures and not any(life.failed for life in read):
        notes.append("No life that failed has readings, so the fit could not test its intervals. The backtest does.")
    elif winner.coverage is None:
        notes.append(
            "There are too few lives to test the forecasts on any held out, so their intervals may be too narrow."
        )
    elif winner.coverage < _POOR_COVERAGE:
        cure = "" if is_calibrated else " Fit with calibrate, or with the family auto, to widen them."
        notes.append(f"On held-out lives, its 90% intervals held only {percent(winner.coverage)} of the time.{cure}")
    return notes
