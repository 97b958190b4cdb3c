"""Every form of the dashboard, sent twice and from a stale page."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import pytest
from sqlalchemy import select

from app import clock, dashboard
from app.access import passwords, users
from app.notices.mail.mailer import Mailer
from app.storage import tables
from tests.support.client import ago
from tests.support.local import HTML, submit
from tests.support.pages import Page
from tests.support.types import LASER
from tests.support.vibration import RATE, record

PUMP = {
    "time_unit": "day",
    "signal": {"threshold": 7.1, "alarm_level": 4.5},
    "costs": {"preventive": 300, "failure": 2400},
    "lead_time": 10,
    "bearing": {"rpm": 1500, "orders": {"outer_race": 3.6}},
}
BELT = PUMP | {"signal": {}, "model": {"family": "weibull", "shape": 4, "scale": 600}}
FILE = {"file": ("a.csv", "asset,age,value\nNEW,1,2\nNEW,2,3\n")}
PASSWORD = "a few words will do"
STOP = {"name": "S", "starts_at": ago(days=-50)[:10], "ends_at": ago(days=-51)[:10], "tag": "hall", "discount": "40"}
# What no person has entered, or only follows from the rest.
DERIVED = "assessments recommendations wordings forecasts sent_forms jobs uploads audit sign_ins sign_in_attempts"


def entered(api):
    with api.db.read() as connection:
        return {
            name: [{key: value for key, value in row._mapping.items() if not key.endswith("ed_at")} for row in rows]
            for name, table in tables.metadata.tables.items()
            if name not in DERIVED.split() and (rows := connection.execute(select(table).order_by(*table.primary_key)))
        }


@pytest.fixture
def plant(fresh):
    """With something for each form to act on. An admin is signed in."""
    api = fresh
    api.put("/v1/parts/P", {"on_hand": 1})
    for machine in ("M", "EMPTY"):
        api.put(f"/v1/machines/{machine}", {})
    api.plant(PUMP | {"part_id": "P"}, "A", installed_at=ago(days=90), tags=["hall"], machine_id="M")
    api.plant(BELT, "DUE", "ORDERED", "LATE", type_id="belt", installed_at=ago(days=400))
    api.put("/v1/asset-types/belt", {"name": "Belt"})
    api.put("/v1/asset-types/unused", LASER)
    for week, value in enumerate([2.0, 2.1, 32767, 2.05, 4.6, 4.7, 4.8]):
        api.read(at=ago(days=50 - 7 * week), value=value)
    api.post("/v1/assets/A/findings", {"finding": "note", "note": "Loud"})
    api.event("spare_ordered", "ORDERED", at=ago(days=3))
    api.post("/v1/assets/LATE/responses", {"response": "planned", "until": ago(days=-300)})
    api.post("/v1/parts/P/orders", {"quantity": 3, "reference": "PO-1"})
    api.put("/v1/stops/s", {"tag": "hall", "starts_at": ago(days=-9), "ends_at": ago(days=-11), "discount": 0.3})
    api.post("/v1/subscriptions", {"to": "a@plant.example", "events": ["recommendation.changed"]})
    api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/a", "events": ["job.finished"]})
    api.upload("asset,age,value\nOLD,1,2\n", type_id="t")
    admin, _ = users.put_user(api.db, None, users.NewUser(name="Al", role="admin", email="al@plant.example"))
    for name in ("Bo", "Off"):
        other, _ = users.put_user(api.db, None, users.NewUser(name=name, role="read"))
    users.amend_user(api.db, other["id"], disabled=True)
    link = users.make_link(api.db, admin["id"])
    api.http.cookies.set("remnant_sign_in", passwords.use_link(api.db, link.token, PASSWORD))
    Page(api, "/admin").send("key", name="CMMS")
    return api


WAVE = {"files": {"file": ("w.csv", "\n".join(map(str, record(2.0))))}, "unit": "g", "rate_hz": str(RATE)}
# The page, the form, what is typed, and what the same from a stale page must say. `None`: it is saved, and as it was.
FORMS = [
    ("/assets/A", "reading", {"value": "4.9", "at": ago(hours=2)[:16]}, None),
    ("/assets/A", "event", {}, "on record already"),
    ("/assets/A", "finding", {"finding": "defect", "note": "Pitted"}, None),
    ("/assets/A", "new_normal", {}, None),
    ("/assets/A", "response", {"response": "dismissed", "note": "Known"}, "has changed since"),
    ("/assets/A", "rename", {"name": "Pump"}, None),
    ("/assets/A", "limits", {"signal/alarm_level": "5"}, None),
    ("/assets/A", "duty", {"new_name": "maker", "new_value": "Acme"}, "has already"),
    ("/assets/A", "bearing", {"bearing/rpm": "1000", "bearing/orders/cage": "0.4"}, None),
    ("/assets/DUE", "waveform", WAVE | {"at": ago(hours=2)[:16]}, None),
    ("/assets/A", "confirm_reading", {}, None),
    ("/assets/A", "withdraw_reading", {}, "Nothing was changed"),
    ("/assets/A", "withdraw_finding", {}, "Nothing was changed"),
    ("/assets/ORDERED", "withdraw_event", {}, "Nothing was changed"),
    ("/assets/LATE", "accept_risk", {}, "has ended or been changed"),
    ("/assets/LATE", "withdraw_response", {}, "Nothing was changed"),
    ("/assets/A/records/readings", "withdraw_record", {}, "Nothing was changed"),
    ("/assets/A/records/readings/1", "correct", {"value": "2.02"}, None),
    ("/assets/DUE/delete", "delete", {}, "been deleted"),
    ("/types/unused/delete", "delete", {}, "been deleted"),
    ("/machines", "machine", {"id": "M2"}, "another machine"),
    ("/machines/M", "settings", {"name": "Line"}, None),
    ("/machines/M", "part", {"id": "DUE"}, None),
    ("/machines/M", "reading", {"values/A": "4.9", "at": ago(hours=2)[:16]}, None),
    ("/machines/EMPTY", "delete", {}, "been deleted"),
    ("/spares", "order P", {"quantity": "2"}, "has just been recorded"),
    ("/spares", "receive 1", {"quantity": "1"}, "delivery of this order has been recorded"),
    ("/spares", "cancel 1", {}, None),
    ("/spares", "count P", {"on_hand": "5"}, "stock has moved"),
    ("/spares", "part", {"part_id": "Q"}, "already a part"),
    ("/spares", "ordered", {}, "ordered already"),
    ("/spares", "received", {}, "received already"),
    ("/spares", "unordered", {}, "Nothing was changed"),
    ("/stops", "stop", STOP, "is there already"),
    ("/stops", "delete", {}, "Nothing was changed"),
    ("/stops/s", "stop", {"discount": "50"}, None),
    ("/new-type", "start", {"id": "fan"}, "already the name"),
    ("/types/t", "asset", {"id": "B"}, "another asset"),
    ("/types/t", "settings", {"name": "Pump", "signal/sensors//name": "oil"}, "in the list already"),
    ("/types/belt", "restore", {"decision": "apply"}, None),
    ("/types/t", "fit", {}, None),
    ("/types/t", "backtest", {}, None),
    ("/types/t", "condition_trial", {}, None),
    ("/jobs", "stock_level", {"type_id": "belt"}, None),
    ("/import", "upload", {"files": FILE, "type_id": "fan"}, None),
    ("/imports", "preview_undo", {}, None),
    ("/admin", "plant", {"currency": "EUR"}, None),
    ("/admin", "key", {"name": "Historian"}, "name and role already"),
    ("/admin", "revoke", {}, None),
    ("/admin", "subscription", {"to": "b@plant.example"}, "there already"),
    ("/admin", "unsubscribe", {}, "Nothing was changed"),
    ("/admin", "alarms_mail", {}, None),
    ("/admin", "no_inspections_mail", {}, None),
    ("/admin", "webhook", {"url": "http://127.0.0.1:9/b"}, "to that URL already"),
    ("/admin", "delete_webhook", {}, "Nothing was changed"),
    ("/admin/people", "invite", {"name": "Cy"}, "already"),
    ("/admin/people", "link", {}, "still works"),
    ("/admin/people", "role", {"role": "write"}, "role has been changed"),
    ("/admin/people", "disable", {}, None),
    ("/admin/people", "enable", {}, None),
    ("/me", "subscription", {"tag": "hall"}, None),
    ("/me", "password", {"old_password": PASSWORD, "password": PASSWORD * 2, "again": PASSWORD * 2}, "assword"),
]


@pytest.mark.long
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize(("path", "name", "typed", "refusal"), FORMS, ids=[f"{each[0]} {each[1]}" for each in FORMS])
def test_a_form_that_is_sent_again_or_from_a_stale_page_does_no_harm_and_says_so(plant, path, name, typed, refusal):
    first, stale = Page(plant, path), Page(plant, path)
    assert not first.send(name, **typed).said("error")
    once = entered(plant)
    again = first.send(name, **typed)
    assert "had been sent already" in again.said("note")
    assert (again.said("done"), entered(plant)) == ("", once)

    if refusal == "been deleted":
        with pytest.raises(AssertionError, match="has been deleted"):
            stale.send(name, **typed)
    else:
        late = stale.send(name, **typed)
        assert (refusal in late.said("error") and not late.said("done")) if refusal else not late.said("error")
    assert entered(plant) == once


def test_only_signing_in_and_out_and_the_round_s_own_entries_may_be_sent_again():
    templates = {path: path.read_text() for path in Path(dashboard.__file__).parent.rglob("*.html")}
    assert [path.name for path, text in templates.items() if re.search(r"<form[^>]*post", text)] == ["macros.html"]
    repeatable = {path.name for path, text in templates.items() if "is_repeatable=true" in text}
    assert repeatable == {"base.html", "sign_in.html", "round.html"}


def test_of_forms_that_are_sent_at_once_one_is_taken(api):
    api.put("/v1/parts/P", {"on_hand": 9})
    api.plant(BELT | {"part_id": "P"}, installed_at=ago(days=400))
    same = Page(api, "/assets/A")
    with ThreadPoolExecutor(6) as pool:
        pages = [same] * 3 + [Page(api, "/assets/A") for _ in range(3)]
        list(pool.map(lambda page: page.send("event"), pages))
        list(pool.map(lambda page: page.send("order P", quantity="2"), [Page(api, "/spares") for _ in range(6)]))
    part = api.get("/v1/parts/P")
    assert (len(api.items("/v1/events")), part["on_hand"], part["on_order"]) == (1, 8, 2)


def test_a_second_replacement_on_one_day_is_recorded_once_the_person_says_so(lite):
    lite.plant(BELT, installed_at=ago(days=400))
    Page(lite, "/assets/A").send("event", at=ago(hours=3)[:16])
    asked = Page(lite, "/assets/A").send("event", note="The new one tore")
    assert ("Is yours another?" in asked.said("error"), len(lite.items("/v1/events"))) == (True, 1)
    asked.go_on("event")
    assert [(each["note"], each["recorded_by"]) for each in lite.items("/v1/events")][1] == (
        "The new one tore",
        "local",
    )


def test_a_stale_type_form_keeps_the_changes_of_others_and_stops_at_a_clash(lite):
    lite.plant({"time_unit": "day", "signal": {"sensors": {"oil": {"alarm_level": 3}}}})
    mine, theirs = Page(lite, "/types/t"), Page(lite, "/types/t")
    sensor = {"signal/sensors//name": "a/b", "signal/sensors//alarm_level": "90"}
    theirs.send("settings", **sensor | {"signal/alarm_level": "4.5", "costs/failure": "900"})
    clash = mine.send("settings", **{"name": "Pump", "costs/failure": "800", "signal/sensors/oil/unit": "bar"})
    assert "Failure has been changed to “900”" in clash.said("error")
    assert "name" not in lite.get("/v1/asset-types/t")
    clash.send("settings")
    stored = lite.get("/v1/asset-types/t")
    sensors = {"oil": {"alarm_level": 3, "unit": "bar"}, "a/b": {"alarm_level": 90}}
    assert (stored["name"], stored["costs"]) == ("Pump", {"failure": 800})
    assert stored["signal"] == {"alarm_level": 4.5, "sensors": sensors}


def test_a_sensor_is_renamed_and_removed_in_its_own_row(lite):
    lite.plant({"time_unit": "day", "signal": {"sensors": {"oil": {"alarm_level": 3}, "air": {"unit": "bar"}}}})
    Page(lite, "/types/t").send("settings", **{"signal/sensors/oil/name": "lube", "signal/sensors/air/name": ""})
    assert lite.get("/v1/asset-types/t")["signal"] == {"sensors": {"lube": {"alarm_level": 3}}}


@pytest.mark.parametrize(
    ("path", "name", "typed", "route", "theirs", "wanted"),
    [
        ("/assets/A", "rename", {"name": "N"}, "/v1/assets/A", {"tags": ["x"]}, {"name": "N"}),
        ("/assets/A", "duty", {"new_name": "a", "new_value": "1"}, "/v1/assets/A", {"machine_id": "M"}, {}),
        ("/machines/M", "settings", {"name": "N"}, "/v1/machines/M", {"setup_cost": 5}, {"name": "N"}),
        ("/admin", "plant", {"name": "N"}, "/v1/plant", {"currency": "EUR"}, {"name": "N"}),
        ("/stops/s", "stop", {"name": "N"}, "/v1/stops/s", {"discount": 0.5}, {"name": "N"}),
        ("/assets/A/records/readings/1", "correct", {"running": "yes"}, "/v1/assets/A/readings/1", {"value": 3}, {}),
    ],
)
def test_a_stale_edit_changes_only_what_the_person_changed(fresh, path, name, typed, route, theirs, wanted):
    fresh.put("/v1/machines/M", {})
    fresh.plant(PUMP)
    fresh.read(age=1, value=2)
    fresh.put("/v1/stops/s", {"asset_id": "A", "starts_at": ago(days=-9), "ends_at": ago(days=-11), "discount": 0.3})
    stale, before = Page(fresh, path), fresh.get(route)
    fresh.put(route, theirs)
    assert not stale.send(name, **typed).said("error")
    kept = {each: before[each] for each in before.keys() & {"starts_at", "ends_at"}}
    assert (theirs | wanted | kept).items() <= fresh.get(route).items()


def test_a_verdict_from_a_stale_page_is_not_about_a_newer_reading(lite):
    lite.plant({"time_unit": "day", "signal": {"alarm_level": 4.5}}, installed_at=ago(days=30))
    for day, value in enumerate([2.0, 2.1, 2.05, 4.6, 4.7]):
        seen = lite.read(at=ago(days=20 - day), value=value)["reading"]
    stale = Page(lite, "/assets/A")
    lite.read(at=ago(days=1), value=6.0)
    stale.send("finding", finding="nothing")
    stale.send("new_normal")
    assert {each["at"] for each in lite.items("/v1/events") + lite.items("/v1/assets/A/findings")} == {seen["at"]}


def test_what_would_record_nothing_says_so(lite):
    lite.put("/v1/parts/P", {"on_hand": 1})
    first, second = (lite.post("/v1/parts/P/orders", {"quantity": 2, "reference": name})["id"] for name in "AB")
    stale = Page(lite, "/spares")
    lite.post(f"/v1/parts/P/orders/{first}/receive")
    lite.post(f"/v1/parts/P/orders/{second}/cancel")
    fresh = Page(lite, "/spares")
    for page, words in (
        (fresh.send("order P", quantity="2", reference="A"), "which is received already"),
        (fresh.send("count P"), "is needed"),
        (stale.send(f"receive {second}"), "has been cancelled"),
        (stale.send(f"receive {first}"), "has been received"),
    ):
        assert (words in page.said("error"), page.said("done")) == (True, "")
    assert [lite.get("/v1/parts/P")[name] for name in ("on_hand", "on_order")] == [3, 0]


def test_a_form_whose_sign_in_has_ended_can_be_sent_again_after_signing_in(plant):
    sign_in = plant.http.cookies.pop("remnant_sign_in")
    typed = {"once": "1", "name": "Pump"}
    refused = submit(plant, "/assets/A", "rename", **typed)
    assert (refused.status_code, "reload this page" in refused.text) == (401, True)
    plant.http.cookies.set("remnant_sign_in", sign_in)
    assert submit(plant, "/assets/A", "rename", **typed).headers["location"].endswith("saved=rename")


def test_the_trail_names_people_and_who_recorded_an_event_or_an_import(plant):
    Page(plant, "/assets/DUE").send("event")
    preview = Page(plant, "/import").send("upload", files=FILE, type_id="t")
    plant.run_jobs()
    Page(plant, preview.url).send("preview", decision="import")
    plant.run_jobs()
    rows = re.findall(r"<tr>.*?</tr>", plant.http.get("/admin/audit", headers=HTML).text, re.S)
    lines = [" ".join(re.sub("<.*?>", " ", row).split()) for row in rows]
    for words in ("Al Event recorded DUE", "Al Import finished a.csv", "User created Bo", "User changed Off"):
        assert any(words in line for line in lines), words
    assert not [each["id"] for each in plant.items("/v1/users") if each["id"] in " ".join(lines)]
    assert {each["subject_name"] for each in plant.items("/v1/audit", subject="Bo")} == {"Bo"}


def test_a_reading_that_is_typed_again_after_going_back_is_asked_about(lite):
    lite.put("/v1/machines/M", {})
    lite.plant(PUMP, installed_at=ago(days=9), machine_id="M")
    lite.read(at=ago(minutes=1), value=2.3)
    for path, typed in (("/assets/A", {"value": "2,3"}), ("/machines/M", {"values/A": "2.3"})):
        asked = Page(lite, path).send("reading", **typed)
        assert "has just been stored" in asked.said("error")
    asked.go_on("reading")
    assert len(lite.items("/v1/readings")) == 2


@pytest.mark.parametrize(
    ("first", "late", "spare"), [("received", "unordered", "on_hand"), ("unordered", "received", "not_ordered")]
)
def test_an_asset_s_own_order_is_not_both_received_and_cancelled(lite, first, late, spare):
    lite.plant(BELT, installed_at=ago(days=400))
    lite.event("spare_ordered", at=ago(days=3))
    one, stale = Page(lite, "/spares"), Page(lite, "/spares")
    one.send(first)
    assert (stale.send(late).said("error")[:11], lite.advice()["spare"]["status"]) == ("Nothing was", spare)


def sent_twice_and_stale(api, path, name, **typed):
    """Returns the page that the stale form led to, once neither it nor the repeat has changed anything."""
    first, stale = Page(api, path), Page(api, path)
    first.send(name, **typed)
    api.run_jobs()
    once = entered(api)
    assert "had been sent already" in first.send(name, **typed).said("note")
    late = stale.send(name, **typed)
    api.run_jobs()
    assert entered(api) == once
    return late


@pytest.mark.long
@pytest.mark.parametrize("kind", ["mail", "posts"])
@pytest.mark.parametrize("name", ["resend", "dismiss", "inspections"])
def test_the_buttons_beside_a_receiver_do_no_harm_twice(lite, kind, name):
    wanted = {"events": ["recommendation.changed"], "actions": ["replace"]}
    lite.post("/v1/subscriptions", {"to": "a@plant.example"} | wanted)
    lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/a"} | wanted)
    lite.plant(LASER)
    lite.event("failure", age=3000)
    Mailer(lite.db, lite.settings).write_emails(clock.now() + timedelta(seconds=5))
    with lite.db.write() as connection:
        for table in (tables.emails, tables.deliveries):
            assert connection.execute(table.update().values(status="failed", failures=9)).rowcount == 1
    if name == "inspections":
        Page(lite, "/admin").send(f"no_inspections_{kind}")
    sent_twice_and_stale(lite, "/admin", f"{name}_{kind}")


@pytest.mark.long
def test_a_reload_sends_no_second_test_message_and_enabling_twice_does_no_harm(lite, receivers):
    receiver = receivers()
    lite.post("/v1/subscriptions", {"to": "a@plant.example"})
    lite.post("/v1/webhooks", {"url": receiver.url})
    for name in ("test_mail", "test_webhook"):
        page = Page(lite, "/admin")
        assert page.send(name).said("done", "error")
        assert "had been sent already" in page.send(name).said("note")
    with lite.db.write() as connection:
        connection.execute(tables.webhooks.update().values(disabled_at=clock.now()))
    assert not sent_twice_and_stale(lite, "/admin", "enable").said("error")


@pytest.mark.long
def test_each_step_from_a_file_to_a_model_and_its_undo_does_no_harm_twice(lite):
    lives = "asset,age,failed\n" + "".join(f"L{each},{100 + 13 * each},1\n" for each in range(12))
    preview = Page(lite, "/import").send("upload", files={"file": lives}, type_id="fan")
    lite.run_jobs()
    imported = sent_twice_and_stale(lite, preview.url, "preview", decision="import").url
    sent_twice_and_stale(lite, imported, "learn", **{"costs/preventive": "1", "costs/failure": "9"})
    sent_twice_and_stale(lite, "/types/fan", "apply", decision="apply")
    Page(lite, "/types/fan").send("fit")
    sent_twice_and_stale(lite, "/types/fan", "cancel")
    asking = Page(lite, imported).send("preview_undo")
    lite.run_jobs()
    assert "already been undone" in sent_twice_and_stale(lite, asking.url, "undo").said("error")
