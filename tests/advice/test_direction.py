"""A direction of wear that the type leaves out goes from where new parts start."""

import numpy as np
import pytest

from tests.support.client import ago
from tests.support.types import COSTS, LASER, with_model

WALL = {"time_unit": "year", "signal": {"unit": "mm", "threshold": 6}, "costs": COSTS}
PLAIN = WALL | {"signal": {"threshold": 6}}
TYPE = "/v1/asset-types/t"


def actions(api):
    return {row["asset_id"]: row["action"] for row in api.items("/v1/fleet")}


def test_a_wall_gets_the_advice_of_a_falling_signal_and_nobody_is_told_to_replace_it(api):
    api.plant(WALL)
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "actions": ["replace"]})
    survey = [(0, 12.0), (1, 11.4), (2, 10.9), (3, 10.3)]
    assert {api.read(age=age, value=value)["recommendation"]["action"] for age, value in survey} == {"run"}
    stated = api.evaluate(WALL | {"signal": {"threshold": 6, "direction": "falling"}}, survey)["status"]
    assert (
        api.status()["remaining_life"]
        == api.evaluate(WALL, survey)["status"]["remaining_life"]
        == stated["remaining_life"]
    )
    assert api.items(f"/v1/webhooks/{hook['id']}/deliveries") == []


@pytest.mark.parametrize("order", ["ABC", "BAC", "ACB"])
@pytest.mark.parametrize(("sound", "failed"), [(12.0, 5.5), (2.0, 9.0)])
def test_a_part_that_has_failed_before_its_first_reading_goes_by_its_sisters_in_any_order(lite, order, sound, failed):
    lite.plant(WALL, *"ABC")
    for name in order:
        lite.read(name, **{"age": 0, "value": sound} if name != "B" else {"age": 8, "value": failed})
    assert actions(lite) == {"A": "run", "B": "replace", "C": "run"}


def test_one_used_part_above_the_limit_is_inspected_until_the_direction_is_known(lite):
    lite.plant(PLAIN)
    assert lite.read(at=ago(days=9), value=9.0)["recommendation"]["action"] == "inspect"
    assert lite.put(TYPE, {"signal": {"direction": "falling"}})["signal"] == {"threshold": 6, "direction": "falling"}
    assert actions(lite) == {"A": "run"}
    lite.put(TYPE, {"signal": {"direction": None}})
    assert [lite.read(at=ago(days=days), value=10 - days / 9)["recommendation"]["action"] for days in (5, 1)] == [
        "inspect",
        "replace",
    ]


@pytest.mark.parametrize("signal", [{"threshold": 80}, {"alarm_level": 80}])
def test_noise_about_a_level_past_the_limit_is_never_taken_for_wear_towards_it(lite, signal):
    lite.plant(PLAIN | {"signal": signal}, *"ABC")
    for age, values in enumerate(np.random.default_rng(0).normal(95, 1, (25, 3)).tolist(), 100):
        lite.post(
            "/v1/readings",
            {"readings": [{"asset_id": n, "age": age, "value": v} for n, v in zip("ABC", values, strict=True)]},
        )
        assert "run" not in actions(lite).values()


def test_a_noisy_wall_does_not_flap_between_proved_and_unproved(lite):
    lite.plant(PLAIN)
    for age, noise in enumerate(np.random.default_rng(0).normal(0, 0.15, 60).tolist(), 10):
        lite.read(age=age, value=12 - 0.02 * age + noise)
    assert [each.get("signal", {}).get("direction_evidence") for each in lite.items(f"{TYPE}/versions")][-2:] == [
        "weak",
        "clear",
    ]
    assert lite.get(TYPE)["version"] <= 4


@pytest.mark.parametrize(("signal", "first"), [({"alarm_level": 6}, 12.0), ({"threshold": 6, "unit": "mm"}, 5.5)])
def test_a_used_wall_that_thins_below_its_limit_is_not_told_to_run(lite, signal, first):
    readings = [(8 + year, first * (1 - year / 10)) for year in range(7)]
    assert lite.evaluate(PLAIN | {"signal": signal}, readings)["recommendation"]["action"] != "run"


def test_a_unit_a_level_a_stated_direction_and_a_mistyped_limit_turn_nothing_round(lite):
    for signal in ({"unit": "mm/s"}, {"unit": "°C"}, {"direction": "rising"}, {"alarm_level": 4.5}):
        assert lite.evaluate(WALL | {"signal": {"threshold": 6} | signal}, [(0, 12.0)])["status"]["state"] == "failed"
    for first, mistyped in ((2.0, 0.6), (12.0, 60)):
        lite.empty()
        lite.plant(PLAIN)
        lite.read(age=0, value=first)
        assert "state signal.direction" in lite.put(TYPE, {"signal": {"threshold": mistyped}}, expect=422)["detail"]


@pytest.mark.parametrize(
    "spec",
    [
        WALL | {"signal": {"threshold": 6, "warning_level": 8, "alarm_level": 7}},
        with_model(LASER, initial=12) | {"signal": {"threshold": 6}, "policy": {"alarm": {"level": 7}}},
    ],
)
def test_the_levels_or_the_model_can_say_it(lite, spec):
    assert [lite.evaluate(spec, [(50, value)])["recommendation"]["action"] for value in (11.9, 5.9)] == [
        "run",
        "replace",
    ]
