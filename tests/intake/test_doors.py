"""The same records, through every way in, leave the same plant."""

from datetime import UTC, datetime, timedelta

import pytest

from app import clock
from tests.support.types import LASER, LINEAR

FITTED = datetime(2026, 1, 1, tzinfo=UTC)
# Simulated. An order falls due, a reading comes late, one repeats, one conflicts, and one calms the advice too soon.
RECORDS = [(1000, 2.6), (3000, 8.3), (2000, 5.2), (2000, 5.2), (2000, 4.0), (3250, 9.3), (3260, 7.0)]
CORRECTION = (3250, 7.0)
SERIALS = {"id", "work_key", "received_at"}


def at(age):
    return clock.iso(FITTED + timedelta(hours=age))


def singly(api, target, age, sensors, **options):
    path = "/v1/machines/M/readings" if target == "M" else f"/v1/assets/{target}/readings"
    answer = api.http.post(path, json={"at": at(age), "values": sensors}, params=options)
    return {201: "accepted", 200: "duplicate", 409: "rejected"}[answer.status_code]


def verdict(counts):
    by_verdict = {"accepted": counts["accepted"], "duplicate": counts["duplicates"], "rejected": counts["rejected"]}
    (only,) = (name for name, count in by_verdict.items() if count)
    return only


def in_a_batch(api, target, age, sensors, **options):
    row = {"asset_id": target, "at": at(age), "values": sensors}
    return verdict(api.post("/v1/readings", {"readings": [row]}, **options))


def in_a_file(api, target, age, sensors, **options):
    content = f"asset,timestamp,{','.join(sensors)}\n{target},{at(age)},{','.join(map(str, sensors.values()))}\n"
    return verdict(api.upload(content, **options)["result"])


def by_telegraf(api, target, age, sensors, **options):
    time = datetime.fromisoformat(at(age)).timestamp()
    metric = {"name": "opcua", "tags": {"asset_id": target}, "fields": sensors, "timestamp": time}
    return verdict(api.post("/v1/telegraf", {"metrics": [metric]}, **options))


DOORS = [singly, in_a_batch, in_a_file, by_telegraf]


@pytest.fixture
def set_clock(monkeypatch):
    """To stand still when the parts have this age."""
    return lambda age: monkeypatch.setattr(clock, "now", lambda: FITTED + timedelta(hours=age))


def build(api):
    """A machine of two parts, which each read two sensors and share one spare. Returns the path of its messages."""
    api.empty()
    api.put("/v1/parts/diode", {"on_hand": 1})
    api.put("/v1/machines/M", {"setup_cost": 400})
    for name in "BA":
        signal = {"threshold": 10, "weights": {f"{name}_left": 0.5, f"{name}_right": 0.5}}
        spec = LASER | {"signal": signal, "part_id": "diode"}
        api.plant(spec, name, type_id=name, machine_id="M", installed_at=at(0))
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/hook", "events": ["recommendation.changed"]})
    return f"/v1/webhooks/{hook['id']}/deliveries"


def both(part, value):
    return {f"{part}_left": value, f"{part}_right": value}


def without_serials(rows):
    return [{name: value for name, value in row.items() if name not in SERIALS} for row in rows]


def all_that_results(api, door, target, set_clock):
    set_clock(0)
    messages = build(api)
    verdicts = []
    latest = 0
    for age, value in RECORDS:
        latest = max(latest, age)
        set_clock(latest)
        verdicts.append(door(api, target, age, both("A", value)))
        api.get("/v1/machines/M/recommendation")  # One door answers with this, which brings B up to the clock.
    verdicts.append(door(api, target, CORRECTION[0], both("A", CORRECTION[1]), on_conflict="replace"))
    return {
        "verdicts": verdicts,
        "readings": without_serials(api.items("/v1/readings")),
        "fleet": api.items("/v1/fleet"),
        "statuses": [api.status(name) for name in "AB"],
        "advice": [without_serials(api.items(f"/v1/assets/{name}/recommendations")) for name in "AB"],
        "messages": without_serials(each["payload"]["data"] for each in api.items(messages)),
        "corrections": len(api.items("/v1/audit", kind="reading")),
    }


@pytest.mark.long
def test_every_door_gives_the_same_result(api, set_clock):
    expected = all_that_results(api, singly, "A", set_clock)
    assert expected["verdicts"] == [*["accepted"] * 3, "duplicate", "rejected", *["accepted"] * 3]
    assert {each["cause"] for each in expected["advice"][0]} == {"settings", "reading", "correction"}
    assert "replace" in [each["action"] for each in expected["messages"]]
    for door in DOORS:
        for target in "AM":
            for what, result in all_that_results(api, door, target, set_clock).items():
                assert result == expected[what], (what, door.__name__, target)


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("conflicting", "AB")
def test_a_machine_s_reading_is_stored_for_all_its_parts_or_for_none(api, door, conflicting):
    build(api)
    singly(api, conflicting, 1000, both(conflicting, 2.0))
    before = api.items("/v1/readings")
    assert door(api, "M", 1000, both("A", 3.0) | both("B", 3.0)) == "rejected"
    assert api.items("/v1/readings") == before


def test_a_batch_takes_its_rows_in_turn(api):
    build(api)
    singly(api, "A", 1000, both("A", 2.0))
    rows = [{"asset_id": "M", "at": at(1000), "values": both("A", value) | both("B", value)} for value in (3.0, 2.0)]
    answer = api.post("/v1/readings", {"readings": rows})
    assert answer["accepted"] == 1
    assert [(each["index"], each["detail"][:17]) for each in answer["rejected"]] == [(0, "For the part 'A':")]
    api.post("/v1/readings", {"readings": rows}, on_conflict="replace")
    assert [api.status(name)["last_reading"]["value"] for name in "AB"] == [2.0, 2.0]


def test_a_correction_in_a_batch_is_the_cause_for_its_own_asset_alone(api):
    api.plant(LINEAR, "corrected", "noisy")
    api.read("corrected", age=1000, value=2.0)
    api.read("noisy", age=3250, value=9.6)
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/hook", "events": ["recommendation.changed"]})
    rows = [{"asset_id": "corrected", "age": 1000, "value": 2.1}, {"asset_id": "noisy", "age": 3260, "value": 7.0}]
    api.post("/v1/readings", {"readings": rows}, on_conflict="replace")
    corrected, noisy = (api.items(f"/v1/assets/{row['asset_id']}/recommendations")[-1] for row in rows)
    assert (corrected["cause"], noisy["cause"], noisy["action"]) == ("correction", "reading", "run")
    assert api.items(f"/v1/webhooks/{hook['id']}/deliveries") == []
