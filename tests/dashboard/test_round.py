"""The round: on a phone in real Chromium, and what the server makes of its entries."""

import re
import time
from datetime import datetime

import pytest
from playwright.sync_api import expect

from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from tests.support.browser import press
from tests.support.client import ago
from tests.support.local import LocalApi, local_client, submit
from tests.support.processes import remnant
from tests.support.vibration import FAN, record
from tests.support.vibration import send as send_waveform

PUMP = {"time_unit": "day", "signal": {"unit": "mm/s", "threshold": 7.1, "alarm_level": 4.5}, "inspection_interval": 7}
POINTS = [f"P/{number}" for number in range(10)]


def plant(api, points):
    api.plant(PUMP, *points, installed_at=ago(days=60))
    rows = [
        {"asset_id": name, "at": ago(days=8 + 7 * week), "value": 2 + week % 3 / 50}
        for name in points
        for week in range(7)
    ]
    api.post("/v1/readings", {"readings": rows})


def taken_today(api, asset_id):
    readings = api.items(f"/v1/assets/{asset_id.replace('/', '%2F')}/readings")
    return [each for each in readings if each["at"] > ago(days=1) and not each["withdrawn_at"]]


def send(api, **fields):
    return submit(api, "/round", "entry", {"Accept": "application/json"}, **{"id": "A"} | fields).json()


class Thumb:
    """Types where the keypad already is, and counts its taps."""

    def __init__(self, page):
        self.page = page
        self.taps = 0

    def tap(self, name):
        button = self.page.get_by_role("button", name=name)
        expect(button).to_be_in_viewport()
        button.tap()
        self.taps += 1

    def enter(self, digits):
        assert self.page.evaluate("document.activeElement.inputMode") == "decimal"
        self.page.keyboard.type(digits)
        self.tap("Save and next")


@pytest.mark.long
def test_ten_points_with_the_network_cut_halfway_and_a_reload(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    plant(server.api, POINTS)
    page = visit(server, "/round", width=360, loses_signal=True)
    thumb, progress = Thumb(page), page.locator("#progress")
    expect(page.locator(".round")).to_have_attribute("data-kept", "yes")
    expect(page.locator("summary").first).to_contain_text("Last 2 mm/s")
    for digits in ("2,0", "2.1", "2,2", "2,3"):
        thumb.enter(digits)
    expect(progress).to_have_text("4 of 10 done · all sent")

    page.context.route("**/round", lambda route: (route.fetch(), route.abort()), times=1)  # Only its answer is lost.
    thumb.enter("2,4")
    expect(progress).to_contain_text("1 waiting for a signal")
    page.context.set_offline(True)
    server.kill()  # A service worker's own requests get past the browser's switch.
    thumb.enter("25")
    expect(page.get_by_text("25 mm/s is far from the last, 2 mm/s.")).to_be_visible()
    page.locator("details[open] [name=value]").fill("2,5")
    thumb.tap("Save and next")
    thumb.enter("5,6")
    thumb.tap("It is right")
    expect(page.locator("#alarms")).to_have_text("P/6: In alarm. 5,6 mm/s is at or past 4.5.")
    expect(page.locator("#alarms")).to_be_in_viewport()

    page.reload()
    expect(progress).to_have_text("7 of 10 done · 3 waiting for a signal")
    for digits in ("2,7", "2,8", "2,9"):
        thumb.enter(digits)
    finished = time.time()
    page.goto("/round/P%2F9")  # By its label.
    expect(page.locator("details[open] .state")).to_have_text("Waiting: 2,9 mm/s.")
    time.sleep(1)
    server.start()
    page.context.set_offline(False)
    expect(progress).to_have_text("10 of 10 done · all sent")

    stored = [taken_today(server.api, name) for name in POINTS]
    assert [[each["value"] for each in own] for own in stored] == [[2 + n / 10 + 3 * (n == 6)] for n in range(10)]
    assert max(datetime.fromisoformat(own[0]["at"]).timestamp() for own in stored) <= finished
    assert thumb.taps == 12
    assert server.api.status("P/6")["condition"]["level"] == "alarm"


@pytest.mark.long
def test_the_round_stops_at_a_waveform_s_point_only_if_it_is_to_be_inspected(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    plant(server.api, ["pump"])
    server.api.plant(FAN, "fan-1", "fan-2", type_id="fan", installed_at=ago(days=400))
    for asset_id, velocity in (("fan-1", 1.5), ("fan-2", 6.0)):
        for days in (300, 250, 200):
            send_waveform(server.api, record(velocity, seed=days), asset_id, at=ago(days=days))
    page = visit(server, "/round?days=365", width=360)
    opened = page.locator("#points > li:has(> details[open])")
    expect(page.locator("#points > li[data-asset]")).to_have_count(3)
    expect(opened).to_have_attribute("data-asset", "fan-2")
    opened.get_by_label("Note").fill("It rumbles.")
    opened.get_by_role("button", name="Save and next").click()
    expect(opened).to_have_attribute("data-asset", "pump")


@pytest.mark.long
def test_entries_outlast_a_wrong_clock_an_ended_sign_in_and_a_refusal(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    plant(server.api, "ABC")
    keys = [remnant("keys", "create", "--role", "admin", database_url=sqlite_url).stdout.split()[-1]]
    server.api.http.headers["Authorization"] = f"Bearer {keys[0]}"
    page = visit(server, "/sign-in", width=360, loses_signal=True)
    page.clock.set_system_time("2020-01-01")

    def sign_in():
        page.get_by_label("Key").fill(keys[0])
        press(page, "Sign in")

    page.goto("/round")
    sign_in()
    expect(page.locator(".round")).to_have_attribute("data-kept", "yes")
    thumb = Thumb(page)
    page.context.clear_cookies()
    server.api.delete("/v1/assets/B")
    for digits in ("2,9", "2,2"):
        thumb.enter(digits)
    page.get_by_text("Waiting: 2,9").tap()
    page.get_by_role("button", name="Correct", exact=True).first.tap()
    page.locator("details[open] [name=value]").fill("2,1")
    page.get_by_role("button", name="Save the correction").tap()
    page.get_by_role("link", name=re.compile("2 waiting: sign in again")).click()
    sign_in()
    expect(page.locator("#progress")).to_contain_text("1 not accepted")
    expect(page.locator("#others")).to_contain_text("2,2 mm/s. The asset has been deleted.")
    assert [each["value"] for each in taken_today(server.api, "A")] == [2.1]
    page.goto("/plan")
    expect(page.get_by_text("Entries from a round are waiting")).to_be_visible()


def test_an_entry_that_comes_twice_or_late_is_stored_once_at_its_own_time(api):
    plant(api, "A")
    entry = {"entry": "1", "at": ago(hours=3), "value": "4,8", "finding": "defect", "note": "Noisy"}
    said = "Inspect: A defect was found, so plan the work. Reads 4.8 mm/s; the alarm level is 4.5."
    assert send(api, **entry) == {"saved": True, "alarm": said}
    api.read(at=ago(hours=1), value=4.9)
    for again in (entry, *[{"at": ago(hours=2), "note": "The guard is loose"}] * 2):
        assert send(api, **again)["saved"]
    assert [each["value"] for each in taken_today(api, "A")] == [4.8, 4.9]
    found = api.items("/v1/assets/A/findings")
    assert [(each["finding"], each["note"]) for each in found] == [("note", "The guard is loose"), ("defect", "Noisy")]
    assert datetime.fromisoformat(found[1]["at"]) == datetime.fromisoformat(entry["at"])
    assert "already a reading" in send(api, **entry | {"entry": "2", "value": "3"})["refusal"]
    assert send(api, **entry | {"value": "3", "revision": "1"})["saved"]
    assert send(api, **entry)["saved"]  # A copy that was slow on its way.
    assert [each["value"] for each in taken_today(api, "A")] == [3, 4.9]


def test_a_note_changes_no_advice_needs_no_reading_and_survives_an_export(lite, tmp_path):
    plant(lite, "A")
    lite.read(at=ago(hours=1), value=5.0)
    lite.plant({"time_unit": "cycle"}, "UNREAD", type_id="u")
    before = lite.status()["condition"]
    for asset_id in ("A", "UNREAD"):
        assert send(lite, id=asset_id, note="Oil on the floor")["saved"]
    assert (lite.status()["condition"], lite.get("/v1/asset-types/t/scorecard")["false_alarms"]) == (before, 0)
    (tmp_path / "export").mkdir()
    export_plant(lite.db, tmp_path / "export")
    with local_client(f"sqlite:///{tmp_path}/copy.db") as client:
        copy = LocalApi(client)
        import_file(copy.db, tmp_path / "export", ImportOptions())
        notes = [copy.items(f"/v1/assets/{name}/findings")[0]["note"] for name in ("A", "UNREAD")]
        assert (notes, copy.status()["condition"]) == (["Oil on the floor"] * 2, before)


def test_an_asset_that_counts_cycles_is_asked_for_its_age_and_keeps_to_its_life(lite):
    lite.plant({"time_unit": "cycle", "signal": {"threshold": 9}})
    lite.read(age=100, value=1.0)
    assert 'name="age"' in lite.http.get("/round/A").text
    lite.event("replacement", age=250)
    lite.read(age=10, value=0.1)
    for _ in range(2):
        assert send(lite, at=ago(hours=1), age="200", value="2", life="1")["saved"]
    assert [each["readings"] for each in lite.items("/v1/assets/A/lives")] == [2, 1]


def test_an_undated_entry_from_a_page_older_than_the_replacement_goes_to_the_new_part(lite):
    lite.plant({"time_unit": "cycle", "signal": {"threshold": 9}})
    lite.read(age=100, value=1.0)
    lite.event("replacement", age=250)
    lite.read(age=1, value=0.1)
    assert send(lite, at=ago(seconds=-1), entry="1", age="100", value="0.2", life="1")["saved"]
    assert [each["readings"] for each in lite.items("/v1/assets/A/lives")] == [1, 2]


def test_correcting_an_entry_leaves_the_sensors_that_another_added_at_that_age(lite):
    lite.plant({"time_unit": "cycle"})
    lite.read(age=1, values={"a": 1, "b": 1})
    first = {"at": ago(minutes=2), "entry": "1", "age": "5", "life": "1"}
    send(lite, **first, **{"values/a": "2"})
    send(lite, at=ago(minutes=1), entry="2", age="5", life="1", **{"values/b": "3"})
    send(lite, **first, revision="1", **{"values/a": "4"})
    assert lite.items("/v1/readings")[-1]["values"] == {"a": 4, "b": 3}
    send(lite, at=first["at"], entry="1", revision="2")
    assert lite.items("/v1/readings")[-1]["values"] == {"b": 3}


def test_no_note_is_lost_to_a_later_finding_or_note(api, tmp_path):
    plant(api, "A")
    send(api, at=ago(minutes=9), value="2.1", note="Oil on the floor")
    for minutes, finding, note in ((8, "defect", "It rumbles"), (7, "nothing", ""), (9, "", "The guard is loose")):
        assert send(api, at=ago(minutes=minutes), finding=finding, note=note)["saved"]
    found = [(each["finding"], each["note"]) for each in api.items("/v1/assets/A/findings")]
    said = [("note", "The guard is loose"), ("nothing", None), ("defect", "It rumbles"), ("note", "Oil on the floor")]
    assert (found, api.advice()["action"]) == (said, "run")
    assert [each["superseded"] for each in api.items("/v1/assets/A/findings")] == [False, False, True, False]
    with local_client(f"sqlite:///{tmp_path}/copy.db") as client:
        copy = LocalApi(client)
        copy.upload(api.http.get("/v1/export").content)
        assert [(each["finding"], each["note"]) for each in copy.items("/v1/assets/A/findings")] == found
        assert copy.advice()["action"] == "run"


def test_the_last_verdict_that_was_given_counts_whatever_is_corrected_or_taken_back(lite):
    plant(lite, "A")
    first, second, third = ({"at": ago(minutes=9 - each), "entry": str(each)} for each in range(3))
    for entry, action in (
        (first | {"finding": "nothing", "note": "Fine"}, "run"),
        (second | {"finding": "defect", "note": "A crack after all"}, "inspect"),
        (first | {"revision": "1", "finding": "nothing", "note": "Looked fine"}, "inspect"),
        (third | {"finding": "nothing", "note": "Looked fine"}, "run"),
        (third | {"revision": "1"}, "inspect"),
    ):
        assert (send(lite, **entry)["saved"], lite.advice()["action"]) == (True, action)


def test_an_all_clear_is_not_about_readings_that_the_phone_never_had_and_a_defect_needs_none(lite):
    lite.plant({"time_unit": "day"}, installed_at=ago(days=40))
    for day in range(30):
        seen = lite.read(at=ago(days=31 - day), value=2 + day % 7 / 100)["reading"]["at"]
    for hours, value in enumerate([3.6, 3.8, 3.9, 4.1, 4.2]):
        lite.read(at=ago(hours=6 - hours), value=value)
    assert f'name="last_read" value="{lite.status()["last_reading"]["at"]}"' in lite.http.get("/round/A").text
    assert send(lite, finding="nothing", last_read=seen)["saved"]
    assert lite.status()["condition"]["level"] == "alarm"
    lite.event("replacement", at=ago(minutes=5))
    assert send(lite, at=ago(minutes=1), finding="defect", last_read=seen)["saved"]
    assert lite.advice()["action"] == "inspect"


@pytest.mark.long
def test_a_correction_in_one_tab_keeps_what_another_has_added(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    plant(server.api, "A")
    one = visit(server, "/round/A", width=360)
    Thumb(one).enter("2,1")
    with one.expect_popup() as opening:
        one.evaluate("window.open(location.href)")
    other = opening.value
    for page in (one, other):
        page.goto("/round/A")
        page.get_by_role("button", name="Correct", exact=True).click()
    one.get_by_text("A finding or a note").click()
    one.get_by_label("Finding", exact=True).select_option("defect")
    one.get_by_role("button", name="Save the correction").click()
    expect(other.locator(".state")).to_contain_text("There is a defect")
    other.locator("[name=value]").fill("2,2")
    other.get_by_role("button", name="Save the correction").click()
    expect(other.get_by_text("corrected in another tab")).to_be_visible()
    other.get_by_role("button", name="Save the correction").click()
    expect(other.locator(".state")).to_contain_text("Sent: 2,2")
    assert ([each["value"] for each in taken_today(server.api, "A")], server.api.advice()["action"]) == (
        [2.2],
        "inspect",
    )


def test_a_signal_that_wears_steadily_asks_about_a_value_far_from_its_last(lite):
    lite.plant({"time_unit": "day", "signal": {"threshold": 20, "direction": "falling"}})
    for step in range(16):
        lite.read(age=14 * step, value=79.5 - 2.15 * step + step % 3 / 2)
    low, high = map(float, re.search(r'data-low="(.*?)" data-high="(.*?)"', lite.http.get("/round/A").text).groups())
    assert 30 < low < 42 < 52 < high < 65


@pytest.mark.long
def test_an_old_browser_with_no_worker_sends_past_a_request_that_hangs_and_one_that_fails(sqlite_url, start, visit):
    server = start(database_url=sqlite_url)
    plant(server.api, "ABC")
    page = visit(server, "/plan", width=360, loses_signal=True)
    page.add_init_script("""
        delete AbortSignal.timeout;
        delete Array.prototype.findLast;
        navigator.serviceWorker.register = () => Promise.reject(new DOMException("refused", "SecurityError"));
        navigator.storage.persist = async () => ((window.wasAsked = true), false);
    """)
    page.clock.install()
    page.goto("/round")
    expect(page.get_by_text("This browser cannot keep the page")).to_be_visible()
    assert page.evaluate("window.wasAsked")
    thumb, progress = Thumb(page), page.locator("#progress")
    with page.expect_response("**/round"):
        thumb.enter("2,1")
    expect(progress).to_have_text("1 of 3 done · all sent")

    hanging = []
    page.route("**/round", lambda route: hanging.append(route), times=1)
    with page.expect_request("**/round"):
        thumb.enter("2,2")
    page.route("**/round", lambda r: r.fulfill(status=500) if "id=B" in r.request.post_data else r.continue_())
    thumb.enter("2,3")
    expect(progress).to_contain_text("2 waiting")
    page.clock.fast_forward(16_000)
    expect(progress).to_have_text("3 of 3 done · 1 waiting for the server")
    expect(page.get_by_text("may clear waiting entries")).to_be_visible()
    page.unroute("**/round")
    expect(progress).to_have_text("3 of 3 done · all sent")
    assert [[each["value"] for each in taken_today(server.api, name)] for name in "ABC"] == [[2.1], [2.2], [2.3]]
