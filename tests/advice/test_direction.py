"""A direction of wear that the type leaves out goes from where new parts start."""

import pytest

from tests.support.client import ago
from tests.support.types import COSTS, LASER, with_model

WALL = {"time_unit": "year", "signal": {"unit": "mm", "threshold": 6}, "costs": COSTS}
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
    lite.plant(WALL)
    assert lite.read(at=ago(days=9), value=9.0)["recommendation"]["action"] == "inspect"
    assert lite.put(TYPE, {"signal": {"direction": "falling"}})["signal"] == WALL["signal"] | {"direction": "falling"}
    assert actions(lite) == {"A": "run"}
    lite.put(TYPE, {"signal": {"direction": None}})
    assert lite.read(at=ago(days=1), value=9.6)["recommendation"]["action"] == "replace"


def test_a_vibration_a_stated_direction_and_a_mistyped_limit_turn_nothing_round(lite):
    for signal in ({"unit": "mm/s"}, {"direction": "rising"}, {"alarm_level": 4.5}):
        assert lite.evaluate(WALL | {"signal": {"threshold": 6} | signal}, [(0, 12.0)])["status"]["state"] == "failed"
    lite.plant(WALL)
    lite.read(age=0, value=2.0)
    assert lite.put(TYPE, {"signal": {"threshold": 0.6}}, dry_run=True)["failed"] == 1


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
