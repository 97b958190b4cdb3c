"""Files as people really save them."""

import io
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from tests.support.services import shared
from tests.support.types import HIDDEN, LASER

TIMES = [datetime(2026, 3, day, 14, 30, tzinfo=UTC) for day in (2, 13, 28)]
ROWS = list(zip(["007", "007", "Pümpe 1"], TIMES, [0.5, 1234.25, -3.0], strict=True))


@pytest.fixture
def plant(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "hour"})
    return lite


def table(header="asset,at,value", time="%Y-%m-%dT%H:%M:%SZ", number=str, sign=",", end="\n"):
    when = time if callable(time) else lambda at: at.strftime(time)
    lines = [header.replace(",", sign)] * bool(header) + [
        sign.join([asset, when(at), number(value)]) for asset, at, value in ROWS
    ]
    return end.join(lines) + end


def workbook(*sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{index}")
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def stored(api):
    return [(each["asset_id"], datetime.fromisoformat(each["at"]), each["value"]) for each in api.items("/v1/readings")]


def loaded(api, content, **options):
    job = api.upload(content, type_id="t", **options)
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


CELLS = [(asset, at.replace(tzinfo=None), value) for asset, at, value in ROWS]
SAME_AS_CLEAN = {
    "clean": table(),
    **{encoding: table(end="\r\n").encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "old Mac line ends": table(end="\r"),
    "tabs": table(sign="\t"),
    "German": table("Anlage,Zeitstempel,Messwert", "%d.%m.%Y %H:%M", german, ";"),
    "French thousands": table(number=lambda value: german(value).replace(".", "\u202f"), sign=";"),
    "quoted thousands": table(number=lambda value: f'"{value:,.2f}"'),
    "sep line": "sep=;\n" + table(sign=";"),
    "title and remarks": "Pump report\nDate,1 April 2026\n\n"
    + table().replace("\n", "\n,,\n", 2)
    + "\nTotal,,1231.75\nExported by the CMMS\n",
    "a row of totals": table() + "Total,2026-03-28,1231.75\n",
    "no-break space": table().replace("e 1", "e\u00a01"),
    "no header": table(header=""),
    "title and no header": "Pump report\n" + table(header=""),
    "header twice": table() + "asset,at,value\n",
    "units and case": table("ASSET ID,Timestamp (UTC),Value [mm/s]", "%Y-%m-%d %H:%M"),
    "a row of units": table("asset,at,value\n,,mm/s"),
    "spaces": table(sign=" , "),
    "day first": table(time="%d/%m/%y %H:%M:%S"),
    "month first": table(time="%m/%d/%Y %I:%M %p"),
    "month names": table(time=lambda at: at.strftime('"%a, %B %d, %Y %H:%M"')),
    "Oracle": table(time=lambda at: at.strftime("%d-%b-%y %H:%M").upper()),
    **{month: table(time=f"%d {month} %Y %H:%M") for month in ("März", "mars", "de marzo de", "mrt.", "março")},
    "offset": table(time=lambda at: (at + timedelta(hours=2)).strftime("%Y/%m/%d %H:%M +0200")),
    "compact": table(time="%Y%m%d%H%M%S"),
    "serials": table(time=lambda at: f"{at.timestamp() / 86400 + 25569:.8f}"),
    "epoch": table("asset,time,value", lambda at: f"{at.timestamp():.0f}"),
    "epoch milliseconds": table(time=lambda at: f"{at.timestamp():.0f}000"),
    "date and time apart": table("asset,Date,Time,value", "%d/%m/%Y,%H:%M"),
    "time of day in digits": table("asset,Date,Time,value", "%Y%m%d,%H%M%S"),
    "time of day with a dot": table("asset,Date,Time,value", "%d/%m/%Y,%H.%M"),
    "half of the day apart": table("asset,Date,Time,AM/PM,value", "%m/%d/%Y,%I:%M,%p"),
    "Oracle timestamp": table(time=lambda at: at.strftime("%d-%b-%y %I.%M.%S.000000 %p").upper()),
    "DB2": table(time="%Y-%m-%d-%H.%M.%S.000000"),
    "Finnish": table(time="%d.%m.%Y %H.%M"),
    "Maximo": table("ASSETNUM,Meter,READINGDATE,NEWREADING", "VIB,%Y-%m-%d %H:%M"),
    "Ignition": table("path,t_stamp,value"),
    "workbook": workbook(
        [["Notes"], ["Readings are on the next sheet"]], [["Report"], [], ["Asset", "At", "Value"], *CELLS]
    ),
    "workbook, date and time apart": workbook(
        [["asset", "date", "time", "value"], *((a, at.date(), at.time(), v) for a, at, v in CELLS)]
    ),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_gives_what_a_clean_one_does(plant, name):
    result = loaded(plant, SAME_AS_CLEAN[name])
    assert (stored(plant), result["accepted"], result["rejected"]) == (ROWS, 3, [])


@pytest.mark.parametrize(
    ("content", "option", "settled"),
    [
        ("asset,at,value\nA,01/02/2026,1\n", "date_order", "dmy"),
        ("asset,at,value\nA,2026-01-01,1\nA,2026-01-02,1\nA,01/02/2026,1\n", "date_order", "dmy"),
        ("asset;age;value\nA;1;1,234\n", "decimal", "comma"),
        ("asset;age;value\nA;1.250;1\n", "decimal", "comma"),
        ("at,value\n2026-01-01,1\n", "asset_id", "A"),
        ("asset,at\nA,2026-01-01\n", "event", "failure"),
        ("asset,age,value,reading\nA,1,2,3\n", "value_column", "reading"),
        ("A,1,2,3\nA,2,3,4\n", "age_column", None),
        ("asset,age,value,quality\nA,1,2,0\n", "good_quality", "0"),
        ("asset,age,value,quality\nA,1,2,0\nA,2,2,0\nA,3,2,1\n", "good_quality", "0"),
        ("asset,age,value,status\nA,1,2,0\nA,2,2,0\nA,3,2,-246\n", "good_quality", "0"),
        ("asset,at,value\nA,26-03-13,1\nA,26-03-14,1\n", "date_order", "ymd"),
        ("asset,age,value,unit\nA,1,2,mm/s\nA,2,60,°C\n", "sensor_column", "unit"),
        ("asset,Time,P1,Time 2,P2\nA,2026-03-13,1,2026-03-14,2\n", "value_column", "P1"),
        (workbook(*[[["asset", "age", "value"], ["A", 1, 2]]] * 2), "sheet", "s1"),
    ],
    ids=lambda each: each if isinstance(each, str) and "\n" not in each else "",
)
def test_an_ambiguous_file_stores_nothing_and_names_the_option_that_settles_it(plant, content, option, settled):
    assert option in plant.upload(content, type_id="t")["error"]
    assert plant.items("/v1/assets") == []
    assert (
        loaded(plant, content, **({option: settled} if settled else {"age_column": "2", "value_column": "4"}))[
            "accepted"
        ]
        >= 1
    )


def test_evidence_far_down_a_file_settles_it(plant):
    rows = [
        f"A;01/02/2026 {minute // 60}:{minute % 60:02}:{second};1,000" for minute in range(1400) for second in (10, 20)
    ]
    result = loaded(plant, "\n".join(["asset;at;value", *rows, "A;13/02/2026;1,5"]))
    assert (result["read_as"]["date_order"], result["read_as"]["decimal"], result["accepted"]) == ("dmy", "comma", 2801)


def test_bad_rows_are_rejected_by_number_and_the_rest_load(plant):
    rows = [
        "A,1,1,Good",
        "A,2,I/O Timeout,Good",
        "A,3,3,Bad",
        "A,-4,4,Good",
        ",5,5,Good",
        "A,6,6,5,Good",
        "A,1,7,Good",
        "A,8,nan,",
        "A,9,9,192",
        "A,x,1,Good",
    ]
    result = loaded(plant, "\n".join(["asset,age,value,quality", "", *rows]))
    assert [each["row"] for each in result["rejected"]] == [4, 5, 6, 7, 8, 9, 10, 12]
    assert (result["accepted"], result["rejected_count"]) == (2, 8)
    assert "'I/O Timeout' is not a number" in result["rejected"][0]["detail"]


@pytest.mark.parametrize("newest_first", [False, True])
def test_the_order_of_rows_settles_the_hour_that_a_clock_change_repeats(plant, newest_first):
    rows = [
        f"A,2025-10-26 {time},{index}"
        for index, time in enumerate(["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"])
    ]
    rows = ["asset,at,value", *(rows[::-1] if newest_first else rows), "B,2025-03-30 02:30,1", "C,2025-10-26 02:30,1"]
    result = loaded(plant, "\n".join(rows), time_zone="Europe/Berlin")
    first = datetime(2025, 10, 25, 23, 30, tzinfo=UTC)
    assert stored(plant)[:6] == [("A", first + timedelta(minutes=30 * index), index) for index in range(6)]
    assert "does not exist" in result["rejected"][0]["detail"]
    assert "may be an hour out" in result["warnings"][0]


def test_wide_and_long_layouts(plant):
    loaded(plant, "age,P1,P2\n1,0.1,\n2,0.2,5\n")
    loaded(plant, "age,temp (°C),rms\n1,60,0.5\n2,Bad Data,0.6\n", asset_id="wide")
    loaded(plant, "asset,age,sensor,value\nlong,1,temp,60\nlong,2,rms,0.6\nlong,1,rms,0.5\n")
    stored = [(each["asset_id"], each["age"], each["value"] or each["values"]) for each in plant.items("/v1/readings")]
    sensors = [
        (asset, age, values)
        for asset in ("wide", "long")
        for age, values in [(1, {"temp": 60, "rms": 0.5}), (2, {"rms": 0.6})]
    ]
    assert stored == [("P1", 1, 0.1), ("P1", 2, 0.2), ("P2", 2, 5), *sensors]


def test_a_unit_in_the_header_is_converted_and_labels_are_read(lite):
    lite.put("/v1/asset-types/t", HIDDEN)
    result = loaded(lite, "asset,Age (days),value\nA,7,good\nA,14,bad\nA,21,fine\n")
    assert [(each["age"], each["value"]) for each in lite.items("/v1/readings")] == [(1, "good"), (2, "bad")]
    assert "not one of the model's labels" in result["rejected"][0]["detail"]


def test_another_code_page_is_told_and_can_be_named(plant):
    content = "asset,age,value\nНасос охлаждения,1,2\nВентилятор цеха,1,2\n".encode("cp1251")
    assert "encoding" in loaded(plant, content, dry_run=True)["warnings"][0]
    assert loaded(plant, content, encoding="windows-1251")["read_as"]["preview"][0]["asset_id"] == "Насос охлаждения"


def test_what_is_not_a_table_or_is_too_large_gets_a_clear_error(plant):
    for content, words in [
        (b"%PDF-1.7", "PDF"),
        ("asset,age,value\nÄÖÜ,1,2\n".encode() + b"\xe9,1,2", "row 3"),
        (bytes(range(256)) * 9, "not text"),
        ("words", "two columns"),
        ('asset,age,value\n"A,1,2\nA,2,3\n', "row 2"),
    ]:
        assert words in plant.upload(content, type_id="t")["error"]
    book, far = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(far)
    assert "limit is 20,000,000 cells" in plant.upload(far.getvalue())["error"]
    bomb = io.BytesIO()
    with (
        zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/workbook.xml", "w") as member,
    ):
        member.writelines([bytes(2**20)] * 513)
    assert "512 MB" in plant.post("/v1/imports", content=bomb.getvalue(), expect=413)["detail"]
    assert (
        "256 MB"
        in plant.post("/v1/imports", content=b"x", headers={"Content-Length": str(2**29)}, expect=413)["detail"]
    )
    for options in ({"time_zone": "Mars/Base"}, {"type_id": "none"}, {"dryrun": "true"}):
        assert next(iter(options)) in plant.post("/v1/imports", content=table(), expect=422, **options)["detail"]


@pytest.mark.long
def test_real_plant_exports(api):
    api.put("/v1/asset-types/t", {"time_unit": "hour"})

    def export(name):
        return shared(f"data/exports/{name}.csv").read_bytes()

    historian = loaded(api, export("pi_historian"), asset_id="PI")
    assert (historian["accepted"], historian["rejected_count"], historian["rejected"][0]["row"]) == (2441, 60, 1394)
    assert "date_order" in api.upload(export("wincc_log"), type_id="t")["error"]
    wincc = loaded(api, export("wincc_log"), date_order="dmy")
    assert (wincc["accepted"], wincc["assets"], wincc["read_as"]["preview"][0]["at"]) == (
        2999,
        47,
        "2025-11-10T00:00:57Z",
    )
    assert loaded(api, export("skab_pump"), asset_id="pump")["accepted"] == 1147
    for name, event, component, count in [
        ("azure_failures", "failure", "failure", 761),
        ("azure_maintenance", "replacement", "comp", 3286),
    ]:
        result = loaded(api, export(name), event=event, asset_column=["machineID", component])
        assert (result["accepted"], result["rejected"]) == (count, [])
    assert len(api.items("/v1/events", asset_id="1/comp4")) > 2


def test_a_real_file_gives_the_advice_that_posting_it_would(lite):
    lite.put("/v1/asset-types/t", LASER)
    content = shared("data/laser.csv").read_text()
    assert loaded(lite, content)["accepted"] == 255
    readings = [tuple(map(float, line.split(",")[1:])) for line in content.splitlines() if line.startswith("L102")]
    assert lite.status("L102")["remaining_life"] == lite.evaluate(LASER, readings)["status"]["remaining_life"]


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("Status", ["Good", "Bad", "Comm Fail"]),
        ("Status", ["", "E", "U"]),
        ("Quality,QualityDetail,OPCQuality", ["0,192,192", "1,24,24", "0,0,0"]),
        ("dataintegrity", ["192", "0", "0"]),
        ("Valid", ["1", "0", "0"]),
        ("Storno", ["", "X", "X"]),
    ],
)
def test_flagged_values_are_rejected_however_the_flags_are_named(plant, header, flags):
    result = loaded(
        plant, "\n".join([f"asset,age,value,{header}", *(f"A,{n},1,{flag}" for n, flag in enumerate(flags))])
    )
    assert (result["accepted"], [each["row"] for each in result["rejected"]]) == (1, [3, 4])


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), (192, 24)])
def test_a_wide_tables_values_may_each_have_a_flag(plant, good, bad):
    result = loaded(plant, f"age,P1,P1 Quality,P2,P2_Status\n1,0.1,{good},5,{bad}\n2,0.2,{bad},6,{good}\n")
    assert [(each["asset_id"], each["value"]) for each in plant.items("/v1/readings")] == [("P1", 0.1), ("P2", 6)]
    assert result["rejected_count"] == 2


@pytest.mark.parametrize(
    ("header", "ids"),
    [
        ("Pump (North),Fan (South)", {"Pump (North)", "Fan (South)"}),
        ("Line 1 / Belt,Line 2 / Motor", {"Line 1 / Belt", "Line 2 / Motor"}),
        ("P1 [mm/s],P2 (°C)", {"P1", "P2"}),
        ("10004711,00004712", {"10004711", "00004712"}),
    ],
)
def test_a_wide_tables_headers_lose_only_their_units(plant, header, ids):
    loaded(plant, f"Date,{header}\n2026-03-13,1,2\n2026-03-14,2,3\n")
    assert {each["id"] for each in plant.items("/v1/assets")} == ids


def test_the_time_that_work_took_is_not_the_parts_age(plant):
    plant.put("/v1/assets/A", {"type_id": "t", "installed_at": "2026-03-01T00:00:00Z"})
    result = loaded(plant, "asset,date,event,Duration (h)\nA,2026-03-11,failure,4\n")
    assert plant.items("/v1/events")[0]["age"] == 240
    assert "age_column" in result["warnings"][0]


@pytest.mark.parametrize(("header", "time"), [("TimestampUTC", "2026-07-13 14:30"), ("at", "2026-07-13 09:30 CDT")])
def test_a_zone_in_the_header_or_the_cell_is_kept_to(plant, header, time):
    loaded(plant, f"asset,{header},value\nA,{time},1\n", time_zone="America/Chicago")
    assert plant.items("/v1/readings")[0]["at"] == "2026-07-13T14:30:00Z"


@pytest.mark.parametrize(
    "content",
    [
        "Hours,Censor,Quantity\n100,0,1\n200,1,2\n",
        "Hours,Censor\n100,F\n200,C\n200,S\n",
        "asset,age,status\nA,100,Failed\nB,200,Running\nC,200,In service\n",
        "asset,age,failed,temperature\nA,100,1,80\nB,200,0,60\nC,200,0,60\n",
    ],
)
def test_lifetimes_as_other_tools_keep_them(plant, content):
    assert loaded(plant, content)["read_as"]["content"] == "lifetimes"
    lives = sorted((each["age"], each["event"]) for each in plant.items("/v1/events"))
    if "Running" in content:
        assert lives == [(100, "failure")]
        assert [plant.status(name)["age"] for name in "BC"] == [200, 200]
    else:
        assert lives == [(100, "failure"), (200, "suspension"), (200, "suspension")]


def test_a_unit_of_use_is_converted_or_refused(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "km"})
    in_cycles = "asset,Age (cycles),value\nB,100,1\n"
    assert "counts time in 'km'" in lite.upload(in_cycles, type_id="t")["error"]
    assert lite.items("/v1/assets") == []
    assert "converted" in loaded(lite, "asset,Miles,value\nA,100,1\n")["warnings"][0]
    loaded(lite, in_cycles, age_column="Age (cycles)")
    assert [each["age"] for each in lite.items("/v1/readings")] == pytest.approx([160.9344, 100])


def test_an_edited_copy_of_life_data_with_no_ids_is_not_stored_twice(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "hour"})
    first = "hours,failed\n110,1\n230,1\n340,0\n410,1\n"
    loaded(lite, first)
    assert loaded(lite, first)["accepted"] == 0
    assert "edited copy" in lite.upload(first.replace("230", "235") + "500,1\n", type_id="t")["error"]
    loaded(lite, "hours,failed\n120,1\n230,1\n350,0\n420,1\n")
    assert len(lite.items("/v1/assets")) == 8


def test_two_values_of_an_attribute_for_one_asset_are_refused(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "hour"})
    file = "asset,hours,failed,make\nA,110,1,Acme\nA,900,1,Best\n"
    assert "two values of 'make'" in lite.upload(file, type_id="t", attribute_column="make")["error"]
    assert lite.items("/v1/assets") == []


@pytest.mark.parametrize(("first", "counts"), [(0.5, [3, 0]), (0.4, [2, 3])])
def test_a_file_that_has_grown_does_not_copy_a_life_into_the_next(plant, first, counts):
    loaded(plant, "asset,age,value\nA,1,0.5\nA,2,0.9\n")
    plant.event("replacement", age=4)
    loaded(plant, f"asset,age,value\nA,1,{first}\nA,2,0.9\nA,3,1.4\n")
    assert [each["readings"] for each in plant.items("/v1/assets/A/lives")] == counts
