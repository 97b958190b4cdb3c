"""What cannot be trusted in an asset's records or its forecast, as the API gives it and in words."""

from typing import Any

from app.advice.situation import Situation

DISPUTED = (
    "The remaining life and its risks cannot be trusted, as the condition is in alarm and the forecast does not "
    "account for that."
)
_NAMED = 2  # Doubts in a reason.


def doubts(situation: Situation) -> list[dict[str, Any]]:
    return [
        {"kind": each.kind, "sensor": each.sensor or None, "since_age": each.since_age, "reason": each.reason}
        for each in situation.doubts
    ]


def trust_warnings(situation: Situation) -> list[str]:
    return [each.reason for each in situation.doubts] + ([DISPUTED] if situation.is_forecast_disputed else [])


def open_doubts(situation: Situation) -> list[str]:
    return [each.reason for each in situation.doubts if each.is_open][:_NAMED]


def with_doubts(situation: Situation, sentences: list[str]) -> list[str]:
    """A doubt about the present goes with the advice. One that the advice rests on follows its first sentence."""
    named = open_doubts(situation)
    if named and situation.rests_on_doubt:
        return [sentences[0], "This rests on a record that is in doubt.", *named, *sentences[1:]]
    return [*sentences, *named]
