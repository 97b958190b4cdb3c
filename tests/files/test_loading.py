"""What an import does to the history, and the way back out."""

import contextlib
import csv
import gzip
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.errors import Problem
from app.files.cells import numbers
from app.files.options import ImportOptions
from app.files.uploads import import_file
from app.parsing import dates
from tests.support.client import ago, asset_path
from tests.support.processes import remnant
from tests.support.types import BY_AGE, HIDDEN, LASER, LINEAR, PUMP

READINGS = "asset,at,value\n" + "".join(f"A,2026-01-{day:02},{day % 10}\n" for day in (1, 5, 12, 15, 24))
EVENTS = "asset,at,event\nA,2026-01-10,Breakdown\nA,2026-01-11,Replaced\nA,2026-01-21,replacement\n"


def counts(job):
    return job["result"]["accepted"], job["result"]["duplicates"], job["result"]["rejected_count"]


def lives(api, asset_id="A"):
    return [
        (life["outcome"], life["entry_age"], life["end_age"], life["readings"])
        for life in api.items(f"{asset_path(asset_id)}/lives")
    ]


@pytest.mark.parametrize("files", [(READINGS, EVENTS), (EVENTS, READINGS)], ids=["readings first", "events first"])
def test_readings_and_events_may_come_in_either_order_and_again(api, files):
    api.plant(LASER)
    first, again = ([counts(api.upload(file)) for file in files] for _ in range(2))
    assert again == [(0, accepted, 0) for accepted, _, _ in first]
    assert lives(api) == [("failure", 0, 216, 2), ("suspension", 0, 240, 2), (None, 0, None, 1)]


@pytest.mark.parametrize(
    "file",
    [
        "asset,age,value,event\nA,100,1,\nA,200,2,\nA,200,,replacement\nA,100,1,\nA,200,,replacement\nA,50,0.5,\n",
        "asset,life,age,value,event\nA,3,50,0.5,\nA,2,200,,replacement\nA,1,100,1,\nA,2,100,1,\nA,1,200,2,replacement\n",
    ],
)
def test_lives_with_no_dates_follow_the_file_and_are_not_added_twice(api, file):
    api.plant(LASER)
    assert (counts(api.upload(file)), counts(api.upload(file))) == ((6, 0, 0), (0, 6, 0))
    assert lives(api) == [("suspension", 0, 200, 2), ("suspension", 0, 200, 1), (None, 0, None, 1)]


def test_meters_in_a_file_go_across_a_rollover_and_a_replacement(api):
    api.plant(LASER, meter_at_installation=9500, meter_rollover=10_000)
    file = "asset,Hour meter,value,event\nA,9900,1,\nA,100,2,\nA,200,,replacement\nA,450,0.5,\n"
    assert (counts(api.upload(file)), counts(api.upload(file))) == ((4, 0, 0), (0, 4, 0))
    assert [(each["life"], each["age"]) for each in api.items("/v1/readings")] == [(1, 400), (1, 600), (2, 250)]


def test_lifetimes(api):
    api.put("/v1/asset-types/t", BY_AGE)
    file = "Unit,entry_age,Age,Failed\nU1,10,450,1.0\nU2,0,460,0\nU2,0,460,yes\nU3,9,5,1\n"
    assert counts(api.upload(file, type_id="t")) == (3, 0, 1)
    assert counts(api.upload(file, type_id="t")) == (0, 3, 1)
    assert lives(api, "U1") == [("failure", 10, 450, 0)]
    assert lives(api, "U2") == [("suspension", 0, 460, 0), ("failure", 0, 460, 0)]


def test_a_dry_run_counts_and_shows_but_stores_nothing(api):
    api.put("/v1/asset-types/t", LASER)
    result = api.upload(READINGS, type_id="t", dry_run=True)["result"]
    assert (result["accepted"], result["assets_created"]) == (5, 1)
    assert result["read_as"]["columns"] == {"asset": ["asset"], "at": ["at"], "value": ["value"]}
    assert api.items("/v1/assets") == []
    assert "type_id" in api.upload(READINGS)["result"]["rejected"][0]["detail"]


def test_importing_again_does_not_undo_a_correction(lite):
    lite.plant(LASER)
    lite.upload(READINGS)
    first, *_, last = (f"/v1/assets/A/readings/{each['id']}" for each in lite.items("/v1/readings"))
    lite.delete(last)
    lite.put(first, {"at": "2026-01-01T00:00:00Z", "value": 0.1})
    assert counts(lite.upload(READINGS)) == (0, 5, 0)
    assert [each["value"] for each in lite.items("/v1/readings")] == [0.1, 5, 2, 5]


def test_an_interrupted_import_can_be_run_again(api, tmp_path):
    api.put("/v1/asset-types/t", LINEAR)
    path = tmp_path / "big.csv"
    path.write_text(
        "asset,age,value\n" + "".join(f"M{asset},{age},{age / 500}\n" for age in range(8) for asset in range(250))
    )

    def interrupt(share):
        if share > 0.7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        import_file(api.db, path, ImportOptions(type_id="t"), interrupt)
    result = import_file(api.db, path, ImportOptions(type_id="t"))
    assert 0 < result["duplicates"] == 2000 - result["accepted"] < 2000
    assert {row["age"] for row in api.items("/v1/fleet")} == {7}


@pytest.mark.parametrize(
    ("database_url", "target"), [("sqlite", "plant"), ("postgres", "plant.zip")], indirect=["database_url"]
)
@pytest.mark.long
def test_an_export_imported_into_an_empty_database_gives_the_same_advice(lite, database_url, fresh, tmp_path, target):
    lite.plant(
        LASER | {"part_id": "diode", "repair": {"cost": 900, "signal_reduction": 0.3}},
        "=1+1",
        " 007",
        "meter",
        tags=["hall"],
    )
    lite.plant(HIDDEN | {"policy": {"objective": "run_to_failure"}}, "eye", type_id="hidden")
    lite.plant(LINEAR | {"signal": {"threshold": 10, "weights": {"-a": 1, "age": 2}}}, "many", type_id="sensors")
    lite.put("/v1/parts/diode", {"on_hand": 2})
    lite.post("/v1/parts/diode/orders", {"quantity": 1, "due_at": ago(days=-300)})
    lite.put("/v1/stops/s", {"tag": "hall", "starts_at": ago(days=-90), "ends_at": ago(days=-99), "discount": 0.5})
    lite.read("=1+1", age=900, value=2.0)
    lite.event("replacement", "=1+1", age=1000, note='@SUM(A1)\n"x"')
    lite.read("=1+1", age=1234.5678901234, value=1 / 3)
    lite.event("repair", "=1+1", age=1300)
    lite.read(" 007", age=500, at=ago(days=30), value=1.0)
    lite.event("replacement", " 007", age=600, from_stock=False)
    lite.read(" 007", at=ago(seconds=1), value=1.2)
    lite.event("replacement", "meter", meter=500, from_stock=False)
    lite.read("meter", meter=2500, value=-0.5)
    lite.read("eye", age=3, value="worn")
    lite.read("many", age=100, values={"-a": 0.1, "age": 0.05})
    lite.plant(
        PUMP | {"other_modes": {"surge": {"shape": 1, "scale": 9000}}}, "own", type_id="young", signal={"threshold": 9}
    )
    lite.event("failure", "own", age=5, mode="surge")
    lite.event("replacement", "own", age=5)
    for age in range(1, 5):
        lite.read("own", age=age, value=1.5 * age if age < 4 else 8.9, running=age < 4)
    lite.event("new_normal", "own", age=1)
    assert remnant("export", tmp_path / target, database_url=lite.db.url).returncode == 0
    done = remnant("import", tmp_path / target, database_url=database_url)
    assert "18 accepted, 0 duplicates, 0 rejected" in done.stdout, done.stdout + done.stderr
    for asset_id in ("=1+1", " 007", "meter", "eye", "many", "own"):
        was, now = lite.advice(asset_id), fresh.advice(asset_id)
        assert (now["action"], now["life"], now["spare"]["status"]) == (
            was["action"],
            was["life"],
            was["spare"]["status"],
        )
        assert (now["replacement"] or now["order"])["age"] == pytest.approx(
            (was["replacement"] or was["order"])["age"], rel=1e-9
        )
    assert fresh.items("/v1/events", asset_id="=1+1")[0]["note"] == '@SUM(A1)\n"x"'
    assert (fresh.status("own"), fresh.items("/v1/events", asset_id="own")[0]["mode"]) == (lite.status("own"), "surge")


def test_downloads_are_safe_in_a_spreadsheet_and_can_be_imported(api):
    api.plant(LASER, "=HYPERLINK(1)", name="+cmd")
    api.read("=HYPERLINK(1)", age=1, value=-2.5)
    api.event("spare_ordered", "=HYPERLINK(1)", age=1, note="\t=1")
    for path in ("/v1/readings", "/v1/events", "/v1/fleet"):
        content = api.http.get(path, params={"format": "csv"}).text
        (row,) = csv.DictReader(io.StringIO(content))
        assert [cell for cell in row.values() if cell.startswith(("=", "+", "-", "@", "\t"))] in ([], ["-2.5"])
        assert path == "/v1/fleet" or counts(api.upload(content)) == (0, 1, 0)


@pytest.mark.long
def test_the_command_shows_how_it_read_the_file(sqlite_url, tmp_path):
    (tmp_path / "in.csv").write_text("Tag;Zeit;Wert\n[bold]P1;01/02/2026;1,5\n")
    asked = remnant("import", tmp_path / "in.csv", database_url=sqlite_url)
    assert asked.returncode == 1
    assert "date_order" in asked.stderr
    shown = remnant("import", tmp_path / "in.csv", "--date-order", "dmy", "--dry-run", database_url=sqlite_url).stdout
    assert all(words in shown for words in ("decimal comma", "[bold]P1", "2026-02-01", "There is no asset"))


def metric(asset="A", timestamp=1_770_000_000, **fields):
    return {"name": "pump", "tags": {"asset_id": asset, "host": "gw"}, "fields": fields, "timestamp": timestamp}


def test_telegraf_is_never_answered_with_an_error_for_a_bad_row(api):
    api.plant(LASER)
    bad = [
        metric("nobody", value=1),
        metric(value="Bad Data"),
        metric(timestamp=5, value=1),
        metric(value=9),
        {"fields": {}},
        7,
    ]
    bad.append(metric(timestamp=1_770_000_900, value=1, Quality="StatusBadTimeout (0x800A0000)"))
    batch = {"metrics": [metric(value=0.5), metric(timestamp=1_770_000_060 * 10**9, value=0.6, state="on"), *bad]}
    assert [api.post("/v1/telegraf", batch, expect=200)[count] for count in ("accepted", "duplicates")] == [2, 2]
    assert [(each["at"], each["value"]) for each in api.items("/v1/readings")] == [
        ("2026-02-02T02:40:00Z", 0.5),
        ("2026-02-02T02:41:00Z", 0.6),
    ]
    lines = "\n".join([json.dumps(metric("new", a=1, b=2)), "pump value=1"]).encode()
    result = api.post(
        "/v1/telegraf", content=gzip.compress(lines), headers={"Content-Encoding": "gzip"}, type_id="t", expect=200
    )
    assert (result["accepted"], result["rejected"][0]["index"]) == (1, 1)
    assert api.items("/v1/readings", asset_id="new")[0]["values"] == {"a": 1, "b": 2}


@pytest.mark.parametrize(("options", "stored"), [({}, {"rms": 0.5, "temp": 60}), ({"name": "rms"}, 0.5)])
def test_telegraf_metrics_of_several_names_are_not_one_signal(lite, options, stored):
    lite.plant(LASER)
    batch = [metric(value=0.5) | {"name": "rms"}, metric(value=60) | {"name": "temp"}]
    lite.post("/v1/telegraf", {"metrics": batch}, expect=200, **options)
    assert [each["value"] or each["values"] for each in lite.items("/v1/readings")] == [stored]


CELLS = st.one_of(
    st.sampled_from(
        [
            "asset",
            "at",
            "age",
            "value",
            "event",
            "meter",
            "time",
            "date",
            "failed",
            "quality",
            "life",
            "sensor",
            "A",
            "B",
            "failure",
            "replacement",
            "good",
            "Total",
        ]
    ),
    st.sampled_from(
        [
            "",
            "1",
            "0",
            "2,5",
            "1.000",
            "-3",
            "1e400",
            "nan",
            "45000.5",
            "1770000000",
            "1/2/2026",
            "2026-03-29 02:30",
            "12:00",
            '"',
        ]
    ),
    st.text(max_size=4),
)


@given(
    st.lists(st.lists(CELLS, max_size=5), max_size=7),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.binary(max_size=2),
)
def test_any_file_gives_a_result_or_a_clear_error(_clients, tmp_path_factory, rows, sign, encoding, noise):
    client, path = _clients("sqlite"), tmp_path_factory.getbasetemp() / "fuzz"
    client.put("/v1/asset-types/fuzz", json={"time_unit": "hour"})
    for header in ("", "asset,age,value\n", "asset,date,time,event,meter,value\n"):
        path.write_bytes(
            (header.replace(",", sign) + "\n".join(map(sign.join, rows))).encode(encoding, "replace") + noise
        )
        try:
            result = import_file(
                client.app.state.db, path, ImportOptions(type_id="fuzz", dry_run=True, time_zone="Europe/Berlin")
            )
            assert result["rejected_count"] == len(result["rejected"])
        except Problem as error:
            assert error.detail.endswith(".")


@given(st.text("0123456789 .,/-:+TZapmMärzeE'²٣", max_size=30), st.sampled_from([None, "dmy", "mdy", "ymd"]))
def test_any_text_is_a_time_or_a_number_or_is_refused(text, order):
    with contextlib.suppress(ValueError):
        assert 1900 < dates.parse_time(text, order).year < 2300
    with contextlib.suppress(ValueError):
        assert abs(numbers.parse_number(text, "comma" if order == "dmy" else "point")) <= 1e30


@given(st.datetimes().filter(lambda time: 1971 < time.year < 2069), st.decimals(-(10**9), 10**9, places=3))
def test_what_is_written_is_read_back(time, number):
    for pattern, order in [("%d.%m.%y %H:%M:%S", "dmy"), ("%m/%d/%Y %I:%M:%S %p", "mdy"), ("%d %B %Y, %H:%M:%S", None)]:
        assert dates.parse_time(time.strftime(pattern), order) == time.replace(microsecond=0)
    assert numbers.parse_number(f"{number:,}", "point") == float(number)
    assert numbers.parse_number(f"{number:,}".translate(str.maketrans(",.", ".,")), "comma") == float(number)
