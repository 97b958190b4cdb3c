"""Spans of time, rounded to what a forecast can know."""

import pytest

from app.engine.common.wording import rough_span


@pytest.mark.parametrize(
    ("length", "upper", "per_day", "words"),
    [
        (31.2, None, 24, "31 hours"),
        (500, None, 24, "3 weeks"),
        (500, 1000, 24, "3 to 6 weeks"),
        (100, 3000, 24, "4 days to 4 months"),
        (500, 510, 24, "3 weeks"),
        (500, None, 8, "9 weeks"),
        (1234, 5678, None, "1,200 to 5,700 hours"),
        (0, None, 24, "1 minute"),
    ],
)
def test_a_span_is_told_in_the_unit_that_people_plan_in(length, upper, per_day, words):
    assert rough_span(length, "hour", per_day, upper) == words
