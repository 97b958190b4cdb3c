"""Waveforms through the API, and beside the other features. All are simulated but the last."""

import json
import random
from collections import defaultdict
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx
from sqlalchemy import select

from app import clock
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from app.notices.mail.mailer import Mailer
from app.settings import Settings
from app.storage.tables import deliveries
from tests.support.client import ago, pointers
from tests.support.local import LocalApi, local_client
from tests.support.services import shared
from tests.support.vibration import FAN, GEOMETRY, LIMITS, public, record, send


def series(api, velocities, asset_id="A", since=0, **fields):
    for age, velocity in enumerate(velocities, since):
        answer = send(api, record(velocity, seed=age), asset_id, age=age, **fields)
    return answer


def told(api, event):
    with api.db.read() as connection:
        payloads = connection.scalars(select(deliveries.c.payload).where(deliveries.c.event == event))
        return [json.loads(each)["data"] for each in payloads]


def test_a_waveform_is_a_reading_whose_signal_is_its_overall_velocity(api):
    api.plant(FAN)
    answer = send(api, record(3.0), age=5)
    features = answer["waveform"]["features"]
    assert answer["status"]["last_reading"]["value"] == features["velocity_rms"] == approx(3, rel=0.02)
    assert answer["reading"]["values"] == features | {"rpm": 1800, "waveform": 0}
    assert (answer["reading"]["flag"], answer["status"]["condition"]["level"]) == (None, "watch")
    assert send(api, record(3.0), age=5, expect=200)["reading"]["id"] == answer["reading"]["id"]
    send(api, record(8.0), age=5, expect=409)
    assert send(api, record(8.0), age=5, on_conflict="replace")["status"]["state"] == "failed"
    (kept,) = api.items("/v1/assets/A/waveforms")
    assert api.get(f"/v1/assets/A/waveforms/{kept['id']}")["samples"] == approx(record(8.0).tolist(), abs=1e-6)


def test_a_named_fault_is_told_once_in_the_reason_the_webhook_and_the_e_mail(lite, mailbox):
    lite.plant(FAN)
    lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/hook"})
    lite.post("/v1/subscriptions", {"to": "planner@plant.example"})
    series(lite, [3.0] * 3, point="drive end")
    for age in (3, 4):
        answer = send(lite, record(3.0, "outer_race", seed=age), age=age, point="drive end")
    words = "the outer race of the bearing at drive end is damaged"
    assert answer["waveform"]["fault"] == "outer_race"
    assert words in answer["recommendation"]["reason"]
    named = [{"fault": "outer_race", "point": "drive end", "since_age": 3}]
    assert [each["faults"] for each in told(lite, "condition.changed")] == [[], named]
    Mailer(lite.db, Settings(smtp_url=mailbox.start().url)).tick(clock.now() + timedelta(seconds=3))
    assert words in mailbox.messages[0].get_content()

    failed = send(lite, record(7.5, "outer_race"), age=5, point="drive end", confirmed=True)
    assert (failed["status"]["state"], told(lite, "recommendation.changed")[-1]["faults"]) == ("failed", named)
    assert words[1:] in failed["recommendation"]["reason"]


def test_a_fault_stands_through_an_unclear_record_until_a_repair_or_a_finding(lite):
    lite.plant(FAN, "A", "B", "C")
    for asset_id in "ABC":
        assert send(lite, record(fault="inner_race"), asset_id, age=0)["status"]["condition"]["level"] == "watch"
    for age in (0.1, 0.2, 0.3):
        send(lite, record(seconds=0.1), age=age)
    assert series(lite, [1.5] * 2, since=1)["status"]["condition"]["faults"]
    assert not series(lite, [1.5], since=3)["status"]["condition"]["faults"]
    assert not lite.event("repair", "B", age=1)["status"]["condition"]["faults"]
    lite.post("/v1/assets/C/findings", {"finding": "nothing"})
    assert send(lite, record(fault="inner_race", seed=1), "C", age=1)["status"]["condition"]["level"] != "watch"


@pytest.mark.parametrize("apart", [0, 0.002])
def test_the_worst_point_is_the_signal_in_whatever_order_they_come(lite, apart):
    lite.plant(FAN, "A", "B")
    sent = [
        (record(velocity, seed=week + int(velocity)), {"age": 7 * week + late, "point": point})
        for week in range(8)
        for velocity, point, late in ((2 + 0.6 * week, "fan", 0), (1.0, "motor", apart))
    ]
    for asset_id, order in (("A", sent), ("B", random.Random(0).sample(sent, len(sent)))):
        for samples, fields in order:
            send(lite, samples, asset_id, **fields)
    status, advice = lite.status(), lite.advice()
    assert status["last_reading"]["value"] == approx(6.2, rel=0.02)
    assert (advice["action"], status["stale"], status["doubts"]) == ("replace", False, [])
    assert status["remaining_life"]["median"] == approx(10.5, rel=0.3)
    assert lite.advice("B")["reason"] == advice["reason"]
    assert not any(each["flag"] for each in lite.items("/v1/readings"))


def test_one_points_record_is_replaced_without_the_others(lite):
    lite.plant(FAN)
    send(lite, record(2.0), age=1, point="fan")
    send(lite, np.zeros(999), age=1, point="motor", rpm=1790)
    answer = send(lite, record(1.0), age=1, point="motor", on_conflict="replace")
    assert (answer["status"]["doubts"], answer["status"]["last_reading"]["value"]) == ([], approx(2, rel=0.03))


@pytest.mark.parametrize(
    ("signal", "feature", "factor"),
    [
        ({"weights": {"kurtosis": 1}}, "kurtosis", 1),
        ({"unit": "in/s"}, "velocity_rms", 1 / 25.4),
        ({"unit": "m/s²", "weights": {"fan/peak": 1}}, "peak", 9.80665),
    ],
)
def test_a_type_can_name_another_feature_or_unit(lite, signal, feature, factor):
    lite.plant(FAN | {"signal": signal | {"threshold": 50}})
    answer = send(lite, record(fault="outer_race"), age=1, point="fan")
    assert answer["status"]["last_reading"]["value"] == approx(factor * answer["waveform"]["features"][feature])


def test_a_signal_of_another_kind_is_left_alone(lite):
    lite.plant(FAN | {"signal": {"unit": "°C", "threshold": 5}})
    lite.read(age=1, value=3)
    answer = send(lite, record(9.0), age=2)
    assert (answer["status"]["state"], answer["status"]["last_reading"]["value"]) == ("learning", 3)
    assert "signal.weights" in answer["warnings"][0]


@pytest.mark.long
def test_a_speed_that_varies_is_context_and_a_steady_one_is_not_judged(lite):
    lite.plant(FAN | {"signal": {"threshold": 7.1}}, "A", "B")
    assert "rpm" not in [each["sensor"] for each in series(lite, [1.5] * 9, "B")["status"]["condition"]["sensors"]]
    assert lite.status("B")["condition"]["level"] == "normal"

    def run(age, rpm, wear=0.0):
        return send(lite, record(rpm / 900 + wear, seed=age, rpm=rpm, seconds=0.25), age=age, rpm=rpm)["status"]

    speeds = np.random.default_rng(0).uniform(1200, 3000, 60).tolist()
    statuses = [run(age, rpm) for age, rpm in enumerate(speeds)]
    assert {each["condition"]["level"] for each in statuses} == {"unknown", "normal"}
    assert not any(each["doubts"] for each in statuses)
    assert [run(age, 1300.0, wear=1.2) for age in range(60, 64)][-1]["condition"]["level"] in ("watch", "alarm")
    assert lite.http.get("/assets/A").status_code == 200


@pytest.mark.parametrize(
    "spoilt",
    [np.clip(record(6.0), -0.08, 0.08), np.zeros(4096), record(1.0) + np.linspace(0, 3, 4096)],
    ids=["clipped", "flat", "drifting"],
)
def test_a_bad_measurement_is_doubted_and_calms_nothing(lite, spoilt):
    lite.plant(FAN)
    before = series(lite, [3.0, 3.8, 4.6, 5.4, 6.2])
    answer = send(lite, spoilt, age=4.01)
    assert [each["kind"] for each in answer["status"]["doubts"]] == ["measurement"]
    assert answer["waveform"]["flaw"] in answer["recommendation"]["reason"]
    assert answer["recommendation"]["action"] == before["recommendation"]["action"] == "replace"
    assert answer["status"]["remaining_life"]["median"] <= before["status"]["remaining_life"]["median"]
    assert lite.items("/v1/assets/A/readings", doubted=True) == [answer["reading"]]
    assert series(lite, [6.9], since=5)["status"]["doubts"] == []


@pytest.mark.parametrize(("velocity", "action"), [(6.0, "inspect"), (14.0, "replace")])
def test_a_clipped_record_still_counts_against_the_limits(lite, velocity, action):
    lite.plant(FAN)
    series(lite, [1.5] * 4, point="fan")
    samples = record(velocity)
    send(lite, np.clip(samples, 0.7 * samples.min(), 0.7 * samples.max()), age=4, point="fan")
    answer = send(lite, record(1.6), age=4.01, point="motor")
    assert (answer["recommendation"]["action"], answer["status"]["condition"]["level"]) == (action, "alarm")
    assert "clipped" in answer["recommendation"]["reason"]


def test_a_point_that_is_no_longer_measured_is_doubted_once(lite):
    lite.plant(FAN)
    series(lite, [2.5] * 7, point="DE")
    doubts = series(lite, [1.0] * 6, since=7, point="de")["status"]["doubts"]
    assert [(each["kind"], each["sensor"]) for each in doubts] == [("silent", "DE")]
    lite.event("new_normal", age=12)
    status = series(lite, [1.0], since=13, point="de")["status"]
    assert (status["doubts"], status["last_reading"]["value"]) == ([], approx(1, rel=0.05))


@pytest.mark.parametrize(("since", "rpm"), [(13, 1700.0), (8, 1950.0)])
def test_a_change_of_speed_does_not_call_off_a_failing_machines_replacement(lite, since, rpm):
    lite.plant(FAN)
    for week, velocity in enumerate(np.linspace(1, 6.8, 14)):
        speed = rpm if week >= since else 1800.0
        answer = send(lite, record(velocity, seed=week, rpm=speed), age=7 * week, rpm=speed)
    assert answer["recommendation"]["action"] == "replace"


def test_a_flaw_can_be_overruled_and_a_standing_machine_has_none(lite):
    lite.plant(FAN)
    reading = send(lite, np.clip(record(2.0), -0.06, 0.06), age=1)["reading"]
    confirmed = lite.post(f"/v1/assets/A/readings/{reading['id']}/confirm")["status"]
    assert (confirmed["doubts"], confirmed["last_reading"]["value"]) == ([], reading["values"]["velocity_rms"])
    standing = send(lite, np.zeros(999), age=2, running=False)["status"]
    assert (standing["idle"], standing["doubts"]) == (True, [])


@pytest.mark.parametrize("order", [("fan", "motor"), ("motor", "fan")])
def test_a_point_that_stood_does_not_silence_anothers_alarm(lite, order):
    lite.plant(FAN)
    series(lite, [1.5] * 4, point="fan")
    taken = {"fan": (record(9.0), None), "motor": (np.zeros(999), False)}
    for point, expect in zip(order * 2, (201, 201, 200, 200), strict=True):
        samples, running = taken[point]
        answer = send(lite, samples, age=4, point=point, running=running, expect=expect)
    assert (answer["recommendation"]["action"], answer["status"]["condition"]["level"]) == ("replace", "alarm")
    for point in order:
        answer = send(lite, np.zeros(999), age=5, point=point, running=False)
    assert answer["status"]["idle"]


@pytest.mark.parametrize(("source", "shaking"), [("velocity_rms", None), ("fan/velocity_rms", "fan")])
def test_a_point_with_no_name_can_stand_beside_a_named_one(lite, source, shaking):
    lite.plant(FAN | {"signal": LIMITS | {"weights": {source: 1}}})
    for point in ("fan", None):
        answer = series(lite, [1.5] * 4 + [9.0 if point == shaking else 1.5], point=point)
    assert answer["status"]["last_reading"]["value"] == approx(9, rel=0.02)
    assert answer["recommendation"]["action"] == "replace"


def test_only_each_lifes_first_sound_record_and_its_latest_keep_their_samples(api):
    def kept():
        return sorted((each["life"], each["age"]) for each in api.items("/v1/assets/A/waveforms"))

    api.plant(FAN)
    send(api, np.zeros(999), age=0)
    series(api, [1.5] * 8, since=2)
    assert kept() == [(1, age) for age in (2, 5, 6, 7, 8, 9)]
    late = send(api, record(), age=1)["reading"]
    api.event("replacement", age=10)
    send(api, record(), age=0)
    assert kept() == [*((1, age) for age in (1, 5, 6, 7, 8, 9)), (2, 0)]
    assert len(api.items("/v1/readings")) == 11
    api.delete(f"/v1/assets/A/readings/{late['id']}")
    assert kept()[0] == (1, 5)


def test_an_assets_own_bearing_wins_and_an_old_clients_put_keeps_both(lite):
    lite.plant(FAN | {"bearing": {"orders": {"outer_race": 2.2}}}, bearing=GEOMETRY | {"rpm": 1800})
    lite.plant({"time_unit": "day"})
    assert send(lite, record(fault="outer_race"), age=1, rpm=None)["waveform"]["fault"] == "outer_race"
    assert lite.get("/v1/asset-types/t")["bearing"]["orders"] == {"outer_race": 2.2}
    lite.put("/v1/assets/A", {"type_id": "t", "bearing": None})
    assert send(lite, record(fault="outer_race"), age=2)["waveform"]["fault"] is None


@pytest.mark.parametrize(
    ("bearing", "pointer"),
    [
        ({"elements": 9}, "element_diameter"),
        (GEOMETRY | {"element_diameter": 50}, "element_diameter"),
        (GEOMETRY | {"orders": {"cage": 0.4}}, "orders"),
    ],
)
def test_a_bearing_that_cannot_be_is_refused(lite, bearing, pointer):
    assert pointers(lite.put("/v1/asset-types/t", FAN | {"bearing": bearing}, expect=422)) == [f"#/bearing/{pointer}"]


def test_an_export_brings_back_the_samples_the_fault_and_the_doubt(lite, tmp_path):
    lite.plant(FAN | {"bearing": None}, bearing=GEOMETRY, installed_at=ago(days=30))
    at = ago(days=3)
    send(lite, record(), at=ago(days=9), point="fan")
    send(lite, record(fault="outer_race"), at=at, point="fan")
    send(lite, np.zeros(999), at=at, point="motor")
    export_plant(lite.db, tmp_path)
    with local_client(f"sqlite:///{tmp_path}/copy.db") as client:
        copy = LocalApi(client)
        import_file(copy.db, tmp_path, ImportOptions())
        assert copy.get("/v1/assets/A") == lite.get("/v1/assets/A")
        assert copy.advice()["reason"] == lite.advice()["reason"]
        ours, theirs = (
            [
                each.get(f"/v1/assets/A/waveforms/{kept['id']}")["samples"]
                for kept in each.items("/v1/assets/A/waveforms")
            ]
            for each in (lite, copy)
        )
        assert (len(ours), ours) == (3, theirs)


@pytest.mark.long
def test_a_fit_and_a_backtest_take_the_velocity_and_leave_bad_measurements_out(lite):
    names = [f"F{number}" for number in range(6)]
    lite.plant(FAN, *names)
    for number, name in enumerate(names):
        pace = 0.5 + 0.04 * number
        for age in range(int(6.1 / pace) + 1):
            samples = record(1.5 + pace * age, seed=20 * number + age, seconds=0.25)
            send(lite, samples * (age != 4), name, age=age, point="fan")
    fitted = lite.finished(
        lite.post("/v1/jobs", {"kind": "fit", "input": {"type_id": "t", "family": "linear", "apply": True}})
    )
    assert fitted["status"] == "succeeded", fitted["error"]
    spec = lite.get("/v1/asset-types/t")
    assert spec["model"]["drift_mean"] == approx(0.6, rel=0.1)
    assert (spec["signal"]["threshold"], spec["signal"]["weights"]) == (LIMITS["threshold"], None)
    tested = lite.finished(lite.post("/v1/jobs", {"kind": "backtest", "input": {"type_id": "t", "family": "linear"}}))
    assert tested["result"]["policies"]["recommended"]["failures"] == 0
    lite.put("/v1/assets/new", {"type_id": "t"})
    assert series(lite, [1.5, 2.1, 2.7], "new", point="fan")["status"]["remaining_life"]["median"] == approx(
        7.3, rel=0.15
    )


def test_a_period_takes_the_median_of_its_waveforms(lite):
    lite.plant(FAN | {"signal": LIMITS | {"period": 3}})
    answer = series(lite, [1.5, 1.6, 1.5, 5.0, 1.5, 1.6])
    assert answer["status"]["condition"]["level"] == "alarm"
    assert send(lite, record(fault="outer_race"), age=6)["status"]["condition"]["faults"]


@pytest.mark.long
def test_the_condition_flags_the_end_of_real_bearings_and_names_nothing_early(lite):
    shared("data/waveforms/femto.npz")
    answers = defaultdict(list)
    for row, waveform, bearing in public("femto"):
        if not answers[row["asset"]]:
            lite.plant({"time_unit": "second", "bearing": bearing.model_dump()}, row["asset"])
        fields = {"age": float(row["age"]), "rate_hz": waveform.rate_hz, "rpm": waveform.rpm}
        answers[row["asset"]].append(send(lite, waveform.samples, row["asset"], **fields))
    flagged = [
        [each["status"]["condition"]["level"] in ("watch", "alarm") for each in life] for life in answers.values()
    ]
    assert sum(life[-1] for life in flagged) >= 4
    assert not any(each["waveform"]["fault"] for life in answers.values() for each in life[:30])
