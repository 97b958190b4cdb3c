"""An asset's condition as the API gives it, and in words."""

from typing import Any

from app.advice.situation import Situation
from app.engine.common.wording import amount, number
from app.engine.models.base import SIGNAL
from app.engine.monitoring.condition import LEAST_READINGS, LEVELS, Condition

_NAMED = 3  # Sensors in a reason.


def _since(situation: Situation, age: float) -> str:
    date = situation.date(age)
    return f"since {situation.plant.day(date)}" if date else f"since an age of {amount(age, situation.spec.time_unit)}"


def _worst_first(state: Condition) -> list[str]:
    """Among equals, the sensors themselves say more than the signal that they make."""
    return sorted(state.sensors, key=lambda name: (-LEVELS.index(state.level_of(name)), name == SIGNAL, name))


def _since_age(state: Condition, name: str) -> float | None:
    ages = (state.sensors[name].since_age, state.past_since_age if name == SIGNAL else None)
    return min((age for age in ages if age is not None), default=None)


def _departure(situation: Situation, state: Condition, name: str) -> str:
    signal = situation.spec.signal
    sensor = state.sensors[name]
    unit = f" {signal.unit}" if signal.unit and name == SIGNAL else ""
    clauses = []
    if sensor.since_age is not None:
        change = sensor.recent[-1] - sensor.baseline
        size = f" ({abs(change / sensor.baseline):.0%})" if abs(change) < 100 * abs(sensor.baseline) else ""
        clauses.append(
            f"has {'risen' if change > 0 else 'fallen'} from {number(sensor.baseline, 3)} to "
            f"{number(sensor.recent[-1], 3)}{unit}{size} {_since(situation, sensor.since_age)}"
        )
    if name == SIGNAL and state.past_since_age is not None:
        is_alarm = LEVELS[state.by_levels] == "alarm"
        limit = signal.alarm_level if is_alarm else signal.warning_level
        passed = f"passed the {'alarm' if is_alarm else 'warning'} level of {number(limit or 0.0, 4)}{unit}"
        if signal.is_beyond(limit, sensor.recent[-1]):
            clauses.append(f"{passed} a few readings ago")
        elif clauses:
            clauses.append(f"has {passed}")
        else:
            now = f"{number(sensor.recent[-1], 3)}{unit}"
            clauses.append(f"reads {now}, and has {passed} {_since(situation, state.past_since_age)}")
    return f"{name or 'the signal'} {', and '.join(clauses)}"


def departures(situation: Situation) -> str:
    """The sensors that have left their baseline, as the rest of a sentence."""
    state = situation.position.condition
    names = [name for name in _worst_first(state) if state.level_of(name) in ("watch", "alarm")]
    more = f"; and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f"{'; '.join(_departure(situation, state, name) for name in names[:_NAMED])}{more}."


def _reason(situation: Situation) -> str:
    level = situation.condition
    if situation.position.current.life.outcome:
        return "No part is in service."
    if level == "unknown":
        return f"A baseline takes {LEAST_READINGS} readings of the running machine."
    if level == "normal":
        return "No sensor has left its baseline, or passed one of the plant's levels."
    return f"{'Alarm' if level == 'alarm' else 'Watch'}: {departures(situation)}"


def condition(situation: Situation) -> dict[str, Any]:
    state = Condition() if situation.position.current.life.outcome else situation.position.condition
    sensors: list[dict[str, Any]] = [
        {
            "sensor": name or None,
            "level": state.level_of(name),
            "value": state.sensors[name].present,
            "baseline": state.sensors[name].baseline if state.sensors[name].count else None,
            "since_age": _since_age(state, name),
        }
        for name in _worst_first(state)
    ]
    since = min((each["since_age"] for each in sensors if each["since_age"] is not None), default=None)
    return {"level": situation.condition, "since_age": since, "sensors": sensors, "reason": _reason(situation)}
