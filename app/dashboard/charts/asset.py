"""The charts of one asset."""

from typing import Any

import numpy as np
from scipy.special import stdtrit
from sqlalchemy import Connection, Integer, func, select

from app.advice.situation import Situation
from app.advice.work import work_of
from app.dashboard.charts.common import (
    AMBER,
    BAND,
    BLUE,
    GREY,
    INK,
    RED,
    Chart,
    age_title,
    bar_chart,
    bars,
    best,
    chart,
    line,
    mark_age,
    plain,
    points,
)
from app.engine.common.fields import Array
from app.engine.common.wording import amount, number, percent
from app.engine.curves import Curves, curves
from app.engine.models.base import SIGNAL
from app.engine.monitoring.doubts import NO_MEASUREMENT
from app.engine.monitoring.waveforms.points import Points
from app.engine.monitoring.waveforms.sensors import points_in
from app.engine.spec.signal import Signal, Unusable
from app.engine.tracking import IDLE, PERHAPS_IDLE
from app.history.position import Position
from app.storage.tables import readings

_MOST_DRAWN = 600
_LEAST_FOR_A_TREND = 4
_FLAG = func.coalesce(readings.c.flag, "")
_IS_IDLE = (_FLAG == IDLE) | (_FLAG == PERHAPS_IDLE)
_IS_MEASURED = (
    readings.c.withdrawn_at.is_(None),
    readings.c.age.is_not(None),
    ~_FLAG.startswith(NO_MEASUREMENT),  # One fault code would flatten the whole chart.
    readings.c.value.is_not(None) | readings.c.label.is_not(None) | readings.c.sensors.is_not(None),
)
IS_DRAWN = (*_IS_MEASURED, ~_IS_IDLE)


def drawn_value(row: Any, signal: Signal, seen: Points) -> float | str | None:
    if row.sensors and points_in(row.sensors):
        return seen.unpack(signal, row.age, row.sensors, confirmed=True).values.get(SIGNAL)
    try:
        return signal.value_of(row.sensors, {}) if row.sensors else row.label or row.value
    except Unusable:
        return None


def drawn_readings(
    connection: Connection, position: Position, *, idle: bool = False
) -> list[tuple[float, float | str]]:
    """The current life's readings. Of very many, the highest and lowest of each stretch, so that no peak is lost."""
    life, signal = position.current.life.number, position.spec.signal
    own = (
        readings.c.asset_pk == position.asset.pk,
        readings.c.life == life,
        *_IS_MEASURED,
        _IS_IDLE if idle else ~_IS_IDLE,
    )
    query = select(readings.c.age, readings.c.value, readings.c.label, readings.c.sensors).where(*own)
    if position.current.records > 2 * _MOST_DRAWN:
        stretch = (readings.c.age * (_MOST_DRAWN / (position.current.last_age or 1.0))).cast(Integer).label("stretch")
        measures = (
            func.min(readings.c.id),
            func.avg(readings.c.age),
            func.min(readings.c.value),
            func.max(readings.c.value),
        )
        stretches = connection.execute(
            select(stretch, *measures).where(*own).group_by("stretch").order_by("stretch")
        ).all()
        if all(each[3] is not None for each in stretches):
            return [(each[2], value) for each in stretches for value in each[3:]]
        query = query.where(readings.c.id.in_([each[1] for each in stretches]))
    seen = Points()
    values = (
        (row.age, drawn_value(row, signal, seen)) for row in connection.execute(query.order_by(readings.c.age)).all()
    )
    return [(age, value) for age, value in values if value is not None]


def _when(situation: Situation, age: float) -> str:
    date = situation.date(age)
    return situation.plant.day(date) if date else f"at {amount(age, situation.spec.time_unit)}"


def _trend_ahead(seen: list[tuple[float, float | str]], ages: Array) -> Array | None:
    """Where the model says nothing of the signal: a line through the later readings, with its 90% prediction range."""
    numbers = [(age, value) for age, value in seen if not isinstance(value, str)]
    later = numbers[-max(len(numbers) // 2, _LEAST_FOR_A_TREND) :]
    if len({age for age, _ in later}) < _LEAST_FOR_A_TREND:
        return None
    x, y = np.array(later).T
    slope, intercept = np.polyfit(x - x.mean(), y, 1)
    deviation = np.sqrt(((y - intercept - slope * (x - x.mean())) ** 2).sum() / (len(x) - 2))
    spread = deviation * np.sqrt(1 + 1 / len(x) + (ages - x.mean()) ** 2 / (len(x) * x.var()))
    return intercept + slope * (ages - x.mean()) + stdtrit(len(x) - 2, 0.95) * spread * np.array([[1], [0], [-1]])


def _forecast(situation: Situation, seen: list[tuple[float, float | str]], end: float) -> tuple[list[Chart], bool]:
    """Its traces, and whether they show when the part may fail."""
    assessment, spec = situation.assessment, situation.spec
    if assessment.life is None or assessment.of_sensor or end <= assessment.age:
        return [], False
    times = np.linspace(0, end - assessment.age, 120)
    ahead = None
    name = "Forecast" if spec.usable_model else "Provisional forecast"
    if assessment.line:
        ahead = spec.signal.sign * assessment.line.ahead(assessment.age + times)
    elif model := spec.usable_model:
        ahead = model.signal_ahead(situation.position.track.state, assessment.age, spec.signal, times)
    shows_the_end = ahead is not None and spec.signal.threshold is not None
    if ahead is None:
        ahead, name = _trend_ahead(seen, assessment.age + times), "If its readings keep their trend"
    if ahead is None:
        return [], False
    ages = (assessment.age + times).tolist()
    fast, typical, slow = ahead.tolist()
    if isinstance(seen[-1][1], str) and (labels := getattr(spec.model, "labels", None)):
        return [line(ages, [plain(labels[round(place)]) for place in typical], name, BLUE, "dot")], False
    around = ([*ages, *ages[::-1]], [*fast, *slow[::-1]])
    band = line(*around, "90% range", "rgba(0,0,0,0)", fill="toself", fillcolor=BAND, hoverinfo="skip")
    shown = int(np.argmax(ahead[1] == ahead[1, -1])) + 1 if shows_the_end else len(ages)
    return [band, line(ages[:shown], typical[:shown], name, BLUE, "dot")], shows_the_end


def _history_chart(
    situation: Situation, seen: list[tuple[float, float | str]], idle: list[tuple[float, float | str]]
) -> Chart | None:
    assessment = situation.assessment
    spec = situation.spec
    plan = situation.assessment.plan
    life = assessment.life
    age = assessment.age
    signal = spec.signal
    if not seen:
        return None
    early, late = (life.quantile(0.05), life.quantile(0.95) or life.median) if life else (None, None)
    end = age + min(late or 0.0, 5 * (life.median or 0) if life else 0.0)
    end = max(end, plan.replacement.age if plan and plan.replacement else 0.0)
    ages = [each for each, _ in seen]
    values = [plain(each) if isinstance(each, str) else each for _, each in seen]
    traces, shows_the_end = _forecast(situation, seen, end)
    traces.append(points(ages, values, "Readings", size=6 if len(ages) < 150 else 3))
    if standing := [each for each in idle if not isinstance(each[1], str)]:
        standing_ages, standing_values = zip(*standing, strict=True)
        traces.append(points(list(standing_ages), list(standing_values), "Machine standing", GREY, size=5))
    for name, level in (("Warning", signal.warning_level), ("Alarm", signal.alarm_level)):
        if level is not None:
            across = [0, 1.02 * end or ages[-1]]
            traces.append(
                line(across, [level] * 2, f"{name} {number(level, 4)}", AMBER, "dot" if name == "Warning" else "dash")
            )
    if signal.threshold is not None:
        traces.append(
            line(
                [0, 1.02 * end or ages[-1]],
                [signal.threshold] * 2,
                f"Threshold {number(signal.threshold, 4)}",
                RED,
                "longdash",
            )
        )
    labels = [plain(each) for each in getattr(spec.model, "labels", ())] if isinstance(values[0], str) else []
    order = {"type": "category", "categoryorder": "array", "categoryarray": labels} if labels else None
    drawn = chart(
        traces,
        age_title(spec.time_unit),
        "Finding" if labels else signal.unit or "Signal",
        y=order,
        x={"range": [-0.01 * end, 1.03 * end]} if end else None,
    )
    if not shows_the_end and early is not None and late is not None:
        window = {
            "type": "rect",
            "x0": age + early,
            "x1": age + late,
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "fillcolor": "rgba(179,38,30,0.08)",
            "line": {"width": 0},
        }
        drawn["layout"]["shapes"].append(
            window | {"layer": "below", "showlegend": True, "name": "When it is likely to fail (90%)"}
        )
        drawn["layout"]["showlegend"] = True
    _mark_plan(drawn, situation)
    return drawn


def _mark_plan(drawn: Chart, situation: Situation) -> None:
    plan = situation.assessment.plan
    marks = [(situation.assessment.age, "Now", GREY, "solid")]
    for task in work_of(situation, None).tasks:
        if task.kind == "order":
            marks.append((task.age, f"Order {_when(situation, task.age)}", AMBER, "dash"))
    if plan and plan.replacement:
        marks.append((plan.replacement.age, f"Replace {_when(situation, plan.replacement.age)}", RED, "solid"))
    for row, mark in enumerate(sorted(marks, key=lambda mark: mark[0])):
        mark_age(drawn, *mark, row)


def _cost_charts(situation: Situation, lines: Curves) -> dict[str, Chart]:
    plan = situation.assessment.plan
    unit = situation.spec.time_unit
    charts = {}
    planned = (
        plan.replacement if plan and plan.replacement and plan.replacement.age >= situation.assessment.age else None
    )
    if rates := [rate for rate in lines.cost_rate if rate is not None]:
        traces = [line(lines.age, lines.cost_rate, "Cost")]
        least = min(rates)
        if planned and planned.cost_rate is not None:
            why = ""
            if plan and plan.stop:
                why = ", in the stop"
            elif plan and plan.follows_policy:
                why = ", as inspections go on"
            traces.append(best(planned.age, planned.cost_rate, f"Advised{why}"))
            least = min(least, planned.cost_rate)
        top = min(max(rates), max(2 * least, 1.1 * rates[-1]))
        span = {"range": [least - 0.08 * (top - least), top + 0.04 * (top - least)]}
        charts["Cost by age at replacement"] = chart(traces, age_title(unit), f"Cost per {unit}", y=span)
    if lines.frontier:
        texts = [f"Replace at {plain(amount(each.age, unit))}" for each in lines.frontier]
        availabilities = [each.availability for each in lines.frontier]
        costs = [each.cost_rate for each in lines.frontier]
        traces = [
            line(
                availabilities,
                costs,
                "Best trade-offs",
                text=texts,
                mode="lines" if len(texts) > 2 else "lines+markers",
            )
        ]
        traces += (
            [best(planned.availability, planned.cost_rate, "Advised")]
            if planned and planned.availability and planned.cost_rate
            else []
        )
        charts["Cost against availability"] = chart(
            traces, "Availability", f"Cost per {unit}", x={"tickformat": ".5~%", "hoverformat": ".4%", "nticks": 3}
        )
    return charts


def asset_charts(connection: Connection, situation: Situation) -> tuple[Chart | None, dict[str, Chart]]:
    """The chart of the readings, and the smaller ones by title."""
    lines = curves(situation.assessment)
    charts: dict[str, Chart] = {}
    seen, idle = (drawn_readings(connection, situation.position, idle=each) for each in (False, True))
    main = _history_chart(situation, seen, idle)
    life = situation.assessment.life
    if main is not None and life is not None and life.median is None and not situation.spec.usable_model:
        return main, charts  # A flat trend says that no end is in sight, not that the part will last for decades.
    if lines.age:
        share = {"tickformat": ".0%", "hoverformat": ".1%", "range": [0, 1.04]}
        survival = chart(
            [line(lines.age, lines.reliability, "Chance", INK)],
            age_title(situation.spec.time_unit),
            "Chance of still running",
            y=share,
        )
        if main is None:  # With no readings to draw, the plan goes on this chart.
            _mark_plan(main := survival, situation)
            plan = situation.assessment.plan
            start = min(
                [lines.age[0], *(each.age for each in (plan.order, plan.replacement) if each)] if plan else [0.0]
            )
            survival["layout"]["xaxis"]["range"] = [max(start - 0.35 * (lines.age[-1] - start), 0), lines.age[-1]]
        else:
            charts["Chance of survival"] = survival
    charts |= _cost_charts(situation, lines)
    if belief := situation.assessment.posterior.get("belief"):
        names = [f"State {index}{' (new)' if index == 0 else ''}" for index in range(len(belief))]
        charts["Which state it is in"] = bar_chart(
            bars(names, belief, [percent(each) for each in belief]),
            "Chance",
            tickformat=".0%",
            range=[0, 1.2],
            dtick=0.5,
        )
    return main, charts
