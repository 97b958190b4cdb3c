"""An export is a whole copy, and is restored all or not at all."""

import csv
import json
import os
import shutil
import zipfile

import pytest

from app import clock
from app.advice.verify import differences
from app.errors import Conflict, Invalid
from app.files import uploads
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.storage import tables
from tests.support.client import ago
from tests.support.local import LocalApi, local_client
from tests.support.simulation import untidy
from tests.support.types import LASER

SEEDS = range(120 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 5)


@pytest.fixture(scope="module")
def _second(tmp_path_factory):
    with local_client(f"sqlite:///{tmp_path_factory.mktemp('copy')}/copy.db") as client:
        yield LocalApi(client)


@pytest.fixture
def source(_second):
    """The plant that is copied into `api` or `lite`."""
    _second.empty()
    return _second


def restore(api, path, **options):
    return uploads.import_file(api.db, path, ImportOptions(**options))


def everything(api):
    with api.db.read() as connection:
        return {name: connection.execute(table.select()).all() for name, table in tables.metadata.tables.items()}


def edit(path, change):
    path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize("seed", SEEDS)
def test_any_plant_gives_the_same_records_and_advice(source, lite, tmp_path, monkeypatch, seed):
    untidy.slow_the_clock(monkeypatch)
    untidy.fill(source, seed)
    now = clock.now()
    monkeypatch.setattr(clock, "now", lambda: now)
    export_plant(source.db, tmp_path)
    first = restore(lite, tmp_path)
    assert untidy.state(lite) == untidy.the_same_as(untidy.state(source))
    assert [each for each in differences(lite.db) if each[1]] == []
    for plant in (lite, source):
        again = restore(plant, tmp_path)
        assert (again["accepted"], again["duplicates"]) == (0, first["accepted"])


def small_plant(api, folder):
    api.put("/v1/plant", {"name": "Mill"})
    api.put("/v1/parts/diode", {"on_hand": 2})
    api.plant(LASER | {"part_id": "diode"}, "A", "B")
    for asset_id in "AB":
        api.event("replacement", asset_id, age=900)
        api.read(asset_id, age=250, value=0.5)
    export_plant(api.db, folder)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("readings.csv", lambda data: data.replace(b"B,2,,250.0,,0.5", b"B,2,,250.0,,nan"), "row 3 of readings.csv"),
        ("readings.csv", lambda data: data[: data.index(b"B,")], "has 1 rows"),
        ("readings.csv", lambda data: data[:-9], "cells"),
        ("readings.csv", lambda data: data.replace(b"B,", b"C,"), "'C'"),
        ("events.csv", lambda data: data.replace(b"replacement", b"\xff"), "events.csv cannot be read"),
        ("waveforms.jsonl", lambda data: b"{}\n", "line 1 of waveforms.jsonl"),
        ("score.jsonl", lambda data: data + b"{", "score.jsonl"),
    ],
)
def test_a_damaged_export_stores_nothing(source, lite, tmp_path, name, change, words):
    small_plant(source, tmp_path)
    edit(tmp_path / name, change)
    for dry_run in (True, False):
        with pytest.raises(Invalid, match=words):
            restore(lite, tmp_path, dry_run=dry_run)
    assert not any(everything(lite).values())


def test_a_restore_that_stops_leaves_a_plant_as_it_was(source, api, tmp_path):
    small_plant(source, tmp_path)
    api.plant(LASER | {"name": "Ours"}, "B")
    api.event("replacement", "B", age=900)
    api.read("B", age=250, value=0.7)
    before = everything(api)
    with pytest.raises(Conflict, match=r"row 3 of readings\.csv.*on_conflict=replace"):
        restore(api, tmp_path)
    assert everything(api) == before

    result = restore(api, tmp_path, on_conflict="replace")
    assert (result["accepted"], result["duplicates"], result["assets_created"]) == (3, 1, 1)
    api.finished(api.post(f"/v1/imports/{result['import_id']}/undo"))
    assert [(each["asset_id"], each["value"]) for each in api.items("/v1/readings")] == [("B", 0.7)]
    assert (api.items("/v1/parts"), api.get("/v1/asset-types/t")["name"]) == ([], "Ours")
    assert api.get("/v1/plant")["name"] is None


def work_keys(api):
    """Of the orders that a CMMS would raise as each part fails."""
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": ["recommendation.changed"]})
    api.event("failure", age=400)
    api.event("replacement", age=400)
    api.event("failure", age=100)
    with api.db.read() as connection:
        told = [json.loads(row.payload)["data"] for row in connection.execute(tables.deliveries.select())]
    api.delete(f"/v1/webhooks/{hook['id']}")
    return [each["work_key"] for each in told if each["action"] == "replace"]


def test_a_life_keeps_its_work_key_and_no_later_life_gets_an_old_one(source, lite, tmp_path):
    source.plant(LASER, "gone", "A")
    source.delete("/v1/assets/gone")
    source.event("replacement", age=900)
    export_plant(source.db, tmp_path)
    restore(lite, tmp_path)
    export_plant(lite.db, tmp_path)
    lite.empty()
    restore(lite, tmp_path)
    (present, _), (copied, following) = work_keys(source), work_keys(lite)
    assert copied == present
    assert following not in json.loads((tmp_path / "remnant.json").read_text())["work_keys"]["A"]


def test_e_mail_links_keep_their_host(source, lite, tmp_path):
    source.put("/v1/subscriptions/s", {"to": "a@plant.example"})
    export_plant(source.db, tmp_path)
    assert restore(lite, tmp_path)["warnings"] == []
    assert everything(lite)["subscriptions"][0].base_url == everything(source)["subscriptions"][0].base_url is not None


def test_what_could_no_longer_be_entered_is_restored(source, lite, tmp_path):
    source.plant({"time_unit": "day"}, "A", "gone", signal={"threshold": 5, "warning_level": 3})
    source.put("/v1/stops/s", {"asset_id": "gone", "starts_at": ago(days=-9), "ends_at": ago(days=-9), "discount": 0.5})
    source.delete("/v1/assets/gone")
    source.put("/v1/asset-types/t", {"time_unit": "day", "signal": {"direction": "falling"}})
    export_plant(source.db, tmp_path)
    restore(lite, tmp_path)
    assert [lite.items(path) for path in ("/v1/assets", "/v1/stops")] == [
        source.items(path) for path in ("/v1/assets", "/v1/stops")
    ]


def test_an_earlier_release_s_grades_stay_grades(source, lite, tmp_path):
    source.plant(untidy.GRADED)
    source.read(age=1, value="1")
    source.read(age=2, value="2.0")
    source.plant(LASER, "B", type_id="laser")
    source.read("B", age=1, value=1)
    export_plant(source.db, tmp_path)
    with (tmp_path / "readings.csv").open(newline="") as file:
        rows = [row[:6] for row in csv.reader(file)]
    with (tmp_path / "readings.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    restore(lite, tmp_path)
    assert [each["value"] for each in lite.items("/v1/readings")] == ["1", "2.0", 1.0]


def test_an_export_s_tables_can_be_imported_alone(source, lite, tmp_path):
    small_plant(source, tmp_path)
    lite.put("/v1/asset-types/t", LASER)
    for name in ("events.csv", "readings.csv"):
        assert restore(lite, tmp_path / name, type_id="t")["accepted"] == 2
    assert [(each["life"], each["value"]) for each in lite.items("/v1/readings")] == [(2, 0.5)] * 2


def test_the_command_takes_an_export_of_any_size(source, lite, tmp_path, monkeypatch):
    (folder := tmp_path / "plant").mkdir()
    small_plant(source, folder)
    archive = tmp_path / shutil.make_archive(folder, "zip", folder)
    monkeypatch.setattr(uploads, "MAX_UNPACKED_BYTES", 100)
    assert lite.upload(archive.read_bytes(), dry_run=True)["result"]["accepted"] == 4
    monkeypatch.setattr(uploads, "MAX_FILE_BYTES", 100)
    assert "remnant import" in lite.post("/v1/imports", content=archive.read_bytes(), expect=413)["detail"]
    assert restore(lite, archive)["accepted"] == 4


def test_a_zip_that_was_damaged_on_its_way_stores_nothing(source, lite, tmp_path):
    (folder := tmp_path / "plant").mkdir()
    small_plant(source, folder)
    with zipfile.ZipFile(tmp_path / "plant.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    edit(tmp_path / "plant.zip", lambda data: data.replace(b"B,2,,250.0,,0.5", b"B,2,,250.0,,0.6"))
    assert "damaged" in lite.upload((tmp_path / "plant.zip").read_bytes())["error"]
    assert lite.items("/v1/assets") == lite.items("/v1/imports") == []
