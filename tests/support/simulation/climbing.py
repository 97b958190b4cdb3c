"""Simulated pumps whose vibration starts to climb, or never does, beside models that expect a long life."""

import numpy as np

from app.engine.assessment import assess
from app.engine.asset_type import AssetType
from app.engine.monitor import Monitor

LIMIT = 7.1
PUMPS = {"time_unit": "day", "signal": {"threshold": LIMIT}, "costs": {"preventive": 800, "failure": 9000}}
_SLOW = {"drift_variance": 0.0, "noise": 0.01}
UNSUSPECTING = {
    "no model": None,
    "weibull": {"family": "weibull", "shape": 3, "scale": 3000},
    "lognormal": {"family": "lognormal", "median": 2500, "sigma": 0.4},
    "gamma": {"family": "gamma", "shape": 0.02, "rate": 15, "initial": 2},
    "fitted gamma": {"family": "gamma", "shape": 0.02, "rate": 15, "initial": 2, "spike_limit": 6},
    "linear": {"family": "linear", "intercept_mean": 2, "drift_mean": 0.001, "diffusion": 1e-5} | _SLOW,
    "exact linear": {"family": "linear", "intercept_mean": 2, "drift_mean": 0.001, "drift_variance": 1e-7}
    | {"diffusion": 2e-3},
    "exponential": {"family": "exponential", "intercept_mean": 0.69, "drift_mean": 3e-4, "diffusion": 2e-6}
    | {"drift_variance": 1e-9, "noise": 0.0025, "spike_limit": 6},
    "power": {"family": "power", "power": 0.5, "intercept_mean": 2.83, "drift_mean": 6e-4, "diffusion": 4e-6} | _SLOW,
    "delay_time": {
        "family": "delay_time",
        "onset_level": 3,
        "onset": {"shape": 3, "scale": 3000},
        "delay": {"shape": 3, "scale": 900},
        "reading": {"shape": 2, "floor": 5, "rise": 20, "decay": 0.02},
    },
    "hidden_state": {
        "family": "hidden_state",
        "baseline": {"shape": 3, "scale": 4000},
        "state_effect": 0.5,
        "period": 7,
        "labels": ["low", "high"],
        "bins": [4],
        "transition": [[0.998, 0.002], [0, 1]],
        "emission": [[0.95, 0.05], [0.2, 0.8]],
    },
    "countdown": {
        "family": "countdown",
        "healthy": {"mean": 2, "deviation": 0.2},
        "failed": {"mean": 12, "deviation": 1},
        "log_decay": {"mean": -6, "deviation": 0.2},
        "log_life": {"mean": 8, "deviation": 0.2},
        "noise": 0.01,
    },
    "hazard": {
        "family": "hazard",
        "typical_life": 3000,
        "by_age": {"shape": 3, "scale": 3000},
        "inputs": [{"centre": 2, "spread": 1}],
        "stretches": [{"until": 3000, "intercept": -12, "coefficients": [0, 0, 0.1, 0, 0, 0]}],
    },
}
UNSUSPECTING["blend"] = {"family": "blend", "path": UNSUSPECTING["linear"], "hazard": UNSUSPECTING["hazard"]}


def pump_type(name, **more):
    return AssetType(**PUMPS, model=UNSUSPECTING[name], **more)


def climbing(rng, gap=7.0):
    """The age at which it reaches the limit, and its readings: flat, and then a straight or a quickening rise."""
    onset = rng.uniform(20, 60) * gap
    takes = rng.uniform(6, 25) * gap
    ages = np.arange(gap, onset + takes, gap)
    share = np.maximum(ages - onset, 0) / takes
    level = 2 + (LIMIT - 2) * share if rng.random() < 0.5 else 2 * (LIMIT / 2) ** share
    return onset + takes, list(zip(ages.tolist(), (level + rng.normal(0, 0.1, len(ages))).tolist(), strict=True))


def healthy(rng, count=70, gap=7.0):
    """Its noise may linger from one reading to the next."""
    lingers = rng.choice([0.0, 0.7])
    off, readings = 0.0, []
    for number in range(1, count + 1):
        off = lingers * off + rng.normal(0, 0.1)
        readings.append((number * gap, 2 + off))
    return readings


def advice_along(spec, readings):
    monitor = Monitor.new(spec)
    for age, value in readings:
        monitor.observe(spec, (age, None), value)
        yield assess(spec, monitor.track)


def replaced_at(spec, readings):
    """The age at which the advice has the part out, if it ever asks for that."""
    for assessment in advice_along(spec, readings):
        if assessment.action() == "replace":
            return max(assessment.plan.replacement.age, assessment.age) if assessment.plan else assessment.age
    return np.inf
