"""An asset that no plan accounts for is to be inspected, and everyone who would hear of a replacement is told once."""

from datetime import timedelta

import numpy as np
import pytest

from app import clock
from app.advice import assessing
from app.advice.queries import current_situation
from app.notices.mail.mailer import Mailer
from tests.support.client import ago
from tests.support.local import submit
from tests.support.types import COSTS, LASER, LINEAR

PUMP = {"time_unit": "day", "signal": {"alarm_level": 4.5}, "costs": COSTS}
SOUND = np.random.default_rng(0).normal(2, 0.1, 20).round(3).tolist()


def read(api, values, start=0):
    return [api.read(age=age, value=value)["recommendation"]["action"] for age, value in enumerate(values, start)]


def listen(api, **filters):
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": ["recommendation.changed"], **filters})
    return hook, lambda: [each["payload"]["data"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")][::-1]


def mail(api):
    Mailer(api.db, api.settings).write_emails(clock.now() + timedelta(seconds=3))
    return api.items("/v1/subscriptions/s/letters")[::-1]


@pytest.mark.parametrize("seed", range(6))
def test_no_asset_in_alarm_or_in_doubt_is_told_to_run(lite, seed):
    rng = np.random.default_rng(seed)
    lite.plant([PUMP, PUMP | {"signal": {"threshold": 7.1, "alarm_level": 4.5}}, LASER][seed % 3])
    _, heard = listen(lite)
    level, causes = 2.0, set()
    for age in range(1, 70):
        level = max(level + rng.normal(0.03, 0.1) + rng.choice([0, 3, -3], p=[0.92, 0.05, 0.03]), 1.0)
        value = rng.choice([round(level, 3), 32767.0, 10 * level], p=[0.9, 0.05, 0.05])
        lite.read(at=ago(days=70 - age), value=value)
        if rng.random() < 0.06:
            lite.event(rng.choice(["new_normal", "repair", "replacement", "suspension"]), at=ago(days=69.5 - age))
        (row,), now = lite.items("/v1/fleet"), current_situation(lite.db, "A")
        if row["condition"] == "alarm" or any(doubt.is_open for doubt in now.doubts):
            causes.add(row["action"])
            assert "run" not in (row["action"], heard()[-1]["action"])
            assert "Keep running" not in row["reason"]
            assert row["needs_attention"]
    assert "inspect" in causes


def test_an_alarm_is_one_message_and_one_e_mail_and_so_is_its_end(api):
    api.plant(PUMP)
    api.put("/v1/subscriptions/s", {"to": "planner@plant.example"})
    hook, heard = listen(api, actions=["replace"])
    assert (hook["actions"], read(api, [*SOUND, 9.0])[-1]) == (["replace", "inspect"], "inspect")
    (letter,) = mail(api)
    assert (letter["subject"], letter["body"].count("/assets/A")) == ("[Remnant] Inspect A", 1)
    assert 'remnant_assets{action="inspect"} 1.0' in api.http.get("/metrics").text
    for age, value in enumerate(SOUND, 21):
        read(api, [value], age)
        letters = mail(api)
    assert [each["subject"] for each in letters] == ["[Remnant] Inspect A", "[Remnant] Keep running A"]
    api.event("failure", age=41)
    assert [each["action"] for each in heard()] == ["inspect", "replace"]
    assert len({each["work_key"] for each in heard()}) == 2  # Or a CMMS would take the second for a repeat.


def test_an_alarm_is_told_though_a_doubt_has_asked_for_an_inspection_and_a_recurrent_doubt_does_not_flap(lite):
    lite.plant(PUMP)
    _, heard = listen(lite)
    read(lite, [*SOUND, *[value for start in range(6) for value in (32767.0, *SOUND[start : start + 9])]])
    assert [each["action"] for each in heard()] == ["inspect", "run", "inspect", "run", "inspect"]
    read(lite, [4.8], 80)
    assert (len(heard()), heard()[-1]["previous_action"]) == (6, "inspect")


def test_the_owner_can_take_inspections_out(lite):
    lite.plant(PUMP)
    hook, heard = listen(lite, actions=["replace"])
    assert lite.put(f"/v1/webhooks/{hook['id']}", {"actions": ["replace"]})["actions"] == ["replace"]
    synced = {"to": "planner@plant.example", "events": ["recommendation.changed"], "actions": ["replace"]}
    assert [lite.put("/v1/subscriptions/s", synced)["actions"] for _ in range(2)] == [["replace", "inspect"]] * 2
    submit(lite, "/admin", "no_inspections_mail", id="s")
    read(lite, [*SOUND, 9.0])
    assert (heard(), mail(lite)) == ([], [])


def test_an_assessment_that_fails_asks_for_an_inspection_and_shows_in_the_metrics(lite, monkeypatch):
    lite.plant(LASER)
    monkeypatch.setattr(assessing, "governing", lambda *_, **__: 1 / 0)
    assert read(lite, [0.1], 50) == ["inspect"]
    assert [each["task"] for each in lite.items("/v1/plan", task="inspect")] == ["inspect"]
    assert "remnant_failed_assessments 1.0" in lite.http.get("/metrics").text


@pytest.mark.parametrize(
    "records",
    [
        [{"age": 7 * week, "value": 5.0 + 0.4 * week} for week in range(6)],  # At 7.0 of 7.1, with no costs to plan by.
        [{"age": 1000, "at": ago(days=9), "value": 2.0}, {"age": 1, "at": ago(days=1), "value": 2.1}],
        [{"age": 1, "value": "9.2 mm/s"}],
        [{"age": 1, "value": 2.0}, {"event": "suspension", "age": 2}, {"age": 3, "value": 9.0}],
        [{"event": "failure", "at": ago(days=9), "historical": True}, {"event": "failure", "at": ago(days=1)}],
    ],
    ids=["near its end", "ages that start again", "a word for a number", "read after its removal", "failed again"],
)
def test_what_no_forecast_accounts_for_is_inspected(lite, records):
    lite.plant({"time_unit": "day", "signal": {"threshold": 7.1}})
    for record in records:
        lite.post(f"/v1/assets/A/{'events' if 'event' in record else 'readings'}", record)
    (row,) = lite.items("/v1/fleet")
    assert (row["action"], row["needs_attention"], row["reason"][:10]) == ("inspect", True, "Inspect it")


def test_a_stop_far_longer_than_any_before_may_be_a_dead_sensor(lite):
    lite.plant(PUMP)
    actions = read(lite, [*SOUND[:10], 0.0, 0.0, *SOUND[10:15], 0.0, 0.0, *SOUND[15:], *[0.0] * 8])
    assert (actions[10:13], actions[17:20]) == (["inspect", "inspect", "run"], ["run"] * 3)
    assert actions[-8:] == ["run"] * 5 + ["inspect"] * 3
    assert lite.read(age=len(actions), value=2.03)["recommendation"]["action"] == "run"


@pytest.mark.parametrize("answer", ["confirmed", "new_normal", "repair", "replacement"])
def test_a_leap_back_to_a_new_parts_level_is_inspected_until_someone_says_why(lite, answer):
    lite.plant(PUMP | {"signal": {"threshold": 7.1}})
    read(lite, [value + 0.2 * age for age, value in enumerate(SOUND)])
    assert "run" not in read(lite, SOUND[:12], 20)
    assert lite.advice()["reason"].count("Was the part changed?") == 1
    if answer == "confirmed":
        lite.read(age=32, value=2.02, confirmed=True)
    else:
        lite.event(answer, age=32)
    assert lite.status()["doubts"] == []


def test_one_fall_under_a_gamma_model_waits_for_a_second_reading(lite):
    lite.plant(LASER)
    for step in range(1, 13):
        before = lite.read(age=250 * step, value=round(9.2 * step / 12 + 0.01 * (step % 3), 3))["recommendation"]
    after = lite.read(age=3010, value=7.6)["recommendation"]
    assert (before["action"], after["action"]) == ("replace", "replace")
    assert lite.read(age=3020, value=7.62)["recommendation"]["action"] != "replace"


@pytest.mark.parametrize("spec", [LASER, LINEAR])
@pytest.mark.parametrize(("worn_to", "back_to"), [(9.2, 1.5), (9.2, 3.5), (4.5, 0.1)])
def test_a_leap_that_undoes_most_of_the_wear_is_doubted_under_a_model_too(lite, spec, worn_to, back_to):
    lite.plant(spec)
    for step in range(1, 13):
        lite.read(age=250 * step, value=round(worn_to * step / 12 + 0.01 * (step % 3), 3))
    answers = [lite.read(age=3010 + step, value=back_to + step / 20) for step in range(5)]
    assert "run" not in [each["recommendation"]["action"] for each in answers]
    assert [each["kind"] for each in lite.status()["doubts"]] == ["life"]
