"""Beside the peers, each on the same problem, and with its answer checked against ours."""

import statistics
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from copy import copy

import numpy as np
import prog_client
import surpyval
from hmmlearn.hmm import CategoricalHMM
from relife.lifetime_models import Weibull
from relife.policies import AgeReplacementPolicy
from repyability import NonRepairable
from surpyval.degradation import DegradationAnalysis

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.decisions.replacement import ReplacementProblem
from app.engine.learning.fitters.estimate import Hints
from app.engine.learning.fitters.families import FITS
from app.engine.learning.fitters.weibull import fit_times
from benchmarks.measuring import Client, median_ms, report, seconds, serving
from tests.support.engine import tracked
from tests.support.services import free_port, is_listening, until
from tests.support.simulation.lives import GHASEMI, simulated_lives
from tests.support.types import BY_AGE, LINEAR, with_model


def compare(what, ours, peers, least):
    report(f"{what}: Remnant", ours, "ms")
    for name, took in peers.items():
        report(f"  {name}", took, "ms")
    report("  times faster", min(peers.values()) / ours, "x", least=least)


def best_age():
    spec, theirs = AssetType(**BY_AGE), surpyval.Weibull.from_params([797.48, 2.65])
    ways = {
        "ours": lambda: ReplacementProblem.of(spec, spec.model.new_life(spec.signal), 0.0).best().time,
        "RePyability": lambda: NonRepairable(theirs, planned_cost=25, unplanned_cost=100).find_optimal_replacement(),
        "ReLife": lambda: AgeReplacementPolicy(Weibull(2.65, 1 / 797.48)).compute_optimal_ar(cp=25, cf=100),
    }
    assert np.allclose([float(way()) for way in ways.values()], 440.7, rtol=1e-3)
    compare(
        "Best replacement age",
        median_ms(ways.pop("ours")),
        {name: median_ms(way, 30) for name, way in ways.items()},
        30,
    )


def bayesian_update():
    """SurPyval's paths are straight lines with noise, so ours is given its prior and no diffusion."""
    rng, ages = np.random.default_rng(0), 250.0 * np.arange(1, 17)
    values = rng.normal(0, 0.1, (30, 1)) + rng.normal(0.002, 4e-4, (30, 1)) * ages + rng.normal(0, 0.15, (30, 16))
    theirs = DegradationAnalysis.fit(np.tile(ages, 30), values.ravel(), np.repeat(np.arange(30), 16), threshold=10)
    (intercept, drift), covariance = theirs.path_param_mean, theirs.path_param_cov
    prior = {
        "intercept_mean": intercept,
        "drift_mean": drift,
        "intercept_variance": covariance[0, 0],
        "drift_variance": covariance[1, 1],
    }
    prior |= {
        "correlation": covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]),
        "noise": theirs.measurement_var,
        "diffusion": 0,
    }
    spec = AssetType(
        **with_model(LINEAR, **{name: float(value) for name, value in prior.items()}) | {"lead_time": None}
    )
    readings = list(zip(ages[:8].tolist(), values[0, :8].tolist(), strict=True))

    before = tracked(spec, readings[:-1])

    def ours():
        (track := copy(before)).observe(spec, *readings[-1])
        assessment = assess(spec, track)
        assert assessment.plan.replacement
        return assessment.life.median

    assert np.isclose(ours(), theirs.predict_rul(ages[:8], values[0, :8], random_state=0).rul, rtol=5e-3)
    compare(
        "Update, remaining life and replacement",
        median_ms(ours),
        {"SurPyval, with no decision": median_ms(lambda: theirs.predict_rul(ages[:8], values[0, :8]), 50)},
        10,
    )


def _their_fresh_answer(session, age):
    session.send_data(age, value=0.002 * age)
    while True:
        with suppress(Exception):  # Until it has a first prediction, it answers with an error.
            made_at, prediction = session.get_predicted_toe()
            if made_at == age:
                return prediction.median["failed"] - age
        time.sleep(0.01)


def over_http():
    port, ages, times = free_port(), [2000.0 + step for step in range(6)], []
    peer = subprocess.Popen(
        [sys.executable, "-m", "benchmarks.prog_server_peer", str(port)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        until(lambda: is_listening(port))
        session = prog_client.Session("Wear", port=port, x0={"level": 0.002 * 1999}, state_est_cfg={"t0": 1999})
        for age in ages:
            started, left = time.perf_counter(), _their_fresh_answer(session, age)
            times.append(1000 * (time.perf_counter() - started))
    finally:
        peer.kill()
    with serving("sqlite") as server:
        server.api.plant(with_model(LINEAR, drift_variance=0, noise=1e-4))
        assert np.isclose(
            server.api.read(age=ages[-1], value=0.002 * ages[-1])["status"]["remaining_life"]["median"], left, rtol=0.05
        )
        client, later = Client(server.port), iter(range(2010, 9999))
        ours = median_ms(
            lambda: client.send("POST", "/v1/assets/A/readings", {"age": (age := next(later)), "value": 0.002 * age})
        )
    compare(
        "Reading to fresh answer over HTTP, committed",
        ours,
        {"prog_server, in memory": statistics.median(times[1:])},
        200,
    )


def weibull_fit():
    lives = simulated_lives(AssetType(**BY_AGE), 10_000, censoring=1)
    ends, failed = np.array([life.end for life in lives]), np.array([life.failed for life in lives])
    ours, censored = fit_times(ends, failed), (~failed).astype(int)
    assert np.allclose(surpyval.Weibull.fit(ends, censored).params, [ours.scale, ours.shape], rtol=1e-4)
    compare(
        "Censored Weibull fit, 10,000 lives",
        median_ms(lambda: fit_times(ends, failed), 50),
        {"SurPyval": median_ms(lambda: surpyval.Weibull.fit(ends, censored), 10)},
        10,
    )


def hidden_state_fit():
    """hmmlearn has no hazard, and so overlooks that worse states die sooner. Its answer can only be near ours."""
    spec = AssetType(**GHASEMI)
    lives = simulated_lives(spec, 5000)
    sequences = [["abc".index(label) for label in life.labels] for life in lives if life.labels]
    theirs = CategoricalHMM(3, n_features=3, n_iter=100, tol=1e-3, init_params="")
    theirs.startprob_, theirs.transmat_ = np.array([0.8, 0.2, 0]), np.array([[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0, 1]])
    theirs.emissionprob_ = np.array([[0.7, 0.3, 0], [0, 0.7, 0.3], [0, 0, 1]])
    took = 1000 * seconds(lambda: theirs.fit(np.concatenate(sequences)[:, None], [len(each) for each in sequences]))

    def ours():
        return FITS["hidden_state"](lives, spec.signal, Hints(spec.model)).model

    assert np.allclose(
        [ours().emission[0], ours().transition[0]], [theirs.emissionprob_[0], theirs.transmat_[0]], atol=0.04
    )
    compare("Hidden-state fit, 5,000 lives", median_ms(ours, 5), {"hmmlearn, with no hazard": took}, 5)


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for comparison in (best_age, bayesian_update, over_http, weibull_fit, hidden_state_fit):
            comparison()
