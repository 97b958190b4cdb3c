import random
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from app.advice.verify import differences
from tests.support.client import ago
from tests.support.types import BY_AGE, LASER, LINEAR

EVENTS = "/v1/assets/A/events"


def on(day):
    return (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=day)).isoformat()


def lives(api, asset_id="A"):
    return [(life["outcome"], life["end_age"], life["readings"]) for life in api.items(f"/v1/assets/{asset_id}/lives")]


def places(api, asset_id="A"):
    return [(each["life"], each["age"]) for each in api.items(f"/v1/assets/{asset_id}/readings")]


def test_a_failure_ends_the_life_and_a_replacement_starts_the_next(api):
    api.plant(LASER)
    new = api.status()["remaining_life"]
    api.read(age=1000, value=3.0)
    failed = api.event("failure", age=1200)
    assert (failed["status"]["state"], failed["recommendation"]["action"]) == ("failed", "replace")
    assert "after the end" in api.read(age=1300, value=3.5)["reading"]["flag"]
    api.event("suspension", age=1400, expect=409)
    status = api.event("replacement", age=1200)["status"]
    assert (status["life"], status["age"], status["remaining_life"]) == (2, 0, new)
    api.read(age=1000, value=1.0)
    assert api.event("suspension", age=1500)["status"]["state"] == "removed"
    assert lives(api) == [("failure", 1200, 2), ("suspension", 1500, 1)]


def test_an_event_sent_again_is_a_duplicate(api):
    api.plant(BY_AGE)
    for kind in ("failure", "replacement"):
        api.event(kind, age=400)
    for kind in ("failure", "replacement"):
        api.event(kind, age=400, expect=200)
    assert api.status()["state"] == "running"
    api.event("replacement", age=440, reference="WO-1")
    api.event("replacement", age=440, reference="WO-2")
    api.event("replacement", age=440, reference="WO-1", expect=200)
    api.event("replacement", age=441, reference="WO-1", expect=409)
    assert api.status()["life"] == 4


def test_a_replacement_sent_with_the_new_parts_age_keeps_the_old_parts_readings(api):
    api.plant(LASER)
    for _ in range(2):
        api.read(age=900, value=2.0)
        api.event("replacement", age=0)
    assert lives(api) == [("suspension", 900, 1), ("suspension", 900, 1), (None, None, 0)]


@pytest.mark.parametrize("installed_at", [on(0), None])
def test_dated_records_find_their_life_in_any_order(api, installed_at):
    records = [("readings", {"at": on(day), "value": day % 30 / 10}) for day in (0, 10, 20, 40, 50, 70, 75)]
    records += [
        ("events", {"event": kind, "at": on(day)})
        for kind, day in [("failure", 25), ("replacement", 30), ("replacement", 60)]
    ]
    records.append(("events", {"event": "repair", "at": on(72), "signal_reduction": 0.5}))
    api.plant(LINEAR, *"ABCD", installed_at=installed_at)
    for seed, asset_id in enumerate("ABCD"):
        for kind, body in random.Random(seed).sample(records, len(records)) if seed else records:
            api.post(f"/v1/assets/{asset_id}/{kind}", body, expect=201)
        assert places(api, asset_id) == [(1, 0), (1, 240), (1, 480), (2, 240), (2, 480), (3, 240), (3, 360)]
        assert lives(api, asset_id) == [("failure", 600, 3), ("suspension", 720, 2), (None, None, 2)]
        assert api.status(asset_id)["posterior"] == api.status("A")["posterior"]


def test_withdrawing_or_moving_a_replacement_moves_the_readings(api):
    api.plant(LASER, installed_at=on(0))
    for day in (10, 40):
        api.read(at=on(day), value=day / 20)
    event_id = api.event("replacement", at=on(30))["event"]["id"]
    api.read(age=300, value=0.7)
    assert places(api) == [(1, 240), (2, 240), (2, 300)]
    api.put(f"{EVENTS}/{event_id}", {"event": "replacement", "at": on(5)})
    assert places(api) == [(2, 120), (2, 300), (2, 840)]
    api.event("replacement", at=on(2))
    assert places(api) == [(3, 120), (3, 300), (3, 840)]
    api.delete(f"{EVENTS}/{event_id}")
    assert places(api) == [(2, 192), (2, 300), (2, 912)]
    assert len(api.items(EVENTS, include_withdrawn=True)) == 3


def test_an_undated_replacement_follows_the_dated_readings_before_it(api):
    api.plant(LASER)
    api.read(age=1000, at=ago(hours=50), value=3.0)
    api.event("replacement", age=1020)
    api.read(at=ago(hours=10), value=0.1)
    api.read(age=500, life=1, value=1.4)
    assert places(api) == [(1, 500), (1, 1000), (2, approx(20, abs=0.01))]


def test_once_the_spare_is_ordered_it_is_not_asked_for_again(api):
    api.plant(LASER)
    assert api.read(age=3000, value=8.0)["recommendation"]["action"] == "order"
    advice = api.event("spare_ordered", age=3000)["recommendation"]
    assert (advice["action"], advice["order"], advice["spare"]["arrives_age"]) == ("run", None, 3200)
    api.event("replacement", age=3300)
    assert api.advice()["spare"]["status"] == "not_ordered"


def test_a_repair_is_advised_and_once_recorded_changes_the_state(api):
    api.plant(LASER | {"repair": {"cost": 150, "signal_reduction": 0.5}})
    before = api.read(age=3000, value=8.0)
    assert before["recommendation"]["action"] == "repair"
    after = api.event("repair", age=3000)
    assert after["recommendation"]["action"] == "run"
    assert after["status"]["posterior"] == before["status"]["posterior"]
    assert after["recommendation"]["replacement"]["age"] == approx(
        before["recommendation"]["repair"]["with_repair"]["age"], rel=0.01
    )
    assert api.read(age=3250, value=4.5)["status"]["posterior"]["rate"] == approx(1.4 + 8.5)


def test_age_is_the_meters_advance_since_the_part_was_fitted(api):
    api.plant(LASER)
    api.event("replacement", meter=12_000)
    assert api.read(meter=12_500, value=1.0)["reading"]["age"] == 500
    assert api.read(meter=12_250, value=0.5)["reading"]["age"] == 250
    api.read(meter=12_500, value=1.0, expect=200)
    api.read(meter=13_000, value=2.0)
    api.event("replacement", meter=13_000)
    api.event("replacement", meter=13_000, expect=200)
    api.read(meter=13_100, value=0.2)
    api.read(meter=12_900, value=1.8)
    assert places(api) == [(2, 250), (2, 500), (2, 900), (2, 1000), (3, 100)]


@pytest.mark.parametrize(
    ("asset", "meters", "ages", "flagged"),
    [
        ({"meter_rollover": 5000}, [4500, 4900, 300, 700], [0, 400, 800, 1200], []),
        ({}, [99_500, 99_900, 300, 700], [0, 400, 800, 1200], ["rollover"]),
        ({}, [41_000, 41_400, 50, 450], [0, 400, 450, 850], ["new meter"]),
        ({}, [41_000, 41_400, 0, 41_800], [0, 400, 400, 800], ["misreading"]),
        ({"meter_at_installation": 40_000, "entry_age": 5}, [41_000, 41_400], [1005, 1405], []),
    ],
)
def test_the_count_goes_on_across_a_fall_of_the_meter(api, asset, meters, ages, flagged):
    api.plant(LASER, "A", "B", **asset)
    readings = [{"at": on(30 * index), "meter": meter, "value": 0.5 * index} for index, meter in enumerate(meters)]
    for asset_id, order in (("A", readings), ("B", readings[::-1])):
        for reading in order:
            api.read(asset_id, **reading)
        assert [age for _, age in places(api, asset_id)] == ages
        flags = [each["flag"] for each in api.items(f"/v1/assets/{asset_id}/readings") if each["flag"]]
        assert len(flags) == len(flagged)
        assert all(word in flag for word, flag in zip(flagged, flags, strict=True))


def test_a_new_meter_may_begin_anywhere(api):
    api.plant(LASER, meter_at_installation=7000)
    api.read(meter=7400, value=1.0)
    api.event("meter_replaced", meter=7500, new_meter=20_000)
    assert api.read(meter=20_100, value=1.3)["reading"]["age"] == 600


def test_a_replacement_with_only_a_time_is_placed_between_meter_readings(api):
    api.plant(LASER, meter_at_installation=0)
    api.read(at=on(10), meter=100, value=0.3)
    api.event("replacement", at=on(15))
    assert api.read(at=on(20), meter=180, value=0.1)["reading"]["age"] == approx(40)
    assert lives(api)[0] == ("suspension", approx(140), 1)


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_writes_leaves_what_a_replay_gives(lite, seed):
    rng, stored = random.Random(seed), []
    lite.plant(LINEAR | {"repair": {"cost": 1, "signal_reduction": 0.3}}, installed_at=rng.choice([None, on(0)]))
    forms = rng.sample(["age", "at", "age at", "meter", "meter at"], rng.choice([1, 2, 3]))
    for step in range(60):
        day = max(step + rng.choice([0, 0, 0, -1, -9]), 0)
        moment = {
            name: {"age": 24 * (day % 20), "at": on(day), "meter": 500 + 20 * day}[name]
            for name in rng.choice(forms).split()
        }
        kind = rng.choices(
            ["reading", "replacement", "failure", "repair", "spare_ordered", "withdraw"], [20, 2, 1, 1, 1, 2]
        )[0]
        if kind == "withdraw" and stored:
            lite.delete(stored.pop(rng.randrange(len(stored))), expect=(200, 404))
        elif kind == "reading":
            answer = lite.read(**moment, value=rng.choice([0.1, 0.2]) * day, expect=(200, 201, 409))
            stored += [f"/v1/assets/A/readings/{answer['reading']['id']}"] if "reading" in answer else []
        elif kind != "withdraw":
            answer = lite.event(kind, **moment, expect=(200, 201, 409))
            stored += [f"{EVENTS}/{answer['event']['id']}"] if "event" in answer else []
        assert [each for each in differences(lite.db) if each[1]] == []


@pytest.mark.parametrize(("value", "life"), [(10.2, 1), (0.1, 2)])
def test_a_reading_at_the_moment_of_a_replacement_goes_to_the_part_it_is_like(api, value, life):
    records = [{"at": on(1), "value": 0.2}, {"at": on(90), "value": 9.0}, {"at": on(100), "value": value}, None]
    for index, order in enumerate([(0, 1, 2, 3), (3, 2, 1, 0), (2, 3, 0, 1), (0, 1, 3, 2)]):
        api.plant(LASER, name := f"A{index}", installed_at=on(0))
        for record in (records[each] for each in order):
            api.read(name, **record) if record else api.event("replacement", name, at=on(100))
        api.read(name, **records[2], expect=200)
        assert [each["life"] for each in api.items(f"/v1/assets/{name}/readings")] == [1, 1, life]
        assert api.status(name)["state"] == "running"


@pytest.mark.parametrize("meters", [(3000, 6000, 7000), (6000, 3000, 7000), (7000, 6000, 3000)])
def test_replacements_known_only_by_the_meter_may_come_in_any_order(api, meters):
    api.plant(LASER, meter_at_installation=500)
    api.read(meter=4000, value=2.0)
    for meter in meters:
        api.event("replacement", meter=meter)
    api.read(meter=7400, value=1.0)
    lives = [(each["end_age"], each["readings"]) for each in api.items("/v1/assets/A/lives")]
    assert (lives, api.status()["age"]) == ([(2500, 0), (3000, 1), (1000, 0), (None, 1)], 400)


def test_a_change_of_model_keeps_the_meters_flags(api):
    api.plant(LASER, meter_at_installation=99_000)
    api.read(meter=99_900, value=2.0)
    flag = api.read(meter=100, value=2.5)["reading"]["flag"]
    api.put("/v1/asset-types/t", LINEAR)
    assert "rollover" in flag
    assert api.items("/v1/assets/A/readings")[-1]["flag"] == flag
