"""The one way in. Readings, events and corrections, from any source, are stored within `receiving`."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from app.advice.service import Advice, Adviser, Cause, FollowUp, advising
from app.advice.visits import parts_of
from app.errors import Invalid, NotFound, Problem
from app.history import journal, loading, rules, store
from app.history.position import Position
from app.history.records import Reading, Record
from app.intake.machines import machines_among, share_out, unused_warning
from app.intake.merging import Merge, Mode, Outcome, finish
from app.storage.database import Database, chunks

# In one transaction of a batch: few enough that a single reading does not wait long behind it.
_ASSETS_AT_ONCE = 250
_MACHINES_AT_ONCE = 50
_CAUSES: tuple[Cause, ...] = ("time", "reading", "settings", "event", "correction")
"""Of several things that happen to an asset at once, the one that is last here is the cause of its advice."""
_PLAIN = Mode()
Result = Outcome | Problem
Row = tuple[str, Reading]
"""The id of an asset, or of a machine for all its parts, and a reading for it."""


class Intake:
    """Locked assets, and what has happened to each in this transaction."""

    def __init__(self, adviser: Adviser, mode: Mode, positions: dict[str, Position], machine_ids: Collection[str]):
        self.adviser = adviser
        self.connection = adviser.connection
        self.mode = mode
        self.positions = positions
        self.causes: dict[Position, Cause] = {}
        self.empty: set[Position] = set()
        """Those that are known to have no records."""
        self.unused_sensors: set[str] = set()
        """Of machines' readings: those that no part takes."""
        self.advice: dict[str, Advice] = {}
        """By asset id, once the transaction has ended."""
        self.made: set[Position] = set()
        self.superseded: dict[Position, list[int]] = {}
        self._shared = defaultdict[Position, list[Record]](list)
        self._as_found = {position: position.asset for position in positions.values()} if mode.import_pk else {}
        self._parts: dict[str, list[Position]] = {machine_id: [] for machine_id in machine_ids}
        for position in positions.values():
            if position.asset.machine_id in self._parts:
                self._parts[position.asset.machine_id].append(position)

    def position(self, asset_id: str) -> Position:
        if asset_id not in self.positions:
            raise loading.unknown_asset(asset_id)
        return self.positions[asset_id]

    def admit(self, position: Position, *, is_new: bool) -> None:
        """An asset that the caller has made, or locked, within the transaction."""
        self.positions[position.asset.id] = position
        self._as_found[position] = position.asset
        if is_new:
            self.made.add(position)
            self.empty.add(position)
            self.note(position, "settings")

    def asset_changes(self) -> list[journal.AssetChange]:
        return [
            journal.AssetChange(before, each.asset, each in self.made, self.superseded.get(each), self._shared[each])
            for each, before in self._as_found.items()
        ]

    def note_sent_again(self, position: Position, records: Sequence[Record]) -> None:
        """Another source holds these too, so they must outlast the import that first brought them."""
        if self.mode.is_history:
            self._shared[position] += records
        else:
            store.adopt(self.connection, records)

    def note(self, position: Position, cause: Cause) -> None:
        """Have the asset advised before the commit."""
        self.causes[position] = max(cause, self.causes.get(position, cause), key=_CAUSES.index)

    def add_reading(self, target: str, reading: Reading) -> list[Outcome]:
        """Returns it as stored, with its id: for a machine, once for each part that takes some of it."""
        (outcomes,), fresh = self._merge([(target, reading)])
        if isinstance(outcomes, Problem):
            raise outcomes
        for asset_pk, each in fresh:
            store.insert_record(self.connection, asset_pk, each)
        return outcomes

    def add_readings(self, rows: Sequence[Row]) -> list[Result]:
        """In bulk. One bad row never fails the rest."""
        results, fresh = self._merge(rows)
        if not self.mode.dry_run:
            store.insert_readings(self.connection, fresh, self.mode.import_pk)
        return [each if isinstance(each, Problem) else max(each, key=lambda own: own.is_new) for each in results]

    def _merge(self, rows: Sequence[Row]) -> tuple[list[list[Outcome] | Problem], list[tuple[int, Reading]]]:
        """Each row's outcomes, and the readings to insert. A row is taken by all of its assets, or by none."""
        shared = [self._shares(*row) for row in rows]
        offered = defaultdict(list)
        for shares in shared:
            for position, reading in shares if isinstance(shares, list) else ():
                offered[position].append(reading)
        merges = {
            position: Merge(self.connection, position, readings, self.mode, is_empty=position in self.empty)
            for position, readings in offered.items()
        }
        results = [
            self._take(target, shares, merges) if isinstance(shares, list) else shares
            for (target, _), shares in zip(rows, shared, strict=True)
        ]
        finish(self.connection, merges.values(), self.adviser.now)
        for position, merge in merges.items():
            self.empty.discard(position)
            self.note_sent_again(position, merge.sent_again)
            if merge.fresh or merge.amended:
                self.note(position, "correction" if merge.has_corrected else "reading")
        return results, [(position.asset.pk, each) for position, merge in merges.items() for each in merge.fresh]

    def _shares(self, target: str, reading: Reading) -> list[tuple[Position, Reading]] | Problem:
        try:
            if target in self._parts:
                shares, unused = share_out(self._parts[target], reading)
                self.unused_sensors.update(unused)
            else:
                shares = [(self.position(target), reading)]
        except (Invalid, NotFound) as error:
            return error
        for position, own in shares:
            try:
                rules.check(position, own, may_wait_for_life=self.mode.is_history)
            except Invalid as error:
                return self._naming_the_part(target, position, error)
        return shares

    def _take(
        self, target: str, shares: list[tuple[Position, Reading]], merges: dict[Position, Merge]
    ) -> list[Outcome] | Problem:
        for position, own in shares:
            if conflict := merges[position].conflict(own):
                return self._naming_the_part(target, position, conflict)
        return [merges[position].take(own) for position, own in shares]

    def _naming_the_part(self, target: str, position: Position, problem: Problem) -> Problem:
        if target not in self._parts:
            return problem
        return type(problem)(f"For the part {position.asset.id!r}: {problem.detail}", problem.errors)


@contextmanager
def receiving(
    db: Database,
    asset_ids: Collection[str],
    mode: Mode = _PLAIN,
    *,
    machine_ids: Collection[str] = (),
    now: datetime | None = None,
    follow_up: FollowUp | None = None,
) -> Iterator[Intake]:
    """Lock the assets and the machines' parts, let the caller add records, advise those that changed, and commit.

    With a `follow_up` it waits for nothing. Assets that are not ready are left out, and the caller runs the follow-up.
    """
    with advising(db, now, follow_up) as adviser:
        connection = adviser.connection
        part_ids = [row.id for rows in parts_of(connection, machine_ids).values() for row in rows]
        positions = loading.positions(connection, {*asset_ids, *part_ids}, only_ready=follow_up is not None)
        intake = Intake(adviser, mode, positions, machine_ids)
        yield intake
        if mode.dry_run:
            adviser.review_directions(intake.causes)  # A preview says how the signal would be taken.
            connection.rollback()
            adviser.follow_up = FollowUp()
            return
        if mode.import_pk:
            journal.note_assets(connection, mode.import_pk, intake.asset_changes())
        intake.advice = adviser.advise(intake.causes)


def add_reading(
    db: Database, asset_id: str, reading: Reading, mode: Mode = _PLAIN, now: datetime | None = None
) -> tuple[Outcome, Advice]:
    with receiving(db, [asset_id], mode, now=now) as intake:
        (outcome,) = intake.add_reading(asset_id, reading)
        intake.note(intake.position(asset_id), "time")  # A repeat is answered with advice too.
    return outcome, intake.advice[asset_id]


def add_machine_reading(
    db: Database, machine_id: str, reading: Reading, mode: Mode = _PLAIN
) -> tuple[list[Outcome], list[str]]:
    """Returns each part's reading as stored, and warnings."""
    with receiving(db, [], mode, machine_ids=[machine_id]) as intake:
        outcomes = intake.add_reading(machine_id, reading)
    return outcomes, unused_warning(intake.unused_sensors)


def add_readings(db: Database, rows: Sequence[Row], mode: Mode = _PLAIN) -> tuple[list[Result], list[str]]:
    """Each row's result, and warnings. Each asset is assessed once."""
    places = defaultdict(list)
    for index, (target, _) in enumerate(rows):
        places[target].append(index)
    with db.read() as connection:
        machine_ids = machines_among(connection, places)
    results: dict[int, Result] = {}
    unused = set[str]()
    for targets in chunks(list(places), _MACHINES_AT_ONCE if machine_ids else _ASSETS_AT_ONCE):
        indices = sorted(index for target in targets for index in places[target])
        with receiving(db, targets, mode, machine_ids=machine_ids.intersection(targets)) as intake:
            results.update(zip(indices, intake.add_readings([rows[index] for index in indices]), strict=True))
        unused |= intake.unused_sensors
    return [results[index] for index in range(len(rows))], unused_warning(unused)
