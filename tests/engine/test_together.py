"""Parts that are assessed together get the answers that each gets alone."""

import numpy as np
import pytest
from pytest import approx

from app.engine.assessment import assess, assessing
from app.engine.asset_type import AssetType
from app.engine.common.lockstep import in_step, together
from app.engine.life import RemainingLife, tabulated
from app.engine.survival import Survival
from tests.support.engine import tracked
from tests.support.fleets import TYPES, figures, fleet
from tests.support.types import LASER


def test_a_fleet_of_every_family_and_policy_gets_the_answers_of_its_parts_alone():
    parts = [(name, *part) for name in TYPES for part in fleet(name, 14)]
    np.random.default_rng(0).shuffle(parts)
    jointly = together(assessing(spec, track, age, windows=stops) for _, spec, track, age, stops in parts)
    for (name, spec, track, age, stops), assessment in zip(parts, jointly, strict=True):
        alone = figures(assess(spec, track, age, windows=stops))
        close = {key: approx(each, rel=1e-8) if isinstance(each, float) else each for key, each in alone.items()}
        assert figures(assessment) == close, name
    assert {each.action() for each in jointly} == {"run", "order", "repair", "replace"}
    assert any(each.plan.stop for each in jointly if each.plan)


def test_lives_of_very_different_spreads_in_one_array_have_their_closed_forms():
    def weibull(x, shape, scale):
        return -((x / scale) ** shape)

    laws = [(0.5, 1e-3), (1.0, 40.0), (3.0, 1e6), (200.0, 7.0)]
    lives = together(tabulated(Survival(weibull, scale, (shape, scale))) for shape, scale in laws)
    assert len({len(life.x) for life in lives}) == len(laws)
    for (shape, scale), life in zip(laws, lives, strict=True):
        for chance in (0.001, 0.5, 0.99):
            assert life.quantile(chance) == approx(scale * (-np.log1p(-chance)) ** (1 / shape), rel=2e-3)
        assert (np.diff(life.x) > 0).all()


def test_a_types_parts_share_their_calls(monkeypatch):
    rows = []
    tabulate = RemainingLife.from_survivals
    monkeypatch.setattr(RemainingLife, "from_survivals", lambda parts: rows.append(len(parts)) or tabulate(parts))
    laser = AssetType(**LASER)
    together(assessing(laser, tracked(laser, [(100.0 + age, 0.2)])) for age in range(50))
    assert rows == [50]


def test_an_error_in_a_step_reaches_only_the_part_that_caused_it():
    def inverses(numbers):
        return [1 / each for each in numbers]

    def careless(number):
        return (yield from in_step(inverses, number))

    def careful(number):
        try:
            return (yield from careless(number))
        except ZeroDivisionError:
            return "none"

    assert together([careless(2), careful(0), careless(4)]) == [0.5, "none", 0.25]
    with pytest.raises(ZeroDivisionError):
        together([careless(2), careless(0)])
