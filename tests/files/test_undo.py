"""Taking an import back."""

import io
import json
import os
import random
import zipfile

import pytest

from app import clock
from app.demo.samples import sample_files
from app.files.options import ImportOptions
from app.files.undo.service import undo_import
from app.files.uploads import import_file
from app.web.spreadsheet import csv_pieces
from tests.compatibility.test_stored_data import COPIES, restore
from tests.support.client import ago
from tests.support.local import HTML, LocalApi, local_client
from tests.support.processes import remnant
from tests.support.simulation import untidy
from tests.support.types import LASER, PUMP
from tests.support.vibration import FAN, RATE, record, send

SEEDS = range(120 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 4)
WRONG = ["CM=breakdown", "PM=replacement", "LUBE=breakdown"]
RIGHT = ["CM=breakdown", "PM=replacement", "LUBE=ignore"]


def imported(api, file, **options):
    job = api.upload(file, **options)
    assert job["status"] == "succeeded", job["error"]
    return job


def undo(api, job, **query):
    done = api.finished(api.post(f"/v1/imports/{job['id']}/undo", expect=202, **query))
    assert done["status"] == "succeeded", done["error"]
    return done["result"]


def values(api):
    return [each["values"] or each["value"] for each in api.items("/v1/readings")]


def failures(job):
    return job["result"]["meaning"]["failures"]


def test_a_wrong_mapping_is_taken_back_and_the_right_one_loads(api):
    files = sample_files(clock.now().date())
    api.put("/v1/asset-types/t", PUMP)
    imported(api, files["readings.csv"], type_id="t")
    wrong = imported(api, files["work-orders.csv"], event_map=WRONG, save_profile="cmms", file_name="orders.csv")
    said = undo(api, wrong, dry_run=True)
    assert (failures(wrong), said["events_withdrawn"]) == (73, len(api.items("/v1/events")))
    done = undo(api, wrong)
    assert done | {"summary": "", "dry_run": True} == said | {"summary": ""}
    assert (api.items("/v1/events"), api.items("/v1/import-profiles"), len(values(api))) == ([], [], 192)
    assert failures(imported(api, files["work-orders.csv"], event_map=RIGHT)) == 18

    assert "already been undone" in api.post(f"/v1/imports/{wrong['id']}/undo", expect=409)["detail"]
    assert [(each["file_name"], bool(each["undone_at"])) for each in api.items("/v1/imports")][1] == (
        "orders.csv",
        True,
    )
    (entry,) = (each for each in api.items("/v1/audit", kind="import") if each["what"] != "import.finished")
    assert (entry["what"], entry["subject"], entry["after"]["summary"]) == (
        "import.undone",
        wrong["id"],
        done["summary"],
    )
    assert len(api.items("/v1/events", include_withdrawn=True)) > said["events_withdrawn"]


def untidy_file(rng, made):
    rows = []
    for asset_id, (_, style) in made.items():
        for step in rng.sample(range(22), 6):
            said = {"event": rng.choice(untidy.EVENTS[:5])} if rng.random() < 0.3 else {"value": rng.randrange(9) / 2}
            rows.append({"asset": asset_id, **untidy.moment(rng, style, step), **said})
    return "".join(csv_pieces(["asset", "at", "age", "meter", "value", "event"], rows))


@pytest.mark.parametrize("seed", SEEDS)
def test_any_imports_undone_leave_the_plant_as_it_was(lite, monkeypatch, seed):
    untidy.slow_the_clock(monkeypatch)
    made = untidy.fill(lite, seed, steps=10) | {"new": ("", ["age"])}
    rng = random.Random(seed)
    options = {
        "type_id": made[next(iter(made))][0],
        "age_column": "age",
        "meter_column": "meter",
        "restart": "same_life",
    }
    later = clock.now()
    with monkeypatch.context() as frozen:
        frozen.setattr(clock, "now", lambda: later)
        before = untidy.state(lite)
    jobs = [
        imported(
            lite, untidy_file(rng, made), on_conflict=rng.choice(["reject", "replace"]), allow_shifted=True, **options
        )
        for _ in range(2)
    ]
    assert all(job["result"]["accepted"] for job in jobs)
    for job in jobs[::-1]:
        undo(lite, job)
    monkeypatch.setattr(clock, "now", lambda: later)
    assert untidy.state(lite) == untidy.the_same_as(before)


def test_later_records_and_corrections_stay_and_the_file_does_not_quarrel_with_them(api):
    api.put("/v1/asset-types/t", LASER)
    file = "asset,age,value\n" + "".join(f"{name},{age},{age / 1000}\n" for name in "ABCD" for age in (100, 200))
    job = imported(api, file, type_id="t")
    api.read("A", age=300, value=0.3)
    first, second = (each["id"] for each in api.items("/v1/assets/B/readings"))
    api.put(f"/v1/assets/B/readings/{first}", {"age": 100, "value": 0.15})
    api.delete(f"/v1/assets/B/readings/{second}")
    api.put("/v1/assets/C", {"type_id": "t", "name": "Named since"})
    done = undo(api, job)
    assert (done["assets_removed"], done["assets_kept"], done["corrections_kept"]) == (1, 3, 1)
    assert ([each["id"] for each in api.items("/v1/assets")], values(api)) == (["A", "B", "C"], [0.3, 0.15])
    again = imported(api, file, type_id="t")["result"]
    assert (again["accepted"], again["duplicates"], again["rejected"]) == (6, 2, [])


@pytest.mark.parametrize(
    "order", ["012", "120", *(pytest.param(each, marks=pytest.mark.long) for each in ("021", "102", "201", "210"))]
)
def test_imports_that_build_on_each_other_can_be_undone_in_any_order(lite, order):
    lite.plant({"time_unit": "day"}, signal={"threshold": 9})
    lite.read(age=1, values={"own": 0})
    lite.read(age=2, value=0)
    lite.put("/v1/parts/P", {"on_hand": 9, "unit_cost": 9})
    jobs = [
        [
            imported(lite, f"asset,age,s{n},t{n}\nA,1,1,1\nB,1,1,1\n", type_id="t"),
            imported(lite, f"asset,age,value\nA,2,{n + 1}\n", on_conflict="replace"),
            imported(lite, f"asset,name,threshold\nA,Name {n},{n + 1}\n", content="assets"),
            imported(lite, f"Part number,Quantity,Unit cost\nP,{n + 1},{n + 1}\n"),
        ]
        for n in range(3)
    ]
    standing = {0, 1, 2}
    for n in map(int, order):
        for job in jobs[n]:
            undo(lite, job)
        standing.remove(n)
        sensors = {f"{name}{each}": 1 for each in standing for name in "st"}
        last = max(standing, default=-1) + 1
        assert values(lite) == [{"own": 0} | sensors, last, *filter(None, [sensors])]
        asset, part = lite.get("/v1/assets/A"), lite.get("/v1/parts/P")
        assert (asset["name"], asset["signal"]) == (f"Name {last - 1}" if last else None, {"threshold": last or 9})
        assert part["on_hand"] == part["unit_cost"] == (last or 9)
    assert [each["id"] for each in lite.items("/v1/assets")] == ["A"]


def test_stock_goes_back_and_what_was_drawn_since_stays_drawn(api):
    api.put("/v1/parts/diode", {"on_hand": 5, "name": "Diode"})
    api.plant(LASER | {"part_id": "diode"}, "A", "B")
    orders = imported(
        api, f"asset,at,event\nA,{ago(hours=-1)},replacement\nC,{ago(hours=-1)},replacement\n", type_id="t"
    )
    stock = imported(api, "Part number,Description,Quantity\ndiode,Wrong,40\nnew,New,1\n")
    api.event("replacement", "B", age=5)
    assert "restores 1 part" in undo(api, stock, dry_run=True)["summary"]
    undo(api, stock)
    assert [(each["id"], each["name"], each["on_hand"]) for each in api.items("/v1/parts")] == [("diode", "Diode", 2)]
    assert undo(api, orders)["spares_returned"] == 2
    assert api.get("/v1/parts/diode")["on_hand"] == 4


def test_assumed_replacements_come_back_when_the_real_ones_go(lite):
    lite.put("/v1/asset-types/t", PUMP)
    log = imported(lite, "asset,at,event\nA,2024-01-10,failure\nA,2025-01-10,failure\n", type_id="t")
    before = lite.items("/v1/events")
    real = "asset,at,event\nA,2024-01-12,replacement\nA,2025-01-10,replacement\n"
    assert undo(lite, imported(lite, real))["events_restored"] == 2
    assert lite.items("/v1/events") == before
    again = imported(lite, real)
    undo(lite, log)
    undo(lite, again)
    assert lite.items("/v1/assets") == []


def test_readings_that_waited_for_their_life_wait_again(lite):
    lite.plant(LASER)
    imported(lite, "asset,life,age,value\nA,1,100,1\nA,2,50,0.5\n")
    before = lite.items("/v1/readings")
    job = imported(lite, "asset,age,event\nA,120,replacement\n")
    lite.read(age=150, value=1.5)
    assert "1 later record with no date" in undo(lite, job)["warnings"][0]
    assert [each for each in lite.items("/v1/readings") if each["age"] != 150] == before


def test_a_machine_and_a_signal_s_direction_go_with_the_file_that_brought_them(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "year"})
    survey = imported(lite, "CML,T-min,2016-05-14,2019-06-20,2022-05-18\nL7,4.8,9.4,8.9,8.3\n", type_id="t")
    register = imported(lite, "asset,machine\nL7,M1\nL8,M1\n", type_id="t", content="assets", machine_column="machine")
    readings = imported(lite, f"asset,at,value\nM1,{ago(days=1)},8\n")
    assert lite.get("/v1/asset-types/t")["signal"]["direction"] == "falling"
    for job in (readings, register, survey):
        undo(lite, job)
    assert lite.items("/v1/assets") == lite.items("/v1/machines") == []
    assert "signal" not in lite.get("/v1/asset-types/t")


def test_waveforms_go_with_their_samples(lite):
    lite.plant(FAN)
    send(lite, record(), age=1, point="own")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("index.csv", "file,asset,age,point\nw.csv,A,1,fan\nv.csv,A,2,fan\nu.csv,B,1,fan\n")
        for name in "wvu":
            archive.writestr(f"{name}.csv", "\n".join(map(str, record(seed=1).round(5))))
    before = values(lite), lite.items("/v1/assets/A/waveforms")
    job = imported(lite, file.getvalue(), type_id="t", unit="g", rate_hz=RATE)
    assert (job["result"]["accepted"], undo(lite, job)["assets_removed"]) == (3, 1)
    assert (values(lite), lite.items("/v1/assets/A/waveforms")) == before


def test_it_warns_of_what_rests_on_the_import(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "hour"})
    first = imported(lite, "asset,age,value\nA,1,0.1\n", type_id="t")
    imported(lite, "asset,age,value\nA,1,0.1\nA,2,0.2\n", file_name="february.csv")
    lite.put("/v1/asset-types/t", LASER)
    with lite.db.write() as connection:  # As release 0.3.0 left it.
        connection.exec_driver_sql("UPDATE imports SET time_zone = NULL")
    overlap, model = undo(lite, first, dry_run=True)["warnings"]
    assert "february.csv" in overlap
    assert "fit again" in model


def test_an_interrupted_import_and_an_interrupted_undo_can_be_undone(api, tmp_path):
    api.put("/v1/asset-types/t", {"time_unit": "hour"})
    path = tmp_path / "big.csv"
    path.write_text("asset,age,value\n" + "".join(f"M{asset},1,1\n" for asset in range(300)))

    def interrupt(share):
        if share > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        import_file(api.db, path, ImportOptions(type_id="t"), interrupt)
    (half,) = api.items("/v1/imports")
    stored = len(values(api))
    with pytest.raises(KeyboardInterrupt):
        undo_import(api.db, half["id"], interrupt, dry_run=False)
    assert 0 < len(values(api)) < stored < 300
    assert api.items("/v1/imports")[0]["partly_undone"]
    assert (undo(api, half)["assets_removed"], api.items("/v1/assets")) == (stored, [])


def test_what_cannot_be_undone_says_why(lite):
    lite.plant(LASER)
    file = "asset,age,value\nA,1,0.1\n"
    lite.post("/v1/imports/unknown/undo", expect=404)
    for job, words in [
        (imported(lite, file, dry_run=True), "stored nothing"),
        (lite.upload("asset,at,value\nA,01/02/2026,1\n"), "stored nothing"),
        (queued := lite.post("/v1/imports", content=file), "still running"),
    ]:
        assert words in lite.post(f"/v1/imports/{job['id']}/undo", expect=409)["detail"]
    lite.run_jobs()
    assert len({lite.post(f"/v1/imports/{queued['id']}/undo")["id"] for _ in range(2)}) == 1


def test_an_import_of_an_earlier_release_says_that_it_cannot_be_undone(database_url):
    copy = json.loads(COPIES[4].read_text())
    restore(database_url, "0005", copy["rows"])
    with local_client(database_url) as client:
        client.headers["Authorization"] = f"Bearer {copy['key']}"
        api = LocalApi(client)
        old = api.items("/v1/jobs", kind="import")
        assert [each["id"] for each in api.items("/v1/imports")] == [each["id"] for each in old]
        assert "cannot be undone" in api.post(f"/v1/imports/{old[0]['id']}/undo", expect=409)["detail"]
        for path in ("/imports", f"/import/{old[0]['id']}"):
            assert "cannot be undone" in client.get(path, headers=HTML).text


@pytest.mark.long
def test_the_command_says_what_it_will_do_and_asks(lite, tmp_path):
    lite.plant(LASER)
    (tmp_path / "wear.csv").write_text("asset,age,value\nA,1,0.1\n")
    settings = {"database_url": lite.db.url}
    import_id = remnant("import", tmp_path / "wear.csv", **settings).stdout.split()[-1]
    assert remnant("imports", **settings).stdout.startswith(import_id)
    asked = remnant("undo", import_id, typed="n\n", **settings)
    assert ("withdraws 1 reading" in asked.stdout, asked.returncode, values(lite)) == (True, 1, [0.1])
    assert "withdrew 1 reading" in remnant("undo", import_id, typed="y\n", **settings).stdout
    assert "already been undone" in remnant("undo", import_id, "--yes", **settings).stderr


def test_what_another_system_has_posted_too_stays(api):
    api.put("/v1/asset-types/t", LASER)
    job = imported(api, "asset,age,value,event\nA,1,0.1,\nA,2,0.2,\nA,3,,spare_ordered\n", type_id="t")
    api.read(age=2, value=0.2, expect=200)
    api.event("spare_ordered", age=3, expect=200)
    undo(api, job)
    assert (values(api), len(api.items("/v1/events"))) == ([0.2], 1)


def test_a_later_count_stands_and_a_spare_comes_back_when_that_is_undone_too(lite):
    lite.put("/v1/parts/diode", {"on_hand": 5})
    lite.plant(LASER | {"part_id": "diode"})
    orders = imported(lite, f"asset,at,event\nA,{ago(hours=-1)},replacement\n")
    first, same = (imported(lite, "Part number,Qty\ndiode,70\n") for _ in range(2))
    assert (undo(lite, orders)["spares_returned"], "later import" in undo(lite, first)["warnings"][0]) == (0, True)
    assert lite.get("/v1/parts/diode")["on_hand"] == 70
    undo(lite, same)
    assert lite.get("/v1/parts/diode")["on_hand"] == 5


def test_a_machine_that_is_in_use_stays_as_the_dry_run_says_and_a_kept_type_is_pointed_out(lite):
    lite.put("/v1/asset-types/t", LASER)
    job = imported(lite, "Asset,Machine,Installed\nA,M1,2021-03-14\n", type_id="t")
    lite.plant(PUMP, "B", type_id="pump", machine_id="M1")
    assert [undo(lite, job, dry_run=dry_run)["settings_removed"] for dry_run in (True, False)] == [0, 0]
    assert "'pump', and keep it" in imported(lite, "asset,age,value\nB,1,1\n", type_id="t")["result"]["warnings"][0]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_record_that_two_imports_hold_goes_with_the_last_of_them(api, order):
    api.put("/v1/asset-types/t", LASER)
    shared = "asset,age,value,event\nA,2,0.2,\nA,3,,spare_ordered\n"
    jobs = [imported(api, shared + own, type_id="t") for own in ("A,1,0.1,\n", "A,4,0.4,\n")]
    first, last = (jobs[each] for each in order)
    foreseen = undo(api, first, dry_run=True)
    assert (foreseen["readings_withdrawn"], foreseen["records_shared"]) == (1, 0 if order[0] else 2)
    assert (len(values(api)), undo(api, first)["readings_withdrawn"]) == (3, 1)
    assert (sorted(values(api)), len(api.items("/v1/events"))) == ([0.1, 0.2] if order[0] else [0.2, 0.4], 1)
    undo(api, last)
    assert api.items("/v1/assets") == []
