"""Whatever a fit hands to another worker must survive the journey, and give the very same result."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic_core import to_jsonable_python

from app.engine.asset_type import AssetType
from app.engine.fields import no_progress
from app.engine.learning.backtest import backtest
from app.engine.learning.comparison import compare
from app.engine.learning.selection import FitOptions, fit
from app.engine.spread import Spread
from app.jobs import pieces
from app.jobs.parcels import Parcels
from app.jobs.spreading import outcome_of
from tests.support.simulated import simulated_lives, with_sudden_failures
from tests.support.types import COSTS, FAMILIES, LASER


class Elsewhere(Spread):
    """Every piece is done on copies, as by a worker that has only the database."""

    def __init__(self):
        self.db, self.stored = object(), []
        self.here = Parcels(self.db, 1, self)

    def share(self, *values):
        self.stored.append(self.here.pack(values))
        self.here.know(len(self.stored) - 1, values)

    def map(self, work, items, progress=no_progress):
        there, results = Parcels(self.db, 1), []
        for item in items:
            outcome = outcome_of(*there.unpack(self.here.pack((work, item))), no_progress)
            results.append(self.here.unpack(there.pack(outcome)))
        for error in (each for each in results if isinstance(each, Exception)):
            raise error
        return results


@pytest.fixture
def elsewhere(monkeypatch):
    spread = Elsewhere()
    monkeypatch.setattr(pieces, "results", lambda db, job_pk, stage: {0: spread.stored[stage]})
    return spread


def plain(result):
    return to_jsonable_python(result, inf_nan_mode="strings")


def bare(spec):
    return AssetType(time_unit=spec.time_unit, signal=spec.signal, costs=COSTS)


@pytest.mark.parametrize("name", [each for each in FAMILIES if each not in ("known gamma", "noisy linear")])
def test_each_family_s_fit(name, elsewhere):
    spec = AssetType(**FAMILIES[name])
    lives = simulated_lives(spec, 20, readings=12)
    options = FitOptions(family=spec.model.family, calibrate=True)
    assert plain(fit(bare(spec), lives, options, spread=elsewhere)) == plain(fit(bare(spec), lives, options))


@pytest.mark.long
def test_auto_a_backtest_and_a_refit_with_sensors_duty_and_sudden_failures(elsewhere):
    spec, rng = AssetType(time_unit="hour", costs=COSTS), np.random.default_rng(0)
    lives = [
        replace(
            life,
            values=np.full(len(life.ages), np.nan),
            sensors={name: life.values + rng.normal(0, 0.3, len(life.ages)) for name in "ab"},
            attributes={"load": 4000 / life.end + rng.normal(0, 0.2)},
        )
        for life in with_sudden_failures(simulated_lives(AssetType(**LASER), 40, readings=12), 20_000, mode="burnt")
    ]
    fitted = fit(spec, lives)
    assert plain(fit(spec, lives, spread=elsewhere)) == plain(fitted)
    assert plain(backtest(spec, lives, folds=2, spread=elsewhere)) == plain(backtest(spec, lives, folds=2))
    given = (fitted.applied_to(spec), lives[:25], lives[25:], "gamma")
    assert plain(compare(*given, spread=elsewhere)) == plain(compare(*given))
