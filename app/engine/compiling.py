"""Having the compiled stages ready before the first reading comes."""

from contextlib import suppress

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.compiled import CACHE
from app.engine.monitor import Monitor
from app.engine.monitoring.gates import sticks
from app.engine.replaying import observe_all

_DONE = CACHE / "done"


def is_compiled() -> bool:
    """Whether an earlier run has left them in the cache."""
    return _DONE.exists()


def compile_stages() -> None:
    """Or load them from the cache, by following a short simulated life."""
    spec = AssetType(time_unit="day", signal={"sensors": {"temperature": {}}})
    monitor = Monitor.new(spec)
    readings = [((float(age), None), {"load": 1.0, "temperature": age % 3, "flow": age % 5}) for age in range(40)]
    observe_all(monitor, spec, readings)
    monitor.condition.watch.bands([])
    monitor.accept()
    monitor.repair(spec, 40.0, None, None)
    sticks(np.zeros(1))
    with suppress(OSError):  # Numba has then found another folder, and each start says that it compiles.
        _DONE.touch()
