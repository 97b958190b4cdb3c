"""A fit never undoes what the plant has set."""

import pytest

from app.engine.asset_type import AssetType
from tests.support.local import HTML, submit
from tests.support.simulation.lives import as_file, simulated_lives
from tests.support.types import COSTS, LASER, with_model

TYPE = "/v1/asset-types/t"
HISTORY = as_file(simulated_lives(AssetType(**LASER), 8, readings=10))


def start(api, **signal):
    api.put(TYPE, {"time_unit": "hour", "signal": signal, "costs": COSTS})
    api.upload(HISTORY, type_id="t")


def fit(api, **options):
    return api.post("/v1/jobs", {"kind": "fit", "input": {"type_id": "t", "family": "gamma", **options}})


def edit(api, signal=None, **fields):
    stored = api.get(TYPE)
    return api.put(TYPE, stored | fields | {"signal": stored["signal"] | (signal or {})})


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"signal": {"threshold": 8}}, "signal.threshold"),
        ({"signal": {"threshold": None}}, "signal.threshold"),
        ({"signal": {"direction": "falling"}}, "signal.direction"),
        ({"signal": {"weights": {"current": 2}}}, "signal.weights"),
        ({"time_unit": "day"}, "time_unit"),
        ({"other_modes": {"surge": {"shape": 1, "scale": 9000}}}, "other_modes"),
    ],
)
def test_a_fit_that_an_edit_has_outdated_is_refused(lite, change, named):
    start(lite, threshold=10)
    job = lite.finished(fit(lite))
    edited = edit(lite, **change)
    assert named in lite.post(f"{TYPE}/fits/{job['id']}/apply", expect=409)["detail"]
    assert lite.get(TYPE)["version"] == edited["version"]


def test_the_page_says_why_and_a_fit_that_was_to_be_applied_keeps_its_result(lite):
    start(lite, threshold=10)
    job = fit(lite, apply=True)
    edit(lite, {"threshold": 8})
    result = lite.finished(job)["result"]
    assert (result["applied"], result["family"]) == (False, "gamma")
    assert any("signal.threshold changed" in each for each in result["warnings"])
    assert "the failure threshold changed after it began" in submit(lite, "/types/t", "apply", job=job["id"]).text
    assert lite.get(TYPE)["signal"]["threshold"] == 8


def test_edits_that_leave_the_model_true_are_kept(lite):
    start(lite, threshold=10, unit="mA", warning_level=6, alarm_level=8)
    job = lite.finished(fit(lite))
    edit(lite, {"unit": "%", "warning_level": None, "alarm_level": 7}, costs=COSTS | {"failure": 9000})
    applied = lite.post(f"{TYPE}/fits/{job['id']}/apply")
    signal = applied["signal"]
    assert (signal["unit"], signal.get("warning_level"), signal["alarm_level"]) == ("%", None, 7)
    assert (applied["model"]["family"], applied["costs"]["failure"]) == ("gamma", 9000)


@pytest.mark.long
def test_a_learnt_threshold_that_is_edited_is_the_plant_s_own(lite):
    start(lite)
    first, second = lite.finished(fit(lite)), lite.finished(fit(lite, family="linear"))
    for job in (first, second, first):  # One fit does not outdate another.
        assert lite.post(f"{TYPE}/fits/{job['id']}/apply")["signal"]["learnt"]
    edit(lite, {"threshold": 8})
    lite.post(f"{TYPE}/fits/{second['id']}/apply", expect=409)
    assert lite.finished(fit(lite, apply=True))["result"]["applied"]
    assert lite.get(TYPE)["signal"]["threshold"] == 8


LEARNT = LASER | {
    "policy": {"rule": "fleet", "order_caution": 4, "alarm": {"level": 9, "beside_forecast": True}},
    "learnt": ["policy.rule", "policy.caution", "policy.alarm"],
}


def test_what_was_learnt_for_a_model_stays_and_goes_with_it(lite):
    lite.put(TYPE, LEARNT)
    assert lite.put(TYPE, LASER)["learnt"] == LEARNT["learnt"]
    assert "policy" not in lite.put(TYPE, with_model(LASER, shape=0.04))  # It was tuned for the other model.


def test_an_order_s_caution_that_is_edited_is_the_plant_s_own(lite):
    lite.put(TYPE, LEARNT)
    lite.upload(HISTORY, type_id="t")
    settings = {"policy/order_caution": "3", "policy/alarm/beside_forecast": "", "decision": "apply"}
    submit(lite, "/types/t", "settings", **settings)
    assert lite.get(TYPE)["learnt"] == ["policy.rule"]
    lite.finished(fit(lite, apply=True, calibrate=True))
    policy = lite.get(TYPE)["policy"]
    assert (policy["order_caution"], policy.get("caution"), policy["alarm"].get("beside_forecast")) == (3, None, None)


def test_an_alarm_beside_the_forecast_is_in_the_reason_and_on_the_page(lite):
    lite.plant(LEARNT, "A")
    ahead = lite.post("/v1/assets/A/readings", {"age": 1000, "value": 2})["recommendation"]
    assert ahead["action"] == "run"
    assert "or sooner if the signal rises to 9." in ahead["reason"]
    assert "or sooner if the signal rises to 9." in lite.http.get("/types/t", headers=HTML).text
    for age, value in ((2500, 5), (4400, 9.0)):
        reached = lite.post("/v1/assets/A/readings", {"age": age, "value": value})["recommendation"]
    assert reached["reason"].startswith("Replace now: this type is replaced when")
