"""Starting a type with no history: a few plain questions, which a preset can fill in."""

from typing import Any, NamedTuple

from fastapi import Request, Response

from app.assets import types
from app.dashboard.forms import Form, Posted, given, new_id, page_router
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
        "These are the usual zone limits for a medium-sized machine on a rigid base. They are a starting point, and no "
        "claim of compliance with a standard: use the maker's limits where you have them.",
        {
            "time_unit": "day",
            "signal/unit": "mm/s",
            "signal/warning_level": "2.8",
            "signal/alarm_level": "4.5",
            "signal/threshold": "7.1",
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


def _page(request: Request, chosen: str, form: Form) -> Response:
    chosen = chosen if chosen in PRESETS else "own"
    return render(request, "types/new_type.html", presets=PRESETS, chosen=chosen, form=form)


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
            if type_id in types.type_names(connection):
                raise Invalid.field("id", "is already the name of a type")
        types.put_type(db, type_id, validated(AssetType, answers))
        return go_to(f"/types/{segment(type_id)}")
    return _page(request, preset, form)
