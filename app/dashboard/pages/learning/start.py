"""Starting a type with no history: a few plain questions, which a preset can fill in."""

from typing import Any, NamedTuple

from fastapi import Request, Response

from app.assets import types
from app.dashboard.forms import Form, given, new_id
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render, segment
from app.engine.asset_type import AssetType
from app.errors import Invalid, validated
from app.web.routing import Db

router = page_router()


class Preset(NamedTuple):
    title: str
    note: str
    answers: dict[str, str]
    is_measured: bool = True


PRESETS = {
    "own": Preset("Something else", "Answer what you know. All of it can be changed later.", {"time_unit": "day"}),
    "vibration": Preset(
        "Vibration velocity",
        "The levels are the ends of zones A, B and C in ISO 20816-3 for this size and mounting. They are a starting "
        "point, and no claim of compliance: use the maker's limits where you have them.",
        {
            "time_unit": "day",
            "signal/unit": "mm/s",
            "signal/running/above": "0.2",
            "longest_interval": "30",
        },
    ),
    "thickness": Preset(
        "Wall thickness",
        "Enter the least thickness that is allowed. Where measuring points differ, give each asset its own limit "
        "instead.",
        {"time_unit": "year", "signal/unit": "mm", "signal/direction": "falling", "longest_interval": "5"},
    ),
    "filter": Preset(
        "Filter pressure",
        "The limit is the final pressure drop on the filter's data sheet. This one is only an example.",
        {"time_unit": "day", "signal/unit": "Pa", "signal/threshold": "450", "signal/running/above": "10"},
    ),
    "age": Preset(
        "Age or hours alone",
        "Nothing is measured, so the advice rests on how long you expect a part to last, until failures say otherwise.",
        {"time_unit": "hour"},
        is_measured=False,
    ),
}


_ZONES = {
    ("medium", "rigid"): ("1.4", "2.8", "4.5"),
    ("medium", "flexible"): ("2.3", "4.5", "7.1"),
    ("large", "rigid"): ("2.3", "4.5", "7.1"),
    ("large", "flexible"): ("3.5", "7.1", "11"),
}
_LEVELS = ("signal/warning_level", "signal/alarm_level", "signal/threshold")


def _page(request: Request, chosen: str, form: Form) -> Response:
    """The vibration preset has no answers until it is told the machine's size and mounting."""
    chosen = chosen if chosen in PRESETS else "own"
    answers: dict[str, str] | None = PRESETS[chosen].answers
    size, mounting = (request.query_params.get(name, "") for name in ("size", "mounting"))
    if chosen == "vibration":
        zones = _ZONES.get((size, mounting))
        answers = PRESETS[chosen].answers | dict(zip(_LEVELS, zones, strict=True)) if zones else None
    machine = {"size": size, "mounting": mounting}
    return render(
        request, "types/new_type.html", presets=PRESETS, chosen=chosen, answers=answers, machine=machine, form=form
    )


@router.get("/new-type")
def new_type_page(request: Request, preset: str = "own") -> Response:
    return _page(request, preset, Form())


def _answers(form: Form) -> dict[str, Any]:
    def numbers(parent: str, *names: str) -> dict[str, Any]:
        return given(**{name: form.number(f"{parent}/{name}") for name in names})

    signal = numbers("signal", "threshold", "warning_level", "alarm_level") | given(
        unit=form.text("signal/unit"),
        direction=form.text("signal/direction"),
        running=numbers("signal/running", "above") or None,
    )
    return given(
        time_unit=form.text("time_unit"),
        signal=signal or None,
        expected_life=numbers("expected_life", "least", "usual", "longest") or None,
        costs=numbers("costs", "preventive", "failure") or None,
        lead_time=form.number("lead_time"),
        longest_interval=form.number("longest_interval"),
    )


@router.post("/new-type")
def start_type(request: Request, db: Db, form: Posted, preset: str = "own") -> Response:
    with form.attempt():
        type_id = new_id(form)
        answers = _answers(form)
        form.check()
        with db.read() as connection:
            if known := types.type_called(connection, type_id):
                raise Invalid.field("id", f"is already the name of a type, “{known}”")
        types.put_type(db, type_id, validated(AssetType, answers))
        return go_to(f"/types/{segment(type_id)}")
    return _page(request, preset, form)
