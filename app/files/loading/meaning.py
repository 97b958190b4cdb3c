"""What an import means for the assets that it touches: their lives, and anything about those that cannot be right."""

import statistics
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from app.clock import day
from app.engine.asset_type import units_per_day
from app.engine.common.wording import amount, listing
from app.history.position import Position
from app.storage import tables

_SLACK = 1.05  # For rounded ages, beside one day for dates with no time.
_NAMED = 5


@dataclass(frozen=True)
class _Lives:
    """Of one asset. A part whose fitting is not on record has no length, and is not counted."""

    unit: str
    ended: list[tuple[float, bool]]
    unmeasured_failures: int
    is_running: bool
    latest_at: datetime | None
    faults: set[str]


_FAULTS = {
    "zero": "Lives of age 0, which teach a fit nothing, are on {}.",
    "too old": "The dates rule out an age on {}: it is more than the time since the part was fitted. If the column is "
    "the machine's meter, give it as meter_column.",
    "falls back": "A later reading has a lower age than an earlier one on {}. If the part was changed, record that.",
}


def _has_a_length(life: Any) -> bool:
    return life.end_age is not None and (life.end_age > life.entry_age or not life.start_is_assumed)


def _is_too_old(position: Position, life: Any, age: float | None, at: datetime | None) -> bool:
    per_day = units_per_day(position.type.spec.time_unit)
    if not (per_day and age and at and life.started_at):
        return False
    return age - life.entry_age > _SLACK * per_day * ((at - life.started_at).total_seconds() / 86400 + 1)


@dataclass
class Meaning:
    _assets: dict[str, _Lives] = field(default_factory=dict)

    def note(self, connection: Connection, positions: Collection[Position]) -> None:
        """As the assets stand in this transaction."""
        query = select(tables.lives).where(tables.lives.c.asset_pk.in_([each.asset.pk for each in positions]))
        by_asset = defaultdict(list)
        for life in connection.execute(query.where(tables.lives.c.outcome.is_not(None))):
            by_asset[life.asset_pk].append(life)
        for position in positions:
            current = position.current
            ended = by_asset[position.asset.pk]
            faults = set()
            # Before an asset's first record there was some part, but nothing says for how long.
            known = [life for life in ended if _has_a_length(life)]
            if any(life.end_age <= 0 and (life.outcome == "failure" or life.number > 1) for life in known):
                faults.add("zero")
            ages = [(life, life.end_age, life.ended_at) for life in ended]
            if any(
                _is_too_old(position, *each) for each in [*ages, (current.life, current.last_age, current.reading_at)]
            ):
                faults.add("too old")
            if current.disordered_until:
                faults.add("falls back")
            self._assets[position.asset.id] = _Lives(
                position.type.spec.time_unit,
                [(life.end_age, life.outcome == "failure") for life in known],
                sum(life.outcome == "failure" and not _has_a_length(life) for life in ended),
                current.life.outcome is None,
                current.latest_at,
                faults,
            )

    def shown(self) -> dict[str, Any] | None:
        assets = self._assets.values()
        if not assets:
            return None
        ended = [life for each in assets for life in each.ended]
        units = {each.unit for each in assets}
        lengths = sorted(age for age, _ in ended) if len(units) == 1 else []
        overview = {
            "lives": len(ended) + sum(each.is_running for each in assets),
            "failures": sum(has_failed for _, has_failed in ended),
            "failures_of_unknown_age": sum(each.unmeasured_failures for each in assets),
            "running": sum(each.is_running for each in assets),
            "time_unit": min(units) if len(units) == 1 else None,
            "shortest_life": lengths[0] if lengths else None,
            "usual_life": statistics.median(lengths) if lengths else None,
            "longest_life": lengths[-1] if lengths else None,
            "observed_until": max((each.latest_at for each in assets if each.latest_at), default=None),
        }
        return overview | {"summary": _summary(overview)}

    def warnings(self) -> list[str]:
        warnings = []
        for fault, sentence in _FAULTS.items():
            if names := sorted(name for name, each in self._assets.items() if fault in each.faults):
                more = [f"{len(names) - _NAMED:,} more"] if len(names) > _NAMED else []
                warnings.append(sentence.format(listing(names[:_NAMED] + more)))
        return warnings


def _summary(overview: dict[str, Any]) -> str:
    taken_out = overview["lives"] - overview["failures"] - overview["running"]
    sentences = [
        f"These assets then have {overview['lives']:,} {'life' if overview['lives'] == 1 else 'lives'}: "
        f"{overview['failures']:,} failed, "
        f"{taken_out:,} taken out, and {overview['running']:,} still running."
    ]
    if overview["usual_life"] is not None:
        shortest, usual, longest = (
            amount(overview[f"{each}_life"], overview["time_unit"]) for each in ("shortest", "usual", "longest")
        )
        sentences.append(
            f"Of those that ended, the shortest was {shortest}, the usual {usual}, and the longest {longest}."
        )
    if unknown := overview["failures_of_unknown_age"]:
        they_were = "it was" if unknown == 1 else "they were"
        sentences.append(f"{unknown:,} more failed, but nothing says when {they_were} fitted.")
    if overview["observed_until"]:
        sentences.append(f"Their record ends on {day(overview['observed_until'])}.")
    return " ".join(sentences)
