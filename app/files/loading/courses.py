"""Following each asset through a file, for where its lives end: at the last row, or where the age restarts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from app.clock import EARLIEST
from app.engine.common.wording import listing
from app.files.loading.entries import IMPLIED, Entry
from app.files.mapping.layout import Layout

_MOST_RUNS = 1000  # Of one asset. With more, the rows are simply in no order.
_LEAST_READINGS = 3  # In an undated run, on average, for it to be a life and not a row out of place.
_RESTARTS_BELOW = 0.5  # Of the age that was reached.


@dataclass(slots=True)
class _Run:
    """Rows of one asset whose ages do not fall."""

    first: Entry
    last: Entry
    count: int = 1


@dataclass
class Courses:
    layout: Layout
    restart: str | None
    warnings: list[str] = field(default_factory=list)

    @property
    def _may_restart(self) -> bool:
        roles = self.layout.roles
        says_itself = roles["life"] or roles["event"] or roles["meter"] or self.restart == "same_life"
        return self.layout.content == "readings" and bool(roles["age"]) and not says_itself

    @property
    def is_needed(self) -> bool:
        return self._may_restart or self.layout.last_row is not None

    def followed(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The entries, and then the events that their courses imply."""
        runs: dict[str, list[_Run]] = {}
        latest: dict[tuple[str, int | None], Entry] = {}
        may_restart = self._may_restart
        ends = self.layout.last_row is not None
        for entry in entries:
            yield entry
            if entry.event is not None:
                continue
            if ends and _moment(entry) >= _moment(latest.get((entry.asset_id, entry.life), entry)):
                latest[entry.asset_id, entry.life] = entry
            if not may_restart or entry.age is None:
                continue
            own = runs.setdefault(entry.asset_id, [])
            if own and entry.age >= (own[-1].last.age or 0.0):
                own[-1].last = entry
                own[-1].count += 1
            elif len(own) < _MOST_RUNS:
                own.append(_Run(entry, entry))
        restarted = self._restarted({name: own for name, own in runs.items() if len(own) > 1})
        for own in restarted.values():
            for run, following in pairwise(own):
                yield from self._ending(run.last)
                yield _change(run.last, following.first)
        for (asset_id, life), entry in latest.items():
            yield from self._ending(restarted[asset_id][-1].last if asset_id in restarted else entry)
            if life is not None and (asset_id, life + 1) in latest:
                yield _change(entry, entry)

    def _ending(self, last: Entry) -> Iterator[Entry]:
        if self.layout.last_row:
            yield last._replace(event=self.layout.last_row, value=None, details=None, running=None)

    def _restarted(self, runs: dict[str, list[_Run]]) -> dict[str, list[_Run]]:
        """The assets whose runs are lives. Of the others, those whose rows are in some order are warned of."""
        lives = {name: own for name, own in runs.items() if self.restart == "new_life" or _are_lives(own)}
        doubtful = [name for name, own in runs.items() if name not in lives and _fall_back(own)]
        if lives and self.restart is None:
            self.warnings.append(
                f"The age starts again on {_some(list(lives))}, which was taken as a new part, or new oil, each time. "
                "If the rows are only out of order, set the option restart to same_life."
            )
        if doubtful:
            self.warnings.append(
                f"The age falls back on {_some(doubtful)}, and the rows were kept in one life. If a new part was "
                "fitted there, set the option restart to new_life."
            )
        return lives


def _moment(entry: Entry) -> tuple[object, float]:
    return entry.at or EARLIEST, entry.age or entry.meter or 0.0


def _some(names: list[str]) -> str:
    return listing(names[:5] + ([f"{len(names) - 5:,} more"] if len(names) > 5 else []))


def _change(last: Entry, first: Entry) -> Entry:
    """Some time between the old part's last reading and the new one's first."""
    at = last.at + (first.at - last.at) / 2 if last.at and first.at else last.at
    return last._replace(at=at, event="replacement", value=None, details={IMPLIED: True}, running=None)


def _is_another_series(run: _Run, following: _Run) -> bool:
    """The next sensor's rows, or the same rows over again."""
    old, new = run.first, following.first
    return (old.details or {}).keys() != (new.details or {}).keys() or old[2:] == new[2:]


def _fall_back(runs: list[_Run]) -> bool:
    is_in_order = sum(run.count for run in runs) >= 2 * len(runs)
    return is_in_order and not any(_is_another_series(*pair) for pair in pairwise(runs))


def _are_lives(runs: list[_Run]) -> bool:
    """Each begins again near 0. Dates prove it; without them, the runs must be long, and cover the same ages."""
    for run, following in pairwise(runs):
        last, first = run.last, following.first
        if _is_another_series(run, following) or (first.age or 0.0) > _RESTARTS_BELOW * (last.age or 0.0):
            return False
        if last.at and first.at:
            goes_on_from_before = following.count > 1 and _is_mistyped(run, following)
            if first.at <= last.at or goes_on_from_before or (following.count == 1 and len(runs) == 2):
                return False
        elif following is not runs[-1] and (following.last.age or 0.0) < (run.first.age or 0.0):
            return False
    has_dates = all(run.first.at for run in runs)
    return has_dates or min(runs[0].count, sum(run.count for run in runs[1:]) / (len(runs) - 1)) >= _LEAST_READINGS


def _is_mistyped(run: _Run, following: _Run) -> bool:
    """The run's later ages are too great for a part that was new at its start."""
    old = run.last
    first = following.first
    last = following.last
    assert old.at and first.at and last.at and run.first.at
    pace = ((old.age or 0.0) - (run.first.age or 0.0)) / max((old.at - run.first.at).total_seconds(), 1.0)
    gained = (last.age or 0.0) - (first.age or 0.0)
    return (
        run.count > 1
        and (last.age or 0.0) > (old.age or 0.0)
        and gained > pace * (last.at - first.at).total_seconds() + (old.age or 0.0) / 2
    )
