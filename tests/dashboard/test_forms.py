"""What the pages do with a form, over plain HTTP."""

import re
from urllib.parse import unquote

import pytest
from pytest import approx

from app.access.keys import create_key, revoke_key
from tests.support.client import ago
from tests.support.local import HTML, submit
from tests.support.simulation.loaded import loaded_machine, warming
from tests.support.types import BEARING, FAMILIES, LASER, PRODUCTION, PUMP, THESIS


def test_a_form_from_another_site_changes_nothing(lite):
    lite.plant(LASER)
    for wrong in ({"form_token": ""}, {"form_token": "guessed"}, {"headers": {"Origin": "https://evil.example"}}):
        assert submit(lite, "/assets/A", "reading", age="1", value="1", **wrong).status_code == 403
    assert lite.items("/v1/readings") == []
    assert submit(lite, "/assets/A", "reading", age="1", value="1").status_code == 303


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"age": "100", "value": "high"}, "Value must be a number"),
        ({"age": "1,250", "value": "7.5"}, "could be read two ways"),
        ({"age": "-5", "value": "7.5"}, "must be at least 0"),
        ({"age": "", "value": "7.5"}, "is needed"),
        ({"age": "1", "value": "7.5"}, "already a reading"),
        ({"at": "2199-01-01T00:00", "age": "3", "value": "7.5"}, "in the future"),
    ],
)
def test_a_mistake_keeps_what_was_typed_and_says_what_is_wrong(lite, values, words):
    lite.plant(LASER)
    lite.read(age=1, value=0.1)
    page = submit(lite, "/assets/A", "reading", **values).text
    assert words in page
    assert all(f'value="{typed}"' in page for typed in values.values())
    assert len(lite.items("/v1/readings")) == 1


def test_a_typed_time_is_in_the_browsers_zone(lite):
    lite.plant(LASER, installed_at="2026-01-01T00:00:00Z")
    submit(lite, "/assets/A", "reading", at="2026-07-01T12:00", zone="Europe/Berlin", value="1")
    assert lite.items("/v1/readings")[0]["at"] == "2026-07-01T10:00:00Z"


def test_editing_a_type_changes_only_what_was_changed(lite):
    exact = BEARING | {"model": BEARING["model"] | {"drift_mean": 0.00806123456789}}
    lite.plant(exact)
    submit(
        lite,
        "/types/t",
        "settings",
        decision="apply",
        **{"costs/failure": "250", "costs/holding": "", "model/drift_mean": "0.00806123", "repair/cost": ""},
    )
    stored = lite.get("/v1/asset-types/t")
    assert (stored["model"], stored["costs"]) == (exact["model"], {"preventive": 25, "failure": 250, "shortage": 350})
    assert (
        "Failure threshold must be above" in submit(lite, "/types/t", "settings", **{"signal/threshold": "0.0001"}).text
    )


def test_planning_jobs_start_from_forms_and_show_their_tables(lite):
    lite.plant(THESIS)
    for kind, values, words in [
        ("stock_level", {}, "Keep 3 spares"),
        ("production_plan", PRODUCTION, "Change parts when"),
    ]:
        path = submit(lite, "/jobs", kind, **values | {"type_id": "t", "stockout_probability": "10"}).headers[
            "location"
        ]
        assert "<progress" in lite.http.get(path).text
        lite.run_jobs()
        assert words in lite.http.get(path).text
    assert "Quantity to make is required" in submit(lite, "/jobs", "production_plan", type_id="t", quantity="").text


def test_a_sign_in_has_its_keys_role_and_ends_with_it(fresh):
    fresh.plant(LASER)
    keys = {role: create_key(fresh.db, role) for role in ("read", "write")}
    assert (
        fresh.http.get("/assets/A", headers=HTML, follow_redirects=False).headers["location"]
        == "/sign-in?next=%2Fassets%2FA"
    )
    assert "is not known" in submit(fresh, "/sign-in", "sign-in", key="wrong").text
    for role, status in (("read", 403), ("write", 303)):
        assert (
            submit(fresh, "/sign-in", "sign-in", key=keys[role]["key"], next="//evil.example").headers["location"]
            == "/"
        )
        assert submit(fresh, "/assets/A", "reading", age="1", value="1").status_code == status
    fresh.read(age=2, value=1, expect=401)
    revoke_key(fresh.db, keys["write"]["id"])
    assert fresh.http.get("/", headers=HTML, follow_redirects=False).status_code == 303


def test_the_fleet_is_searched_filtered_and_paged(api):
    api.plant(LASER, *(f"P{index:02}" for index in range(55)))
    api.read("P54", age=3250, value=9)
    first = api.http.get("/").text
    assert "1 of 55 assets needs attention" in first
    assert first.count('href="/assets/') == 50
    assert first.index("P54") < first.index("P00")
    following = unquote(re.search(r'cursor=([^"&]+)" rel="next"', first)[1])
    for query, rows in (
        ({"cursor": following}, 5),
        ({"search": "p1"}, 10),
        ({"search": "%"}, 0),
        ({"show": "replace"}, 1),
        ({"show": "stale"}, 0),
    ):
        assert api.http.get("/", params=query).text.count('href="/assets/') == rows


def test_a_long_life_is_drawn_with_few_points_and_keeps_its_peak(api):
    api.plant(LASER)
    api.post(
        "/v1/readings",
        {
            "readings": [
                {"asset_id": "A", "age": age, "value": 7.77 if age == 1234 else age / 1000} for age in range(3000)
            ]
        },
    )
    page = api.http.get("/assets/A").text
    assert "7.77" in page
    assert len(page) == approx(75_000, rel=0.5)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_familys_pages_show_in_every_state(lite, name):
    lite.plant(FAMILIES[name], installed_at=ago(minutes=90))
    for kind in ("spare_ordered", "repair", "suspension", "replacement", "failure"):
        lite.event(kind, at=ago(minutes=80 - 10 * len(lite.items("/v1/events"))))
        assert lite.http.get("/assets/A").is_success
        assert lite.http.get("/").is_success
    assert all(lite.http.get(path).is_success for path in ("/types", "/types/t", "/jobs", "/spares", "/budget"))
    assert "no such page" in lite.http.get("/assets/B", headers=HTML).text


def test_a_doubted_reading_is_confirmed_or_withdrawn_in_one_step(lite):
    lite.plant(PUMP)
    values = [2.0, 2.1, 32767, 2.05, 1.95, 2.02, 9.5]
    _, _, code, *_, wild = (lite.read(age=age, value=value)["reading"]["id"] for age, value in enumerate(values))
    assert lite.http.get("/assets/A").text.count("It is right") == 2
    assert "/assets/A" in lite.http.get("/?show=doubtful").text
    assert submit(lite, "/assets/A", "confirm_reading", id=str(wild)).status_code == 303
    assert submit(lite, "/assets/A", "withdraw_reading", id=str(code)).status_code == 303
    assert (lite.status()["state"], lite.status()["doubts"]) == ("failed", [])
    assert "/assets/A" not in lite.http.get("/?show=doubtful").text


def test_context_and_a_sensors_settings_are_entered_and_a_finding_closes_the_episode(lite):
    lite.plant({"time_unit": "day"})
    row = {"signal/sensors//name": "bearing", "signal/sensors//unit": "<b>", "signal/sensors//alarm_level": "95"}
    submit(lite, "/types/t", "settings", decision="apply", **row | {"signal/context": "load\r\nambient"})
    signal = {"context": ["load", "ambient"], "sensors": {"bearing": {"unit": "<b>", "alarm_level": 95}}}
    assert lite.get("/v1/asset-types/t")["signal"] == signal
    rows = [{"asset_id": "A", "age": age, "values": each} for age, each in loaded_machine(200, warmer=warming(200))]
    lite.post("/v1/readings", {"readings": rows})
    page = lite.http.get("/assets/A").text
    assert ("Chart: load (context)" in page, "&lt;b&gt; higher than it should" in page) == (True, True)
    assert submit(lite, "/assets/A", "finding", finding="nothing").status_code == 303
    assert lite.status()["condition"]["level"] == "normal"
    submit(lite, "/assets/A", "withdraw_finding", id=str(lite.items("/v1/assets/A/findings")[0]["id"]))
    assert lite.status()["condition"]["level"] == "alarm"


def test_the_sensors_range_and_the_trend_are_set_and_cleared_on_the_types_page(lite):
    lite.plant(LASER)
    submit(lite, "/types/t", "settings", **{"signal/valid/most": "50", "signal/trend": "no"})
    assert lite.get("/v1/asset-types/t")["signal"] == {"threshold": 10, "valid": {"most": 50}, "trend": False}
    submit(lite, "/types/t", "settings", **{"signal/valid/most": "", "signal/trend": ""})
    assert lite.get("/v1/asset-types/t")["signal"] == {"threshold": 10}


def test_a_row_s_small_chart_spans_the_whole_life_with_few_points(api):
    api.plant(LASER, "A", "B")
    rows = [{"asset_id": "A", "age": age, "value": age / 100} for age in range(300)]
    api.post("/v1/readings", {"readings": [*rows, {"asset_id": "B", "age": 150.5, "value": 9}]})
    (line,) = re.findall(r'<polyline[^>]* points="([^"]+)"', api.http.get("/").text)
    across, down = zip(*(map(float, point.split(",")) for point in line.split()), strict=True)
    assert (len(across) in (27, 28), across[0], across[-1]) == (True, 0, 107)
    assert list(down) == sorted(down, reverse=True)


@pytest.mark.parametrize(
    ("machine", "levels"),
    [
        ("", []),
        ("&size=medium&mounting=rigid", ["1.4", "2.8", "4.5"]),
        ("&size=medium&mounting=flexible", ["2.3", "4.5", "7.1"]),
        ("&size=large&mounting=rigid", ["2.3", "4.5", "7.1"]),
        ("&size=large&mounting=flexible", ["3.5", "7.1", "11"]),
    ],
)
def test_the_vibration_preset_goes_by_size_and_mounting(lite, machine, levels):
    page = lite.http.get(f"/new-type?preset=vibration{machine}").text
    shown = re.findall(r'name="signal/(?:\w+_level|threshold)"[^>]* value="([^"]*)"', page)
    assert sorted(shown, key=float) == levels
