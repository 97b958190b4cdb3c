import pytest
from pytest import approx

from app.engine.asset_type import AssetType
from app.engine.learning.selection import FitOptions, fit
from app.studies.past_lives import past_lives
from tests.support.client import ago
from tests.support.processes import remnant
from tests.support.services import case_file, shared
from tests.support.simulation.lives import as_file, simulated_lives, with_sudden_failures
from tests.support.types import COSTS, HIDDEN, LASER, STEADY

BARE = {"time_unit": "hour", "signal": {"threshold": 10}, "costs": COSTS}


@pytest.mark.long
def test_import_then_fit_then_advice(api):
    api.put("/v1/asset-types/t", BARE)
    api.upload(shared("data/laser.csv").read_bytes(), type_id="t")
    assert api.status("L102")["state"] == "learning"
    tried = api.job("fit", type_id="t", family="gamma")["result"]
    assert (tried["failures"], tried["applied"], api.get("/v1/asset-types/t")["version"]) == (3, False, 1)
    assert set(tried["standard_errors"]) == {"shape", "rate_prior"}
    result = api.job("fit", type_id="t", apply=True)["result"]
    assert api.get("/v1/asset-types/t")["model"] == result["model"]
    assert result["candidates"][0]["family"] == result["model"]["family"] != "weibull"
    assert api.advice("L102")["replacement"]["age"] > 4000
    assert api.advice("L102")["type_version"] == result["type_version"] == 2
    tested = api.job("backtest", type_id="t", family="gamma")["result"]
    assert set(tested["policies"]) == {
        "recommended",
        "fixed_age",
        "fixed_threshold",
        "run_to_failure",
        "perfect",
        "as_run",
    }
    assert (tested["policies"]["recommended"]["failures"], tested["policies"]["run_to_failure"]["failures"]) == (0, 3)


def test_the_history_is_cut_at_repairs_and_ends_and_counts_running_parts(api):
    api.plant(LASER, "A", installed_at=ago(hours=900))
    api.read(at=ago(hours=800), value=1.0)
    api.event("failure", at=ago(hours=700))
    api.read(at=ago(hours=650), value=9.0)
    api.event("replacement", at=ago(hours=600))
    api.event("repair", at=ago(hours=550))
    api.event("failure", at=ago(hours=400))
    api.event("replacement", at=ago(hours=400))
    with api.db.read() as connection:
        lives, warnings = past_lives(connection, "t", {"A": api.status()}, 24)
    assert [(round(life.end), life.failed, len(life.ages)) for life in lives] == [
        (200, True, 1),
        (50, False, 0),
        (400, False, 0),
    ]
    assert "first repair" in warnings[0]


@pytest.mark.long
def test_labels_alone_give_a_hidden_state_model_and_its_policy(lite):
    lives = simulated_lives(AssetType(**HIDDEN), 120)
    lite.put("/v1/asset-types/t", {"time_unit": "week", "costs": HIDDEN["costs"]})
    lite.upload(as_file(lives), type_id="t")
    model = lite.job("fit", type_id="t", apply=True)["result"]["model"]
    assert (model["family"], model["labels"], model["period"]) == ("hidden_state", ["good", "worn", "bad"], 1)
    assert model["transition"][0][0] == approx(0.92, abs=0.04)
    lite.put("/v1/assets/new", {"type_id": "t"})
    assert lite.advice("new")["basis"] == "inspection_policy"


def test_too_little_history_is_an_error_and_changes_nothing(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "hour"})
    assert "no assets" in lite.post("/v1/jobs", {"kind": "fit", "input": {"type_id": "t"}}, expect=422)["detail"]
    lite.upload("asset,age,failed\nA,10,0\nB,20,1\n", type_id="t")
    assert (
        "costs.preventive"
        in lite.post("/v1/jobs", {"kind": "backtest", "input": {"type_id": "t"}}, expect=422)["detail"]
    )
    assert "also the longest life" in lite.job("fit", type_id="t", apply=True)["error"]
    assert lite.get("/v1/asset-types/t")["version"] == 1


@pytest.mark.long
def test_the_commands_print_tables(lite):
    lives = simulated_lives(AssetType(**LASER), 12, readings=10)
    lite.put("/v1/asset-types/t", BARE)
    lite.upload(as_file(lives), type_id="t")
    shown = remnant("fit", "t", "--family", "gamma", "--apply", database_url=lite.db.url).stdout
    shape = fit(AssetType(**BARE), lives, FitOptions(family="gamma")).model.shape
    assert f"{shape:.4g}" in shown
    assert "Standard error" in shown
    assert "version 2" in shown
    shown = remnant("backtest", "t", "--family", "gamma", database_url=lite.db.url).stdout
    assert all(words in shown for words in ("fixed age", "run to failure", "90% interval", "On 12 failures"))


@pytest.mark.parametrize(("interval", "has_failure", "end"), [(500, True, 1000), (50, True, 700), (500, False, 100)])
def test_a_running_part_counts_for_as_long_as_its_failure_would_be_on_record(api, interval, has_failure, end):
    api.plant(LASER | {"inspection_interval": interval}, "A", "B", installed_at=ago(hours=1000))
    api.read(at=ago(hours=900), value=0.2)
    api.event("failure" if has_failure else "suspension", "B", at=ago(hours=300))
    with api.db.read() as connection:
        lives, warnings = past_lives(connection, "t", {"A": api.status()}, 24)
    assert lives[0].end == approx(end, abs=1)
    assert any("have stopped" in each for each in warnings) == (end == 700)


def test_a_fit_is_warned_of_ages_that_run_backwards(lite):
    lite.plant(LASER)
    lite.read(at=ago(hours=2), age=3000, value=8.0)
    lite.read(at=ago(hours=1), age=300, value=8.0)
    with lite.db.read() as connection:
        assert "earlier one on A" in past_lives(connection, "t", {}, 24)[1][0]


def fitted_case(api, name, unit):
    api.put("/v1/asset-types/t", {"time_unit": unit, "costs": {"preventive": 300, "failure": 2400}})
    api.upload(case_file(name).read_bytes(), type_id="t")
    return api.job("fit", type_id="t", apply=True)["result"]


def test_a_right_model_of_mostly_unfailed_parts_is_not_said_to_miss(lite):
    result = fitted_case(lite, "28-false-zero-coverage.csv", "hour")
    assert (result["model"]["shape"], result["model"]["scale"]) == approx((2.133, 895.63), rel=1e-3)
    assert result["candidates"][0]["coverage"] == approx(0.9, abs=0.03)
    assert not any("held" in warning for warning in result["warnings"])


@pytest.mark.long
def test_grades_that_foretell_failure_are_used(lite):
    result = fitted_case(lite, "29-telling-grades.csv", "day")
    assert result["family"] != "weibull"
    assert not any("say nothing" in warning for warning in result["warnings"])
    lite.put("/v1/assets/A", {"type_id": "t"})
    actions = [
        lite.read(age=age, value="good" if age <= 200 else "worn")["recommendation"]["action"]
        for age in range(10, 231, 10)
    ]
    assert set(actions[:20]) == {"run"}
    assert actions[-1] == "replace"


@pytest.mark.long
def test_a_fit_learns_named_modes_and_the_fleet_rule_and_an_old_client_wipes_neither(api):
    lives = with_sudden_failures(simulated_lives(AssetType(**STEADY), 40), 800, mode="surge")
    rows = [f"{life.asset_id},{age},{value},," for life in lives for age, value in life.readings]
    rows += [f"{life.asset_id},{life.end},,failure,{life.mode}" for life in lives]
    known = {name: value for name, value in STEADY.items() if name != "model"}
    api.put("/v1/asset-types/t", known)
    api.upload("\n".join(["asset,age,value,event,Failure mode", *rows]), type_id="t")
    result = api.job("fit", type_id="t", family="gamma", apply=True)["result"]
    stored = api.get("/v1/asset-types/t")
    assert (list(result["other_modes"]), stored["other_modes"]) == (["surge"], result["other_modes"])
    assert stored["policy"]["rule"] == "fleet"
    assert api.put("/v1/asset-types/t", known | {"model": stored["model"], "signal": stored["signal"]}) == stored

    api.put("/v1/assets/A", {"type_id": "t"})
    advice = api.read(age=370, value=9.5)["recommendation"]
    assert advice["action"] == "replace"
    assert advice["trade"]["risk_cost"] > advice["trade"]["life_value"] > 0
    assert "is worth about" in advice["reason"]
    assert [(each["mode"], each["removed_by_replacement"]) for each in advice["risks"]] == [
        (None, True),
        ("surge", False),
    ]
    assert "removes the risk of wear, but not that of “surge”" in advice["reason"]

    by_hand = api.put("/v1/asset-types/t", STEADY)
    assert not by_hand.keys() & {"other_modes", "policy", "long_run", "learnt"}


def test_what_the_plant_has_set_outlasts_a_fit_and_a_null_clears_it(lite):
    own = {"policy": {"rule": "life"}, "other_modes": {"surge": {"shape": 1, "scale": 90_000}}}
    lite.put("/v1/asset-types/t", BARE | own)
    lite.upload(as_file(simulated_lives(AssetType(**LASER), 12, readings=10)), type_id="t")
    lite.job("fit", type_id="t", family="gamma", apply=True)
    stored = lite.put("/v1/asset-types/t", LASER)
    assert {name: stored[name] for name in own} == own
    cleared = lite.put("/v1/asset-types/t", LASER | {"other_modes": None, "policy": {"rule": None}})
    assert ("other_modes" in cleared, cleared["policy"]["rule"]) == (False, None)


def test_a_dated_history_gives_the_saving_in_a_years_money(lite):
    lite.put("/v1/asset-types/t", {"time_unit": "day", "costs": {"preventive": 300, "failure": 2400}})
    for index, lengths in enumerate([(300, 430), (350, 380), (400, 330), (370, 360)]):
        lite.put(f"/v1/assets/{index}", {"type_id": "t", "installed_at": ago(days=730)})
        for at in (ago(days=730 - lengths[0]), ago(days=730 - sum(lengths), hours=1)):
            lite.event("failure", str(index), at=at, mode="worn")
            lite.event("replacement", str(index), at=at)
    result = lite.job("backtest", type_id="t")["result"]
    saving = result["savings"]["as_run"]
    assert saving["per_year"] == approx(4 * 365.25 * saving["cost_rate"], rel=0.01)
    assert "what the plant really did, a saving of about" in result["summary"].split(". ")[0]
