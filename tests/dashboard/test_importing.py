"""What the import pages leave behind, and what they import."""

import pytest

from tests.support.pages import Page

LIVES = "asset,age,failed\n" + "".join(f"L{each},{100 + 13 * each},1\n" for each in range(12))
TIMED = "asset,at,value,site\nA,2026-03-01 12:00,2,N\nB,2026-03-01 12:00,3,S\n"


def settled(page):
    page.api.run_jobs()
    return Page(page.api, page.url)


def preview(api, content, **typed):
    return settled(Page(api, "/import").send("upload", files={"file": ("a.csv", content)}, **typed))


def do_import(page, **typed):
    return settled(page.send("preview", decision="import", **typed))


def undo(page):
    settled(settled(page.send("preview_undo")).send("undo"))


def units(api):
    return {each["id"]: each["time_unit"] for each in api.items("/v1/asset-types")}


def test_a_type_comes_with_the_import_and_goes_with_its_undo(api):
    page = preview(api, LIVES, type_id="fan")
    assert ("Age (hours)" in page.text, units(api)) == (True, {})
    page = do_import(page)
    assert units(api) == {"fan": "hour"}
    undo(page)
    assert units(api) == {}


def test_a_wrong_unit_does_not_outlive_an_undo_though_the_type_was_edited_and_its_fit_is_withdrawn(lite):
    page = do_import(preview(lite, LIVES, type_id="fan"))
    fitted = settled(page.send("learn", **{"costs/preventive": "1", "costs/failure": "9"}))
    assert "Use this model…" in fitted.text
    undo(Page(lite, page.url))
    assert "Use this model…" not in Page(lite, "/types/fan").text
    assert "since been undone" in fitted.send("apply", decision="apply").said("error")
    do_import(preview(lite, LIVES, type_id="Fan", time_unit="day"))
    assert (units(lite), lite.get("/v1/asset-types/fan")["costs"]["failure"]) == ({"fan": "day"}, 9)
    refused = Page(lite, "/import").send("upload", files={"file": LIVES}, type_id="FAN", time_unit="km")
    assert "counts in 'day'" in refused.said("error")
    assert "already the name" in Page(lite, "/new-type").send("start", id="Fan").said("error")


@pytest.mark.parametrize("name", ["", "anything"])
def test_restoring_an_export_makes_no_type_of_its_own(lite, name):
    lite.plant({"time_unit": "day"})
    export = lite.http.get("/v1/export").content
    lite.empty()
    do_import(preview(lite, export, type_id=name))
    assert (units(lite), len(lite.items("/v1/assets"))) == ({"t": "day"}, 1)


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ({"time_zone": "Asia/Tokyo"}, [("A", "03"), ("B", "03")]),
        ({"skip_where": "site=S"}, [("A", "12")]),
        ({"role/1": "ignore", "role/4": "asset"}, [("N", "12"), ("S", "12")]),
    ],
)
def test_what_is_typed_after_a_preview_is_previewed_and_then_imported_once(lite, typed, stored):
    page = do_import(preview(lite, TIMED, type_id="t"), **typed)
    assert ("check this new preview" in page.said("note"), lite.items("/v1/readings")) == (True, [])
    other = Page(lite, page.url)
    do_import(page)
    assert "sent already" in do_import(other).said("note")
    assert [(each["asset_id"], each["at"][11:13]) for each in lite.items("/v1/readings")] == stored
    assert len(lite.items("/v1/imports")) == 1


def test_a_type_whose_direction_came_from_the_file_goes_with_it_too(lite):
    rows = "".join(f"W{wall},{age},{12 - age / 5},6\n" for wall in range(8) for age in range(3))
    page = do_import(preview(lite, "asset,age,value,limit\n" + rows, type_id="wall", time_unit="year"))
    assert lite.get("/v1/asset-types/wall")["signal"]["direction"] == "falling"
    undo(page)
    assert units(lite) == {}


def test_a_type_goes_with_the_last_of_the_imports_that_hold_its_assets(lite):
    pages = [do_import(preview(lite, f"asset,age,value\nA,1,2\nA,{age},3\n", type_id="fan")) for age in (2, 3)]
    for page, left in zip(pages, ({"fan": "hour"}, {}), strict=True):
        undo(page)
        assert units(lite) == left
    assert lite.items("/v1/assets") == []
