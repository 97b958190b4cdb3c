"""Work orders' statuses, registers, stock lists and years, each with its right value. All the files are made up."""

import json
import os
import subprocess
import sys

import pytest
from pytest import approx

from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from tests.support.client import ago
from tests.support.importing import attempt, lives, loaded
from tests.support.local import LocalApi, local_client, submit
from tests.support.services import case_file

WORN_BY_5000 = {"model": {"family": "weibull", "shape": 3, "scale": 5000}}
REPLACED = {"event_map": "PM=replacement"}


def orders(header, *statuses):
    rows = (f'A{number},PM,"{status}",2025-03-{number + 10}\n' for number, status in enumerate(statuses))
    return f"Asset,Work type,{header},Date\n" + "".join(rows)


def done(api):
    return [each["asset_id"] for each in api.items("/v1/events")]


def fitted(api):
    return {each["id"]: (each["installed_at"] or "")[:10] for each in api.items("/v1/assets")}


def test_unfinished_orders_change_no_part(lite):
    result = loaded(lite, 35, "day", **REPLACED)
    assert (result["skipped"], {each["at"][:10] for each in lite.items("/v1/events")}) == (3, {"2024-10-13"})
    assert any("WAPPR" in warning and "skipped" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("header", "is_done", "others"),
    [
        ("WO Status", "Work Complete", ["In Progress", "Waiting on parts", "Not completed", "Closed - duplicate"]),
        ("System status", "TECO CNF PRT NMAT", ["REL PRC", "CRTD MANC", "REL PCNF", "CLSD DLFL"]),
        ("Auftragsstatus", "Erledigt", ["offen", "in Bearbeitung", "nicht erledigt", "storniert"]),
        ("Statut", "Clôturé", ["En cours", "En attente", "Annulé"]),
        ("Estado", "Cerrada", ["Abierta", "Pendiente"]),
        ("Completed", "Y", ["N", ""]),
        ("Step", "COMP", ["INPRG", "WMATL"]),
    ],
)
def test_the_usual_statuses_are_known(lite, header, is_done, others):
    assert loaded(lite, orders(header, is_done, *others), **REPLACED)["skipped"] == len(others)
    assert done(lite) == ["A0"]


@pytest.mark.parametrize("unknown", ["Z4", "", "40", "Waiting to be closed"])
def test_any_other_status_is_asked_about(lite, unknown):
    content = orders("Status", "CLOSE", unknown, "Open")
    assert f"{unknown}=done or" in attempt(lite, content, **REPLACED)["error"]
    assert done(lite) == []
    loaded(lite, content, status_map=f"{unknown}=done", **REPLACED)
    assert done(lite) == ["A0", "A1"]


def test_a_status_first_met_late_in_a_file_is_rejected(lite):
    content = orders("Status", "CLOSE") + "A0,PM,CLOSE,2025-03-10\n" * 2100 + "B,PM,Z4,2025-04-01\n"
    assert "'Z4' is not known" in attempt(lite, content, **REPLACED)["result"]["rejected"][0]["detail"]


def test_the_page_asks_about_a_status_and_preselects_the_plants_zone(lite):
    lite.put("/v1/plant", {"time_zone": "America/Chicago"})
    content = "Asset,Event,Status,Date\nA,replacement,Z4,2025-03-10 08:00\n"
    path = submit(lite, "/import", "upload", files={"file": content}, type_id="t").headers["location"]
    for form, answers in (("preview", {"status/0": "done"}), ("preview", {"decision": "import"})):
        lite.run_jobs()
        assert "Meaning of the status Z4" in lite.http.get(path).text
        path = submit(lite, path, form, **answers).headers["location"]
    lite.run_jobs()
    assert lite.items("/v1/events")[0]["at"] == "2025-03-10T13:00:00Z"


@pytest.mark.parametrize(
    "content",
    [
        "asset,time,value\n" + "".join(f"A,2025-0{month}-01 08:00,{month}.5\n" for month in range(1, 8)),
        "asset,time,a,b\n" + "".join(f"A,2025-03-01 {hour:02}:00,{hour % 3},{hour}\n" for hour in range(24)),
        "asset,time,event\nA,2025-03-01 08:00,failure\n",
    ],
)
@pytest.mark.parametrize("zone", ["America/Chicago", "Asia/Kolkata"])
def test_a_file_that_was_read_as_utc_is_not_stored_again_in_the_plant_s_zone(lite, content, zone):
    accepted = loaded(lite, content)["accepted"]
    lite.put("/v1/plant", {"time_zone": zone})
    assert "another time zone" in attempt(lite, content, time_zone=zone)["error"]
    again = loaded(lite, content)
    assert (again["accepted"], again["duplicates"], again["read_as"]["time_zone"]) == (0, accepted, zone)
    assert attempt(lite, content, time_zone=zone, allow_shifted=True)["result"]["accepted"]


def test_a_file_that_has_grown_keeps_its_old_times_and_takes_the_plant_s_for_the_rest(api):
    rows = ["asset,time,value\n", *(f"A,2025-03-0{day} 08:00,2.{day}\n" for day in range(1, 6))]
    loaded(api, "".join(rows[:4]))
    api.put("/v1/plant", {"time_zone": "Europe/Berlin"})
    assert [loaded(api, "".join(rows))["accepted"] for _ in range(2)] == [2, 0]
    api.put("/v1/plant", {"time_zone": "Europe/London"})
    assert loaded(api, "".join(rows[:1] + rows[4:]))["accepted"] == 0
    assert [each["at"][11:13] for each in api.items("/v1/readings")] == ["08", "08", "08", "07", "07"]


@pytest.mark.parametrize(
    ("old", "new", "count"),
    [
        ("event\nA,2024-01-13,replacement\nA,2024-05-13,failure\n", "{}A,2024-05-13,replacement\n", 3),
        (
            "value\nA,2024-01-01 08:00,1.5\nA,2024-01-02 08:00,2.5\n",
            "value\nA,2024-01-01 08:00,1.5\nA,2024-01-02 08:00,2.6\n",
            2,
        ),
        ("a,b\nA,2024-01-01 08:00,1.5,3\n", "a,b,c\nA,2024-01-01 08:00,1.5,3,7\n", 1),
    ],
)
def test_nor_is_one_that_has_been_edited(lite, old, new, count):
    loaded(lite, f"asset,time,{old}")
    lite.put("/v1/plant", {"time_zone": "Europe/Berlin"})
    loaded(lite, f"asset,time,{new.format(old)}", on_conflict="replace")
    assert len(lite.items("/v1/readings") + lite.items("/v1/events")) == count


def test_the_next_hours_do_not_overwrite_those_that_were_read_as_utc(lite):
    days = [
        "asset,time,value\n" + "".join(f"A,2025-06-{day} {hour:02}:00,{day}.{hour}\n" for hour in range(24))
        for day in (13, 14)
    ]
    loaded(lite, days[0])
    lite.put("/v1/plant", {"time_zone": "Asia/Tokyo"})
    assert "Undo that import" in attempt(lite, days[1], on_conflict="replace")["error"]
    assert loaded(lite, days[1], time_zone="UTC")["accepted"] == 24


def test_a_steady_gauge_s_next_day_is_not_taken_for_the_last(lite):
    lite.put("/v1/plant", {"time_zone": "America/Chicago"})
    for day in (1, 2):
        rows = "".join(f"A,2025-03-0{day} {hour:02}:00,5\n" for hour in range(24))
        assert loaded(lite, "asset,time,value\n" + rows)["accepted"] == 24


def test_life_data_teaches_a_fit_and_is_no_open_work_even_in_an_export(lite, tmp_path):
    belt = {
        "time_unit": "year",
        "model": {"family": "weibull", "shape": 3, "scale": 50},
        "costs": {"preventive": 1, "failure": 9},
    }
    lite.put("/v1/asset-types/t", belt)
    loaded(lite, "asset,entry_age,age,failed\nu0,33,34,1\nu1,27,28,1\nu2,11,12,0\nu3,37,38,1\n")
    export_plant(lite.db, tmp_path)
    lite.empty()
    import_file(lite.db, tmp_path, ImportOptions())
    assert (lite.items("/v1/plan"), lite.get("/v1/forecast")["total"]["cost"]["p95"]) == ([], 0)
    assert [each["outcome"] for each in lite.items("/v1/assets/u0/lives")] == ["failure"]
    lite.event("replacement", "u0", age=34)
    assert lite.event("failure", "u0", age=1)["recommendation"]["action"] == "replace"


def test_a_replacement_that_is_known_by_its_date_is_not_doubled_by_its_time(lite):
    loaded(lite, "asset,date,event\nA,2025-03-01,replacement\n")
    lite.event("replacement", at="2025-03-01T14:30:00Z", expect=409)


def test_a_coarse_gauges_next_hours_are_not_taken_for_the_last(lite):
    rows = [f"A,2025-03-01 {minute // 60:02}:{minute % 60:02},{5 + (minute % 7 == 0)}\n" for minute in range(600)]
    for some in (rows[:500], rows[500:]):
        assert loaded(lite, "asset,time,value\n" + "".join(some))["accepted"] == len(some)


@pytest.mark.parametrize("options", [{}, {"installed_column": "Installation date"}])
def test_a_last_inspection_is_no_removal(lite, options):
    loaded(lite, 44, "day", WORN_BY_5000, **options)
    assert [row["action"] for row in lite.items("/v1/fleet")] == ["replace"] * 3


def test_a_removal_date_on_a_running_part_is_asked_about(lite):
    content = "Asset,Status,Installed,End date\nA,Failed,2016-03-14,2020-04-22\nB,Active,2016-06-19,2025-01-01\n"
    assert "Is 'End date' when each part came out?" in attempt(lite, content)["error"]
    assert loaded(lite, content, removed_column="End date")["meaning"]["failures"] == 1


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Years in Service", {}),
        ("Age (yrs)", {}),
        ("Alter in Jahren", {}),
        ("Years (total)", {}),
        ("Useful life years", {"age_column": "2"}),
    ],
)
def test_years_are_not_stored_as_days(lite, header, options):
    loaded(lite, case_file("45-").read_text().replace("Years in Service", header), "day", **options)
    assert [life["end_age"] for life in lives(lite)] == approx([4200, None, 3360, 4785], abs=1)
    assert lite.status("PY2")["age"] == approx(1169, abs=1)


def test_a_registers_ages_are_taken(lite):
    loaded(lite, 46, "hour", content="assets")
    assert lite.status("RG1")["age"] == 4200 * 24


@pytest.mark.parametrize(
    ("content", "options", "column"),
    [
        ("Asset,Name,Hour meter\nA,Fan,12\nB,Fan,13\n", {"content": "assets"}, "Hour meter"),
        ("Asset,Installed,Age\nA,2020-01-01,12\nB,2020-01-02,13\n", {"content": "assets"}, "Age"),
        ("Asset,Age,Value,Entry age\nA,1,2,7\nA,2,3,8\n", {}, "Entry age"),
    ],
)
def test_a_column_that_is_not_read_is_not_listed_as_read(lite, content, options, column):
    result = loaded(lite, content, **options)
    assert column in result["read_as"]["ignored"]
    assert any(f"{column!r} was not used" in warning for warning in result["warnings"])


def test_the_header_is_found_above_rows_of_dates(lite):
    result = loaded(lite, 47, "day", event_map=["CM=breakdown", "PM=replacement"])
    assert (result["read_as"]["header_row"], result["read_as"]["columns"]["at"]) == (1, ["ACTFINISH"])


@pytest.mark.parametrize("named", [{"asset_column": "PIPE", "at_column": "BROKE_ON"}, {"asset_column": "1"}])
def test_the_header_is_found_above_rows_of_flags(lite, named):
    result = loaded(lite, 48, "day", event="breakdown", **named)
    assert (result["accepted"], result["assets"]) == (4, 3)


@pytest.mark.parametrize(
    ("content", "options"),
    [(49, {"at_column": "Year"}), (49, {}), ("CML,2014,2017,2020,2023,2026\nSP1,9.1,8.4,7.6,6.9,6.1\n", {})],
)
def test_bare_years_are_dates(lite, content, options):
    assert any("1 January" in warning for warning in loaded(lite, content, "year", **options)["warnings"])
    assert [each["age"] for each in lite.items("/v1/readings")] == approx([0, 3, 6, 9, 12], abs=0.01)


@pytest.mark.parametrize("options", [{}, {"content": "assets"}])
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (50, {"HX1": "2016-03-14", "HX2": "2019-06-19"}),
        (53, {"SR-1": "2021-03-15", "SR-2": "2022-07-04"}),
        (54, {"TT-1": "2021-03-15", "TT-2": "2022-07-04"}),
        (
            "Anlage;Bezeichnung;Baujahr\nP 1;Pumpe;1987\nP 2;Pumpe;unbekannt\nP 3;;\nSeite 1 von 1;;\n",
            {"P 1": "1987-01-01", "P 2": "", "P 3": ""},
        ),
        (
            "Asset,Name,Installed\nA,Fan,32000\nB,Fan,33000\nC\n***\nPrinted by,Planning\n",
            {"A": "1987-08-11", "B": "1990-05-07", "C": ""},
        ),
        ("Asset,Name,Limit\nA,Fan,4.8\nB,Fan,n/a\n2 records\n", {"A": "", "B": ""}),
    ],
)
def test_a_register_gives_its_assets_and_no_others(lite, content, expected, options):
    loaded(lite, content, "day", **options)
    assert fitted(lite) == expected


@pytest.mark.long
def test_json_is_valid_in_an_ascii_locale(lite, tmp_path):
    settings = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    settings["REMNANT_DATABASE_URL"] = f"sqlite:///{tmp_path}/own.db"
    command = [sys.executable, "-m", "app.cli", "import", str(case_file("55-")), "--dry-run", "--json"]
    printed = subprocess.run(command, env=os.environ | settings, capture_output=True, check=False).stdout
    assert "Kühler" in json.loads(printed)["read_as"]["mapping"]["columns"][1]["samples"]


@pytest.mark.parametrize(
    "content",
    [
        51,
        "Part no,Name,Qty,Cost,Lead time,Minimum\n,,pcs,EUR,weeks,pcs\nSK-11,Seal kit,4,120.5,3,\n"
        "BR-62,Ball bearing,0,48,1,2\n",
        "Lager 3\n\nMaterial;Kurztext;Bestand;Mindestbestand;Preis;Lieferzeit\n"
        "SK-11;Seal kit;4 ST;2;120,50 €;3 Wochen\nBR-62;Ball bearing;0 ST;9;48,00 €;7 Tage\nSumme;;4;;;\n",
        "Item,Name,Bin,On hand,Price,Per,Lead time (weeks),Counted\nSK-11,Seal kit,A,3,$120.50,1,3,2026-01-05\n"
        'SK-11,Seal kit,B,1,n/a,1,3,2026-01-05\nBR-62,Ball bearing,A,0,"$4,800.00",100,1,2026-01-05\nEnd of list\n',
    ],
)
def test_a_stock_list_loads_once(api, content):
    names = ("name", "on_hand", "unit_cost", "lead_time", "time_unit")
    assert loaded(api, content, dry_run=True)["accepted"]
    assert not api.items("/v1/parts")
    assert loaded(api, content)["read_as"]["content"] == "parts"
    assert [[part[name] for name in names] for part in api.items("/v1/parts")] == [
        ["Ball bearing", 0, 48, 7, "day"],
        ["Seal kit", 4, 120.5, 21, "day"],
    ]
    assert loaded(api, content)["accepted"] == 0


def test_a_price_list_leaves_the_count_and_a_list_of_issues_is_no_stock(lite):
    lite.put("/v1/parts/SK-11", {"on_hand": 4, "stockout_probability": 0.01})
    loaded(lite, "Part number,Unit cost\nSK-11,99.5\n", content="parts")
    assert attempt(lite, "Part number,Quantity,Date\nSK-11,1,2026-01-05\n", dry_run=True)["status"] == "failed"
    part = lite.get("/v1/parts/SK-11")
    assert (part["on_hand"], part["unit_cost"], part["stockout_probability"]) == (4, 99.5, 0.01)


def test_a_used_part_goes_back_in_with_its_age(api):
    given = json.loads(case_file("52-").read_text())
    api.put("/v1/parts/tyre", {"on_hand": 2})
    api.plant(given["type"] | {"part_id": "tyre"}, meter_at_installation=10_000)
    api.post("/v1/assets/A/events", given["events"][0])
    event = api.post("/v1/assets/A/events", given["events"][1] | {"entry_age": 20_000})["event"]
    answer = api.read(**given["readings"][0])
    assert (answer["status"]["age"], answer["recommendation"]["action"]) == (28_000, "replace")
    assert api.get("/v1/parts/tyre")["on_hand"] == 2

    api.put(f"/v1/assets/A/events/{event['id']}", given["events"][1])  # As an earlier client would.
    assert api.status()["age"] == 28_000
    download = api.http.get("/v1/assets/A/events?format=csv").text.replace("\nA,", "\nB,")
    api.upload(download, type_id="t", age_column="age")
    assert api.items("/v1/assets/B/lives")[-1]["entry_age"] == 20_000


def test_an_exports_ages_are_not_taken_for_a_meter(lite, tmp_path):
    names = [f"A{number}" for number in range(5)]
    lite.plant({"time_unit": "day"}, *names, installed_at=ago(days=400))
    for number, name in enumerate(names):
        lite.event("repair", name, at=ago(days=300 - number))
        lite.event("failure", name, at=ago(days=100 + number))
    export_plant(lite.db, tmp_path)
    with local_client(f"sqlite:///{tmp_path}/copy.db") as client:
        assert import_file(LocalApi(client).db, tmp_path, ImportOptions())["accepted"] == 10


def two_orders(header, finished, other):
    return f"WO,Asset,Work type,Date,{header}\n1,A0,PM,2025-01-14,{finished}\n2,A1,PM,2025-11-20,{other}\n"


@pytest.mark.parametrize(
    "column",
    [
        "Estado OT|Ejecutada|Pendiente",
        "Statut OT|Soldé|En cours",
        "Status da OS|Executada|Aberta",
        "Stato OdL|Evaso|Aperto",
        "Work done|Yes|No",
        "Ausgeführt|ja|nein",
        "Done|✔️|",
        "Percent complete|100|0",
        "% done|1|0.5",
        "Status|Closed|TECO NCMP",
        "Status|100% complete|50% complete",
        "Date Completed|2025-01-15|",
        "Erledigt am|15.01.2025|00.00.0000",
        "Status,Result|Closed,OK|Open,",
    ],
)
def test_an_order_that_is_not_done_is_skipped_however_the_file_says_so(lite, column):
    assert (loaded(lite, two_orders(*column.split("|")), **REPLACED)["skipped"], done(lite)) == (1, ["A0"])


@pytest.mark.parametrize("column", ["Status ID|7|2", "Status|✓|✗", "Phase|Z9|Open", "Open|No|Yes", "Not done|0|1"])
def test_a_way_of_saying_so_that_is_not_known_is_asked_about(lite, column):
    header, finished, other = column.split("|")
    file = two_orders(header, finished, other)
    assert "status_map" in attempt(lite, file, **REPLACED)["error"]
    loaded(lite, file, status_map=[f"{finished}=done", f"{other}=not_done"], **REPLACED)
    assert done(lite) == ["A0"]


def test_a_failure_counts_though_it_has_not_been_resolved(lite):
    loaded(lite, two_orders("Date resolved", "2025-01-15", ""), event_map="PM=failure")
    assert done(lite) == ["A0", "A1"]


def test_a_backlog_and_a_cancelled_failure_change_no_part(lite):
    assert (
        loaded(lite, "WO,Asset,Work type,Due Date,Completed On\n" + "1,A0,PM,2025-11-14,\n" * 2, **REPLACED)["skipped"]
        == 2
    )
    loaded(lite, "WO,Asset,Date,Failure,Status\n1,A0,2025-01-14,Y,Closed\n2,A1,2025-11-14,Y,Cancelled\n")
    assert done(lite) == ["A0"]


@pytest.mark.parametrize(
    ("file", "field", "right"),
    [
        ("Item No.,Part #,Qty on hand\n1,SK-11,4\n", "on_hand", 4),
        ("Item,Code,Qty,Unit cost\n1,SK-11,4,12\n", "on_hand", 4),
        ("Part number,Qty,Stock (€)\nSK-11,2,500\n", "on_hand", 2),
        ("Artikelnummer;Menge;Bestand in EUR\nSK-11;2;500\nGesamtergebnis;2;500\n", "on_hand", 2),
        ("Part number,Stock (min),Qty\nSK-11,2,5\nSK-11 Total,2,5\n", "on_hand", 5),
        ("Brand,Part number,Qty\nTotal,SK-11,4\nTotal,,4\n", "on_hand", 4),
        ("Part number,Equipment,Qty on hand,Last count\nSK-11,P1,4,2026-01-14\nSK-11,P2,4,2026-01-14\n", "on_hand", 4),
        ("Part number,Qty,Cost (total)\nSK-11,4,480\n", "unit_cost", None),
        ("Part number,Qty,Price (per 100)\nSK-11,400,48\n", "unit_cost", 0.48),
        ("Part number,Qty,Unit cost (k€)\nSK-11,4,1.2\n", "unit_cost", 1200),
        ("Part number,Qty,Unit cost\nSK-11,4,$1.2k\n", "unit_cost", 1200),
        ("Part number,On hand,Lead time (working days)\nSK-11,4,20\n", "lead_time", 28),
    ],
)
def test_a_stock_list_s_figures_are_what_its_headers_say(lite, file, field, right):
    loaded(lite, file)
    assert {each["id"]: each[field] for each in lite.items("/v1/parts")} == {"SK-11": right and approx(right)}


@pytest.mark.parametrize(
    ("file", "options", "words"),
    [
        ("Part number,Date,On hand\nA1,2026-10-31,5\nA1,2026-11-30,3\n", {}, "latest count"),
        ("ID,Name,Cost,Quantity,Part Number,Date Created\nx1,Seal,12,4,SK-11,2025-01-14\n", {}, "content to parts"),
        ("Code,Name,Install date\nP-1,Pump,2021-03-14\nP-2,Pump,2020-03-14\n", {"content": "assets"}, "asset_column"),
        ("Tag,Serial number,Install date\nP-1,SN1,2021-03-14\nP-2,SN2,2020-03-14\n", {}, "asset_column"),
    ],
)
def test_a_list_that_could_be_read_two_ways_is_asked_about(lite, file, options, words):
    assert words in attempt(lite, file, **options)["error"]
    assert lite.items("/v1/assets") == lite.items("/v1/parts") == []


def test_a_register_s_prices_headings_and_stamp_are_no_records(lite):
    rows = "Boiler house,,,\nP1,Pump,2021-03-14,12000\nP2,Fan,2020-03-14,8000\nPrinted by,J. S.,2026-12-01,08\n"
    attempt(lite, "Asset,Description,Install date,Value\n" + rows)
    assert (fitted(lite), lite.items("/v1/readings")) == ({"P1": "2021-03-14", "P2": "2020-03-14"}, [])
