"""New readings joining one asset's. Those that follow its last extend its state, and any other replays its life."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection

from app.audit import trail
from app.errors import Conflict
from app.history import rules, store
from app.history.appending import append, can_append
from app.history.position import Position
from app.history.records import Reading, Record
from app.history.schemas import as_sent
from app.storage import tables


@dataclass(frozen=True)
class Mode:
    replace: bool = False
    """Another value for the same moment corrects the stored one."""
    is_history: bool = False
    """From a file: a life may not have begun yet, and what was withdrawn or corrected must not come back."""
    dry_run: bool = False
    is_partial: bool = False
    """A correction leaves the sensors that it does not have, such as those of another measuring point."""
    import_pk: int | None = None
    """Of the import whose journal is kept."""


class Outcome(NamedTuple):
    reading: Reading
    """As stored."""
    is_new: bool
    asset_id: str


class Merge:
    """Ask each reading for its `conflict`, `take` those that are to be kept, and pass it to `finish`."""

    def __init__(
        self, connection: Connection, position: Position, readings: Sequence[Reading], mode: Mode, *, is_empty: bool
    ) -> None:
        """`is_empty` says that the asset has no records yet, which saves looking for them."""
        self.connection = connection
        self.position = position
        self.mode = mode
        self.fresh: list[Reading] = []
        """Those taken that are for a new moment. The caller inserts them."""
        self.amended: dict[Reading, None] = {}
        self.has_corrected = False
        self.sent_again: list[Reading] = []
        self._repeated: dict[Reading, Reading] = {}
        self.history: store.History | None = None
        """If the readings do not just extend the current life."""
        if not mode.is_history and can_append(position, readings):
            return
        if not is_empty:
            self._repeated = self._find_repeats(readings)
        self._offered = [each for each in readings if each not in self._repeated]
        if self._offered and not can_append(position, self._offered):
            if mode.replace:  # One that repeats what is stored may undo a correction that comes before it.
                self._repeated = {}
                self._offered = list(readings)
            self._place_in_history(is_empty)

    def _find_repeats(self, readings: Sequence[Reading]) -> dict[Reading, Reading]:
        """The stored twins of those that say nothing new, found by index so that sending a batch again is cheap."""
        table = tables.readings
        undated = [each for each in readings if each.at is None]
        ranges: list[ColumnElement[bool]] = []
        if times := [each.at for each in readings if each.at]:
            ranges.append(table.c.at.between(min(times), max(times)))
        if ages := [each.given_age for each in undated if each.given_age is not None]:
            ranges.append(table.c.life.in_({each.life for each in undated}) & table.c.age.between(min(ages), max(ages)))
        if meters := [each.meter for each in undated if each.given_age is None and each.meter is not None]:
            ranges.append(table.c.meter.between(min(meters), max(meters)))
        is_plain_file = self.mode.is_history and not self.mode.replace
        known = store.known_to_files(table) if is_plain_file else table.c.withdrawn_at.is_(None)
        stored = defaultdict[object, list[Reading]](list)
        for within in ranges:
            for old in store.load_where(self.connection, Reading, self.position.asset.pk, within, known):
                for moment in (old.at, (old.life, old.age), old.meter):
                    stored[moment].append(old)
        repeats = {}
        for new in readings if stored else ():
            twins = stored.get(new.at or (new.meter if new.given_age is None else (new.life, new.given_age)), [])
            if same := next((old for old in twins if rules.compare(old, new) == "same"), None):
                repeats[new] = same
        return repeats

    def _place_in_history(self, is_empty: bool) -> None:
        position = self.position
        lives = [position.current.life] if is_empty else store.load_lives(self.connection, position.asset.pk)
        since = min(store.life_at(lives, each) for each in self._offered)
        history = self.history = store.History(self.connection, position, since, lives, is_empty=is_empty)
        self._held = history.readings
        history.readings = [*self._held, *self._offered]
        self._timeline = history.lay_out()
        self._moments = rules.Moments(self._held)

    def _twin(self, new: Reading) -> Reading | None:
        return self._repeated.get(new) or (self._moments.twin(new) if self.history else None)

    def conflict(self, new: Reading) -> Conflict | None:
        old = None if self.mode.replace or new in self._repeated else self._twin(new)
        return rules.conflict(old) if old and rules.compare(old, new) == "differs" else None

    def take(self, new: Reading) -> Outcome:
        asset_id = self.position.asset.id
        old = self._twin(new)
        if old is None:
            self.fresh.append(new)
            if self.history:
                self._moments.add(new)
            return Outcome(new, True, asset_id)
        relation = rules.compare(old, new)
        if relation == "same":
            self.sent_again.append(old)
            return Outcome(old, False, asset_id)
        before = as_sent(old)
        _overwrite(old, new, keep_sensors=relation == "adds" or self.mode.is_partial)
        self.amended[old] = None
        if relation == "differs" or before.get("confirmed") != old.confirmed:
            note_correction(self.connection, asset_id, before, old)
            self.has_corrected = True
        return Outcome(old, True, asset_id)

    def replay(self, now: datetime) -> None:
        """Its history, with what was taken."""
        assert self.history is not None
        self.history.readings = [*self._held, *self.fresh]
        self.history.replay(self._timeline if self.fresh == self._offered else None)
        for each in self.amended:
            if each.id is not None:
                store.correct(self.connection, each, now, self.mode.import_pk)


def finish(connection: Connection, merges: Collection[Merge], now: datetime) -> None:
    """Bring the positions up to date with what was taken, and store what that changes in their earlier records."""
    extended = []
    replayed = []
    for merge in merges:
        if merge.history is None:
            merge.fresh = append(merge.position, merge.fresh)
            extended.append(merge.position)
        elif merge.fresh or merge.amended:
            merge.replay(now)
            replayed.append(merge.history.changes())
    store.save_revised_flags(connection, extended)
    store.save_changes(connection, replayed)


def note_correction(connection: Connection, asset_id: str, before: dict[str, Any], record: Record) -> None:
    """The trail keeps only what differs, so the record's id is given on one side alone."""
    kind = type(record).__name__.lower()
    trail.note(connection, kind, asset_id, before | {"id": None}, as_sent(record), "corrected")


def _overwrite(old: Reading, new: Reading, *, keep_sensors: bool) -> None:
    old.received_at = new.received_at
    old.running = rules.running_of_both(old, new)
    if new.has_values:
        old.value = new.value
        old.label = new.label
        old.sensors = ({**(old.sensors or {}), **(new.sensors or {})} or None) if keep_sensors else new.sensors
    old.confirmed = old.confirmed if new.confirmed is None and keep_sensors else new.confirmed
    old.at = new.at or old.at
    old.given_age = old.given_age if new.given_age is None else new.given_age
    old.meter = old.meter if new.meter is None else new.meter
