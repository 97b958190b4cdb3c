"""The back button, a reload and two tabs, in real Chromium."""

import zipfile

import pytest
from playwright.sync_api import expect

from tests.support.browser import fill, press
from tests.support.client import ago

BELT = {"time_unit": "day", "model": {"family": "weibull", "shape": 4, "scale": 600}, "part_id": "P"}


@pytest.mark.long
def test_going_back_or_reloading_records_nothing_twice(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    server.api.put("/v1/parts/P", {"on_hand": 5})
    server.api.plant(BELT, installed_at=ago(days=400))
    page = visit(server, "/assets/A")
    press(page, "Record it")
    page.go_back()
    press(page, "Record it")
    expect(page.get_by_text("is on record already").or_(page.get_by_text("had been sent already"))).to_be_visible()
    assert (len(server.api.items("/v1/events")), server.api.get("/v1/parts/P")["on_hand"]) == (1, 4)

    page.goto("/admin")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download an export").click()
    assert "events.csv" in zipfile.ZipFile(download.value.path()).namelist()
    press(page, "Make the key")
    server.api.http.headers["Authorization"] = f"Bearer {page.locator('.done code').text_content()}"
    page.reload()
    expect(page.get_by_text("had been sent already")).to_be_visible()
    assert len(server.api.items("/v1/keys")) == 1

    page.goto("/admin/people")
    fill(page, Name="Bo")
    press(page, "Invite")
    press(page, "Invite again")
    press(page, "Make a new link")
    link = page.get_by_label("The link for Bo").input_value()
    page.reload()
    page.goto(link)
    expect(page.get_by_label("Password", exact=True).or_(page.get_by_label("New password", exact=True))).to_be_visible()


@pytest.mark.long
def test_two_people_edit_one_type_and_an_import_takes_what_was_typed_last(sqlite_url, start, visit, tmp_path):
    server = start(database_url=sqlite_url)
    server.api.put("/v1/asset-types/bearing", {"time_unit": "day"})
    mine, theirs = (visit(server, "/types/bearing") for _ in range(2))
    theirs.get_by_text("Condition and sensors").click()
    fill(theirs, Alarm_level="4.5", Another_sensor="oil")
    press(theirs, "Save")
    mine.get_by_text("Policy, repair and more").click()
    fill(mine, Name="Pump bearing")
    press(mine, "Save")
    stored = server.api.get("/v1/asset-types/bearing")
    assert (stored["name"], stored["signal"]) == ("Pump bearing", {"alarm_level": 4.5, "sensors": {"oil": {}}})

    (path := tmp_path / "readings.csv").write_text("asset,at,value\nA,2026-03-01 12:00,2\n")
    mine.goto("/import")
    mine.get_by_label("File", exact=True).set_input_files(path)
    fill(mine, Kind_of_part="pump BEARING")
    press(mine, "Preview")
    expect(mine.get_by_role("button", name="Import it")).to_be_visible()
    mine.get_by_text("More ways to read it").click()
    fill(mine, Time_zone="Asia/Tokyo")
    press(mine, "Import it")
    expect(mine.get_by_text("check this new preview")).to_be_visible()
    press(mine, "Import it")
    expect(mine.get_by_role("heading", level=1)).to_have_text("The file is imported")
    assert server.api.items("/v1/readings")[0]["at"] == "2026-03-01T03:00:00Z"
    assert server.api.get("/v1/assets/A")["type_id"] == "bearing"
