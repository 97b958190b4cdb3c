"""Trying a change of type before it is made."""

import pytest

from app.storage.tables import metadata
from tests.support.client import ago
from tests.support.local import submit
from tests.support.types import LASER

PUMP = {"time_unit": "day", "signal": {"threshold": 7.1}, "costs": {"preventive": 300, "failure": 2400}}
MISTYPED = PUMP | {"signal": {"threshold": 1.7}}


def pumps(api):
    api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"})
    api.plant(PUMP, *"ABC", installed_at=ago(days=30))
    levels = {"A": 2.4, "B": 2.0, "C": 1.0}
    rows = [
        {"asset_id": name, "at": ago(days=20 - day), "value": level + day % 3 / 50}
        for name, level in levels.items()
        for day in range(12)
    ]
    api.post("/v1/readings", {"readings": rows})


def everything(api):
    with api.db.read() as connection:
        return {table.name: connection.execute(table.select()).all() for table in metadata.sorted_tables}


def actions(api):
    return {row["asset_id"]: row["action"] for row in api.items("/v1/fleet")}


def test_a_dry_run_stores_nothing_and_says_what_the_change_then_does(api):
    pumps(api)
    stored = everything(api)
    tried = api.put("/v1/asset-types/t", MISTYPED, dry_run=True, expect=200)
    assert everything(api) == stored
    assert (tried["changed"], tried["by_action"], tried["failed"]) == (2, {"replace": 2}, 2)
    assert api.put("/v1/asset-types/t", PUMP | {"name": "Pump"}, dry_run=True)["changed"] == 0

    api.put("/v1/asset-types/t", MISTYPED)
    assert {each["asset_id"]: each["after"]["action"] for each in tried["examples"]}.items() <= actions(api).items()
    assert api.post("/v1/asset-types/t/versions/1/restore", dry_run=True)["no_longer_failed"] == 2
    assert api.get("/v1/asset-types/t")["version"] == 2


def test_a_dry_run_sees_alarms_makes_no_type_and_refuses_what_a_put_would(lite):
    pumps(lite)
    alarmed = lite.put("/v1/asset-types/t", PUMP | {"signal": {"threshold": 7.1, "alarm_level": 2.2}}, dry_run=True)
    assert (alarmed["changed"], alarmed["alarms_raised"], alarmed["examples"][0]["asset_id"]) == (1, 1, "A")
    assert lite.put("/v1/asset-types/new", PUMP, dry_run=True)["assets"] == 0
    lite.get("/v1/asset-types/new", expect=404)
    lite.put("/v1/asset-types/t", LASER | {"signal": {"threshold": -1}}, dry_run=True, expect=422)


def test_a_fit_is_tried_before_it_is_applied(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "day", "costs": PUMP["costs"]})
    lives = "".join(f"F{age},{age},1\n" for age in range(90, 111, 3))
    lite.upload(f"asset,age,failed\n{lives}", type_id="t")
    lite.put("/v1/assets/OLD", {"type_id": "t", "entry_age": 95})
    path = f"/v1/asset-types/t/fits/{lite.job('fit', type_id='t', family='weibull')['id']}/apply"
    assert lite.post(path, dry_run=True)["by_action"] == {"replace": 1}
    assert actions(lite)["OLD"] == "run"
    lite.post(path)
    assert actions(lite)["OLD"] == "replace"


def test_the_page_asks_first_and_keeps_what_was_typed(lite):
    pumps(lite)
    typed = {"signal/threshold": "1,7"}
    asked = submit(lite, "/types/t", "settings", **typed).text
    assert "2 assets would count as failed at once." in asked
    assert 'name="signal/threshold" value="1,7"' in asked
    assert 'value="1,7"' in submit(lite, "/types/t", "settings", decision="back", **typed).text
    assert "replace" not in actions(lite).values()
    assert submit(lite, "/types/t", "settings", decision="apply", **typed).status_code == 303
    assert actions(lite)["A"] == "replace"


OLD_PUMP = {
    "time_unit": "day",
    "signal": {"threshold": 7.1},
    "costs": {"preventive": 300, "failure": 2400, "holding": 1, "shortage": 200},
    "lead_time": 3,
}


@pytest.mark.parametrize(
    ("change", "effect", "words"),
    [
        ({"signal": {"threshold": 6}}, "moved", "The replacement of 1 asset would move"),
        ({"lead_time": 10}, "orders_moved", "The order for 1 asset would move"),
        ({"signal": {"context": ["load"]}}, "assets", "learnt again"),
    ],
)
def test_a_change_is_judged_by_the_time_that_is_left_and_by_orders_and_context(lite, change, effect, words):
    lite.plant(OLD_PUMP)
    for day in range(12):
        lite.read(age=3000 + 2 * day, value=3 + 0.1 * day + 0.01 * (day % 3))
    shown = lite.put("/v1/asset-types/t", change, dry_run=True)
    assert (shown[effect], words in " ".join([shown["summary"], *shown["warnings"]])) == (1, True)
