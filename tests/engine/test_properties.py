"""Over all families and extreme parameters: no NaN, and no dependence on units."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pydantic import ValidationError
from pydantic_core import to_json
from pytest import approx

from app.engine.assessment import assess, assessing
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import together
from app.engine.curves import curves
from app.engine.outlook import outlook
from app.engine.spec.signal import Signal
from tests.support.engine import condition_levels, quantiles, tracked
from tests.support.types import FAMILIES


def size(low=-12, high=12):
    return st.floats(low, high).map(lambda power: 10.0**power)


def maybe_zero(strategy):
    return st.one_of(st.just(0.0), strategy)


def record(**fields):
    return st.fixed_dictionaries(
        {name: each if isinstance(each, st.SearchStrategy) else st.just(each) for name, each in fields.items()}
    )


SIGNED = st.tuples(maybe_zero(size()), st.sampled_from([1, 1, -1])).map(math.prod)
WEIBULL = {"shape": size(-1.3, 3), "scale": size()}
WIENER = {
    **dict.fromkeys(("intercept_variance", "drift_variance", "diffusion", "noise"), maybe_zero(size(-20, 10))),
    "intercept_mean": st.floats(-30, 0),
    "drift_mean": SIGNED,
    "correlation": st.sampled_from([-1, -0.5, 0, 1]),
    "crossing": st.sampled_from(["level", "first_passage"]),
    "spike_limit": st.sampled_from([None, 3]),
}
ROW = (
    st.lists(st.sampled_from([0, 1e-9, 0.3, 1]), min_size=3, max_size=3)
    .filter(any)
    .map(lambda row: [each / sum(row) for each in row])
)
MATRIX = st.lists(ROW, min_size=3, max_size=3)
LEVEL, LOG_LEVEL = record(mean=SIGNED, deviation=size()), record(mean=st.floats(-25, 25), deviation=size(-4, 0.3))
HAZARD = record(
    typical_life=size(),
    by_age=record(**WEIBULL),
    inputs=st.lists(record(centre=SIGNED, spread=size()), min_size=1, max_size=1),
    stretches=st.lists(
        record(until=size(), intercept=SIGNED, coefficients=st.lists(SIGNED, min_size=6, max_size=6)),
        min_size=1,
        max_size=3,
    ).map(lambda stretches: sorted(stretches, key=lambda each: each["until"])),
)
MODELS = {
    "weibull": record(**WEIBULL),
    "lognormal": record(median=size(), sigma=size(-3, 0.7)),
    "gamma": st.one_of(
        record(shape=size(), rate=size()), record(shape=size(), rate_prior=record(shape=size(), rate=size()))
    ),
    "linear": record(**WIENER),
    "exponential": record(**WIENER),
    "power": record(**WIENER | {"intercept_mean": size(-3, 3).map(lambda each: -each), "power": st.floats(-10, -0.01)}),
    "delay_time": record(
        delay=record(**WEIBULL),
        onset=st.one_of(st.none(), record(**WEIBULL)),
        onset_level=SIGNED,
        reading=record(shape=size(-0.6, 2), floor=size(), rise=maybe_zero(size()), decay=size()),
    ),
    "hidden_state": record(
        baseline=record(**WEIBULL),
        state_effect=st.floats(-20, 20),
        period=size(),
        transition=MATRIX,
        emission=MATRIX,
        labels=["a", "b", "c"],
        bins=[1e-3, 1e3],
    ),
    "countdown": record(healthy=LEVEL, failed=LEVEL, log_decay=LOG_LEVEL, log_life=LOG_LEVEL, noise=size()),
    "hazard": HAZARD,
    "blend": record(path=record(family="linear", **WIENER), hazard=HAZARD),
}
REST = record(
    time_unit="hour",
    costs=record(
        **dict.fromkeys(("preventive", "failure", "holding", "shortage", "production"), maybe_zero(size(-6, 9)))
    ),
    durations=record(preventive=maybe_zero(size()), failure=maybe_zero(size())),
    lead_time=st.one_of(
        maybe_zero(size()), record(distribution="lognormal", mu=st.floats(-20, 20), sigma=st.floats(0, 2.5))
    ),
    repair=st.one_of(
        st.none(), record(cost=maybe_zero(size()), age_reduction=st.floats(0, 1), signal_reduction=st.floats(0, 1))
    ),
    other_modes=st.one_of(st.none(), record(sudden=record(**WEIBULL))),
    long_run=record(
        made_for="a test",
        practices=st.lists(record(failure_share=st.floats(0, 1), uptime=size()), min_size=1, max_size=2),
    ),
    policy=record(
        rule=st.sampled_from(["life", "fleet"]),
        alarm=st.one_of(st.none(), st.none(), record(level=SIGNED, life_left=size())),
        objective=st.sampled_from(["cost", "availability", "net_benefit", "run_to_failure"]),
        ordering=st.sampled_from(["sequential", "joint"]),
        min_availability=st.sampled_from([None, 0.5, 1]),
    ),
)


@pytest.mark.parametrize("family", MODELS)
@given(
    data=st.data(),
    rest=REST,
    readings=st.lists(st.tuples(maybe_zero(size()), SIGNED), max_size=4),
    age=maybe_zero(size()),
)
def test_any_valid_input_gives_finite_ordered_answers(family, data, rest, readings, age):
    try:
        spec = AssetType(
            **rest, model=data.draw(MODELS[family]) | {"family": family}, signal={"threshold": data.draw(size(0.1, 13))}
        )
    except ValidationError:
        assume(False)
    check_answers(spec, data, readings, age)


@given(
    data=st.data(),
    rest=REST,
    signal=record(threshold=SIGNED, direction=st.sampled_from(["rising", "falling"])),
    usual=st.one_of(st.none(), size(-9, 9)),
    readings=st.lists(st.tuples(maybe_zero(size()), SIGNED), min_size=3, max_size=12),
    age=maybe_zero(size()),
)
def test_a_trend_or_experience_gives_finite_ordered_answers(data, rest, signal, usual, readings, age):
    expected = usual and {"least": usual / 3, "usual": usual, "longest": 2 * usual}
    try:
        spec = AssetType(**rest, signal=signal, expected_life=expected)
    except ValidationError:
        assume(False)
    check_answers(spec, data, readings, age)


def test_a_part_far_past_any_life_has_a_finite_hazard():
    by_age = {"typical_life": 1e-5, "by_age": {"shape": 400, "scale": 1e-11}, "inputs": [{"centre": 0, "spread": 1}]}
    stretch = {"until": 1e-12, "intercept": 0, "coefficients": [0] * 6}
    spec = AssetType(time_unit="unit", model={"family": "hazard", "stretches": [stretch], **by_age})
    assert 1e20 < assess(spec, tracked(spec), 1e-9).posterior["hazard"] < math.inf


@given(st.integers(0, 1000), size(-9, 9), size(-9, 9))
def test_a_trend_does_not_depend_on_the_units(seed, time, scale):
    ages = np.arange(1.0, 15)
    values = 2 + 0.3 * ages + np.random.default_rng(seed).normal(0, 0.1, len(ages))

    def left(time, scale):
        spec = AssetType(time_unit="unit", signal={"threshold": 10 * scale})
        assessment = assess(spec, tracked(spec, zip((time * ages).tolist(), (scale * values).tolist(), strict=True)))
        return [each / time for each in quantiles(assessment.life)]

    assert left(time, scale) == approx(left(1, 1), rel=2e-3)


@given(st.lists(SIGNED, max_size=40), SIGNED)
def test_a_steady_signal_is_normal_and_one_past_the_plant_s_alarm_never_is(before, value):
    assert condition_levels([value] * 20)[-1] == "normal"
    signal = Signal(alarm_level=value - abs(value) / 2 - 1)
    assert condition_levels([*before, *[value] * 5], signal)[-1] == "alarm"


def check_answers(spec, data, readings, age):
    track = tracked(spec, sorted(readings))
    if data.draw(st.booleans()):
        track.repair(spec, track.age)
    assessment = assess(spec, track, age)
    life, plan = assessment.life, assessment.plan
    if life:
        _, among_others = together([assessing(spec, tracked(spec)), assessing(spec, track, age)])
        assert among_others.life.cdf(life.x) == approx(life.cdf(life.x), abs=1e-6)
    parts = [
        assessment.posterior,
        assessment.repair and replace(assessment.repair, life=quantiles(assessment.repair.life)),
        curves(assessment),
        plan and [plan.replacement, plan.order],
        life and [life.mean, *quantiles(life)],
    ]
    json.loads(to_json(parts), parse_constant=pytest.fail)
    if life:
        known = [each for each in quantiles(life) if each is not None]
        assert known == sorted(known)
        assert min(known, default=0) >= 0
        assert not np.isnan(outlook(spec, assessment).failure).any()
    if plan and plan.replacement and plan.order:
        assert plan.order.age <= plan.replacement.age * (1 + 1e-9)


# The power of time, and of the signal, in each parameter's unit.
UNITS = {
    **dict.fromkeys(
        ("scale", "median", "period", "lead_time", "inspection_interval", "durations/preventive", "durations/failure"),
        (1, 0),
    ),
    **dict.fromkeys(("holding", "shortage", "decay", "gamma/shape"), (-1, 0)),
    **dict.fromkeys(("threshold", "floor", "rise", "onset_level", "rate_prior/rate"), (0, 1)),
    **{f"{level}/{name}": (0, 1) for level in ("healthy", "failed") for name in ("mean", "deviation")},
    "gamma/rate": (0, -1),
    "countdown/noise": (0, 2),
}
WIENER_UNITS = {
    "intercept_mean": (0, 1),
    "intercept_variance": (0, 2),
    "drift_mean": (-1, 1),
    "drift_variance": (-2, 2),
    "diffusion": (-1, 2),
    "noise": (0, 2),
}


def converted(fields, time, signal, parent=""):
    family, result = fields.get("family", parent), {}
    transformed = signal ** {"linear": 1, "exponential": 0}.get(family, fields.get("power", 0))
    for name, value in fields.items():
        if isinstance(value, dict):
            result[name] = converted(value, time, signal, name)
        elif powers := UNITS.get(f"{family}/{name}") or UNITS.get(name):
            result[name] = value * time ** powers[0] * signal ** powers[1]
        elif name in WIENER_UNITS:
            result[name] = value * time ** WIENER_UNITS[name][0] * transformed ** WIENER_UNITS[name][1]
        else:
            result[name] = value
    if logarithm := {
        "exponential": ("intercept_mean", signal),
        "log_life": ("mean", time),
        "log_decay": ("mean", 1 / time),
    }.get(family):
        result[logarithm[0]] += math.log(logarithm[1])
    return result


@pytest.mark.parametrize("name", FAMILIES)
def test_the_answer_does_not_depend_on_the_units(name):
    spec, rng = AssetType(**FAMILIES[name]), np.random.default_rng(0)
    median = spec.model.new_life(spec.signal).median

    def answer(time, signal):
        other = AssetType(**converted(FAMILIES[name], time, signal))
        scaled = [(age * time, value if isinstance(value, str) else value * signal) for age, value in readings]
        assessment = assess(other, tracked(other, scaled), 0.73 * median * time)
        planned = [each.age for each in (assessment.plan.replacement, assessment.plan.order) if each]
        return np.array([*quantiles(assessment.life), *planned]) / time

    for time, signal in 10 ** rng.uniform(-7, 7, (8, 2)):
        readings = spec.model.simulate(rng, median * np.linspace(0.07, 0.7, 10), spec.signal).readings[:-1]
        assert answer(time, signal) == approx(answer(1, 1), rel=2e-3)
