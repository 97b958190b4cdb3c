"""Cumulative meters, made into one count that goes on across a rollover or a new meter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from app.engine.common.wording import number
from app.history.records import Asset, Event, Record


@dataclass(frozen=True, slots=True)
class MeterState:
    """Where the meter stood at its latest record."""

    shown: float
    offset: float
    """Added to what the meter shows, this gives the count."""
    time: datetime | None


def meter_time(record: Record) -> datetime:
    return record.at or record.received_at


def _capacity(asset: Asset, before: float, after: float) -> float | None:
    """The count at which the meter started again between these two values, if it looks as though it did."""
    if asset.meter_rollover:
        return asset.meter_rollover if before - after > asset.meter_rollover / 2 else None
    if before < 900:
        return None
    for capacity in (10.0 ** math.ceil(math.log10(before + 1e-9)), 2.0**16, 2.0**32):
        if 0.9 * capacity <= before < capacity and after <= 0.1 * capacity:
            return capacity
    return None


def unwrap(asset: Asset, records: Iterable[Record]) -> tuple[dict[Record, float], MeterState | None]:
    """The count at each record that has a meter, and the meter's last state. Records at a jump are flagged."""
    metered = [each for each in records if each.meter is not None or getattr(each, "kind", "") == "meter_replaced"]
    # At one moment, what the old meter showed comes before the change, and what the new one showed after it.
    changes = {meter_time(each): each for each in metered if isinstance(each, Event) and each.kind == "meter_replaced"}

    def order(record: Record) -> tuple[datetime, int]:
        change = changes.get(meter_time(record))
        if change is None or change is record:
            return meter_time(record), 1
        return meter_time(record), 2 if record.meter == (change.new_meter or 0.0) else 0

    metered.sort(key=order)
    counts: dict[Record, float] = {}
    shown = asset.meter_at_installation
    offset = 0.0
    for index, record in enumerate(metered):
        value = record.meter if record.meter is not None else shown or 0.0
        following = metered[index + 1].meter if index + 1 < len(metered) else None
        if shown is not None and value < shown:
            is_glitch = following is not None and following >= shown and value < shown / 2 and record.at is not None
            capacity = None if is_glitch else _capacity(asset, shown, value)
            fell = f"The meter fell from {number(shown, 6)} to {number(value, 6)}"
            if capacity:
                offset = offset + capacity
                shown = value
                record.flag = (
                    None if asset.meter_rollover else f"{fell}, which was taken as a rollover at {number(capacity)}."
                )
            elif record.at is not None and value < shown / 2 and not is_glitch:
                offset = offset + shown
                shown = value
                record.flag = (
                    f"{fell}, which was taken as a new meter that began at 0. A meter_replaced event can say otherwise."
                )
            elif record.at is not None:  # With no time it is simply a late record.
                value = shown
                record.flag = f"{fell}, which was taken as a misreading. The part has not aged."
        shown = max(value, shown or 0.0)
        counts[record] = offset + value
        if isinstance(record, Event) and record.kind == "meter_replaced":
            offset = offset + shown - (record.new_meter or 0.0)
            shown = record.new_meter or 0.0
    if shown is None or not metered:
        return counts, None
    # After a flagged record, the next one may show that it was a glitch, so the whole count is made again.
    return counts, MeterState(shown, offset, None if metered[-1].flag else meter_time(metered[-1]))
