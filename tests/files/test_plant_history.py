"""Files as plants keep them, each with its right value. The files in tests/cases are made up."""

import csv
import gzip
import io
import math
import zipfile

import pytest

from tests.support.client import ago
from tests.support.importing import attempt, case, lives, loaded
from tests.support.services import case_file, shared


def fitted(api, **given):
    job = api.job("fit", type_id="t", apply=True, **given)
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


def failure_ages(api):
    return sorted(each["age"] for each in api.items("/v1/events") if each["event"] == "failure" and each["age"])


WORK_CODES = {"event_map": ["CM=breakdown", "EM=breakdown", "PM=replacement"], "skip_where": "STATUS=CAN"}
WEIBULLS = {
    1: ("day", {}, 15, 12, 8.317, 180.56),
    3: ("hour", {"age_column": "State End Time", "failed_column": "State F or S"}, 72, 12, 1.952, 3560.5),
    4: ("hour", {}, 72, 12, 1.952, 3560.5),
    5: ("hour", {}, 72, 12, 1.952, 3560.5),
    6: ("hour", {"age_column": "x", "censored_column": "c", "count_column": "n"}, 72, 12, 1.952, 3560.5),
    7: ("hour", {"failed_column": "State"}, 40, None, 1.66, 1932.2),
    18: ("hour", {}, 8, 6, 4.553, 5766.6),
    19: ("hour", {}, 8, 6, 4.553, 5766.6),
    22: ("day", {}, 6, 5, 4.907, 526.23),
    26: ("hour", {"event": "failure", "age_column": "Hours", "delimiter": "comma"}, 5, 5, 8.488, 6071.2),
}


@pytest.mark.parametrize("number", WEIBULLS)
def test_the_fit_of_a_case(lite, number):
    unit, options, count, failures, shape, scale = WEIBULLS[number]
    loaded(lite, number, unit, **options)
    result = fitted(lite)
    assert (result["lives"], result["failures"]) == (count, failures or result["failures"])
    assert (result["model"]["shape"], result["model"]["scale"]) == pytest.approx((shape, scale), rel=1e-3)


def test_watching_ends_with_the_record_or_on_the_day_given(lite):
    meaning = loaded(lite, 1, "day")["meaning"]
    assert (meaning["failures"], meaning["running"], meaning["observed_until"][:10]) == (12, 4, "2023-07-02")
    result = fitted(lite)
    assert result["observed_until"].startswith("2023-07-02")
    assert any("2 Jul 2023" in each and "observed_until" in each for each in result["warnings"])

    later = fitted(lite, observed_until="2024-07-02", family="weibull")
    assert later["observed_until"] == "2024-07-02T00:00:00Z"
    assert later["model"]["shape"] < 4
    dates = sorted(each["at"][:10] for each in lite.items("/v1/events") if each["event"] == "failure")
    assert fitted(lite, observed_until=dates[6])["failures"] == 7
    lite.post("/v1/jobs", {"kind": "fit", "input": {"type_id": "t", "observed_until": "2999-01-01"}}, expect=422)


def test_a_living_record_reaches_to_when_it_was_sent(lite):
    lite.plant({"time_unit": "day"}, installed_at=ago(days=400))
    for days in (300, 180, 100, 5):
        lite.event("failure", at=ago(days=days))
        lite.event("replacement", at=ago(days=days))
    result = fitted(lite, family="weibull")
    assert result["observed_until"][:10] == ago(days=0)[:10]
    assert result["lives"] == 5


def test_a_timed_failure_ends_the_old_part_of_that_day(lite):
    loaded(lite, 2, "day")
    assert failure_ages(lite) == pytest.approx([270.4, 300.4, 350.4, 380.4, 420.4, 450.4], abs=0.05)
    assert fitted(lite)["model"]["shape"] == pytest.approx(6.68, rel=0.03)
    assert [each["state"] for each in lite.items("/v1/fleet")] == ["running"] * 3


def test_cumulative_hours_are_a_meter(lite):
    assert "meter_column" in attempt(lite, 11)["error"]
    loaded(lite, 11, meter_column="Operating Hours")
    assert failure_ages(lite) == [4100, 4300, 4600, 5200, 5600, 5900]


@pytest.mark.parametrize(
    ("number", "series"),
    [(12, {"4410": [12.4, 12.1], "4411": [9.1, 8.7]}), (13, {"MOH": [2.1, 2.3], "MIH": [5.6, 6.4]})],
)
def test_measuring_points_stay_apart(lite, number, series):
    job = attempt(lite, number)
    if job["status"] == "failed":
        assert "value_column" in job["error"]
        loaded(lite, number, value_column="Overall")
    rows = sorted(lite.items("/v1/readings"), key=lambda each: each["at"])
    assert {name: [row["values"][name] for row in rows if name in row["values"]] for name in series} == series


def test_a_gauge_s_shot_number_is_not_its_value(lite):
    loaded(lite, 14)
    assert sorted(each["value"] for each in lite.items("/v1/readings")) == [6.2, 8.1, 8.3]


def test_oil_hours_that_restart_are_new_fills(lite):
    loaded(lite, 15, spec={"signal": {"threshold": 7, "direction": "falling"}}, age_column="Oil Hours")
    assert [each["readings"] for each in lives(lite)] == [3, 3, 3]


def test_work_orders_are_not_readings(lite):
    job = attempt(lite, 16)
    assert "'PM01' and 'PM02'" in job["error"]
    assert "event_map" in job["error"]
    assert not lite.items("/v1/readings")
    assert loaded(lite, 16, event_map=["PM01=breakdown", "PM02=replacement"])["accepted"] == 4


def test_how_long_the_work_took_is_not_an_age(lite):
    loaded(lite, 17, event="replacement")
    assert 2347.5 in [each["age"] for each in lite.items("/v1/events")]


def test_work_codes_are_mapped_and_kept_for_next_month(lite):
    result = loaded(lite, 20, save_profile="cmms", **WORK_CODES)
    kinds = [each["event"] for each in lite.items("/v1/events")]
    assert (kinds.count("failure"), kinds.count("replacement"), result["skipped"]) == (3, 4, 1)
    assert (result["meaning"]["failures"], result["meaning"]["failures_of_unknown_age"]) == (1, 2)

    grown = case(20).rstrip() + b"\n7099,MX-1,CM,CLOSE,2025-06-01 10:00\n"
    assert lite.upload(grown, profile="cmms")["result"]["accepted"] == 1
    assert [each["id"] for each in lite.items("/v1/import-profiles")] == ["cmms"]
    lite.delete("/v1/import-profiles/cmms")
    lite.post("/v1/imports", content=grown, profile="cmms", expect=422)


@pytest.mark.parametrize("event", ["failure", "breakdown"])
def test_a_log_of_breakdowns(lite, event):
    loaded(lite, 21, "day", event=event)
    result = fitted(lite)
    assert failure_ages(lite) == [285, 297, 352, 366, 410, 420]
    assert result["failures"] == 6
    assert [each["state"] for each in lite.items("/v1/fleet")] == ["running"] * 2


def test_meter_readings_alone_age_the_part(lite):
    assert loaded(lite, 23, spec={"model": {"family": "weibull", "shape": 3, "scale": 9000}})["accepted"] == 2
    first, second = sorted(each["age"] for each in lite.items("/v1/readings"))
    assert second - first == 1400


def test_parts_marked_running_get_advice(lite):
    loaded(lite, 24)
    assert fitted(lite)["model"]["scale"] == pytest.approx(5442.8, rel=1e-3)
    assert (lite.advice("LV-6")["action"], lite.advice("LV-7")["action"]) == ("replace", "run")


@pytest.mark.parametrize("options", [{}, {"asset_column": "CML", "header_row": 1}])
def test_a_survey_with_dates_across_the_top(lite, options):
    assert loaded(lite, 25, "year", **options)["accepted"] == 12
    assert [each["signal"]["threshold"] for each in lite.items("/v1/assets")] == [4.8, 4.8, 3.2]
    assert lite.status("L7-01")["forecast_from"] == "trend"


def test_a_survey_s_only_column_of_words_names_its_points(lite):
    assert loaded(lite, case(25).replace(b"CML", b"Prov"), "year")["assets"] == 3


def test_a_table_of_runs_to_failure(lite):
    loaded(lite, 27, "cycle", asset_column="1", age_column="2", last_row="failure")
    assert (len(lite.items("/v1/readings")), failure_ages(lite)) == (21, [6, 7, 8])


def test_failures_at_age_0_are_named(lite):
    assert any("age 0" in each for each in loaded(lite, 30)["warnings"])
    assert any(each.startswith("3 of 8 failures, at age 0") for each in fitted(lite)["warnings"])


def test_a_value_below_detection_is_half_the_limit(lite):
    assert any("<" in each for each in loaded(lite, 31)["warnings"])
    assert [each["value"] for each in lite.items("/v1/readings")].count(0.5) == 2


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


def open_document(*rows):
    def cell(value):
        kind = (
            'office:value-type="string"'
            if isinstance(value, str)
            else f'office:value-type="float" office:value="{value}"'
        )
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    table = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    sheet = f'<office:spreadsheet><table:table table:name="S">{table}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{sheet}</office:body></office:document-content>",
        )
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        33,
        34,
        zipped(readings=gzip.decompress(case(33))),
        open_document(["asset", "age", "value"], ["A", 1, 2], ["A", 2, 3]),
    ],
    ids=["gzip", "xls", "zip", "ods"],
)
def test_other_containers(lite, content):
    assert loaded(lite, content)["accepted"] == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [(32, "Parquet"), (case(33)[:-12], "damaged"), (zipped(a="x", b="y"), "Choose one")],
    ids=["parquet", "cut short", "two files"],
)
def test_what_cannot_be_read_is_named(lite, content, cause):
    assert cause in attempt(lite, content)["error"]


def test_a_failure_found_at_an_inspection_by_its_dates(lite):
    lite.plant({"time_unit": "day"}, *"ABCDEF", installed_at="2020-01-01T00:00:00Z")
    for name, month in zip("ABCDEF", (3, 5, 5, 7, 9, 11), strict=True):
        lite.event("failure", name, at=f"2020-{month:02}-01T00:00:00Z", since_at=f"2020-{month - 2:02}-01T00:00:00Z")
    result = fitted(lite, family="weibull")
    assert any("6 failures are known only between" in each for each in result["warnings"])
    assert result["life"]["mean"] == pytest.approx(142, rel=0.03)  # The mean of the intervals' middles, not their ends.


def test_the_fit_is_shown_with_its_intervals(lite):
    loaded(lite, 4)
    result = fitted(lite)
    shape, scale, life = result["model"]["shape"], result["model"]["scale"], result["life"]
    assert life["b10"] == pytest.approx(scale * (-math.log(0.9)) ** (1 / shape), rel=2e-3)
    assert life["mean"] == pytest.approx(scale * math.gamma(1 + 1 / shape), rel=2e-3)
    assert all(low < life[name] < high for name, (low, high) in life["intervals"].items())
    low, high = result["intervals"]["shape"]
    assert math.log(high / low) == pytest.approx(2 * 1.645 * result["standard_errors"]["shape"] / shape, rel=1e-3)
    plot = result["plots"]["weibull"]
    assert all(
        low <= middle <= high for low, middle, high in zip(plot["p05"], plot["failed"], plot["p95"], strict=True)
    )


@pytest.mark.long
def test_the_azure_logs(lite):
    for name, event, part in (("maintenance", "replacement", "comp"), ("failures", "failure", "failure")):
        content = shared(f"data/exports/azure_{name}.csv").read_bytes()
        job = attempt(lite, content, "day", event=event, asset_column=["machineID", part])
        assert job["result"]["accepted"] == len(list(csv.DictReader(io.StringIO(content.decode()))))
    assert [len(each["assets"]) for each in lite.items("/v1/machines")] == [4] * 100
    model = fitted(lite)["model"]
    assert (model["shape"], model["scale"]) == pytest.approx((1.7, 180), rel=0.05)


def test_a_workbook_is_judged_by_the_cells_of_the_sheet_that_is_read(lite):
    def result(name, **options):
        job = attempt(lite, case_file(f"{name}.xlsx").read_bytes(), dry_run=True, **options)
        return job["error"] or job["result"]["accepted"]

    assert "1,000,000 rows by 19 columns" in result("six-sheets")
    assert result("styled-empty") == result("other-sheet") == 1
