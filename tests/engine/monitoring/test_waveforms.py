"""A record's features against closed forms, and its diagnosis against simulated and seeded faults."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import kurtosis

from app.engine.monitoring.waveforms.analysis import analyse
from app.engine.monitoring.waveforms.simulation import impacts
from app.engine.monitoring.waveforms.spectra import Waveform
from app.engine.spec.bearing import FAULTS, Bearing
from tests.support.services import shared
from tests.support.vibration import GEOMETRY, RATE, public, record

BEARING = Bearing(**GEOMETRY)
NEAR_WHOLE = {"elements": 8, "element_diameter": 6.75, "pitch_diameter": 28.55}  # Its races' are 3.05 and 4.95.
TIMES = np.arange(2 * RATE) / RATE


def of(samples, rpm=1800.0, bearing=BEARING):
    return analyse(Waveform(samples, RATE, "g", rpm), bearing)


@pytest.mark.parametrize("hertz", [15.0, 29.7, 160.0, 731.3])
@pytest.mark.parametrize(("unit", "in_a_g"), [("g", 1.0), ("m/s2", 9.80665), ("mm/s", None), ("in/s", None)])
def test_a_sine_wave_has_its_closed_form_levels(hertz, unit, in_a_g):
    velocity = 0.4 * 9806.65 / (2 * np.pi * hertz)
    size = 0.4 * in_a_g if in_a_g else velocity / (25.4 if unit == "in/s" else 1)
    samples = size * (np.sin(2 * np.pi * hertz * TIMES + 1) + 2.5)
    analysis = analyse(Waveform(samples, RATE, unit, 60 * hertz * 1.02))
    expected = {"velocity_rms": velocity / 2**0.5, "velocity_1x": velocity / 2**0.5, "velocity_2x": 0}
    expected |= {"acceleration_rms": 0.4 / 2**0.5, "peak": 0.4, "crest_factor": 2**0.5, "kurtosis": 1.5}
    assert analysis.features == approx(expected, rel=0.01, abs=1e-3)
    assert analysis.flaw is None


def test_the_overall_velocity_is_of_10_to_1000_hz():
    tones = sum(np.sin(2 * np.pi * hertz * TIMES) for hertz in (4, 100, 200, 1500))
    assert analyse(Waveform(tones, RATE, "mm/s")).features["velocity_rms"] == approx(1, rel=0.01)


def test_a_faults_signal_is_the_mean_of_seven_lines_and_its_envelopes_that_of_the_modulation():
    phase = 2 * np.pi * BEARING.fault_orders["outer_race"] * 30 * TIMES
    lines = sum(0.1 * multiple * np.sin(multiple * phase) for multiple in range(1, 8))
    assert of(lines).features["outer_race"] == approx(0.4, rel=0.01)
    modulated = (1 + 0.35 * np.cos(phase)) * np.sin(2 * np.pi * 2500 * TIMES)
    assert of(modulated).features["outer_race_envelope"] == approx(0.35 / 7, rel=0.02)


def test_the_orders_are_those_that_the_rigs_makers_publish():
    """Case Western Reserve University's table, for its drive end bearing."""
    assert list(BEARING.fault_orders.values()) == approx([3.5848, 5.4152, 4.7135, 0.39828], rel=2e-4)
    angled = Bearing(elements=16, element_diameter=0.331, pitch_diameter=2.815, contact_angle=15.17)
    assert 2000 / 60 * angled.fault_orders["outer_race"] == approx(236.4, abs=0.1)  # That of the IMS rig.


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("geometry", [GEOMETRY, NEAR_WHOLE])
@pytest.mark.parametrize("off", [0.98, 1.0, 1.02])
def test_a_simulated_fault_is_named_with_the_speed_a_little_off(fault, geometry, off):
    assert of(record(fault=fault, seconds=3, bearing=geometry), 1800 * off, Bearing(**geometry)).fault == fault


@pytest.mark.parametrize("geometry", [GEOMETRY, NEAR_WHOLE])
def test_noise_unbalance_and_looseness_get_no_name(geometry):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rpm = [1500, 1800, 2950][seed % 3]
        turn, noise = np.sin(2 * np.pi * rpm / 60 * TIMES), rng.normal(size=len(TIMES))
        knocks = impacts(rng, Bearing(orders={"outer_race": 1}), "outer_race", rpm, RATE, len(TIMES), 2500)
        records = [noise, turn, turn.round(3), (turn / 20).round(3), turn + noise / 50, knocks + noise / 20]
        analyses = [of(each, rpm * rng.uniform(0.98, 1.02), Bearing(**geometry)) for each in records]
        assert {(each.fault, each.flaw) for each in analyses} == {(None, None)}


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        (of(record(fault="outer_race", seconds=2) + record(fault="inner_race", seconds=2, seed=1)), "mixed"),
        (of(record(fault="outer_race", seconds=0.1)), "too short"),
        (of(record(fault="outer_race"), rpm=None), "takes the speed"),
        (of(record(fault="outer_race"), bearing=None), "takes the bearing's geometry"),
        (analyse(Waveform(record(fault="outer_race", seconds=2)[::8], RATE / 8, "g", 1800), BEARING), "too low"),
    ],
)
def test_what_cannot_be_told_is_said_and_the_other_features_still_come(analysis, words):
    assert analysis.fault is None
    assert words in analysis.reason
    assert analysis.features["kurtosis"] > 1


@pytest.mark.parametrize(
    ("samples", "flaw"),
    [
        (np.clip(record(fault="outer_race"), -0.25, 0.25), "clipped"),
        (np.minimum(np.sin(2 * np.pi * 32 * TIMES), 0.9), "clipped"),
        (np.sign(record()), "clipped"),
        (np.zeros(1000), "flat"),
        (np.full(1000, 9.81), "flat"),
        (np.random.default_rng(0).normal(0, 0.3, 1000).round().clip(-1, 1), "flat"),
        (record() * (np.arange(RATE // 2) < 3000), "flat"),
        (record(seconds=2) + TIMES / 5, "drifting"),
        (record(seconds=2) + np.exp(-3 * TIMES), "drifting"),
        (record(seconds=2) + 1, None),
        ((300 * record(fault="inner_race")).round(), None),
        (np.sin(2 * np.pi * 1024 * TIMES), None),
    ],
)
def test_a_bad_measurement_is_told_from_a_good_one(samples, flaw):
    assert of(samples).flaw == flaw


@pytest.mark.parametrize("off", [0.98, 1.0, 1.02])
def test_seeded_race_faults_are_named_and_none_wrongly(off):
    shared("data/waveforms/cwru.npz")
    truth = {"inner": "inner_race", "outer": "outer_race", "ball": "element", "healthy": None}
    named = [
        (truth[row["fault"]], analyse(replace(waveform, rpm=waveform.rpm * off), bearing).fault)
        for row, waveform, bearing in public("cwru")
    ]
    assert all(given in (true, None) for true, given in named)
    assert sum(true == given for true, given in named if true in ("inner_race", "outer_race")) >= 7


def test_a_long_records_levels_are_those_of_the_whole():
    samples = np.random.default_rng(0).normal(size=900_000) * np.linspace(0.2, 1, 900_000)
    features = of(samples).features
    expected = {"acceleration_rms": samples.std(), "peak": np.abs(samples).max(), "kurtosis": kurtosis(samples) + 3}
    assert {name: features[name] for name in expected} == approx(expected, rel=0.002)


def test_the_noise_in_a_faults_lines_does_not_depend_on_the_records_length():
    short, long = ([of(record(seed=seed, seconds=each)).features["element"] for seed in range(9)] for each in (1, 6))
    assert np.mean(short) == approx(np.mean(long), rel=0.1)


def test_a_gear_that_swells_with_its_slow_shaft_is_no_cage():
    mesh = sum(np.sin(2 * np.pi * 690 * each * TIMES) / each for each in (1, 2, 3))
    swelling = (1 + 0.2 * np.sin(2 * np.pi * 11.9 * TIMES)) * (1 + 0.2 * np.sin(2 * np.pi * 30 * TIMES))
    assert of(record(seconds=2) + mesh * swelling).fault is None


@pytest.mark.parametrize(("hertz", "fault"), [(100.0, None), (110.0, "outer_race"), (120.0, None)])
def test_a_rhythm_that_may_be_a_motors_hum_names_nothing(hertz, fault):
    rpm = 60 * hertz / BEARING.fault_orders["outer_race"]
    rings = np.sin(2 * np.pi * 2500 * TIMES) * np.exp(-800 * (TIMES % (1 / hertz)))
    analysis = of(record(rpm=rpm, seconds=2) + 0.6 * rings, rpm)
    assert analysis.fault == fault
    assert ("hum" in analysis.reason) == (fault is None)


@pytest.mark.parametrize("is_speed_given", [True, False])
@pytest.mark.parametrize(
    ("rpm", "seconds"), [(100, 4), (150, 4), (500, 2), (500, 0.4), (600, 1), (620, 1), (1800, 0.1)]
)
def test_unbalance_reads_true_on_a_slow_machine_and_in_a_short_record(rpm, seconds, is_speed_given):
    analysis = of(record(9.0, rpm=rpm, seconds=seconds), rpm if is_speed_given else None)
    assert (analysis.flaw, analysis.features["velocity_rms"]) == (None, approx(9.0, rel=0.04))
    assert (analysis.velocity_from is not None) == (seconds < 1)


@pytest.mark.parametrize("rpm", [500, None])
def test_a_record_of_two_turns_is_no_measurement(rpm):
    assert of(record(9.0, rpm=500, seconds=0.24), rpm).flaw == "short"
