"""Life data whose rows name no asset: the ids that it is given, and how an edited copy of such a file is known."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from sqlalchemy import Connection, select

from app.errors import Invalid
from app.storage.tables import assets, events

_MOST = 0.75  # Of an earlier file's lives.
_LEAST_TELLING = 3  # Different ages. Two tests that were stopped at one age have that in common.


def life_id(digest: str, row: int | str) -> str:
    return f"life {digest[:6]}-{row}"


def check_not_a_copy(connection: Connection, type_id: str | None, digest: str, ages: Iterable[float]) -> None:
    """Each file's lives get ids of their own, so those of an edited copy would all count twice."""
    unnamed = assets.c.id.like(life_id("______", "%")) & ~assets.c.id.like(life_id(digest, "%"))
    query = select(assets.c.id, events.c.given_age).join(events).where(assets.c.type_id == type_id, unnamed)
    by_file = defaultdict[str, Counter[float]](Counter)
    for asset_id, age in connection.execute(query.where(events.c.withdrawn_at.is_(None))):
        by_file[asset_id.partition("-")[0]][age] += 1
    new = Counter(ages)
    for earlier in by_file.values():
        common = earlier & new
        if len(common) >= _LEAST_TELLING and common.total() >= _MOST * earlier.total():
            raise Invalid(
                f"The rows name no asset, and {common.total():,} of them repeat lives from an earlier file, which "
                "would count twice. If this is an edited copy, undo that import first. If they are other parts, "
                "give the file a column of ids."
            )
