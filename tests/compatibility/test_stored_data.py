"""Data stored at any released schema opens whole, after all migrations, on both databases."""

import base64
import json
from datetime import datetime
from pathlib import Path

import pytest
from pytest import approx
from sqlalchemy import JSON, DateTime, LargeBinary, MetaData, null, text

from app.advice.verify import differences
from app.storage import tables
from app.storage.database import Database
from app.storage.migrate import migrate
from tests.support.local import LocalApi, local_client

COPIES = sorted(Path(__file__).parent.glob("database_*.json"))


def restore(url, revision, rows):
    """Through the tables as that revision made them, not as the code now knows them."""
    db, then = Database(url), MetaData()
    migrate(db, revision)

    def value(column, stored):
        if stored is None:
            return null() if isinstance(column.type, JSON) else None
        if isinstance(column.type, LargeBinary):
            return base64.b64decode(stored)
        return datetime.fromisoformat(f"{stored}Z") if isinstance(column.type, DateTime) else stored

    with db.write() as connection:
        then.reflect(connection)
        for table in then.sorted_tables:
            for row in rows.get(table.name, ()):
                connection.execute(
                    table.insert().values({name: value(table.c[name], each) for name, each in row.items()})
                )
            if not db.is_sqlite and (serial := table.autoincrement_column) is not None:
                connection.execute(
                    text(
                        f"SELECT setval(pg_get_serial_sequence('{table}', '{serial.name}'), "
                        f"max({serial.name})) FROM {table}"
                    )
                )
    db.close()


def holds(old, new):
    """Whether all that an answer said is still said. More may be said beside it."""
    if isinstance(old, dict):
        return all(name in new and holds(each, new[name]) for name, each in old.items())
    return len(old) == len(new) and all(map(holds, old, new)) if isinstance(old, list) else old == new


def test_the_latest_copy_has_every_kind_of_record():
    rows = json.loads(COPIES[-1].read_text())["rows"]
    unreleased = {"sent_forms", "cases"}  # The next release's copy must have it, and this line then fails.
    assert {name for name, some in rows.items() if some} == set(tables.metadata.tables) - unreleased


def _quick_if_released(path):
    is_quick = path == COPIES[-1] or path.stem.endswith(("0001", "0005"))
    return pytest.param(path, id=path.stem, marks=[] if is_quick else [pytest.mark.long])


@pytest.mark.parametrize("path", [_quick_if_released(path) for path in COPIES])
def test_a_stored_database_opens_whole_and_goes_on(database_url, path):
    copy = json.loads(path.read_text())
    restore(database_url, path.stem.removeprefix("database_"), copy["rows"])
    with local_client(database_url) as client:
        client.headers["Authorization"] = f"Bearer {copy['key']}"
        api = LocalApi(client)
        assert [route for route, answer in copy["answers"].items() if not holds(answer, api.get(route))] == []
        assert [each for each in differences(api.db) if each[1]] == []
        for asset_id, age in copy["replacement_ages"].items():
            assert (api.advice(asset_id)["replacement"] or {}).get("age") == (age and approx(age, rel=1e-3))
        assert api.read("L1", meter=1305, value=2.4)["reading"]["age"] == 1000
        assert api.finished(api.items("/v1/jobs", status="queued")[0])["result"]["spares"] == 3
        assert api.get("/v1/parts/diode/recommendation")["on_order"] == 2
