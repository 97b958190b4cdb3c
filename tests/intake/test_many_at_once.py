"""Assets that share a transaction share its statements too. Each must end as it would have alone."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from app import clock
from app.engine.models.gamma import Gamma
from app.engine.monitor import OUTLIER, UNDECIDED
from app.history import loading
from tests.support.types import BEARING, LASER, LINEAR

FITTED = datetime(2026, 1, 1, tzinfo=UTC)


def flags(api, asset_id):
    return {each["age"]: each["flag"] for each in api.items(f"/v1/assets/{asset_id}/readings") if each["flag"]}


@pytest.mark.parametrize("is_dated", [False, True])
def test_one_batch_settles_each_asset_s_doubt_its_own_way(api, is_dated):
    def send(age, **values):
        moment = {"at": clock.iso(FITTED + timedelta(hours=age))} if is_dated else {"age": age}
        api.post("/v1/readings", {"readings": [{"asset_id": name, "value": values[name]} | moment for name in values]})

    fitted = {"installed_at": clock.iso(FITTED)} if is_dated else {}
    api.plant(LINEAR, "spike", "step", "waiting", **fitted)
    for age in range(100, 1000, 100):
        send(age, spike=0.002 * age, step=0.002 * age, waiting=0.002 * age)
    send(1000, spike=8.0, step=8.0, waiting=8.0)
    send(1100, spike=2.2, step=8.2)
    assert flags(api, "spike") == {1000: OUTLIER}
    assert flags(api, "step") == {}
    assert flags(api, "waiting") == {1000: UNDECIDED}


@pytest.mark.parametrize("readings_at_once", [1, 7, 20_000])
def test_a_new_model_reads_each_asset_s_own_current_life(api, monkeypatch, readings_at_once):
    monkeypatch.setattr(loading, "_READINGS_AT_ONCE", readings_at_once)
    zero_at = {"A": 250, "B": 500, "second": 250, "C": None}
    api.plant(LINEAR, *zero_at, "unread")
    api.read("second", age=3000, value=7)
    api.event("replacement", "second", age=3100)
    for number, (name, zero) in enumerate(zero_at.items()):
        for age in (250, 500, 750):
            api.read(name, age=age, value=0.0 if age == zero else 0.0001 * (age + number))
    api.put("/v1/asset-types/t", BEARING | {"time_unit": "hour"})
    for number, (name, zero) in enumerate(zero_at.items()):
        assert list(flags(api, name)) == ([zero] if zero else [])  # 0 has no logarithm.
        assert api.status(name)["last_reading"] == {"age": 750, "value": 0.0001 * (750 + number)}
    assert api.status("unread")["last_reading"] is None


def test_late_readings_in_one_batch_move_each_asset_s_own_life(api):
    """With no date of fitting, ages count from the first record."""
    api.plant(LINEAR, "A", "B", "untouched")
    for name in ("A", "B", "untouched"):
        api.read(name, at=clock.iso(FITTED), value=1.0)
    late = {"A": 100, "B": 200}
    rows = [{"asset_id": name, "at": clock.iso(FITTED - timedelta(hours=late[name])), "value": 0.7} for name in late]
    api.post("/v1/readings", {"readings": rows})
    for name, ages in {"A": [0, 100], "B": [0, 200], "untouched": [0]}.items():
        assert [each["age"] for each in api.items(f"/v1/assets/{name}/readings")] == ages
        assert len(api.items(f"/v1/assets/{name}/lives")) == 1


def test_a_batch_advises_each_asset_as_if_alone_though_one_s_mathematics_breaks(lite, monkeypatch):
    wear = {"B1": 2.0, "B2": 9.2, "broken": 5.0, "B3": 7.7}
    lite.plant(LASER, *wear, *(f"lone {name}" for name in wear))
    for name, value in wear.items():
        lite.read(f"lone {name}", age=2000, value=value)
    survival = Gamma.survival

    def with_a_fault(model, state, age, signal):
        sound = survival(model, state, age, signal)
        return sound._replace(typical=np.ones(2)) if state.wear == wear["broken"] else sound

    monkeypatch.setattr(Gamma, "survival", with_a_fault)
    rows = [{"asset_id": name, "age": 2000, "value": value} for name, value in wear.items()]
    assert lite.post("/v1/readings", {"readings": rows})["accepted"] == len(wear)
    monkeypatch.undo()
    assert "could not be evaluated" in lite.advice("broken")["reason"]
    for name in ("B1", "B2", "B3"):
        assert lite.advice(name) | {"asset_id": ""} == lite.advice(f"lone {name}") | {"asset_id": ""}
    assert len({lite.advice(name)["action"] for name in ("B1", "B2", "B3")}) > 1
