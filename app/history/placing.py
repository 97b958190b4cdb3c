"""A record's age in a life whose landmarks are known. Appending a reading and replaying a history both go by this."""

from datetime import datetime

from app.history.records import Life, Record

NO_AGE = "Not used: its time cannot be turned into an age, because the type has no usage_per_day."
AFTER_END = "Not used: it comes after the end of its life. If a new part was fitted, record the replacement."


def age_in(life: Life, record: Record, count: float | None, usage: float | None) -> float | None:
    """As given, or else by the meter's `count`, or else by the calendar."""
    if record.given_age is not None:
        return record.given_age
    if count is not None:
        return age_from_count(life, count)
    return None if record.at is None else age_from_time(life, record.at, usage)


def age_from_time(life: Life, at: datetime, usage: float | None) -> float | None:
    if usage is None or life.origin_at is None or life.origin_age is None:
        return None
    # Twelve digits keep every real difference, and make ten days exactly 240 hours in any unit.
    return max(float(f"{life.origin_age + (at - life.origin_at).total_seconds() * usage / 86400:.12g}"), 0.0)


def age_from_count(life: Life, count: float) -> float:
    return max(round(count - (life.meter_at_age_0 or 0.0), 9), 0.0)


def is_after_end(life: Life, record: Record) -> bool:
    if life.outcome is None:
        return False
    if record.at is not None and life.ended_at is not None:
        return record.at > life.ended_at
    return life.end_age is not None and record.age is not None and record.age > life.end_age
