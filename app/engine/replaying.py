"""Showing a monitor many readings at once. It ends just as it would have, had it been shown them one by one."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from app.engine.asset_type import AssetType
from app.engine.common.fields import Array
from app.engine.correcting import note_sensors
from app.engine.monitor import Measured, Monitor
from app.engine.monitoring.doubts import Moment
from app.engine.monitoring.fault_codes import may_be_codes
from app.engine.monitoring.stages.run import fold_plain
from app.engine.tracking import GAPS_KEPT

Timed = tuple[Moment, Measured]
_AT_ONCE = 2048  # Readings. A sensor that is new to the life makes the rest of them go one by one.
_WORTH_A_TABLE = 16


def _is_only_watched(spec: AssetType, monitor: Monitor) -> bool:
    """Then its track only counts the readings, and the compiled stages do all the rest."""
    signal, watch, screen = spec.signal, monitor.condition.watch, monitor.screen
    has_a_signal = signal.weights or signal.has_limits or spec.model or spec.policy.alarm or signal.running
    is_alike = watch.signal is signal and list(watch.places) == list(screen.gates.places) and "" not in watch.places
    return is_alike and not (has_a_signal or watch.roles.signal_sensor or monitor.before or screen.leap)


def _table(names: list[str], readings: Sequence[Timed]) -> tuple[Array, np.ndarray]:
    """A row for each reading, and whether that holds all of it."""
    known, blank = set(names), [math.nan] * len(names)
    is_whole = np.ones(len(readings), dtype=bool)
    rows: list[Iterable[float]] = []
    for number, (_, values) in enumerate(readings):
        if type(values) is dict and list(values) == names:
            rows.append(values.values())
        elif isinstance(values, dict) and values.keys() <= known:
            rows.append([values.get(name, math.nan) for name in names])
        else:
            rows.append(blank)
            is_whole[number] = False
    cells = np.fromiter(chain.from_iterable(rows), np.float64, len(rows) * len(names))
    return cells.reshape(len(rows), len(names)), is_whole


def _needing_a_look(spec: AssetType, monitor: Monitor, moments: Array, rows: Array) -> np.ndarray:
    """Those that may hold a fault code, and those that at least double the stretch of age that has been read."""
    first, last = monitor.screen.first or (0.0,), monitor.screen.last or (0.0,)
    ages = np.append(last[0], moments[:, 0])
    found = may_be_codes(rows).any(axis=1) | (np.diff(ages) > ages[:-1] - first[0])
    for name, place in monitor.condition.watch.places.items():
        if valid := spec.signal.settings_of(name).valid:
            found |= (rows[:, place] < (-np.inf if valid.least is None else valid.least)) | (
                rows[:, place] > (np.inf if valid.most is None else valid.most)
            )
    return found


def _fold(spec: AssetType, monitor: Monitor, readings: Sequence[Timed], moments: Array, rows: Array) -> int:
    """Returns how many of them were plain, and have been taken in."""
    watch, screen, track = monitor.condition.watch, monitor.screen, monitor.track
    roles, named = watch.roles, spec.signal.sensors or ()
    minds_leaps = np.array([name in named and name not in roles.context for name in watch.places], dtype=float)
    state = watch.life, watch.sensors, watch.fits, roles.settings, roles.kinds, watch.trends
    done = fold_plain(state, screen.gates.records, minds_leaps, screen.count, moments, rows)
    if done:
        watch.shown, screen.count, screen.last = None, screen.count + done, readings[done - 1][0]
        ages = moments[:done, 0]
        rises = np.flatnonzero(np.diff(ages) > 0)
        since = int(rises[-GAPS_KEPT]) if len(rises) >= GAPS_KEPT else 0
        track.readings += since
        for age in ages[since:].tolist():
            note_sensors(track, monitor.condition, spec, age)
    return done


def _observe_some(monitor: Monitor, spec: AssetType, readings: Sequence[Timed]) -> dict[int, str | None]:
    names = list(monitor.condition.watch.places)
    rows, is_whole = _table(names, readings)
    moments = np.array([moment for moment, _ in readings], dtype=float)
    stops = np.append(np.flatnonzero(~is_whole | _needing_a_look(spec, monitor, moments, rows)), len(readings))
    flags, done = {}, 0
    while done < len(readings):
        if len(monitor.condition.watch.places) == len(names) and _is_only_watched(spec, monitor):
            until = stops[stops.searchsorted(done)]
            done += _fold(spec, monitor, readings[done:until], moments[done:until], rows[done:until])
        if done < len(readings):
            flags[done] = monitor.observe(spec, *readings[done])
            done += 1
    return flags


def observe_all(monitor: Monitor, spec: AssetType, readings: Sequence[Timed]) -> list[str | None]:
    """Returns their flags. None of them is confirmed, or says whether the machine runs."""
    flags: list[str | None] = []
    while len(flags) < len(readings):
        some = readings[len(flags) : len(flags) + (_AT_ONCE if monitor.screen.count else 1)]
        if len(some) >= _WORTH_A_TABLE and _is_only_watched(spec, monitor):
            found = _observe_some(monitor, spec, some)
            flags += map(found.get, range(len(some)))
        else:
            flags += [monitor.observe(spec, *each) for each in some[: _WORTH_A_TABLE * 4]]
    return flags
