"""The models against closed forms, brute force and their own simulations."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special, stats

from app.engine.asset_type import AssetType
from app.engine.life import RemainingLife
from app.engine.tracking import Track
from tests.support.engine import assessed, quantiles, tracked
from tests.support.types import BEARING, BY_AGE, COUNTDOWN, DEFECT, FAMILIES, HIDDEN, LASER, LINEAR, NOISY, with_model

CHANCES = [0.05, 0.5, 0.95]
WEAR = [(250.0, 0.47), (700.0, 1.9), (1000.0, 2.7), (2000.0, 5.5)]


@pytest.mark.parametrize("shape", [0.3, 1, 2.65, 40])
@pytest.mark.parametrize("age", [0, 500])
def test_weibull_is_scipys_given_survival(shape, age):
    known = stats.weibull_min(shape, scale=797.48)
    life = assessed(with_model(BY_AGE, shape=shape), age=age).life
    assert quantiles(life) == approx(known.isf(known.sf(age) * (1 - np.array(CHANCES))) - age, rel=1e-3)
    tail = 797.48 * special.gamma(1 + 1 / shape) * special.gammaincc(1 + 1 / shape, (age / 797.48) ** shape)
    assert life.mean == approx(tail / known.sf(age) - age, rel=1e-4)


def test_bayesian_gamma_is_the_integral_over_the_rate():
    life = assessed(LASER, WEAR).life
    rate = stats.gamma(28 + 0.039 * 2000, scale=1 / (1.4 + 5.5))
    for x in (1300, 1800, 2300):
        exact = integrate.quad(lambda r, x=x: stats.gamma.sf(4.5, 0.039 * x, scale=1 / r) * rate.pdf(r), 5, 30)[0]
        assert life.cdf(x) == approx(exact, rel=1e-3)


def test_a_known_drift_gives_the_inverse_gaussian():
    life = assessed(with_model(LINEAR, drift_variance=0), WEAR).life
    mean, shape = 4.5 / 0.002, 4.5**2 / 1.2e-4
    assert quantiles(life) == approx(stats.invgauss(mean / shape, scale=shape).ppf(CHANCES), rel=1e-4)
    assert life.mean == approx(mean, rel=1e-4)


def test_the_filter_gives_the_posterior_of_the_whole_regression():
    ages, values = np.array([(0.0, 0.3), *WEAR]).T
    design = np.column_stack([np.ones(5), ages])
    prior = np.array([[0.25, 0.3 * 0.5 * 5e-4], [0.3 * 0.5 * 5e-4, 2.5e-7]])
    gain = (
        prior
        @ design.T
        @ np.linalg.inv(design @ prior @ design.T + 1.2e-4 * np.minimum.outer(ages, ages) + 0.09 * np.eye(5))
    )
    posterior = assessed(NOISY, zip(ages, values, strict=True)).posterior
    assert posterior["drift_mean"] == approx(0.002 + gain[1] @ (values - 0.002 * ages))
    assert posterior["drift_variance"] == approx((prior - gain @ design @ prior)[1, 1])


def test_a_survival_function_that_jitters_gets_a_table_of_bounded_size():
    life = RemainingLife.from_log_survival(lambda x: -np.minimum(x, 1) * (1 + np.sin(1e9 * x) / 2), 1.0)
    assert len(life.x) < 5000


def test_a_drift_away_from_the_threshold_may_never_reach_it():
    assessment = assessed(with_model(LINEAR, drift_mean=-1e-5, drift_variance=0, diffusion=1e-4))
    assert assessment.life.chance_of_ever_failing == approx(np.exp(-2 * 1e-5 * 10 / 1e-4), rel=1e-4)
    assert (assessment.life.mean, assessment.life.median, assessment.plan.replacement) == (None, None, None)
    assert assessment.life.quantile(0.05) > 0
    assert any("may never reach" in warning for warning in assessment.warnings)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_true_remaining_life_is_uniform_in_the_forecast(name):
    spec, rng, ranks = AssetType(**FAMILIES[name]), np.random.default_rng(7), []
    model, signal = spec.model, spec.signal
    median = model.new_life(signal).median
    # The delay-time model dates the onset between two readings, so it is exact only where they are close.
    step = model.reading_interval or median / (60 if name == "delay_time" else 8)
    while len(ranks) < 600:
        count = int(rng.integers(0, 1.2 * median / step))
        drawn, age = model.simulate(rng, step * np.arange(1, count + 1), signal), (count + rng.choice([0, 0.6])) * step
        if drawn.life > age:
            life = model.remaining_life(tracked(spec, drawn.readings).state, age, signal)
            ever = life.chance_of_ever_failing
            ranks.append(float(life.cdf(drawn.life - age)) if np.isfinite(drawn.life) else rng.uniform(ever, 1))
    assert stats.kstest(ranks, "uniform").pvalue > 0.005


@pytest.mark.parametrize("name", FAMILIES)
def test_a_stored_track_goes_on_as_if_never_stored_and_does_not_grow(name):
    spec, rng = AssetType(**FAMILIES[name]), np.random.default_rng(3)
    ages = np.linspace(0.005, 1.5, 300) * spec.model.new_life(spec.signal).median
    readings = spec.model.simulate(rng, ages, spec.signal).readings or [(age, 1.0) for age in ages]
    stored, sizes = Track.new(spec).dump(), []
    for age, value in readings:
        track = Track.load(spec, json.loads(json.dumps(stored)))
        track.observe(spec, age, value)
        stored = track.dump()
        sizes.append(len(json.dumps(stored)))
    assert stored == tracked(spec, readings).dump()
    assert sizes[-1] < 1.2 * sizes[-10]
    assert max(sizes) < 16_000


@pytest.mark.parametrize(
    ("rising", "falling", "readings", "mirror"),
    [
        (LASER, {"initial": 100}, WEAR, 100),
        (NOISY, {"intercept_mean": 100, "drift_mean": -0.002}, WEAR, 100),
        (BEARING, {"offset": 1}, [(50, 0.0035), (150, 0.0079)], 1),
        (DEFECT, {"offset": 50, "onset_level": 49}, [(10, 0.5), (20, 7), (30, 9)], 50),
    ],
)
def test_a_falling_signal_is_the_mirror_image(rising, falling, readings, mirror):
    threshold = rising.get("signal", {}).get("threshold")
    signal = {"direction": "falling", "threshold": threshold and mirror - threshold}
    down = assessed(
        with_model(rising, **falling) | {"signal": signal}, [(age, mirror - value) for age, value in readings]
    )
    assert quantiles(down.life) == approx(quantiles(assessed(rising, readings).life), rel=1e-6)


@pytest.mark.parametrize("spec", [LASER, LINEAR, FAMILIES["known gamma"]])
def test_a_later_age_conditions_on_survival(spec):
    read, later = assessed(spec, WEAR).life, assessed(spec, WEAR, age=3800).life
    assert later.cdf(300) == approx((read.cdf(2100) - read.cdf(1800)) / (1 - read.cdf(1800)), rel=2e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_part_that_outlives_every_forecast_still_has_one(name):
    spec = AssetType(**FAMILIES[name])
    assessment = assessed(FAMILIES[name], age=1000 * spec.model.new_life(spec.signal).median)
    assert np.isfinite(assessment.life.cdf_at_knots).all()
    assert assessment.action() == "replace"


def test_a_noisy_reading_past_the_threshold_is_not_yet_a_failure():
    steady = [(age, 0.002 * age) for age in range(4000, 4700, 20)]
    assert assessed(NOISY, [*steady, (4700, 10.1)]).state == "running"
    assert assessed(LINEAR, [*steady, (4700, 10.1)]).state == "failed"


def test_one_spike_counts_at_once_only_if_it_is_for_the_worse():
    spec = with_model(NOISY, spike_limit=5)
    spiked = assessed(spec, [*WEAR, (2100, 40.0)])
    assert (spiked.state, spiked.action()) == ("failed", "replace")
    assert "spike" in spiked.warnings[0]
    assert assessed(spec, [*WEAR, (2100, 1.0)]).posterior == assessed(spec, WEAR).posterior
    assert (
        assessed(spec, [*WEAR, (2100, 40.0), (2200, 6.0)]).posterior == assessed(spec, [*WEAR, (2200, 6.0)]).posterior
    )
    assert assessed(spec, [*WEAR, (2100, 40.0), (2200, 41.0)]).state == "failed"


def brute_force_delay(readings, onset, age, upto):
    """Lipi's posterior on a fine grid, straight from SciPy's densities."""
    x = np.linspace(0, upto, 4001)
    log_density = stats.weibull_min.logpdf(x + age - onset, 1.8729, scale=90.909)
    ages, values = np.array(readings).T[..., None]
    scale = 7.0688 + 27.089 * np.exp(-0.0528 * (x + age - ages))
    log_density += stats.weibull_min.logpdf(values, 4.5593, scale=scale).sum(axis=0)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), x, initial=0)
    return np.interp(CHANCES, cdf / cdf[-1], x)


@pytest.mark.parametrize(
    ("count", "span", "left", "upto"), [(6, 60, 30, 150), (3000, 80, 15, 30), (400, 2000, 40, 100)]
)
def test_delay_time_is_exact_when_narrow_and_when_the_prior_is_outlived(count, span, left, upto):
    ages, rng = 100 + np.linspace(1, span, count), np.random.default_rng(1)
    values = (7.0688 + 27.089 * np.exp(-0.0528 * (ages[-1] + left - ages))) * rng.weibull(4.5593, count)
    readings = list(zip(ages, np.maximum(values, 1.1), strict=True))
    assessment = assessed(DEFECT, [(99.0, 0.5), *readings])
    assert assessment.posterior == {"onset_age": 100.0}
    assert quantiles(assessment.life) == approx(brute_force_delay(readings, 100, ages[-1], upto), rel=1e-3)


def test_one_high_reading_is_not_a_defect():
    assessment = assessed(DEFECT, [(10, 0.5), (20, 9), (30, 0.6)])
    assert assessment.posterior == {"onset_age": None}
    rng = np.random.default_rng(0)
    onsets = 200 * rng.weibull(2, 400_000)
    lives = onsets[onsets > 30] - 30 + 90.909 * rng.weibull(1.8729, (onsets > 30).sum())
    assert quantiles(assessment.life) == approx(np.quantile(lives, CHANCES), rel=0.01)


def test_hidden_state_belief_counts_survival_and_skips_a_missed_inspection():
    moves, shows = np.array(HIDDEN["model"]["transition"]), np.array(HIDDEN["model"]["emission"])
    belief = np.array([1.0, 0, 0])
    for period in range(30):
        belief = (belief * np.exp(-((period + 1) ** 2 - period**2) / 3600 * np.exp(1.2 * np.arange(3)))) @ moves
        belief *= shows[:, 1] if period + 1 in (10, 30) else 1
    # Both readings are off schedule, and the later of two for one inspection stands.
    assessment = assessed(HIDDEN, [(9.7, "good"), (10.2, "worn"), (29.6, "worn")])
    assert assessment.posterior["belief"] == approx(belief / belief.sum())


def test_hidden_state_with_very_short_periods_matches_the_exact_sum():
    spec = with_model(HIDDEN, period=0.004, transition=[[0.9997, 0.0003, 0], [0, 0.9994, 0.0006], [0, 0, 1]])
    moves, weights, alive = np.array(spec["model"]["transition"]), np.array([1.0, 0, 0]), [1.0]
    ages = 0.004 * np.arange(20_000)
    for hazard in np.diff((ages / 60) ** 2):
        weights = (weights * np.exp(-hazard * np.exp(1.2 * np.arange(3)))) @ moves
        alive.append(weights.sum())
    assert quantiles(assessed(spec).life) == approx(np.interp(CHANCES, 1 - np.array(alive), ages), rel=2e-3)


@pytest.mark.parametrize(("count", "noise"), [(12, 0.01), (300, 1e-4)])
def test_countdown_matches_the_readings_joint_normal_density(count, noise):
    spec = AssetType(**with_model(COUNTDOWN, noise=noise))
    (mean, covariance), ages = spec.model.moments(), np.linspace(5, 150, count)
    values = (
        10.1 + 1.9 * np.exp(-0.021 * (190 - ages)) + np.sqrt(noise) * np.random.default_rng(0).standard_normal(count)
    )
    life = assessed(spec.model_dump(), zip(ages, values, strict=True)).life
    x, slope = np.linspace(*life.at_scores([-4.5, 4.5]), 120), covariance[:2, 2:] @ np.linalg.inv(covariance[2:, 2:])
    prior, levels = (
        stats.multivariate_normal(mean[2:], covariance[2:, 2:]),
        covariance[:2, :2] - slope @ covariance[2:, :2],
    )

    def log_density(log_decay, left):
        nearness, hidden = np.exp(-np.exp(log_decay) * (150 + left - ages)), np.array([log_decay, np.log(150 + left)])
        design = np.column_stack([1 - nearness, nearness])
        off = values - design @ (mean[:2] + slope @ (hidden - mean[2:]))
        inner = noise * np.linalg.inv(levels) + design.T @ design  # Woodbury's identity.
        squares = (off @ off - off @ design @ np.linalg.solve(inner, design.T @ off)) / noise
        return prior.logpdf(hidden) - hidden[1] - 0.5 * (squares + np.linalg.slogdet(inner)[1])

    logs = np.array(
        [[log_density(each, left) for each in np.log(0.021) + np.linspace(-1, 1, 41) * 12 * noise**0.5] for left in x]
    )
    cdf = integrate.cumulative_trapezoid(np.exp(logs - logs.max()).sum(axis=1), x, initial=0)
    assert quantiles(life) == approx(np.interp(CHANCES, cdf / cdf[-1], x), rel=3e-3)


@pytest.mark.parametrize(("deviation", "noise"), [(1.2, 1e-4), (2.0, 1e-2), (1.5, 1e-6)])
def test_countdown_holds_its_simulated_lives_where_decays_differ_widely(deviation, noise):
    spec = AssetType(**with_model(COUNTDOWN, log_decay={"mean": -3.9, "deviation": deviation}, noise=noise))
    rng = np.random.default_rng(0)
    lives = [spec.model.simulate(rng, np.linspace(2, 100, 50), spec.signal) for _ in range(60)]
    chances = [float(spec.remaining_life(tracked(spec, read).state, 100.0).cdf(end - 100)) for end, read in lives]
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    assert 1e-4 < min(chances) < max(chances) < 1 - 1e-4


def test_a_companion_that_was_read_only_at_the_start_does_not_hide_a_failure():
    plain = with_model(COUNTDOWN, log_decay={"mean": -2.0, "deviation": 0.7}, correlation=None)
    companion = {"healthy": {"mean": 0, "deviation": 1}, "failed": {"mean": 5, "deviation": 2}, "noise": 0.01}
    ages = np.arange(1.0, 191)
    readings = list(zip(ages, 10 + 2 * np.exp(-0.135 * (200 - ages)), strict=True))
    with_companion = [(age, (value, 0.1) if age <= 10 else value) for age, value in readings]
    life = assessed(with_model(plain, companion=companion), with_companion).life
    assert life.median == approx(10, rel=0.15)
    assert quantiles(life) == approx(quantiles(assessed(plain, readings).life), rel=1e-3)


def test_bins_turn_numbers_into_labels():
    binned = with_model(HIDDEN, bins=[2, 5])
    assert assessed(binned, [(3, 2.0), (4, 7.5)]).posterior == assessed(HIDDEN, [(3, "worn"), (4, "bad")]).posterior


def test_a_missing_sensor_is_estimated_from_the_others():
    ranges = {"a": {"healthy": 10, "failed": 20}, "b": {"healthy": 5, "failed": 1}}
    signal = {"threshold": 10, "weights": {"a": 0.6, "b": -1.0}, "bias": -1.0}
    spec = AssetType(**LASER | {"signal": signal | {"ranges": ranges}})
    assert tracked(spec, [(1, {"a": 15.0})]).last_value == approx(0.6 * 15 - 3 - 1)
    carried = AssetType(**LASER | {"signal": signal})
    assert tracked(carried, [(1, {"a": 11.0, "b": 4.0}), (2, {"a": 15.0})]).last_value == approx(0.6 * 15 - 4 - 1)


def signal_ahead(given, readings, times):
    spec = AssetType(**given)
    track = tracked(spec, readings)
    return spec.model.signal_ahead(track.state, track.age, spec.signal, np.array(times, dtype=float))


def test_the_signal_ahead_has_the_quantiles_of_gamma_wear():
    exact = 2.7 + stats.gamma.ppf([[0.95], [0.5], [0.05]], 0.03 * np.array([800, 1600]), scale=1 / 14)
    assert signal_ahead(FAMILIES["known gamma"], WEAR[:3], [800, 1600]) == approx(exact, rel=0.01)


def test_a_defect_s_signal_climbs_to_that_of_a_failed_part():
    assert signal_ahead(DEFECT, [(99, 0.5)], [10]) is None
    fast, usual, slow = signal_ahead(DEFECT, [(99, 0.5), (110, 7), (150, 13)], [5, 1000])
    assert fast[0] > usual[0] > slow[0]
    assert usual[1] == approx(stats.weibull_min.median(4.5593, scale=7.0688 + 27.089))


def test_the_grades_ahead_are_those_of_the_chain():
    model = HIDDEN["model"]
    seen = np.linalg.matrix_power(model["transition"], 12)[0] @ np.array(model["emission"])
    exact = stats.rv_discrete(values=(range(3), seen)).ppf([0.95, 0.5, 0.05])
    assert signal_ahead(HIDDEN, [], [0, 12]).T.tolist() == [[1, 0, 0], exact.tolist()]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("silence", [0.0, 0.3])
def test_chances_without_a_table_are_those_of_the_table(family, silence):
    spec = AssetType(**FAMILIES[family])
    usual = spec.new_life().median
    ages = np.linspace(0.1, 0.3, 3) * usual
    track = tracked(spec, spec.model.simulate(np.random.default_rng(0), ages, spec.signal).readings)
    age = ages[-1] + silence * usual
    life = spec.remaining_life(track.state, age)
    assert spec.chances(track.state, age, np.array(quantiles(life))) == approx(CHANCES, abs=1e-3)
