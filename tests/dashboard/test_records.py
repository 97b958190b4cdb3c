"""Paging through records, correcting them, and renaming and deleting."""

import html
import re

import pytest

from app.access.keys import create_key
from tests.support.local import HTML, submit
from tests.support.types import HIDDEN, LASER


def page(api, path):
    answer = api.http.get(path, headers=HTML)
    assert answer.status_code == 200, answer.text
    return answer.text


def correct(api, which, record, **typed):
    """As a browser would: with every field as the page had it, but for those typed."""
    path = f"/assets/A/records/{which}/{record['id']}"
    text = page(api, path)
    fields = dict(re.findall(r'<input[^>]* name="([^"]+)"[^>]* value="([^"]*)"', text))
    fields |= dict(re.findall(r'<select[^>]* name="(\w+)".*?<option value="(\w*)" selected', text, re.DOTALL))
    fields |= dict(re.findall(r'<textarea[^>]* name="(\w+)"[^>]*>(.*?)</', text, re.DOTALL))
    fields = {html.unescape(name): html.unescape(value).replace("\n", "\r\n") for name, value in fields.items()}
    return submit(api, path, fields.pop("form"), **fields | typed)


def test_every_reading_is_on_some_page_and_withdrawing_keeps_the_place(lite):
    lite.plant(LASER)
    lite.upload("asset,age,value\n" + "".join(f"A,{age},{age / 100}\n" for age in range(120)))
    path, query, seen = "/assets/A/records/readings", "?oldest=1", []
    while query:
        text, last = page(lite, path + query), query
        seen += map(int, re.findall(r"/records/readings/(\d+)", text))
        query = html.unescape("".join(re.findall(r'href="([^"]*)" rel="next"', text)))
    assert seen == [each["id"] for each in lite.items("/v1/readings")]
    answer = submit(lite, path + last, "withdraw_record", id=seen[110])
    assert re.findall(r"/records/readings/(\d+)", page(lite, answer.headers["location"])) == [
        str(each) for each in seen[100:110] + seen[111:]
    ]
    assert "Withdrawn on" in page(lite, f"{path}?withdrawn=1")


def test_a_correction_changes_only_what_was_typed(lite):
    lite.put("/v1/plant", {"time_zone": "America/Chicago"})
    lite.plant({"time_unit": "day"}, installed_at="2026-01-01T00:00:00Z")
    old = lite.read(at="2026-03-01T08:30:15.25Z", values={"a/b": 1 / 3, "<c>": 71.0, "d": 1}, running=False)["reading"]
    assert correct(lite, "readings", old).status_code == 303
    assert len(lite.items("/v1/readings", include_withdrawn=True)) == 1
    assert correct(lite, "readings", old, **{"values/<c>": "7,1", "values/d": ""}).is_redirect
    (new,) = lite.items("/v1/readings")
    assert (new["at"], new["running"], new["values"]) == (old["at"], False, {"a/b": 1 / 3, "<c>": 7.1})
    correct(lite, "readings", old, at="2026-01-02T18:00")
    assert [(each["at"], each["age"]) for each in lite.items("/v1/readings")] == [("2026-01-03T00:00:00Z", 2)]
    lite.put("/v1/plant", {})


def test_a_grade_stays_a_grade_and_an_undated_record_in_its_life(lite):
    lite.plant(
        HIDDEN | {"model": HIDDEN["model"] | {"labels": ["1", "2", "3"]}, "policy": {"objective": "run_to_failure"}}
    )
    old = lite.read(age=3, value="1")["reading"]
    lite.event("replacement", age=4)
    assert "one of" in correct(lite, "readings", old, value="7").text
    correct(lite, "readings", old, value="2")
    assert [(each["life"], each["value"]) for each in lite.items("/v1/readings")] == [(1, "2")]


def test_a_failure_that_was_none_becomes_a_repair(lite):
    lite.plant(LASER)
    old = lite.event("failure", age=900, mode="seized", note="Two\nlines", reference="WO-1")["event"]
    assert "must be at least 0" in correct(lite, "events", old, age="-1").text
    correct(lite, "events", old, event="repair")
    (new,) = lite.items("/v1/events")
    assert (new["event"], new["mode"], new["note"], new["reference"]) == ("repair", None, "Two\nlines", "WO-1")
    assert lite.status()["state"] == "running"


def test_renaming_keeps_the_rest(lite):
    lite.plant(LASER, tags=["hall"], entry_age=5, signal={"threshold": 9})
    before = lite.get("/v1/assets/A")
    submit(lite, "/assets/A", "rename", name="<Cutter>", type_id="t", tags="hall\r\nline 2")
    assert lite.get("/v1/assets/A") == before | {"name": "<Cutter>", "tags": ["hall", "line 2"]}


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_only_an_admin_deletes_and_is_told_what_goes(fresh):
    fresh.plant(LASER, "A/1")
    fresh.read("A/1", age=1, value=0.1)
    fresh.event("failure", "A/1", age=2)
    keys = {role: create_key(fresh.db, role)["key"] for role in ("write", "admin")}
    fresh.http.headers["Authorization"] = f"Bearer {keys['write']}"
    assert [submit(fresh, f"{path}/delete", "delete").status_code for path in ("/assets/A%2F1", "/types/t")] == [
        403
    ] * 2
    fresh.http.headers["Authorization"] = f"Bearer {keys['admin']}"
    assert re.search(r"Readings</dt><dd>1.*Failures</dt><dd>1", page(fresh, "/assets/A%2F1/delete"), re.DOTALL)
    assert "1 asset" in submit(fresh, "/types/t/delete", "delete").text
    assert [submit(fresh, f"{path}/delete", "delete").status_code for path in ("/assets/A%2F1", "/types/t")] == [
        303
    ] * 2
    assert fresh.items("/v1/asset-types") == []
