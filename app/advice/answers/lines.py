"""The advice in one short line for each task. Dates and money stand beside the line, and the reason has the rest."""

from app.advice.answers.condition import worst_sensor
from app.advice.situation import Situation
from app.engine.common.wording import number, rough_span
from app.engine.decisions.windows import Window
from app.engine.monitoring.stages.layout import ALARM
from app.engine.monitoring.waveforms.diagnosis import NAMES

_DOUBTS = {
    "stuck": "Its sensor looks stuck.",
    "fault_code": "Its sensor sends what looks like a fault code.",
    "silent": "A sensor has fallen silent.",
    "outlier": "A reading looks wrong.",
    "unit": "Its readings may be in another unit.",
    "meter": "Its meter looks misread.",
    "date": "A record's date looks wrong.",
    "life": "Its part may have been changed with no record of it.",
    "direction": "It is not known which way its signal wears.",
}
_MUCH_EARLIER = 2.0  # An order that comes so many lead times before the replacement is against a failure.


def _span(situation: Situation, length: float, upper: float | None = None) -> str:
    return rough_span(length, situation.spec.time_unit, situation.spec.usage, upper)


def _with_unit(value: float, unit: str | None) -> str:
    return f"{number(value, 3)} {unit or ''}".strip()


def _state(situation: Situation) -> str:
    signal, track = situation.spec.signal, situation.position.track
    level = track.level if track.true_level is None else track.true_level
    if isinstance(track.last_value, str):
        return f"Last found “{track.last_value}”"
    if level is None or not signal.is_one_sensor:
        age = situation.assessment.age
        return f"In use for {_span(situation, age)}" if age else "New"
    if signal.threshold is None:
        return f"Reads {_with_unit(level, signal.unit)}"
    return f"Reads {_with_unit(level, signal.unit)}, limit {number(signal.threshold, 3)}"


def outlook_line(situation: Situation) -> str:
    """How the part stands, and the 90% range of its life."""
    life = situation.assessment.life
    if situation.position.current.life.outcome:
        return "It has failed." if situation.state == "failed" else "No part is fitted."
    state = _state(situation)
    if situation.state == "failed":
        return f"{state}: it counts as failed."
    if life is None:
        return f"{state}; no forecast."
    if situation.is_forecast_disputed:
        return f"{state}; in alarm, so the forecast cannot be trusted."
    early, late = life.quantile(0.05), life.quantile(0.95)
    if early is None or life.median is None:
        return f"{state}; no end in sight."
    return f"{state}; may fail in {_span(situation, early, late)}{'' if late else ' or more'}."


def order_line(situation: Situation, order_age: float) -> str:
    lead, need = situation.spec.lead, situation.need_age
    if situation.state == "failed":
        return "It has failed, and no spare is known to be at hand."
    if lead is None:
        return "It has no spare."
    delivery = f"Delivery takes {_span(situation, lead.average)}"
    if situation.spare.late:
        return f"{delivery}, and it is needed sooner."
    if need is None or need - max(order_age, situation.assessment.age) > _MUCH_EARLIER * lead.average:
        return f"{delivery}, and it has no spare if it fails early."
    return f"{delivery}, and it is needed in {_span(situation, max(need - situation.assessment.age, 0.0))}."


def missed_stop_line(situation: Situation, stop: Window) -> str | None:
    arrival = situation.spare.arrives_age
    if arrival is None or arrival <= stop.end_age:
        return None
    return "It pays in this stop only if a spare can be had: the usual delivery comes after it."


def repair_line(situation: Situation) -> str:
    option = situation.assessment.repair
    if option is None or not option.wins:  # It is the planner's choice.
        return outlook_line(situation)
    if option.saving is None:
        return "A repair now means less downtime than running on."
    return f"A repair now saves about {situation.plant.rough_money(option.saving)} over this part's life."


def alarm_line(situation: Situation) -> str:
    return f"{_defect(situation)} {_what_is_in_alarm(situation)}".lstrip()


def _defect(situation: Situation) -> str:
    if situation.finding != "defect":
        return ""
    return "A defect was found." if situation.planned_task else "A defect was found, so plan the work."


def _what_is_in_alarm(situation: Situation) -> str:
    condition = situation.position.condition
    for damage in condition.damage.values():
        return f"Waveforms show damage to {NAMES[damage.fault]} of the bearing."
    if (worst := worst_sensor(situation)) is None:
        return "Its condition is in alarm."
    name, unit = worst
    sensor = condition.sensors[name]
    reads = f"{f'“{name}” reads' if name else 'Reads'} {_with_unit(sensor.value, unit)}"
    limit = situation.spec.signal.settings_of(name).alarm_level
    if sensor.by_levels == ALARM and limit is not None:
        return f"{reads}; the alarm level is {number(limit, 3)}."
    if sensor.expected is None:
        return f"{reads}, which is in alarm."
    return f"{reads}, where {number(sensor.expected, 2)} is normal{' at this load' if condition.context else ''}."


def inspection_line(situation: Situation) -> str:
    """Why an asset that is not in alarm is to be inspected."""
    if "defect" in situation.why_inspect:
        return _defect(situation)
    if situation.ends_unplanned:
        return outlook_line(situation)
    if situation.has_error:
        return "Its forecast could not be worked out."
    kind = next(doubt.kind for doubt in situation.doubts if doubt.is_open)
    return _DOUBTS.get(kind, "A measurement is in doubt.")
