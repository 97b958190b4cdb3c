"""Fits against published values, and against the parameters that simulated lives were drawn from."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from app.engine.asset_type import AssetType
from app.engine.learning.data.idle import propose_rule
from app.engine.learning.data.lives import PastLife, TooLittleData
from app.engine.learning.data.signals import as_lived
from app.engine.learning.fitters.estimate import Hints
from app.engine.learning.fitters.families import FITS
from app.engine.learning.fitters.sanity import check_sense
from app.engine.learning.selection import FitOptions, fit
from app.engine.spec.signal import Signal
from tests.support import datasets
from tests.support.engine import assessed
from tests.support.services import shared
from tests.support.simulation.lives import GHASEMI, simulated_lives
from tests.support.types import BEARING, BY_AGE, COUNTDOWN, CRACK, FAMILIES, LASER, NOISY, with_model

BARE = AssetType(time_unit="hour", costs={"preventive": 1, "failure": 10})
TO_TEN = BARE.model_copy(update={"signal": Signal(threshold=10)})


def real(name, every=1):
    shared(f"data/{name}.csv")
    return datasets.bare_type(name), datasets.load(name, every)


def flat(value, name=""):
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {key: each for step, part in parts for key, each in flat(part, f"{name}/{step}").items()}
    return {name: value}


def assert_recovered(given, estimate, slack=0.02):
    """Every parameter with a standard error lies within four of them, and they are small enough to mean something."""
    true, fitted, errors = (
        flat(AssetType(**given).model.model_dump()),
        flat(estimate.model.model_dump()),
        flat(estimate.standard_errors()),
    )
    checked = [name for name, error in errors.items() if error and true.get(name)]
    assert {name: fitted[name] for name in checked} == {
        name: approx(true[name], abs=4 * errors[name] + slack * abs(true[name])) for name in checked
    }
    assert len(checked) >= 2
    assert np.median([errors[name] / abs(true[name]) for name in checked]) < 0.25


@pytest.mark.parametrize("censoring", [0, 1.5])
@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "hidden_state"])
def test_each_family_recovers_its_own_parameters(name, censoring):
    given = FAMILIES[name]
    spec = AssetType(**given)
    lives = simulated_lives(spec, 250, readings=120 if name == "delay_time" else 25, censoring=censoring)
    estimate = FITS[spec.model.family](lives, spec.signal, Hints(parts_differ=name != "known gamma"))
    assert_recovered(given, estimate)


@pytest.mark.parametrize("censoring", [0, 3])
@pytest.mark.parametrize("count", [300, 5000])
def test_ghasemis_study(count, censoring):
    spec = AssetType(**GHASEMI)
    form = AssetType(**with_model(GHASEMI, baseline={"shape": 9, "scale": 9}, state_effect=0)).model
    estimate = FITS["hidden_state"](simulated_lives(spec, count, censoring=censoring), spec.signal, Hints(form))
    assert_recovered(GHASEMI, estimate, slack=0.0 if count == 5000 else 0.3)
    assert (estimate.model.baseline.shape, estimate.model.emission[0][0]) == approx(
        (1.5, 0.5), rel=0.04 if count == 5000 else 0.2
    )


@pytest.mark.parametrize("given", [BY_AGE, GHASEMI, COUNTDOWN])
def test_left_truncation_is_allowed_for(given):
    spec = AssetType(**given)
    entry = spec.model.new_life(spec.signal).quantile(0.6)
    lives = simulated_lives(spec, 1500 if given is GHASEMI else 500)
    late = [replace(life.only(life.ages > entry), entry_age=entry) for life in lives[100:] if life.end > entry]
    estimate = FITS[spec.model.family](lives[:100] + late, spec.signal, Hints(spec.model))
    assert estimate.model.new_life(spec.signal).median == approx(
        spec.model.new_life(spec.signal).median, rel=0.08 if given is GHASEMI else 0.04
    )


@pytest.mark.parametrize("name", ["gamma", "known gamma", "linear", "noisy linear", "exponential", "delay_time"])
def test_parts_that_all_entered_late_do_not_make_new_ones_look_long_lived(name):
    spec = AssetType(**FAMILIES[name])
    new = spec.model.new_life(spec.signal)
    lives, entries = simulated_lives(spec, 600, readings=60), new.at_scores(np.linspace(-1, 0.5, 600))
    pairs = zip(lives, entries.tolist(), strict=True)
    late = [replace(life.only(life.ages > entry), entry_age=entry) for life, entry in pairs if life.end > entry]
    told, untold = (
        FITS[spec.model.family](some, spec.signal, Hints(spec.model)).model.new_life(spec.signal).median - new.median
        for some in (late, [replace(life, entry_age=0.0) for life in late])
    )
    assert abs(told) < untold / 2  # Sampling alone leaves about 3% of the life; ignoring the entry adds 5 to 30%.


@pytest.mark.parametrize("rate", [{"rate": 0.5}, {"rate_prior": {"shape": 10, "rate": 20}}])
def test_gamma_wear_overshoots_its_threshold_at_a_failure(rate):
    given = LASER | {"model": {"family": "gamma", "shape": 0.005} | rate}
    spec = AssetType(**given)
    estimate = FITS["gamma"](simulated_lives(spec, 1200, readings=6), spec.signal, Hints(spec.model))
    assert_recovered(given, estimate, slack=0)


def test_weibull_standard_errors_match_the_scatter_of_repeated_fits():
    spec = AssetType(**BY_AGE)
    fits = [
        FITS["weibull"](simulated_lives(spec, 80, censoring=2, seed=seed), spec.signal, Hints()) for seed in range(200)
    ]
    for name in ("shape", "scale"):
        assert np.mean([each.standard_errors()[name] for each in fits]) == approx(
            np.std([getattr(each.model, name) for each in fits]), rel=0.15
        )


def test_the_wiener_likelihood_is_the_readings_joint_normal_density():
    spec = AssetType(**with_model(BEARING, noise=0.01))
    lives = [replace(life, failed=False) for life in simulated_lives(spec, 30, readings=8)]
    estimate, total = FITS["exponential"](lives, spec.signal, Hints()), 0.0
    model = estimate.model
    tie = model.correlation * np.sqrt(model.intercept_variance * model.drift_variance)
    for life in lives:
        design = np.column_stack([np.ones(len(life.ages)), life.ages])
        covariance = design @ [[model.intercept_variance, tie], [tie, model.drift_variance]] @ design.T
        covariance += model.diffusion * np.minimum.outer(life.ages, life.ages) + model.noise * np.eye(len(life.ages))
        total += stats.multivariate_normal(design @ [model.intercept_mean, model.drift_mean], covariance).logpdf(
            np.log(life.values)
        )
        total -= np.log(life.values).sum()
    assert estimate.log_likelihood == approx(total, abs=0.01)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("fan", (1.0584, 26296.8, -135.153)),
        ("shock_absorber", (3.1605, 27718.7, -123.995)),
        ("ball_bearing_life", (2.1018, 81.875, -113.692)),
        ("power_transformer_sim", (3.466, 81.443, -1698.243)),
    ],
)
def test_the_lifetime_sets(name, published):
    result = fit(*real(name))
    assert (result.model.shape, result.model.scale, result.log_likelihood) == approx(published, rel=2e-4)


def test_the_lasers_with_one_rate_for_all():
    gamma, wiener = (
        fit(*real("laser"), FitOptions(family=family, parts_differ=False)) for family in ("gamma", "linear")
    )
    assert (1000 * gamma.model.shape, gamma.model.rate, gamma.log_likelihood) == approx(
        (28.784, 14.124, 69.635), rel=2e-4
    )
    assert (1000 * wiener.model.drift_mean, 1000 * wiener.model.diffusion, wiener.log_likelihood) == approx(
        (2.0379, 0.16026, 45.52), rel=2e-4
    )


def lifetimes(*pairs):
    return [PastLife(str(index), end, failed) for index, (end, failed) in enumerate(pairs)]


def with_readings(lives, values):
    ages = [np.linspace(0.02, 0.98, 30) * life.end for life in lives]
    return [replace(life, ages=each, values=values(each)) for life, each in zip(lives, ages, strict=True)]


@pytest.mark.parametrize(
    ("lives", "family", "words"),
    [
        ([], "auto", "no history"),
        (lifetimes((5, False), (9, False)), "auto", "No failure"),
        (lifetimes((5, False), (9, True)), "weibull", "also the longest life"),
        (lifetimes((9, True), (9, True), (9, True)), "auto", "nearly one age"),
        (lifetimes((1e-9, True), *[(9, False)] * 500), "weibull", "too few"),
        (with_readings(lifetimes((9, False)), np.sqrt), "linear", "two lives"),
        *[
            (
                with_readings(lifetimes(*[(age, True) for age in range(5, 11)]), np.ones_like),
                each,
                "flat|different findings",
            )
            for each in ("countdown", "delay_time", "hidden_state")
        ],
        *[
            (with_readings(lifetimes((5, False), (9, False), (7, False)), np.ones_like), each, words)
            for each, words in (("gamma", "flat"), ("linear", "flat"), ("power", "flat"), ("auto", "too little wear"))
        ],
        (with_readings(lifetimes((5, False), (9, False)), lambda ages: ages), "linear", "exactly"),
    ],
)
def test_too_little_data_gets_a_message_and_no_number(lives, family, words):
    with pytest.raises(TooLittleData, match=words):
        fit(TO_TEN, lives, FitOptions(family=family))


def test_a_state_that_is_never_visited_is_told():
    lives = simulated_lives(AssetType(**with_model(GHASEMI, transition=[[0.9, 0.1, 0], [0, 1, 0], [0, 0, 1]])), 400)
    result = fit(AssetType(**GHASEMI), lives, FitOptions(family="hidden_state"))
    assert any("State 2 was hardly ever visited" in warning for warning in result.warnings)
    assert 1 < result.model.baseline.scale < 5


@pytest.mark.long
def test_where_the_readings_say_nothing_auto_says_so():
    rng = np.random.default_rng(0)
    lives = simulated_lives(AssetType(**BY_AGE), 30)
    ages = [np.arange(20, life.end, 20) for life in lives]
    result = fit(
        BARE,
        [replace(life, ages=each, values=rng.normal(5, 1, len(each))) for life, each in zip(lives, ages, strict=True)],
    )
    assert (result.family, result.signal.threshold) == ("weibull", None)
    assert "readings say nothing" in result.warnings[0]
    assert {each.family for each in result.candidates if each.score is not None or each.skipped} >= set(FITS)


@pytest.mark.long
def test_a_threshold_and_direction_are_learnt_and_one_spike_triggers_nothing():
    falling = with_model(NOISY, intercept_mean=50, drift_mean=-0.002) | {
        "signal": {"threshold": 40, "direction": "falling"}
    }
    lives = simulated_lives(AssetType(**falling), 20, readings=40)
    lives[0].values[10] = -500
    result = fit(BARE, lives)
    assert (result.signal.direction, result.family == "weibull") == ("falling", False)
    learnt = BARE.model_copy(update={"model": result.model, "signal": result.signal}).model_dump()
    assert assessed(learnt, [*lives[1].readings[:10], (lives[1].ages[10], -500.0)]).action() == "run"
    assert fit(BARE, lives, FitOptions(family="linear")).signal.threshold == approx(40, abs=0.3)


@pytest.mark.long
def test_useless_sensors_are_dropped_and_a_gap_in_one_does_no_harm():
    rng, lives = np.random.default_rng(0), []
    for life in simulated_lives(AssetType(**with_model(COUNTDOWN, noise=1e-6)), 30, readings=60):
        noise = rng.standard_normal((3, len(life.ages)))
        sensors = {
            "up": life.values + 0.2 * noise[0],
            "down": 900 - 50 * life.values + 10 * noise[1],
            "idle": noise[2],
            "fixed": 0 * noise[2] + 7,
        }
        sensors["up"][::7] = np.nan
        lives.append(replace(life, values=life.values * np.nan, sensors=sensors))
    result = fit(BARE, lives, FitOptions(family="countdown"))
    assert set(result.signal.weights) == {"up", "down"}
    assert result.signal.weights["up"] / result.signal.weights["down"] == approx(-50, rel=0.3)
    assert result.readings == sum(len(life.ages) for life in lives)


@pytest.mark.long
def test_a_wrong_family_is_warned_of_and_calibrating_widens_it():
    spec = AssetType(**CRACK)
    lives = simulated_lives(spec, 30)
    assert "held only" in fit(spec, lives, FitOptions(family="linear")).warnings[-1]
    wobbly = [
        replace(life, values=life.values * (1 + 0.01 * np.sin(life.ages / 2e4 + life.end)))
        for life in simulated_lives(spec, 30, readings=150)
    ]
    assert fit(spec, wobbly, FitOptions(family="power", calibrate=True)).candidates[0].coverage >= 0.87


@pytest.mark.long
def test_a_fit_whose_levels_are_nonsense_is_refused():
    # A straight fall is the very end of an exponential approach from far away.
    rng, lives = np.random.default_rng(0), []
    for index in range(12):
        end = rng.uniform(200, 900)
        ages = np.linspace(0, end, 40)
        lives.append(PastLife(str(index), end, True, 0.0, ages, 3.2 - 0.4 * ages / end + rng.normal(0, 0.002, 40)))
    with pytest.raises(TooLittleData, match="puts a sound part at 25"):
        check_sense(AssetType(**with_model(COUNTDOWN, healthy={"mean": 25, "deviation": 1})).model, Signal(), lives)
    assert {each.family for each in fit(BARE, lives).candidates if "no sense" in (each.skipped or "")} == {"countdown"}


@pytest.mark.parametrize("family", ["gamma", "linear"])
@pytest.mark.long
def test_an_entry_age_of_next_to_nothing_changes_next_to_nothing(family):
    lives = [replace(life, values=life.values + life.end % 1) for life in simulated_lives(AssetType(**LASER), 20)]
    late = [replace(life, entry_age=1.0) for life in lives]
    assert fit(TO_TEN, late, FitOptions(family=family)).model == fit(TO_TEN, lives, FitOptions(family=family)).model


@pytest.mark.long
def test_auto_adds_an_alarm_level_where_that_is_cheaper():
    spec, lives = real("bearing_ims")  # Four late rises teach a forecast little.
    result = fit(spec, lives, is_final=False)
    at_failure = [life.values[-1] for life in as_lived(lives, result.signal) if life.failed]
    assert np.median([life.values[0] for life in lives]) < result.alarm.level < min(at_failure)
    assert result.alarm.beside_forecast
    assert "alarm level cost" in result.summary
    assert result.applied_to(spec).alarm == result.alarm
    assert result.applied_to(AssetType(time_unit="hour", policy={"rule": "life"})).alarm is None


def test_the_low_tail_of_a_signal_that_starts_near_zero_is_no_standstill():
    rng, ages = np.random.default_rng(0), np.arange(700.0)
    paths = (np.maximum(start * np.exp(ages / 140) + rng.normal(0, 0.6, 700), 0.1) for start in (1, *[6] * 20))
    lives = [PastLife(str(index), 700, False, ages=ages, values=values) for index, values in enumerate(paths)]
    assert propose_rule(lives, Signal(threshold=600)) is None
