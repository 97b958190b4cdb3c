"""What a person types for a reading, on an asset's page or on a round."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from app.dashboard.forms import Form, given
from app.history.position import Position

_JUST_NOW = timedelta(minutes=30)


def sensors_to_enter(position: Position) -> list[str]:
    """None where it is one value."""
    spec = position.spec
    signal = spec.signal
    if position.current.points.has_waveforms:  # Nobody types their features.
        return []
    last = position.current.reading_sensors or {}  # It may have had only some of them.
    read = spec.sensors or [name for name in {**position.monitor.screen.gates.latest, **last} if name and last]
    named = [*read, *(signal.sensors or ())]
    return list(dict.fromkeys([*named, *(signal.context or ())])) if signal.measuring(named) else list(read)


def grades_to_choose(position: Position) -> list[str]:
    """None where it is a number."""
    model = position.spec.model
    return (
        []
        if getattr(model, "bins", None)
        else list(getattr(model, "labels", None) or getattr(model, "grades", None) or ())
    )


def has_dates(position: Position) -> bool:
    return bool(position.calendar or position.current.latest_at)


def moment_in(form: Form, position: Position, now: datetime) -> dict[str, Any]:
    """An empty time means now, for an asset that has dates. Any other needs its age."""
    moment = given(at=form.time("at"), age=form.number("age"), meter=form.number("meter"))
    if has_dates(position):
        return {"at": now.replace(microsecond=0)} | moment
    if not moment.keys() & {"age", "meter"} and not form.errors and (position.current.records or not moment):
        form.errors["age"] = "is needed, as this asset's age does not follow from the date"
    return moment


def ask_about_a_repeat(form: Form, positions: Iterable[Position], now: datetime) -> None:
    """A reading with no time of its own, whose every number has just been stored."""
    measured = measured_in(form)
    typed = {measured["value"]} if "value" in measured else set(measured.get("values", {}).values())
    fresh = (each for each in positions if each.current.reading_at and now - each.current.reading_at < _JUST_NOW)
    stored = {
        value for each in fresh for value in (each.track.last_value, *(each.current.reading_sensors or {}).values())
    }
    if typed and typed <= stored and not form.text("at"):
        form.ask("The same reading has just been stored.", "It is another: save it")


def measured_in(form: Form) -> dict[str, Any]:
    """A reading's fields, but for its moment."""
    value = form.text("value") if "is_label" in form.values else form.number("value")
    sensors = given(**form.numbers_under("values/"))
    return given(value=value, values=sensors or None, running=False if form.text("running") == "no" else None)
