"""Records that are wrong in ordinary ways, from the file or the post to the advice and the message."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from app.engine.assessment import ACTIONS
from app.files.export.writing import export_plant
from app.files.options import ImportOptions
from app.files.uploads import import_file
from tests.support.client import ago, pointers
from tests.support.local import LocalApi, local_client
from tests.support.services import case_file
from tests.support.simulation.climbing import UNSUSPECTING, climbing

COSTS = {"preventive": 800, "failure": 9000}
PUMP = {"time_unit": "day", "lead_time": 14, "signal": {"threshold": 7.1, "alarm_level": 4.5}, "costs": COSTS}
WALL = {"time_unit": "year", "lead_time": 0.5, "signal": {"threshold": 4.8, "direction": "falling"}, "costs": COSTS}
METERED = {"time_unit": "hour", "model": {"family": "weibull", "shape": 3, "scale": 9000}, "costs": COSTS}
NOISY = np.random.default_rng(0).normal(2, 0.1, 20).round(3).tolist()
READINGS = "/v1/assets/A/readings"


def load(api, number, spec, **options):
    api.put("/v1/asset-types/t", spec)
    return api.upload(case_file(f"{number}-").read_bytes(), type_id="t", **options)["result"]


def kinds(api, asset_id="A"):
    return [doubt["kind"] for doubt in api.status(asset_id)["doubts"]]


def post(api, values, start=0):
    api.post(
        "/v1/readings", {"readings": [{"asset_id": "A", "age": start + n, "value": v} for n, v in enumerate(values)]}
    )


def listen(api, *events):
    hook = api.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": events})
    return lambda: [each["payload"]["data"] for each in api.items(f"/v1/webhooks/{hook['id']}/deliveries")][::-1]


def median(api, asset_id):
    return api.status(asset_id)["remaining_life"]["median"]


def test_a_stuck_sensor_does_not_calm_the_advice(lite):
    load(lite, 36, PUMP)
    stuck, before = lite.advice("STUCK"), lite.advice("BEFORE")
    assert (stuck["action"], stuck["replacement"]["age"]) == ("replace", before["replacement"]["age"])
    assert median(lite, "STUCK") < median(lite, "BEFORE")
    assert "looks stuck" in stuck["reason"]
    assert [row["asset_id"] for row in lite.items("/v1/fleet", doubtful=True)] == ["STUCK"]


def test_one_slip_does_not_erase_a_short_survey(lite):
    load(lite, 37, WALL)
    for name in ("POINT", "ZERO"):
        assert (lite.advice(name)["action"], kinds(lite, name)) == ("replace", ["outlier"])
        assert median(lite, name) == approx(0.38, abs=0.02)


def test_a_reading_dated_1970_ages_no_part(lite):
    assert "its date is far" in load(lite, 38, PUMP)["warnings"][-1]
    assert lite.advice("RESET")["replacement"] == lite.advice("GOOD")["replacement"]
    assert kinds(lite, "RESET") == ["date"]


def test_a_work_order_dated_1970_adds_no_life(lite):
    load(lite, 39, {"time_unit": "day", "costs": COSTS}, event_map=["CM=breakdown", "PM=replacement"])
    result = lite.job("fit", type_id="t")["result"]
    assert (result["model"]["shape"], result["model"]["scale"]) == approx((8.82, 307.7), rel=1e-3)
    assert "GB2 (1970-01-01)" in " ".join(result["warnings"])


@pytest.mark.parametrize(("number", "asset_id"), [(40, "LAST"), (40, "MIDDLE"), (41, "DROP")])
def test_an_hour_meter_gains_no_more_than_the_clock(lite, number, asset_id):
    load(lite, number, METERED)
    ages = [each["age"] for each in lite.items(f"/v1/assets/{asset_id}/readings")]
    assert (max(ages), kinds(lite, asset_id)) == (approx(1100), ["meter"])


def test_fault_codes_neither_fail_a_part_nor_start_a_trend(lite):
    load(lite, 42, PUMP)
    high = lite.advice("HIGH")
    assert (high["action"], high["inspection"]["due"]) == ("inspect", True)
    assert "Check the sensor" in high["reason"]
    assert (lite.advice("FIRST")["action"], median(lite, "FIRST")) == ("run", approx(median(lite, "CLEAN"), rel=0.05))
    assert [row["asset_id"] for row in lite.items("/v1/fleet", needs_attention=True)] == ["HIGH"]


def test_a_third_summer_is_no_wear(lite):
    load(lite, 43, PUMP | {"lead_time": 30, "signal": {"threshold": 95, "alarm_level": 85}})
    assert (lite.advice("TX")["action"], lite.advice("TX")["replacement"]) == ("run", None)


WEEKS = [12_000 + 100 * week for week in range(8)]


@pytest.mark.parametrize(
    ("unit", "meters", "last_age"),
    [
        ("hour", [*WEEKS[:4], 65_535, 65_535, *WEEKS[6:]], 700),
        ("hour", [*WEEKS[:4], *(60 * each for each in WEEKS[4:])], 700),
        ("hour", [*WEEKS[:4], *(each + 30_000 for each in WEEKS[4:])], 700),
        ("hour", [*WEEKS[:3], 0, 65_535, 0, *WEEKS[6:]], 700),
        ("hour", [120_000, *WEEKS[1:]], 768),
        ("cycle", [*WEEKS[:4], 124_000, *WEEKS[5:]], 700),
        ("cycle", [*WEEKS[:3], 0, 0, 0, *WEEKS[6:]], 700),
    ],
)
def test_other_faults_of_a_meter_in_any_order(lite, unit, meters, last_age):
    lite.plant(METERED | {"time_unit": unit}, "A", "B")
    readings = [{"at": ago(weeks=9 - week), "meter": meter} for week, meter in enumerate(meters)]
    for asset_id, order in (("A", readings), ("B", readings[::-1])):
        for reading in order:
            lite.read(asset_id, **reading)
        assert max(each["age"] for each in lite.items(f"/v1/assets/{asset_id}/readings")) == approx(last_age, abs=1)
        assert kinds(lite, asset_id) == ["meter"]


@pytest.mark.parametrize("stray", ["2000-01-01T00:00:09Z", "2016-12-01T00:00:00Z", "1970-03-01T00:00:00Z"])
@pytest.mark.parametrize("comes_first", [True, False])
def test_any_date_far_before_the_rest_is_doubted_until_it_is_confirmed(api, stray, comes_first):
    api.plant(PUMP)
    times = [ago(days=20 - day) for day in range(12)]
    for at, value in zip([stray, *times] if comes_first else [*times, stray], NOISY, strict=False):
        api.read(at=at, value=value)
    assert (api.status()["age"], kinds(api)) == (approx(20, abs=0.1), ["date"])
    (doubted,) = api.items(READINGS, doubted=True)
    status = api.post(f"{READINGS}/{doubted['id']}/confirm")["status"]
    assert (status["age"] > 3600, status["doubts"]) == (True, [])


def test_an_old_part_that_is_newly_watched_is_not_doubted(lite):
    lite.plant(PUMP)
    lite.event("replacement", at="1970-06-15T00:00:00Z")
    for day, value in enumerate(NOISY[:10]):
        lite.read(at=ago(days=10 - day), value=value)
    assert (lite.status()["age"] > 20_000, kinds(lite)) == (True, [])


def test_a_work_order_a_decade_out_is_doubted_and_can_be_confirmed(lite):
    lite.plant(METERED)
    stray = ago(days=7300)
    for at in (stray, ago(days=900), ago(days=600), ago(days=300)):
        lite.event("replacement", at=at)
    assert (lite.status()["life"], kinds(lite)) == (4, ["date"])
    status = lite.event("replacement", at=stray, confirmed=True)["status"]
    assert (status["life"], status["doubts"]) == (5, [])


def test_an_age_with_an_extra_digit_is_named_and_kept_out_of_a_fit(lite):
    lite.plant(PUMP, "A", "B", "C", "D")
    for asset_id, end in zip("BCD", (25, 30, 35), strict=True):
        lite.event("failure", asset_id, age=end)
    post(lite, NOISY)
    assert "far beyond the rest" in lite.read(age=2000, value=2.0)["recommendation"]["reason"]
    result = lite.job("fit", type_id="t", family="weibull")["result"]
    assert result["model"]["scale"] < 40
    assert "A (age 2000)" in " ".join(result["warnings"])


@pytest.mark.parametrize("model", ["no model", "weibull", "fitted gamma", "linear"])
def test_a_wild_reading_past_the_threshold_is_urgent_until_the_next_takes_it_back(api, model):
    api.plant(PUMP | {"model": UNSUSPECTING[model]})
    doubts, advice = listen(api, "data.doubted"), listen(api, "recommendation.changed")
    post(api, NOISY)
    wild = api.read(age=20, value=9.5)["recommendation"]
    assert (wild["action"], wild["inspection"]["due"]) == ("replace", True)
    assert "rests on a record that is in doubt" in wild["reason"]
    assert "Take a second reading" in wild["reason"]

    after = api.read(age=21, value=2.05)
    assert (after["recommendation"]["action"], after["status"]["condition"]["level"]) == ("run", "normal")
    assert [each["value"] for each in api.items(READINGS, doubted=True)] == [9.5]
    assert [each["kind"] for each in doubts()] == ["outlier"]
    assert [each["action"] for each in advice()] == ["replace", "run"]


@pytest.mark.parametrize("how", ["route", "again", "next reading"])
def test_a_doubt_can_be_overruled(api, how):
    api.plant(PUMP)
    post(api, NOISY)
    reading = api.read(age=20, value=9.5)["reading"]
    if how == "route":
        api.post(f"{READINGS}/{reading['id']}/confirm")
    else:
        api.read(**{"age": 20, "value": 9.5, "confirmed": True} if how == "again" else {"age": 21, "value": 9.6})
    assert (api.status()["state"], kinds(api), api.items(READINGS, doubted=True)) == ("failed", [], [])
    assert "doubt" not in api.advice()["reason"]


def test_withdrawing_a_reading_ends_its_doubt(lite):
    lite.plant(PUMP)
    post(lite, NOISY)
    reading = lite.read(age=20, value=32767)["reading"]
    assert lite.delete(f"{READINGS}/{reading['id']}")["status"]["doubts"] == []


def test_a_second_reading_at_the_same_count_of_the_meter_takes_back_only_the_first(api):
    api.plant(PUMP)
    for day, value in enumerate([*NOISY, 9.5]):
        api.read(at=ago(days=30 - day), age=day, value=value)
    api.read(at=ago(days=9), age=20, value=2.0)
    assert [each["value"] for each in api.items(READINGS, doubted=True)] == [9.5]


@pytest.mark.parametrize("fault", ["silent", "stuck", "fault_code"])
def test_one_sensor_of_several_cannot_flatten_the_signal(lite, fault):
    spec = PUMP | {"signal": {"threshold": 7.1, "weights": {"a": 0.5, "b": 0.5}}}
    rising = [{"a": value + 0.3 * day, "b": NOISY[-day]} for day, value in enumerate(NOISY)]
    dead = {"silent": {}, "stuck": {"a": rising[-1]["a"]}, "fault_code": {"a": -9999}}[fault]
    readings = [{"age": day, "values": each} for day, each in enumerate(rising + [dead | {"b": v} for v in NOISY])]
    answer, before = lite.evaluate(spec, readings), lite.evaluate(spec, readings[:20])
    assert [(each["kind"], each["sensor"]) for each in answer["status"]["doubts"]] == [(fault, "a")]
    assert answer["recommendation"]["replacement"]["age"] <= before["recommendation"]["replacement"]["age"]


def test_a_fast_sensors_fault_codes_raise_no_alarm(lite):
    lite.plant(PUMP | {"signal": PUMP["signal"] | {"period": 5}})
    post(lite, [*NOISY, 32767, 32767, 32767])
    assert (lite.status()["state"], lite.status()["condition"]["level"]) == ("learning", "normal")
    assert kinds(lite) == ["fault_code"]


def test_a_fast_sensors_spike_is_quoted_as_it_was_sent_and_taken_back_by_the_next(lite):
    spec = PUMP | {"signal": PUMP["signal"] | {"period": 5}}
    sound = list(enumerate((NOISY * 5)[:61]))
    [doubt] = lite.evaluate(spec, [*sound, (61, 20.0)])["status"]["doubts"]
    assert "reading of 20 " in doubt["reason"]
    assert lite.evaluate(spec, [*sound[:-1], (60, 20.0), (61, 2.0)])["recommendation"]["replacement"] is None


def test_a_valid_range_is_checked(lite):
    signal = {"threshold": 7.1, "valid": {"most": 20}, "trend": False}
    refused = lite.put("/v1/asset-types/t", PUMP | {"signal": signal | {"valid": {"most": 5}}}, expect=422)
    assert pointers(refused) == ["#/signal/valid"]


def test_doubts_and_confirmations_survive_export_and_import(lite, tmp_path, sqlite_url):
    lite.plant(PUMP | {"signal": PUMP["signal"] | {"valid": {"most": 50}}})
    for day, value in enumerate([*NOISY, 60, 2.0]):
        lite.read(at=ago(days=30 - day), value=value)
    lite.read(at=ago(days=5), value=6.5, confirmed=True)
    lite.read(at="1970-01-01T00:00:00Z", value=2.0)
    lite.event("spare_ordered", at=ago(days=4), confirmed=True)
    export_plant(lite.db, tmp_path)

    def state(api):
        records = api.items(READINGS) + api.items("/v1/assets/A/events")
        return api.status()["doubts"], [(each["flag"], each["confirmed"]) for each in records]

    with local_client(sqlite_url) as client:
        import_file((copy := LocalApi(client)).db, tmp_path, ImportOptions())
        assert state(copy) == state(lite)
    assert kinds(lite) == ["fault_code", "date"]


def test_a_downloads_confirmations_count_whatever_the_case_of_its_header(lite):
    lite.plant(PUMP)
    lite.upload("ASSET,AGE,VALUE,FLAG,CONFIRMED\nA,1,2.1,,\nA,2,32767,,true", type_id="t")
    assert [bool(each["confirmed"]) for each in lite.items(READINGS)] == [False, True]


def test_a_cmms_order_that_is_confirmed_is_still_doubted(lite):
    lite.put("/v1/asset-types/t", METERED)
    lite.upload(b"asset,date,event,confirmed\nA,1970-01-01,replacement,yes\n", type_id="t")
    assert kinds(lite) == ["date"]


CLIMB = [*NOISY, 2.4, 2.9, 3.3, 3.8, 4.2, 4.7, 5.1, 5.6, 6.0, 6.5]
BY_AGE = PUMP | {"model": UNSUSPECTING["weibull"]}


def weekly(values):
    return [
        {"age": 7 * week, "values" if isinstance(each, dict) else "value": each} for week, each in enumerate(values)
    ]


@pytest.mark.parametrize("model", [None, {"family": "weibull", "shape": 3, "scale": 40}])
@pytest.mark.parametrize("last", [5.4, 5.7, 6.1, 7.5])
def test_one_mistyped_digit_does_not_erase_steady_wear(lite, model, last):
    answer = lite.evaluate(WALL | {"model": model}, list(enumerate([10, 9.2, 8.3, 7.5, 6.6, 5.8, 5.1, last])))
    assert answer["recommendation"]["action"] == "replace"
    assert bool(answer["status"]["doubts"]) == (last > 6)


@pytest.mark.parametrize("after", [[0.67, 0.69, 0.7], [2.0] * 3, [2.0] * 25])
def test_a_worn_part_is_not_calmed_by_a_new_unit_or_a_sensor_that_jams_low(lite, after):
    answer = lite.evaluate(BY_AGE, weekly(CLIMB + after))
    assert (answer["recommendation"]["action"], bool(answer["status"]["doubts"])) == ("replace", True)


@pytest.mark.parametrize("dead", [0.0, 0.45])
def test_one_sensor_of_several_that_collapses_calms_nothing(lite, dead):
    spec = BY_AGE | {"signal": {"threshold": 7.1, "weights": {"a": 0.5, "b": 0.5}}}
    values = [{"a": 2 * each - 2, "b": NOISY[week % 20]} for week, each in enumerate(CLIMB)]
    answer = lite.evaluate(spec, weekly(values + [{"a": dead * (1 + each / 100), "b": each} for each in NOISY[:4]]))
    assert answer["recommendation"]["action"] == "replace"
    assert [each["sensor"] for each in answer["status"]["doubts"]] == ["a"]


def test_zeros_condemn_a_wall_only_with_a_caveat(lite):
    advice = lite.evaluate(WALL, list(enumerate([10, 9.8, 9.7, 9.5, 9.4, 9.2, 0, 0])))["recommendation"]
    assert advice["action"] == "replace"
    assert "rests on a record that is in doubt" in advice["reason"]


def test_excursions_that_keep_coming_back_need_a_person_and_do_not_flap(lite):
    lite.plant(BY_AGE)
    doubts, advice = listen(lite, "data.doubted"), listen(lite, "recommendation.changed")
    post(lite, NOISY)
    for age, value in enumerate([8, 2.1, 8.3, 2.0, 8.8, 2.1, 9.1, 2.2, 9.5, 2.1], 20):
        lite.read(age=age, value=value)
    assert "That makes 5 such readings" in lite.advice()["reason"]
    assert len(lite.items("/v1/fleet", needs_attention=True)) == 1
    assert (len(doubts()), advice()[-1]["action"], len(advice())) == (2, "replace", 5)


@pytest.mark.parametrize("year", [1900, 1904, 2000])
def test_other_empty_dates_add_no_life(lite, year):
    lite.plant(METERED)
    for at in (ago(days=700), ago(days=400), f"{year}-01-01T00:00:00Z"):
        lite.event("replacement", at=at)
    assert (lite.status()["life"], kinds(lite)) == (3, ["date"])


def test_an_empty_date_of_installation_counts_and_is_said(lite):
    lite.plant(METERED, installed_at="1970-01-01T00:00:00Z")
    assert (lite.advice()["action"], kinds(lite)) == ("replace", ["date"])
    assert "looks like an empty date" in lite.advice()["reason"]


def test_a_fit_leaves_out_a_life_that_began_on_an_empty_date(lite):
    lite.plant(BY_AGE, installed_at="1970-01-01T00:00:00Z")
    lite.event("failure", at=ago(days=5))
    lite.upload("asset,age,event\n" + "\n".join(f"P{age},{age},failure" for age in range(300, 500, 20)), type_id="t")
    result = lite.job("fit", type_id="t", family="weibull")["result"]
    assert 350 < result["model"]["scale"] < 450
    assert any("A's first life (installed_at 1970-01-01)" in each for each in result["warnings"])


def test_a_failure_behind_a_reset_clock_needs_a_person(lite):
    lite.plant(BY_AGE)
    lite.read(at=ago(days=1), value=2.0)
    assert "past the limit" in lite.read(at="1970-01-02T00:00:00Z", value=8.0)["recommendation"]["reason"]
    assert len(lite.items("/v1/fleet", needs_attention=True)) == 1


def spoilt(rng, values):
    """A climb that is cut short, with one fault. Returns the readings, and the places of the false ones."""
    values = values[: rng.randrange(12, len(values) + 1)]
    fault = rng.choice(["stuck", "code", "slip", "zero", "unit"])
    false = {
        "stuck": values[-1:] * rng.randint(8, 20),
        "code": [rng.choice([32767, -9999])] * rng.randint(1, 3),
        "slip": [values[-1] * rng.choice([10, 0.1])],
        "zero": [0.0],
        "unit": [each / 25.4 for each in values[-3:]],
    }[fault]
    return values + false, range(len(values), len(values) + len(false))


@pytest.mark.parametrize("seed", range(30))
def test_the_advice_with_a_doubtful_record_is_never_calmer_than_without_it(lite, seed):
    rng = random.Random(seed)
    spec = PUMP | {"model": rng.choice(list(UNSUSPECTING.values())), "inspection_interval": 7}
    values, false = spoilt(rng, [round(value, 3) for _, value in climbing(np.random.default_rng(seed))[1]])
    readings = [(7 * week + 7, value) for week, value in enumerate(values)]
    doubted = lite.evaluate(spec, readings)
    clean = lite.evaluate(spec, readings[: false[0]], age=readings[-1][0])
    assert doubted["status"]["doubts"]
    assert ACTIONS.index(doubted["recommendation"]["action"]) <= ACTIONS.index(clean["recommendation"]["action"])
    due, due_if_clean = ((each["recommendation"]["replacement"] or {"age": np.inf})["age"] for each in (doubted, clean))
    assert due <= max(due_if_clean, readings[-1][0]) + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_arrival_changes_no_doubt_and_no_flag(lite, seed):
    rng = random.Random(seed)
    lite.plant(PUMP | {"model": UNSUSPECTING[rng.choice(["weibull", "fitted gamma"])]}, "A", "B")
    values = []
    for _ in range(3):
        values += spoilt(rng, [round(rng.gauss(2, 0.1), 2) for _ in range(12)])[0]
    start = datetime.now(UTC) - timedelta(days=100)
    readings = [{"at": (start + timedelta(days=day)).isoformat(), "value": value} for day, value in enumerate(values)]
    for reading in readings:
        lite.read("A", **reading)
    for some in np.array_split(rng.sample(readings, len(readings)), 6):
        lite.post("/v1/readings", {"readings": [{"asset_id": "B", **each} for each in some]})
    flags = [[each["flag"] for each in lite.items(f"/v1/assets/{name}/readings")] for name in "AB"]
    assert any(flags[0])
    assert flags[0] == flags[1]
    assert lite.status("A")["doubts"] == lite.status("B")["doubts"]
