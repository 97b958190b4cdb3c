"""The arrays that hold a life's state and its settings. Their size depends only on the number of sensors."""

from typing import Any

import numpy as np

UNKNOWN, NORMAL, WATCH, ALARM = range(4)
WINDOWS = 4
"""The running medians: of 5 readings, and of about 9, 27 and 81."""
STEP = WINDOWS
"""Follows them in their arrays: by how much the second has changed from a little before."""

# What becomes of a sensor's latest value.
IGNORED, JUDGED, LEARNT = range(3)
# What a context sensor is.
LOAD, WEATHER = range(2)

# The columns of a sensor's regression. Each context sensor adds its value, its square and its fading mean.
VALUE, AGE, FIRST_CONTEXT = range(3)
TERMS_PER_CONTEXT = 3
# Its rows: the latest terms, those of the usual load now and before, what has been learnt, the fit in use, and the
# one that waits.
TERMS, REFERENCE, FORMER_REFERENCE, MEANS, LEAST, MOST, FIT_MEANS, FIT_SLOPES, FIT_LEAST, FIT_MOST = range(10)
FIT_ROWS = 4
MOMENTS = FIT_MEANS + 2 * FIT_ROWS
"""From this row on: the lower triangle of the sums of products about the means."""

_NUMBER, _COUNT, _FLAG = "f8", "i4", "?"
_UNSET = "=f8"
"""A number that is NaN until it is known."""


def _blank(fields: dict[str, str]) -> Any:
    """An array of one record, as it starts."""
    blank = np.zeros(1, np.dtype((np.record, list(fields.items())), align=True))
    for name in (name for name, kind in fields.items() if kind == _UNSET):
        blank[name] = np.nan
    return blank


SETTINGS = _blank(
    {
        "hour": _NUMBER,  # In the unit of age, or 0 if that is no time.
        "leeway": _NUMBER,  # By the type's sensitivity.
        "least": _NUMBER,  # The least change that matters, in the sensor's unit.
        "share": _NUMBER,  # The same, as a share of its level.
        "shown_from": _NUMBER,
        "warning_level": _UNSET,
        "alarm_level": _UNSET,
        "limit": _UNSET,  # What its trend is followed to.
        "sign": _NUMBER,  # 1 if those three are upper ones, and else -1.
        "column": _COUNT,  # Of a context sensor's value in every regression, or else 0.
        "is_judged": _FLAG,
        "has_trend": _FLAG,
        "stops_with_machine": _FLAG,
        "in_logs": _FLAG,
        "minds_rise": _FLAG,
        "minds_fall": _FLAG,
        "is_heat": _FLAG,
        "follows_process": _FLAG,  # It may read anything until the machine has started up.
        "wears": _FLAG,
    }
)

LIFE = _blank(
    {
        "stood_at": _UNSET,  # When the machine was last seen standing.
        "runs_since": _UNSET,
        "stands_since": _NUMBER,
        "longest_run": _NUMBER,
        "starts_until": _UNSET,  # The end of its start-up.
        "readings": _COUNT,  # Of the judged sensors.
        "is_standing": _FLAG,
        "is_idling": _FLAG,  # Some of its loads rest, and it cools as in a stop.
        "lacks_load": _FLAG,
        "has_started": _FLAG,  # It had stood from its first reading on. Whoever folds the reading clears this.
        "has_aligned": _FLAG,  # The last context went with values that had come just before it.
    }
)

_READING = {
    "value": _UNSET,
    "age": _UNSET,
    "gap": _NUMBER,  # Since the reading before.
    "onset": _NUMBER,  # The age of the reading before that, from which a median of five can have moved.
    "step": _NUMBER,  # From the reading before, on the scale on which it is judged.
    "steps": "(4,)f8",
    "usual_step": _NUMBER,
    "first_age": _UNSET,
    "first_value": _NUMBER,
    "use": _COUNT,
    "at_usual_load": _UNSET,  # The latest value, corrected. It is NaN if that says nothing of wear.
    "wear_from": _NUMBER,  # The level beyond which its trend is believed.
}
_PLANTS_LEVELS = {"by_levels": _COUNT, "clear_for": _COUNT, "past_since": _UNSET}
_RUNNING = {
    "held": _UNSET,  # A context sensor's last value while the machine ran.
    "held_age": _NUMBER,
    "lagged": _NUMBER,
    "origin": _NUMBER,
    "usual_size": _NUMBER,  # This and the next two are of the running machine.
    "least_size": _NUMBER,
    "most_size": _NUMBER,
    "running_readings": _COUNT,
    "times_read": _COUNT,
    "read_at": _COUNT,  # The number of the reading that its last value goes with.
    "moves": _COUNT,
    "repeats": _COUNT,
    "slipped_since": _UNSET,
    "slipped_for": _COUNT,
    "rests_since": _UNSET,
    "signs_of_life": _COUNT,  # Readings running on which it rests while the others read as if the machine ran.
    "looks_dead": _FLAG,
    "varies": _FLAG,
}
_EXPECTED = {
    "learnt": _NUMBER,  # The readings since its level was last set.
    "weight": _NUMBER,  # Those in the sums of products.
    "level_weight": _NUMBER,  # Those in the means, where the older ones have faded.
    "refit_at": _NUMBER,
    "expected": _NUMBER,
    "usual": _NUMBER,  # What is expected at the usual load.
    "allowance": _NUMBER,  # For a load beyond those that have been seen.
    "mean": _NUMBER,
    "swing": _NUMBER,  # How far the usual loads move it from that.
    "novel_for": _COUNT,
    "peaks": "(4,)f8",  # The most that the load has added, in each of the last weeks.
    "peak": _NUMBER,
    "peak_since": _NUMBER,
    "peak_readings": _COUNT,
    "usual_peak": _NUMBER,
    "has_fit": _FLAG,
    "is_inherited": _FLAG,  # It began with the last life's normal.
    "is_settled": _FLAG,  # Its usual load is fixed.
}
_DEPARTURE = {
    "residual": _NUMBER,
    "judged_at": _UNSET,  # The age of the residual before it.
    "latest": "(4,)f8",  # The residuals before it.
    "earlier": f"({WINDOWS},2)f8",  # For each longer window, the last two medians of the next shorter one.
    "filled": f"({WINDOWS},)i4",
    "block_total": _NUMBER,
    "block_count": _COUNT,
    "block_age": _NUMBER,
    "lately": _UNSET,  # What a step is counted from.
    **dict.fromkeys(
        ("medians", "spread_total", "spread_count", "next_spreads", "limits"),
        f"({STEP + 1},)f8",
    ),
    "noise_total": _NUMBER,
    "noise": _NUMBER,  # The spread of the steps between its residuals.
    "flat_limit": _UNSET,  # What was unusual when it last did not wander, and its level then.
    "flat_level": _NUMBER,
    "notch": _NUMBER,  # The least step of the gauge.
    "next_notch": _NUMBER,
    "former": _NUMBER,  # Where the normal was before a person accepted this one.
    "eased": _NUMBER,  # How much worse the normal has been in this life.
    "better_for": _COUNT,
    "farthest": _NUMBER,  # This and the next are of a departure, for as long as it grows.
    "grew_at": _NUMBER,
    "start": _UNSET,  # Its first level at the usual load. The next few follow that level.
    "start_age": _NUMBER,
    "highest": _NUMBER,
    "lowest": _NUMBER,
    "fell": _NUMBER,
    "rose": _NUMBER,
    "excess": _NUMBER,
    "reach": _NUMBER,  # How far from what is expected a normal reading may lie.
    "is_drift": _FLAG,
    # Each of these has the verdict on the latest reading, which context may still change, and the one before.
    "level": _COUNT,
    "level_before": _COUNT,
    **{name + when: _UNSET for name in ("left_at", "large_since", "turned_at") for when in ("", "_before")},
}
SENSOR = _blank(_READING | _PLANTS_LEVELS | _RUNNING | _EXPECTED | _DEPARTURE)


def fit_shape(contexts: int) -> tuple[int, int]:
    """Of one sensor's regression."""
    columns = FIRST_CONTEXT + TERMS_PER_CONTEXT * contexts
    return MOMENTS + columns, columns


MOST_REPEATS = 30
"""So many repeats show any sensor that usually moves to be stuck."""
_LIVENESS = {
    "value": _UNSET,
    "age": _NUMBER,
    "read_at": _COUNT,  # The number of the last reading that had it.
    "longest_absence": _COUNT,
    "moves": _COUNT,
    "ties": _COUNT,
    "travel": _NUMBER,
    "least_step": _NUMBER,
    "usual_size": _NUMBER,
    "run": f"({MOST_REPEATS},2)f8",  # The age and time of each suspect repeat, up to the one that showed it stuck.
    "run_length": _COUNT,
    "longest_run": _COUNT,
    "has_fallen": _FLAG,
    "has_risen": _FLAG,
    "is_whole": _FLAG,
    "is_stuck": _FLAG,
    "is_vouched_for": _FLAG,  # A person has confirmed its value, so that may repeat.
}
_STEPS = {
    "believed": _UNSET,  # The last value that was, and its age.
    "believed_age": _NUMBER,
    "least": _NUMBER,
    "most": _NUMBER,
    "believed_count": _COUNT,
    "steps": _COUNT,
    "last_step": _NUMBER,
    "usual_step": _NUMBER,
    "drift": _NUMBER,  # The usual step with its sign.
    "usual_change": _NUMBER,  # From one step to the next.
    "usual_gap": _NUMBER,
    "widest_step": _NUMBER,
    "is_count": _FLAG,
}
GATE = _blank(_LIVENESS | _STEPS)
