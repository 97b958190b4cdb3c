"""The public records of machines in service, as they come and with no context named."""

import pytest

from tests.support import in_service
from tests.support.services import shared

pytestmark = pytest.mark.long


def of_both_halves(score, name):
    return [score(name, set_aside=each, names_context=False) for each in (False, True)]


@pytest.fixture(autouse=True)
def _records():
    shared("data/plant_fan.csv")


@pytest.mark.parametrize("name", in_service.CONTEXT)
def test_a_person_is_called_at_most_three_times_a_year(name):
    assert sum(each.calls_a_year for each in of_both_halves(in_service.quiet, name)) / 2 <= 3


def test_at_most_one_sound_machine_in_twenty_is_told_to_order():
    told = [
        bool(each) for name in in_service.CONTEXT for half in of_both_halves(in_service.orders, name) for each in half
    ]
    assert sum(told) <= len(told) / 20


def test_a_bearing_that_warms_by_ten_degrees_in_a_month_is_seen():
    rises = [each for name in in_service.BEARINGS for each in of_both_halves(in_service.rises, name)]
    assert sum(sum(each.seen) for each in rises) >= 0.8 * sum(len(each.seen) for each in rises)
    assert sum(each.flagged_before for each in rises) / len(rises) < 0.03


def test_each_marked_change_is_seen_whichever_way_it_goes():
    scores = in_service.steps().values()
    assert [seen for _, seen in scores if seen is not None] == [True] * 4
    assert sum(before for before, _ in scores) / len(scores) < 0.03


def test_the_faults_of_the_pump_rig_are_seen():
    score = in_service.pump_runs()
    assert (score.seen >= 14, score.f1 >= 0.75, score.sound_flagged <= 0.13) == (True, True, True), score
