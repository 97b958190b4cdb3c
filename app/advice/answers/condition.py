"""An asset's condition as the API gives it, and in words."""

from typing import Any

from app.advice.situation import Situation
from app.engine.common.wording import amount, listing, number
from app.engine.models.base import SIGNAL
from app.engine.monitoring.condition import LEVELS, Condition
from app.engine.monitoring.stages.layout import ALARM
from app.engine.monitoring.stages.tuning import LEAST_READINGS
from app.engine.monitoring.waveforms.diagnosis import NAMES
from app.engine.monitoring.waveforms.features import FEATURES
from app.engine.monitoring.waveforms.sensors import VibrationSignal, feature_of

_NAMED = 3  # Sensors in a reason.


def _since(situation: Situation, age: float) -> str:
    date = situation.date(age)
    return f"since {situation.plant.day(date)}" if date else f"since an age of {amount(age, situation.spec.time_unit)}"


def worst_first(state: Condition) -> list[str]:
    """Among equals, the sensors themselves say more than the signal that they make."""
    return sorted(state.sensors, key=lambda name: (-LEVELS.index(state.sensors[name].level), name == SIGNAL, name))


def faults(state: Condition) -> list[dict[str, Any]]:
    named = sorted(state.damage.items())
    return [{"fault": each.fault, "point": point or None, "since_age": each.since_age} for point, each in named]


def damage(situation: Situation) -> list[str]:
    """What the waveforms show, as clauses."""
    return [
        f"{NAMES[each.fault]} of the bearing{f' at {point}' if point else ''} is damaged, as its waveforms have "
        f"shown {_since(situation, each.since_age)}"
        for point, each in sorted(situation.position.condition.damage.items())
    ]


def _against_its_past(situation: Situation, state: Condition, name: str, unit: str) -> str | None:
    sensor = state.sensors[name]
    expected, last = sensor.expected, sensor.value
    if sensor.left_at is None or expected is None:
        return None
    if sensor.drift:
        first, present = sensor.drift
        limit = situation.spec.signal.settings_of(name).limit
        gone = f"has gone from {number(first, 3)} to {number(present if state.context else last, 3)}"
        at_load = " at the usual load" if state.context else ""
        return (
            f"{gone}{unit}{at_load}" if limit is None else f"{gone}{at_load}, with a limit of {number(limit, 4)}{unit}"
        )
    since = _since(situation, sensor.left_at)
    if state.context:
        is_heat = sensor.measure.quantity == "temperature"
        higher, lower = ("hotter", "colder") if is_heat else ("higher", "lower")
        by = f"{number(abs(sensor.excess), 2)}{unit} {higher if sensor.excess > 0 else lower}"
        return f"{'runs' if is_heat else 'reads'} {by} than it should at this load, {since}"
    if (last - expected) * sensor.excess <= sensor.excess**2 / 2:
        return f"has been {'above' if sensor.excess > 0 else 'below'} its usual {number(expected, 3)}{unit} {since}"
    digits = 3 if abs(last - expected) > abs(expected) / 20 else 5
    moved = "risen" if last > expected else "fallen"
    return f"has {moved} from {number(expected, digits)} to {number(last, digits)}{unit} {since}"


def _unit(situation: Situation, state: Condition, name: str) -> str | None:
    signal = situation.spec.signal
    return signal.settings_of(name).unit or (signal.unit if name == _sensor_of_the_signal(situation, state) else None)


def _departure(situation: Situation, state: Condition, name: str) -> str:
    sensor, settings = state.sensors[name], situation.spec.signal.settings_of(name)
    unit = _unit(situation, state, name)
    unit = f" {unit}" if unit else ""
    clauses = list(filter(None, [_against_its_past(situation, state, name, unit)]))
    if sensor.past_since_age is not None:
        is_alarm = sensor.by_levels == ALARM
        limit = (settings.alarm_level if is_alarm else settings.warning_level) or 0.0
        what = "alarm level" if is_alarm else "warning level"
        if is_alarm and settings.alarm_level is None:
            limit, what = settings.threshold or 0.0, "threshold"
        passed = f"passed the {what} of {number(limit, 4)}{unit}"
        if settings.sign * (limit - sensor.value) > 0:
            clauses.append(f"{passed} a few readings ago")
        elif clauses:
            clauses.append(f"has {passed}")
        else:
            now = f"{number(sensor.value, 3)}{unit}"
            clauses.append(f"reads {now}, and has {passed} {_since(situation, sensor.past_since_age)}")
    return f"{name or 'the signal'} {', and '.join(clauses)}"


def _sensor_of_the_signal(situation: Situation, state: Condition) -> str | None:
    signal, own = situation.spec.signal, state.sensors.get(SIGNAL)
    names = list(filter(None, [state.watch.roles.signal_sensor]))
    if own and isinstance(signal, VibrationSignal):
        names = [name for name, each in state.sensors.items() if name and each.value == own.value]
    return names[0] if own and len(names) == 1 and signal.is_one_sensor else None


def _most_telling(situation: Situation, state: Condition, names: list[str]) -> list[str]:
    """Those to be named. A waveform's features all rise together, so one speaks for them."""
    if not isinstance(situation.spec.signal, VibrationSignal):
        return names[:_NAMED]
    leading = (SIGNAL, _sensor_of_the_signal(situation, state))
    features = [name for name in names if feature_of(name) in FEATURES and name not in leading]
    rising = [name for name in features if state.sensors[name].past_since_age is None]
    farthest = sorted(rising, key=lambda name: -state.sensors[name].excess / (state.sensors[name].expected or 1.0))
    return [*(name for name in names if name not in rising), *farthest[:1]][:_NAMED]


def _named_once(situation: Situation, state: Condition, names: list[str]) -> list[str]:
    """A signal that is one sensor departs with it. Only the signal has the type's levels, and so more to say."""
    same = _sensor_of_the_signal(situation, state)
    if SIGNAL not in names or same is None or same not in names:
        return names
    has_more = state.sensors[SIGNAL].past_since_age is not None and state.sensors[same].past_since_age is None
    return [name for name in names if name != (same if has_more else SIGNAL)]


def worst_sensor(situation: Situation) -> tuple[str, str | None] | None:
    """The name and the unit of the one that is furthest into alarm, if any is."""
    state = situation.position.condition
    in_alarm = [name for name in worst_first(state) if state.sensors[name].level == "alarm"]
    names = _most_telling(situation, state, _named_once(situation, state, in_alarm))
    return (names[0], _unit(situation, state, names[0])) if names else None


def _steady_wear(situation: Situation) -> str:
    """For a trend that calls for work before its sensor has come far."""
    line, signal = situation.assessment.line, situation.signal
    assert line is not None
    first, present = (number(signal.sign * level, 3) for level in (line.level - line.seen, line.level))
    limit = f"{number(signal.limit, 4)} {signal.unit or ''}".strip()
    return f"{signal.sensor or 'the signal'} has gone from {first} to {present}, with a limit of {limit}"


def departures(situation: Situation) -> str:
    """The episode, as the rest of one sentence. It is empty if there is none."""
    if situation.condition not in ("watch", "alarm"):
        return ""
    state = situation.position.condition
    if state.level == "normal":
        return f"{_steady_wear(situation)}."
    departed = [name for name in worst_first(state) if state.sensors[name].level in ("watch", "alarm")]
    names = _named_once(situation, state, departed)
    named = _most_telling(situation, state, names)
    clauses = [*damage(situation), *(_departure(situation, state, name) for name in named)]
    if len(names) > len(named):
        clauses.append(f"and {len(names) - len(named)} more")
    unjudged = {SIGNAL, *(doubt.sensor for doubt in situation.doubts if doubt.is_open)}
    sound = [name for name in sorted(state.sensors.keys() - unjudged) if state.sensors[name].level == "normal"]
    if sound and set(departed) - {SIGNAL}:
        others = listing(sound) if len(sound) <= _NAMED else f"the other {len(sound)} sensors"
        clauses.append(f"{others} {'is' if len(sound) == 1 else 'are'} as expected")
    if state.defect_since is not None:
        clauses.append(f"an inspection has found a defect, unmended {_since(situation, state.defect_since)}")
    return f"{'; '.join(clauses)}."


def _reason(situation: Situation, departed: str) -> str:
    level = situation.condition
    if situation.position.current.life.outcome:
        return "No part is in service."
    if level == "unknown" and situation.position.condition.watch.sensors["is_inherited"].any():
        return "The next readings are held against what was normal before."
    if level == "unknown" and situation.position.condition.context:
        return "It takes some twenty readings of the running machine to learn how its sensors follow the load."
    if level == "unknown":
        return f"A baseline takes {LEAST_READINGS} readings of the running machine."
    if level == "normal":
        return "No sensor has left its baseline, or passed one of the plant's levels."
    return f"{'Alarm' if level == 'alarm' else 'Watch'}: {departed}"


def _sensor(situation: Situation, state: Condition, name: str) -> dict[str, Any]:
    sensor = state.sensors[name]
    low, high = sensor.band or (None, None)
    settings, reaching = situation.spec.signal.settings_of(name), situation.reaching.get(name)
    return {
        "sensor": name or None,
        "level": state.sensors[name].level,
        "value": sensor.value,
        "baseline": sensor.usual,
        "expected": sensor.expected,
        "low": low,
        "high": high,
        "since_age": sensor.since_age,
        "quantity": sensor.measure.quantity,
        "worse": sensor.measure.worse,
        "least_change": sensor.least_change,
        "assumed": [field for field in ("quantity", "worse", "least_change") if getattr(settings, field) is None],
        "reaches": reaching and {"level": reaching.level, "age": reaching.age, "at": situation.date(reaching.age)},
    }


def condition(situation: Situation, departed: str) -> dict[str, Any]:
    """`departed` is its `departures`."""
    state = Condition() if situation.position.current.life.outcome else situation.position.condition
    sensors = [_sensor(situation, state, name) for name in worst_first(state)]
    return {
        "level": situation.condition,
        "since_age": state.since_age,
        "probation": state.is_on_probation,
        "sensors": sensors,
        "context": list(state.context),
        "faults": faults(state),
        "reason": _reason(situation, departed),
    }
