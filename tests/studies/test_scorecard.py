import numpy as np
import pytest
from pytest import approx

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.learning.validation import scorecard
from app.engine.learning.validation.scorecard import SCORES, GivenForecast, ScoredLife
from app.engine.spec.duty import Pace
from app.engine.tracking import Track
from app.studies.refits import ModelReview
from tests.support.client import ago
from tests.support.types import COSTS, LASER

CARD = "/v1/asset-types/t/scorecard"
BY_AGE = {
    "time_unit": "hour",
    "model": {"family": "weibull", "shape": 3, "scale": 5000},
    "costs": COSTS,
    "inspection_interval": 250,
}
TWICE_AS_FAST = Pace(-np.log(2), 0.0)


class Part:
    """Its advice is followed, so most parts come out before they fail, and the fast ones first."""

    def __init__(self, spec, truth, rng, start):
        drawn, track = truth.simulate(rng, np.arange(250.0, 20_000, 250), spec.signal), Track.new(spec)
        self.start, self.forecasts, self.end, self.failed = start, [], drawn.life, True
        for index, (age, value) in enumerate([(0.0, None), *drawn.readings]):
            if value is not None:
                track.observe(spec, age, value)
            assessment = assess(spec, track)
            self.forecasts.append(
                GivenForecast(age, assessment.life.at_scores(SCORES), index % 2 == 0, True, False, None, 250)
            )
            due = assessment.plan.replacement.age
            if due < drawn.life and (due <= age + 250 or not drawn.readings):
                self.end, self.failed = due, False
                break

    def by(self, now):
        age = min(now - self.start, self.end)
        given = [each for each in self.forecasts if each.age <= age]
        return ScoredLife(given, age, self.failed and age == self.end, age < self.end)


def looks(given, seed, assets, ended, doubles_after=np.inf):
    """The lives as they stand each time that one ends."""
    spec, rng = AssetType(**given), np.random.default_rng(seed)
    parts = [Part(spec, spec.model, rng, 0.0) for _ in range(assets)]
    running = list(parts)
    for count in range(1, ended + 1):
        running.sort(key=lambda part: part.start + part.end)
        now = running[0].start + running[0].end
        yield [part.by(now + 1e-6) for part in parts]
        running[0] = Part(spec, spec.model.at_pace(TWICE_AS_FAST) if count >= doubles_after else spec.model, rng, now)
        parts.append(running[0])


@pytest.mark.long
@pytest.mark.parametrize(
    ("given", "assets"), [(LASER, 5), (LASER, 40), (BY_AGE, 5)], ids=["wear", "young fleet", "age"]
)
def test_an_unchanged_plant_is_left_in_peace_and_its_intervals_hold(given, assets):
    alarms, held = 0, []
    for seed in range(20):
        seen = list(looks(given, seed, assets, 50))
        alarms += any(scorecard.drift(lives) is not None for lives in seen)
        held.append(scorecard.coverage(seen[-1]))
    assert alarms <= 1
    assert np.mean(held) == approx(0.9, abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize("given", [LASER, BY_AGE], ids=["wear", "age"])
def test_wear_that_doubles_in_pace_is_seen_within_fifteen_lives(given):
    seen = [[scorecard.drift(lives) for lives in list(looks(given, seed, 3, 45, 30))[30:]] for seed in range(10)]
    first_warnings = [next(filter(None, each), None) for each in seen]
    assert sum(shift is not None and shift < 0 for shift in first_warnings) >= (10 if given is LASER else 7), (
        first_warnings
    )


def test_warned_sudden_followed_and_ignored_are_told_apart(api):
    api.plant(LASER, "warned", "sudden", "followed", "early", "crossed", "running")
    for asset_id in ("warned", "followed", "crossed"):
        assert api.read(asset_id, age=3000, value=9.3)["recommendation"]["action"] == "replace"
    for asset_id in ("sudden", "early", "running"):
        api.read(asset_id, age=1000, value=2)
    api.event("failure", "warned", age=3400)
    api.event("failure", "sudden", age=1100)
    api.event("replacement", "followed", age=3050)
    api.event("replacement", "early", age=1100)
    api.read("crossed", age=3500, value=10.4)
    card = api.get(CARD)
    counts = ("lives", "failures", "failures_warned", "failures_sudden", "advised", "followed", "removed_unadvised")
    assert [card[name] for name in counts] == [5, 3, 2, 1, 3, 1, 1]
    assert {each["asset_id"]: each["warning_lead"] for each in card["latest_failures"]} == {
        "warned": 400,
        "sudden": None,
        "crossed": 250,
    }

    api.put("/v1/asset-types/t", LASER | {"model": BY_AGE["model"]})
    assert [api.get(CARD)[name] for name in counts] == [card[name] for name in counts]


def test_history_that_had_no_advice_is_not_scored(lite):
    lite.put("/v1/asset-types/t", BY_AGE)
    lite.upload("asset,age,failed\nA,100,1\nA,200,1\nB,50,1\n", type_id="t")
    assert (lite.get(CARD)["lives"], lite.get(CARD)["coverage"]) == (0, None)


def end_lives(api, scale, count, seed):
    for age in (scale * np.random.default_rng(seed).weibull(3, count)).tolist():
        api.event("failure", age=age)
        api.event("replacement", age=age)


@pytest.mark.parametrize(
    ("refit", "scale", "switches"), [("propose", 2000, False), ("apply", 2000, True), ("apply", 5000, False)]
)
def test_a_refit_is_proposed_or_applied_if_it_clearly_wins_and_can_be_undone(lite, refit, scale, switches):
    hook = lite.post("/v1/webhooks", {"url": "http://127.0.0.1:9/", "events": ["model.drifted", "model.refitted"]})
    lite.plant(BY_AGE | {"refit": refit})
    end_lives(lite, scale, 5, 0)
    ModelReview(lite.db).tick()
    assert lite.items("/v1/jobs") == []
    end_lives(lite, scale, 10, 1)
    assert lite.get(CARD)["has_drifted"] == (scale != 5000)
    for _ in range(2):
        ModelReview(lite.db).tick()
    (job,) = map(lite.finished, lite.items("/v1/jobs"))
    assert (job["result"]["comparison"]["is_clearly_better"], job["result"]["applied"]) == (scale != 5000, switches)
    events = [each["event"] for each in lite.items(f"/v1/webhooks/{hook['id']}/deliveries")]
    assert events == ["model.refitted", "model.drifted"][: 2 if scale != 5000 else 1]

    if not switches:
        assert lite.get("/v1/asset-types/t")["version"] == 1
        lite.post(f"/v1/asset-types/t/fits/{job['id']}/apply")
    assert lite.get("/v1/asset-types/t")["model"]["scale"] == approx(scale, rel=0.2)
    assert not lite.get(CARD)["has_drifted"]
    restored = lite.post("/v1/asset-types/t/versions/1/restore")
    assert (restored["version"], restored["model"]) == (3, BY_AGE["model"])


@pytest.mark.parametrize("fitted", [{}, {"installed_at": ago(days=900)}])
def test_failures_from_before_an_asset_was_known_are_not_held_against_the_advice(lite, fitted):
    lite.plant(LASER, **fitted)
    then = ago(days=700)
    rows = [f"A,{ago(days=800)},1,", f"A,{then},,failure", f"A,{then},,replacement"]
    assert lite.upload("\n".join(["asset,timestamp,value,event", *rows]))["result"]["accepted"] == 3
    assert lite.get("/v1/asset-types/t/scorecard")["failures"] == 0
