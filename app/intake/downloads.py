"""The columns of readings and events as CSV. An import reads the same columns back."""

from collections.abc import Sequence
from typing import Any

SENSOR_PREFIX = "values."
EVENT_COLUMNS = (
    "asset_id",
    "life",
    "event",
    "at",
    "age",
    "meter",
    "new_meter",
    "age_reduction",
    "signal_reduction",
    "reference",
    "note",
    "flag",
    "mode",
    "since_age",
    "since_at",
    "confirmed",
    "entry_age",
)


def reading_columns(sensors: Sequence[str]) -> list[str]:
    return [
        "asset_id",
        "life",
        "at",
        "age",
        "meter",
        "value",
        *(SENSOR_PREFIX + name for name in sensors),
        "flag",
        "running",
        "confirmed",
    ]


def flat_reading(reading: dict[str, Any]) -> dict[str, Any]:
    return reading | {SENSOR_PREFIX + name: value for name, value in (reading["values"] or {}).items()}
