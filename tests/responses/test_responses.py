import random
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from app import clock
from app.advice.queries import review_due
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from tests.support.client import ago, pointers
from tests.support.local import LocalApi, local_client
from tests.support.types import LASER

BELT = {
    "time_unit": "day",
    "model": {"family": "weibull", "shape": 4, "scale": 600},
    "costs": {"preventive": 1000, "failure": 8000},
}
RESPONSES = "/v1/assets/A/responses"


@pytest.fixture
def told(api):
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": ["recommendation.changed"]})
    return lambda: [each["payload"]["data"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")][::-1]


def needing_attention(api):
    return [row["asset_id"] for row in api.items("/v1/fleet", needs_attention=True)]


def test_the_advice_stays_true_shows_the_risk_and_comes_back_on_the_date(api, told):
    api.plant(BELT, installed_at=ago(days=400))
    before = api.advice()
    given = {"response": "deferred", "until": ago(days=-20)}
    advice = api.post(RESPONSES, given, expect=201)["recommendation"]
    api.post(RESPONSES, given, expect=200)
    risk = 1 - np.exp((400 / 600) ** 4 - (420 / 600) ** 4)
    assert (advice["action"], advice["replacement"]) == ("replace", before["replacement"])
    assert (advice["response"]["failure_probability"], advice["response"]["expected_cost"]) == approx(
        (risk, 7000 * risk), rel=0.01
    )
    assert needing_attention(api) == []
    assert len(api.items("/v1/fleet", response="deferred")) == 1

    review_due(api.db, clock.now() + timedelta(days=19))
    assert len(told()) == 1
    review_due(api.db, clock.now() + timedelta(days=20, seconds=1))
    assert [(each["action"], each["response_ended_by"]) for each in told()] == [("replace", None), ("replace", "date")]
    assert needing_attention(api) == ["A"]
    assert api.items(RESPONSES)[0]["ended_by"] == "date"


def test_it_is_quiet_until_its_risk_has_grown_markedly(api, told):
    api.plant(LASER)
    api.read(age=3000, value=8.0)
    api.post(RESPONSES, {"response": "planned", "until": ago(hours=-450), "reference": "WO-1"})
    assert api.read(age=3010, value=8.02)["recommendation"]["response"]["reference"] == "WO-1"
    assert api.read(age=3020, value=9.2)["recommendation"]["response"] is None
    assert [each["response_ended_by"] for each in told()] == [None, "risk"]


@pytest.mark.parametrize(("event", "why", "due"), [("replacement", "replacement", []), ("failure", "risk", ["A"])])
def test_the_end_of_the_life_closes_the_response(api, event, why, due):
    api.plant(BELT, installed_at=ago(days=400))
    api.post(RESPONSES, {"response": "dismissed", "note": "The line closes soon."})
    assert api.event(event, at=ago(minutes=1))["recommendation"]["response"] is None
    assert (api.items(RESPONSES)[0]["ended_by"], needing_attention(api)) == (why, due)


def test_a_response_can_be_replaced_and_withdrawn(lite):
    lite.plant(BELT, installed_at=ago(days=400))
    first, second = (
        lite.post(RESPONSES, {"response": "planned", "until": ago(days=-days)})["response"] for days in (5, 9)
    )
    lite.delete(f"{RESPONSES}/{first['id']}", expect=404)
    lite.delete(f"{RESPONSES}/{second['id']}")
    assert [each["ended_by"] for each in lite.items(RESPONSES)] == ["withdrawn", "superseded"]
    assert needing_attention(lite) == ["A"]


def test_the_shelf_and_the_budget_go_by_a_planned_date(api):
    api.put("/v1/parts/belt", {"on_hand": 1})
    api.plant(BELT | {"part_id": "belt", "lead_time": 5}, installed_at=ago(days=300))
    api.put("/v1/assets/B", {"type_id": "t", "installed_at": ago(days=230)})
    assert [api.advice(name)["spare"]["status"] for name in "AB"] == ["on_hand", "not_ordered"]
    until = ago(days=-100)
    api.post(RESPONSES, {"response": "planned", "until": until})
    assert [api.advice(name)["spare"]["status"] for name in "AB"] == ["not_ordered", "on_hand"]
    months = {each["month"]: each["replacements"]["mean"] for each in api.get("/v1/forecast")["months"]}
    assert months[until[:7]] > 0.85


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"response": "planned"}, "until"),
        ({"response": "deferred", "until": "2020-01-01"}, "until"),
        ({"response": "deferred", "until": "2030-02-31"}, "until"),
        ({"response": "deferred", "until": 45000}, "until"),
        ({"response": "dismissed", "note": " "}, "note"),
    ],
)
def test_a_bad_response_names_its_field(lite, given, field):
    lite.plant(BELT)
    assert pointers(lite.post(RESPONSES, given, expect=422)) == [f"#/{field}"]


def test_reasons_use_the_plants_clock_and_currency_and_the_apis_times_stay(lite):
    lite.plant(BELT, installed_at=ago(days=400))
    before = lite.advice()["replacement"]["at"]
    lite.put("/v1/plant", {"time_zone": "pacific/auckland", "currency": "NZ$"})
    advice = lite.post(RESPONSES, {"response": "planned", "until": "2030-01-31"})["recommendation"]
    assert advice["response"]["until"] == "2030-01-31T10:59:59Z"
    assert advice["replacement"]["at"] == before
    assert "planned for 31 Jan 2030" in advice["reason"]
    assert "NZ$7,000" in advice["reason"]
    assert pointers(lite.put("/v1/plant", {"time_zone": "Mars/Olympus"}, expect=422)) == ["#/time_zone"]


def test_responses_the_score_and_the_plant_survive_export_and_import(lite, tmp_path, sqlite_url):
    lite.put("/v1/plant", {"name": "Hall", "currency": "EUR"})
    lite.plant(LASER)
    for age, value in ((1000, 3), (2000, 6), (3000, 9.5)):
        lite.read(age=age, value=value)
    lite.event("failure", age=3200)
    lite.event("replacement", age=3200)
    lite.read(age=3000, value=9.5)
    lite.post(RESPONSES, {"response": "planned", "until": ago(days=-3), "reference": "WO-9"})
    lite.put("/v1/subscriptions/s", {"to": "a@plant.example"})
    export_plant(lite.db, tmp_path)

    def state(api):
        card = api.get("/v1/asset-types/t/scorecard")
        return [
            card,
            api.get("/v1/plant"),
            api.advice()["response"] | {"id": 0, "failure_probability": 0, "expected_cost": 0},
        ]

    with local_client(sqlite_url) as client:
        copy = LocalApi(client)
        for _ in range(2):
            import_file(copy.db, tmp_path, ImportOptions())
        assert state(copy) == state(lite)
        assert state(copy)[0]["failures_warned"] == 1
        assert len(copy.items(RESPONSES)) == 1
        assert copy.get("/v1/subscriptions/s")["to"] == "a@plant.example"


PUMP = {
    "time_unit": "day",
    "signal": {"threshold": 7.1, "alarm_level": 4.5},
    "costs": {"preventive": 800, "failure": 9000},
}
LOOSE = {"response": "dismissed", "note": "The sensor is loose."}


class Pump:
    def __init__(self, api, model=None, seed=0):
        api.plant(PUMP | {"model": model})
        self.api, self.age, self.rng = api, 0, np.random.default_rng(seed)

    def read(self, levels):
        """In one batch."""
        ages = range(self.age, self.age + len(levels))
        self.age += len(levels)
        values = (np.array(levels) + self.rng.normal(0, 0.05, len(levels))).tolist()
        rows = [{"asset_id": "A", "age": age, "value": value} for age, value in zip(ages, values, strict=True)]
        self.api.post("/v1/readings", {"readings": rows})


@pytest.mark.parametrize("false_alarm", [[5.5], [8.0], [8.0, 8.0, 8.0]])
@pytest.mark.parametrize("in_one_batch", [False, True])
def test_a_dismissal_does_not_outlive_the_alarm_that_it_answered(api, told, false_alarm, in_one_batch):
    pump = Pump(api)
    pump.read([2.0] * 15 + false_alarm)
    api.post(RESPONSES, LOOSE)
    before = len(told())
    wear = np.linspace(2.2, 7.4, 14).tolist()
    if in_one_batch:
        pump.read([2.0] * 40 + wear)
    else:
        pump.read([2.0] * 40)
        assert (api.items(RESPONSES)[0]["ended_by"], needing_attention(api)) == ("superseded", [])
        for level in wear:
            pump.read([level])
    assert needing_attention(api) == ["A"]
    assert "reached its threshold" in told()[before:][-1]["reason"]


def test_a_dismissal_holds_while_its_episode_lasts(api, told):
    pump = Pump(api, {"family": "weibull", "shape": 3, "scale": 3000})
    pump.read([2.0] * 200 + [4.7] * 6)
    api.post(RESPONSES, LOOSE)
    before = told()
    for _ in range(10):
        pump.read([4.7])
    assert (told(), needing_attention(api)) == (before, [])


def test_a_dismissal_with_no_forecast_ends_when_the_signal_is_far_worse(lite):
    pump = Pump(lite)
    lite.put("/v1/asset-types/t", PUMP | {"signal": {"alarm_level": 4.5}})
    pump.read([2.0] * 20 + [4.7] * 3)
    lite.post(RESPONSES, LOOSE)
    pump.read([5.0, 5.5, 6.0])
    assert needing_attention(lite) == []
    pump.read([6.8, 7.6, 8.4])
    assert (lite.items(RESPONSES)[0]["ended_by"], needing_attention(lite)) == ("risk", ["A"])


def test_a_failure_is_told_once_though_the_replacement_was_told_before(api, told):
    api.plant(LASER)
    for age, value in enumerate([9.5, 10.1, 9.99, 10.1, 10.2], 3000):
        api.read(age=age, value=value)
    assert [(each["previous_action"], each["action"]) for each in told()] == [
        ("run", "replace"),
        ("replace", "replace"),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_whatever_was_answered_or_doubted_before_a_new_alarm_and_a_failure_reach_a_person(lite, seed):
    rng = random.Random(seed)
    hook = lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"})
    pump = Pump(lite, rng.choice([None, BELT["model"] | {"scale": 6000}]), seed)
    answers = [LOOSE, *({"response": kind, "until": ago(days=-900)} for kind in ("planned", "deferred"))]
    pump.read([2.0] * 12)
    for _ in range(3):
        for level in rng.choice([[5.5], [9.0], [9.0] * 3, [5.0] * 7, [-9999.0], [20.0] * 2, [0.0]]):
            pump.read([level])
            if rng.random() < 0.6:
                lite.post(RESPONSES, rng.choice(answers))
        pump.read([2.0] * rng.randint(8, 40))

    def messages():
        return len(lite.items(f"/v1/webhooks/{hook['id']}/deliveries"))

    was = (False, False)
    for level in np.linspace(2.3, 8.0, 16).tolist():
        before = messages()
        pump.read([level])
        status = lite.status()
        now = (status["condition"]["level"] == "alarm", status["state"] == "failed")
        if now[0] > was[0] or now[1] > was[1]:
            assert (messages() > before, needing_attention(lite)) == (True, ["A"])
        was = now
        if rng.random() < 0.3:
            lite.post(RESPONSES, rng.choice(answers))
    assert was == (True, True)
