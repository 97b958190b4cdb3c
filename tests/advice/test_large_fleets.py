"""What makes a large fleet cheap must change no answer."""

import json
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import func, select

from app import clock
from app.advice.archive import restore, shorten
from app.advice.queries import review_due
from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.calm import is_surely_calm
from app.engine.long_run import with_long_run
from app.storage.database import dumps
from app.storage.tables import assessments, wordings
from tests.support.engine import tracked
from tests.support.simulated import simulated_lives
from tests.support.types import BEARING, CRACK, LASER, LINEAR, NOISY

FLEET = 300  # More than one transaction of a batch takes.
TEXTS = st.text(st.sampled_from('0123456789.,:-eE+ "\\\x01\x02٣') | st.characters(codec="utf-8")) | st.just("3 May")


@given(TEXTS, TEXTS, st.floats(allow_nan=False, allow_infinity=False))
def test_past_advice_comes_back_to_the_letter(asset_id, reason, figure):
    body = dumps({"asset_id": asset_id, "reason": reason, "age": figure, "again": asset_id})
    assert restore(*shorten(body, asset_id), asset_id) == body


def test_readings_share_their_advice_s_wording_and_the_history_is_what_was_answered(api):
    api.plant(LASER)
    answered = [api.read(age=50 * step, value=0.12 * step)["recommendation"] for step in range(1, 80)]
    kept = api.items("/v1/assets/A/recommendations")[-len(answered) :]
    assert [{name: each[name] for name in answered[0]} for each in kept] == answered
    assert {each["action"] for each in answered} == {"run", "order", "replace"}
    with api.db.read() as connection:
        assert connection.scalar(select(func.count()).select_from(wordings)) < 15


@pytest.mark.parametrize("given_type", [LASER, LINEAR, NOISY, BEARING, CRACK], ids=lambda each: each["model"]["family"])
def test_a_part_that_is_proved_calm_is_advised_to_run(given_type):
    rng = np.random.default_rng(0)
    calm = total = 0
    for life in simulated_lives(AssetType(**given_type), 12, readings=40):
        costs = given_type["costs"] | {"failure": given_type["costs"]["preventive"] * 10 ** rng.uniform(0.1, 2.5)}
        costs |= {"holding": 10 ** rng.uniform(-3, 1), "shortage": 10 ** rng.uniform(0, 4)}
        usual = life.end * rng.uniform(0.002, 0.2)
        lead = usual if rng.random() < 0.5 else {"least": usual / 2, "usual": usual, "longest": 2 * usual}
        policy = {"rule": rng.choice(["life", "fleet"])}
        spec = with_long_run(AssetType(**given_type | {"costs": costs, "lead_time": lead, "policy": policy}))
        track = tracked(spec)
        for age, value in life.readings:
            track.observe(spec, age, value)
            total += 1
            if is_surely_calm(spec, track, age):
                calm += 1
                assert assess(spec, track, age).action() == "run"
    assert 0.1 < calm / total < 0.95


def put_off(api):
    with api.db.read() as connection:
        return connection.scalar(select(func.count()).where(assessments.c.put_off_at.is_not(None)))


@pytest.fixture
def twins(api):
    """Assets `M…` have had a reading in one batch. Their twins `T…` have had the same one, singly."""
    values = np.linspace(0.5, 9.9, FLEET).round(3).tolist()
    api.put("/v1/asset-types/t", LASER)
    api.upload("asset,age,value\n" + "".join(f"M{index},250,0.4\n" for index in range(FLEET)), type_id="t")
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/hook", "events": ["recommendation.changed"]})
    rows = [{"asset_id": f"M{index}", "age": 100 + 400 * value, "value": value} for index, value in enumerate(values)]
    api.post("/v1/readings", {"readings": rows})
    told = {each["payload"]["data"]["asset_id"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")}
    assert FLEET / 3 < put_off(api) < FLEET
    chosen = range(0, FLEET, 23)
    for index in chosen:
        api.put(f"/v1/assets/T{index}", {"type_id": "t"})
        api.read(f"T{index}", age=250, value=0.4)
        api.read(f"T{index}", age=rows[index]["age"], value=values[index])
    return chosen, told


def alike(answer):
    return json.dumps({name: each for name, each in answer.items() if name not in ("asset_id", "name", "assessed_at")})


def test_polls_after_a_large_batch_give_what_single_readings_would(api, twins):
    for index in twins[0]:
        assert alike(api.advice(f"M{index}")) == alike(api.advice(f"T{index}"))
        assert api.status(f"M{index}")["remaining_life"] == api.status(f"T{index}")["remaining_life"]
        assert api.items(f"/v1/assets/M{index}/recommendations")[-1]["cause"] == "reading"


def test_the_fleet_is_never_behind_a_batch_and_no_webhook_waited(api, twins):
    chosen, told = twins
    first = api.get("/v1/fleet", limit=10)["items"]
    assert put_off(api) > FLEET / 3
    rows = {row["asset_id"]: row for row in api.items("/v1/fleet")}
    assert first == list(rows.values())[:10]
    assert [rows[f"M{index}"]["replacement_age"] for index in chosen] == [
        rows[f"T{index}"]["replacement_age"] for index in chosen
    ]
    assert told == {name for name, row in rows.items() if name[0] == "M" and row["action"] != "run"} != set()


def test_advice_that_nobody_asks_for_is_made_soon(api, twins):
    review_due(api.db, clock.now() + timedelta(seconds=11))
    assert put_off(api) == 0
