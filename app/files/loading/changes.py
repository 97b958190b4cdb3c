"""The changes of part that a list of lives or of failures takes for granted. Each function is about one asset."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from app.clock import EARLIEST, LATEST
from app.files.loading.entries import IMPLIED, Entry
from app.history.records import Event

ASSUMED = "Assumed from the failure, as no replacement was on record."
"""The note on such a replacement, by which it is known again."""
_DAY = timedelta(days=1)


def _replacement(ending: Entry, **details: str) -> Entry:
    return ending._replace(event="replacement", details={IMPLIED: True, **details})


def lives_in_a_row(entries: Sequence[Entry]) -> list[Entry]:
    """Each row is a whole life, so a new part follows each but the last. Only that one can still be running."""
    completed = [each for each in entries if each.event == "asset"]
    lives = [each for each in entries if each.event != "asset"]
    # Parts that still run come last, wherever the file has them. Their rows change places, as rows set the lives.
    rows = sorted(each.row for each in lives)
    lives.sort(key=lambda each: (each.event == "running", each.at or EARLIEST))
    if not any(each.at for each in lives):
        lives = [life._replace(row=row) for life, row in zip(lives, rows, strict=True)]
    for life in lives[:-1]:
        completed += [life._replace(event="suspension") if life.event == "running" else life, _replacement(life)]
    for life in lives[-1:]:
        if life.event != "running":
            completed.append(life)
            continue
        if entry_age := (life.details or {}).get("entry_age"):
            completed.append(life._replace(event="asset", at=None, details={"entry_age": entry_age, IMPLIED: True}))
        completed.append(life._replace(event=None, details=None))  # A reading of its age alone.
    return completed


def _times(entries: Sequence[Entry], stored: Sequence[Event], kind: str) -> list[datetime]:
    read = [each.at for each in entries if each.event == kind and each.at]
    return sorted(read + [each.at for each in stored if each.kind == kind and each.at])


def replacements_after_failures(entries: Sequence[Entry], stored: Sequence[Event], zone: str | None) -> list[Entry]:
    """A replacement at local midnight has only a date, and takes the time of that day's failure.

    The timeline does the same for midnight in UTC, but cannot know the file's zone.
    """
    if zone in (None, "UTC"):
        return list(entries)
    failures = _times(entries, stored, "failure")
    replacements = _times(entries, stored, "replacement")

    def moved(entry: Entry) -> Entry:
        if entry.event != "replacement" or not entry.at or entry.at.astimezone(ZoneInfo(zone or "")).time() != time.min:
            return entry
        failure = next(iter(failures[bisect_right(failures, entry.at) :]), LATEST)
        following = next(iter(replacements[bisect_right(replacements, entry.at) :]), LATEST)
        is_its_own = failure < entry.at + _DAY and (following == failure or following >= entry.at + 2 * _DAY)
        return entry._replace(at=failure) if is_its_own else entry

    return [moved(entry) for entry in entries]


def _is_followed(failure: datetime, failures: list[datetime], replacements: list[datetime]) -> bool:
    """By a replacement before the next failure, or on that day."""
    following = next(iter(failures[bisect_right(failures, failure) :]), LATEST)
    return bisect_left(replacements, following) > bisect_right(replacements, failure - _DAY)


def assumed_replacements(entries: Sequence[Entry], stored: Sequence[Event]) -> list[Entry]:
    """For a log that has failures alone."""
    failures = _times(entries, stored, "failure")
    replacements = _times((), stored, "replacement")
    return [
        _replacement(each, note=ASSUMED)
        for each in entries
        if each.event == "failure" and each.at and not _is_followed(each.at, failures, replacements)
    ]


def superseded(entries: Sequence[Entry], stored: Sequence[Event]) -> list[int]:
    """The ids of assumed replacements for which the file has the real one."""
    real = _times([each for each in entries if (each.details or {}).get("note") != ASSUMED], (), "replacement")
    failures = _times(entries, stored, "failure")
    assumed = [each for each in stored if each.kind == "replacement" and each.note == ASSUMED]
    return [each.id for each in assumed if each.id and each.at and _is_followed(each.at, failures, real)]
