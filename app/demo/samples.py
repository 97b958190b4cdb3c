"""Two files as a plant would export them, for a first try. They are simulated, and end today."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

_PUMPS = [f"P-{number}" for number in range(101, 113)]
_WEEKS = 16
_DAYS_ON_RECORD = 3000
_SERVICE_AFTER = 600  # Days. The plant's habit, which over a third of the bearings do not reach.


def _readings(rng: np.random.Generator, today: date) -> Iterator[str]:
    """Weekly vibration in mm/s. Only the first pump's rises."""
    yield "Asset,Date,Vibration"
    for pump in _PUMPS:
        usual = rng.uniform(1.6, 2.4)
        for week in range(1, _WEEKS + 1):
            rise = 0.2 * max(week - 9, 0) if pump == _PUMPS[0] else 0.0
            day = today - timedelta(days=7 * (_WEEKS - week) + 1)
            yield f"{pump},{day},{usual + rise + rng.normal(0, 0.06):.2f}"


def _work_orders(rng: np.random.Generator, today: date) -> Iterator[str]:
    """Back in time from each pump's present bearing, which was fitted before its first reading."""
    yield "WONUM,ASSETNUM,WORKTYPE,STATUS,ACTFINISH"
    orders = []
    for pump in _PUMPS:
        ago = int(rng.uniform(8 * _WEEKS, 250))
        while ago < _DAYS_ON_RECORD:
            life = int(750 * rng.weibull(3.5))
            orders.append((today - timedelta(days=ago), pump, "CM" if life < _SERVICE_AFTER else "PM"))
            orders.append((today - timedelta(days=ago + 45), pump, "LUBE"))
            ago += min(life, _SERVICE_AFTER)
    for number, (day, pump, kind) in enumerate(sorted(orders), 7001):
        yield f"{number},{pump},{kind},CLOSE,{day}"


def sample_files(today: date) -> dict[str, str]:
    rng = np.random.default_rng(0)
    lines = {"readings.csv": _readings(rng, today), "work-orders.csv": _work_orders(rng, today)}
    return {name: "\n".join(each) + "\n" for name, each in lines.items()}
