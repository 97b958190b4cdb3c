"""Which readings the monitor doubts, and which it must not."""

import numpy as np
import pytest
from pydantic import TypeAdapter

from app.engine.asset_type import AssetType
from app.engine.learning.data.lives import PastLife
from app.engine.learning.data.screening import screened
from app.engine.learning.data.signals import as_lived
from app.engine.monitor import Monitor
from app.engine.monitoring.doubts import DOUBTED
from app.engine.monitoring.screen import Screen
from tests.support import datasets
from tests.support.services import shared
from tests.support.types import PUMP

WALL = PUMP | {"signal": {"threshold": 4.8, "direction": "falling"}}
NO_LIMIT = {"time_unit": "day"}
NOISY = np.random.default_rng(0).normal(2, 0.1, 30).round(3).tolist()


def watched(given, values):
    """The monitor after these readings, and each one's final flag."""
    spec = AssetType(**given)
    monitor = Monitor.new(spec)
    flags = {(age, None): monitor.observe(spec, (age, None), value) for age, value in enumerate(values)}
    return monitor, list((flags | monitor.revised).values())


def unused(given, values):
    return [place for place, flag in enumerate(watched(given, values)[1]) if flag and flag.startswith(DOUBTED)]


def kinds(given, values):
    return [(doubt.kind, doubt.is_open) for doubt in watched(given, values)[0].screen.doubts("day")]


@pytest.mark.parametrize("code", [32767, -32768, 65535, -9999, -999.25, 999.9, 3276.7, 4294967295, 1e30])
@pytest.mark.parametrize("place", [0, 1, 15, 30])
def test_a_fault_code_is_never_used(code, place):
    values = [*NOISY[:place], float(code), *NOISY[place:]]
    assert unused(PUMP, values) == [place]
    assert watched(PUMP, values)[0].track.trend.recent[:, 1].tolist() == NOISY[-24:]


@pytest.mark.parametrize("values", [[9990.0, 9995.0, 9999.0, 10_003.0], [999.0, 1003.2, 999.9, 999.0]])
def test_a_signal_may_pass_through_a_fault_code(values):
    assert kinds(NO_LIMIT, values) == []


def test_the_valid_range_overrules_the_usual_codes_either_way():
    assert unused(PUMP | {"signal": {"threshold": 7.1, "valid": {"least": 0, "most": 20}}}, [2.0, 25.0, -0.1]) == [1, 2]
    assert kinds(NO_LIMIT | {"signal": {"valid": {"most": 1e5}}}, [32767.0]) == []


@pytest.mark.parametrize("slip", [0.0, 0.1, 10.0])
@pytest.mark.parametrize("place", range(5))
def test_a_slip_is_found_anywhere_in_a_short_survey(slip, place):
    values = [7.6, 7.1, 6.5, 6.1, 5.5, 5.0]
    values[place] *= slip
    assert unused(WALL, values) == [place]


def test_the_last_reading_is_undecided_until_the_next():
    assert kinds(PUMP, [*NOISY, 9.0]) == [("outlier", True)]
    assert kinds(PUMP, [*NOISY, 9.0, 2.0]) == [("outlier", False)]
    assert kinds(PUMP, [*NOISY, 9.0, 9.2]) == []
    assert not any(watched(PUMP, [*NOISY, 9.0, 9.2])[1])


def test_an_outlier_that_is_taken_back_leaves_no_trace():
    spec = PUMP | {"signal": {"threshold": 7.1, "alarm_level": 4.5}}
    monitor, _ = watched(spec, [*NOISY, 9.0, 2.0])
    assert monitor.condition.level == "normal"
    assert max(monitor.track.trend.recent[:, 1]) < 2.5


@pytest.mark.parametrize(
    ("signal", "before", "factor", "shift", "words"),
    [
        ({"threshold": 95}, 56, 1.8, 32, "°C and °F"),
        ({"threshold": 4.8, "direction": "falling"}, 6, 39.37, 0, "mils"),
        ({"threshold": 7.1}, 2, 1000, 0, "µm"),
    ],
)
def test_a_change_of_unit_stays_in_doubt_and_is_named(signal, before, factor, shift, words):
    values = [before + each - 2 for each in NOISY]
    values[20:] = [factor * each + shift for each in values[20:]]
    (doubt,) = watched(PUMP | {"signal": signal}, values)[0].screen.doubts("day")
    assert (doubt.kind, doubt.since_age, doubt.is_open) == ("unit", 20, True)
    assert words in doubt.reason
    assert unused(PUMP | {"signal": signal}, [*values, float(before)]) == list(range(20, 30))


def test_a_stuck_sensor_is_doubted_from_its_first_repeat_until_it_moves():
    values = NOISY + NOISY[-1:] * 8
    assert unused(PUMP, values) == list(range(30, 38))
    assert kinds(PUMP, values) == [("stuck", True)]
    assert kinds(PUMP, [*values, 2.05]) == []


RNG = np.random.default_rng(1)
REPEATING = {
    "a constant": [2.0] * 200,
    "a count of nothing": RNG.poisson(3, 40).tolist() + [0] * 200,
    "a count that stops growing": RNG.integers(1, 30, 20).cumsum().tolist() + [600] * 200,
    "a gauge that has only ever flickered": [2.0, 2.5] * 5 + [2.0] * 60,
    "grades": np.repeat([1, 2, 1, 2, 3], 40).tolist(),
    "a coarse gauge": (np.round(2 * (np.linspace(2, 4, 600) + RNG.normal(0, 0.05, 600))) / 2).tolist(),
    "a gauge as coarse as its noise": RNG.normal(2, 0.08, 3000).round(1).tolist(),
    "a load that comes and goes": (np.tile([20.0] * 9 + [45.0] * 5, 20) + RNG.normal(0, 0.3, 280)).tolist(),
}


@pytest.mark.parametrize("name", REPEATING)
def test_what_repeats_in_good_health_is_not_doubted(name):
    assert not any(watched(NO_LIMIT, [float(each) for each in REPEATING[name]])[1])


def test_a_sensor_at_rest_may_repeat_however_long_the_machine_has_stood():
    currents = [20 * each for each in NOISY] + [each / 10 for each in NOISY * 6] + [0.2] * 40
    assert kinds(NO_LIMIT, [{"current": each} for each in currents]) == []


@pytest.mark.parametrize(("at_rest", "doubted"), [(["current", "flow"], []), (["flow"], [("stuck", True)])])
def test_no_sensor_of_a_standing_machine_is_stuck_but_one_dead_sensor_excuses_none(at_rest, doubted):
    running = [{"current": 20 * each, "flow": 90 * each, "level": 15 * each} for each in NOISY]
    standing = [each | dict.fromkeys(at_rest, 0.13) | {"level": -7.98} for each in running]
    assert kinds(NO_LIMIT, running + standing) == doubted


def test_a_sensor_that_is_read_less_often_is_not_silent_until_it_stops():
    readings = [{"a": value} | ({"b": value} if number % 3 == 0 else {}) for number, value in enumerate(NOISY)]
    assert kinds(NO_LIMIT, readings) == []
    assert kinds(NO_LIMIT, readings + [{"a": value} for value in NOISY]) == [("silent", True)]


def test_a_settled_doubt_lapses_and_the_state_does_not_grow():
    values = np.random.default_rng(0).normal(2, 0.1, 6000).round(2)
    values[25::50] = 32767
    values[40::50] = 20
    sizes = [
        len(TypeAdapter(Screen).dump_json(watched(PUMP, values[:count].tolist())[0].screen)) for count in (600, 6000)
    ]
    assert sizes[1] < 1.1 * sizes[0]
    assert kinds(PUMP, [*NOISY, 32767.0, *NOISY * 4]) == []


def test_a_fit_leaves_out_what_the_service_doubts_unless_it_is_confirmed():
    values = np.array([-9999, *NOISY, 50, *NOISY, *NOISY[-1:] * 9])
    ages = np.arange(len(values), dtype=float)
    signal = AssetType(**PUMP).signal
    (life,) = screened([PastLife("A", 100, False, ages=ages, values=values)], signal)
    assert life.values.tolist() == NOISY * 2
    (life,) = screened([PastLife("A", 100, False, ages=ages, values=values, confirmed=ages == 31)], signal)
    assert 50 in life.values


def test_single_low_readings_end_no_cells_life():
    shared("data/battery_calce.csv")
    signal = AssetType(time_unit="cycle", signal={"threshold": 0.77, "direction": "falling"}).signal
    lives = as_lived(screened(datasets.load("battery_calce"), signal), signal)
    assert min(life.end for life in lives) > 500


@pytest.mark.long
def test_few_readings_of_the_clean_sets_are_doubted():
    shared("data/laser.csv")
    shares = datasets.shares_doubted()
    assert max(shares.values()) < 0.005, shares
