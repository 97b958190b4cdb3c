"""Charts, as the JSON that Plotly draws in the browser. Each line differs by more than its colour."""

from collections.abc import Sequence
from html import escape
from typing import Any

from app.engine.common.wording import number, plural

Chart = dict[str, Any]
INK, BLUE, RED, AMBER, GREY, BAND = "#1c2733", "#1f62a8", "#b3261e", "#8a5a00", "#66727f", "rgba(31,98,168,0.16)"


def plain(text: str) -> str:
    """Plotly reads tags and `%{…}` in its texts. Users' words must stay words."""
    return escape(text, quote=False).replace("%{", "%&#123;")


def age_title(unit: str, what: str = "Age") -> str:
    return f"{what} ({plural(unit)})"


def chart(
    traces: list[dict[str, Any]],
    x_title: str,
    y_title: str,
    *,
    y: dict[str, Any] | None = None,
    x: dict[str, Any] | None = None,
) -> Chart:
    def axis(title: str, more: dict[str, Any] | None) -> dict[str, Any]:
        style = {
            "gridcolor": "#e8ecf0",
            "zeroline": False,
            "automargin": True,
            "exponentformat": "none",
            "separatethousands": True,
        }
        return {"title": {"text": plain(title), "standoff": 8}, "hoverformat": ",.4~r"} | style | (more or {})

    layout = {"xaxis": axis(x_title, x), "yaxis": axis(y_title, y), "shapes": [], "annotations": []}
    return {"data": traces, "layout": layout | {"showlegend": sum(each.get("showlegend", True) for each in traces) > 1}}


def line(
    x: Sequence[Any], y: Sequence[Any], name: str, colour: str = BLUE, dash: str = "solid", **more: Any
) -> dict[str, Any]:
    return {
        "x": list(x),
        "y": list(y),
        "name": name,
        "mode": "lines",
        "line": {"color": colour, "dash": dash, "width": 2},
    } | more


def points(
    x: Sequence[Any], y: Sequence[Any], name: str, colour: str = INK, symbol: str = "circle", size: int = 6, **more: Any
) -> dict[str, Any]:
    return {
        "x": list(x),
        "y": list(y),
        "name": name,
        "mode": "markers",
        "marker": {"color": colour, "symbol": symbol, "size": size},
    } | more


def best(x: float, y: float, name: str) -> dict[str, Any]:
    return points([x], [y], name, RED, "diamond", 12, cliponaxis=False)


def bars(
    names: Sequence[str], values: Sequence[float], labels: Sequence[str], highlight: int | None = None
) -> dict[str, Any]:
    colours = [BLUE if highlight in (None, index) else "#aab4bf" for index in range(len(names))]
    shape = {"type": "bar", "orientation": "h", "textposition": "outside", "cliponaxis": False, "hoverinfo": "skip"}
    return shape | {
        "y": [plain(name) for name in names],
        "x": list(values),
        "text": list(labels),
        "marker": {"color": colours},
    }


def bar_chart(trace: dict[str, Any], title: str, **x: Any) -> Chart:
    return chart(
        [trace],
        title,
        "",
        y={"autorange": "reversed", "type": "category", "ticksuffix": " "},
        x={"range": [0, 1.25 * max(trace["x"]) or 1]} | x,
    )


def mark_age(drawn: Chart, age: float, text: str, colour: str, dash: str, row: int) -> None:
    """An upright line, labelled in one of the rows above the plot so that near ones do not collide."""
    top = 1.02 + 0.065 * row
    drawn["layout"]["shapes"].append(
        {
            "type": "line",
            "x0": age,
            "x1": age,
            "yref": "paper",
            "y0": 0,
            "y1": top + 0.05,
            "line": {"color": colour, "dash": dash, "width": 1.5},
        }
    )
    label = {
        "x": age,
        "yref": "paper",
        "y": top,
        "text": plain(text),
        "showarrow": False,
        "font": {"color": colour, "size": 12},
    }
    drawn["layout"]["annotations"].append(
        label | {"xanchor": "right", "yanchor": "bottom", "bgcolor": "white", "xshift": -2}
    )
    drawn["layout"]["margin"] = {"t": 34 + 19 * max(row, len(drawn["layout"]["annotations"]) - 1)}


def backtest_charts(result: dict[str, Any], unit: str, names: dict[str, str]) -> dict[str, Chart]:
    rows = [each for each in result["forecasts"] if each["median"] is not None]
    truth = [each["remaining_life"] for each in rows]
    medians = [each["median"] for each in rows]
    top = 1.3 * max(truth, default=1.0)
    spread = {
        "array": [(each["p95"] or top) - each["median"] for each in rows],
        "arrayminus": [each["median"] - each["p05"] for each in rows],
    }
    errors = spread | {"type": "data", "symmetric": False, "color": "rgba(31,98,168,0.22)", "thickness": 1, "width": 0}
    traces = [
        points(
            truth,
            medians,
            "Forecast and its 90% range",
            BLUE,
            size=5,
            error_y=errors,
            text=[plain(each["asset_id"]) for each in rows],
        )
    ]
    traces.append(line([0, top / 1.3], [0, top / 1.3], "Exactly right", INK, "dash"))
    rates = {name: result["policies"][name]["cost_rate"] for name in names}
    return {
        "truth": chart(
            traces, age_title(unit, "Life that was really left"), age_title(unit, "Forecast"), y={"range": [0, top]}
        ),
        "costs": bar_chart(
            bars(list(names.values()), list(rates.values()), [number(rate, 3) for rate in rates.values()], 1),
            f"Cost per {unit}",
        ),
    }


def study_charts(kind: str, result: dict[str, Any], unit: str, signal_unit: str | None) -> dict[str, Chart]:
    """By title."""

    def column(name: str) -> list[Any]:
        return [row[name] for row in table]

    share = {"tickformat": ".1~%", "hoverformat": ".2~%", "rangemode": "tozero"}
    table = result.get("table", [])
    if kind == "stock_level":
        traces = [line(column("spares"), column("stockout_probability"), "Chance", mode="lines+markers")]
        traces.append(best(result["spares"], result["stockout_probability"], "Advised"))
        return {
            "Chance of running out": chart(
                traces, "Spares kept", "Chance at each order", y=share, x={"dtick": 1} if len(table) < 15 else None
            )
        }
    if kind == "production_plan":
        table = sorted(table, key=lambda row: row["threshold"])
        costs = [line(column("threshold"), column("cost"), "Mean cost")]
        costs += [best(result["threshold"], result["cost"], "Advised")] if result["threshold"] is not None else []
        risks = [line(column("threshold"), column("stockout_probability"), "Changes that wait for a spare")]
        risks.append(line(column("threshold"), column("unavailability"), "Time standing still", AMBER, "dash"))
        level = f"Signal at which parts are changed{f' ({signal_unit})' if signal_unit else ''}"
        return {
            "Cost of the order": chart(costs, level, "Cost"),
            "Stockouts and downtime": chart(risks, level, "Share", y=share),
        }
    names = {"lower_bound": "State in plain view", "cost_rate": "This policy", "one_step_cost_rate": "One-step rule"}
    names |= {"fixed_age_cost_rate": "Best fixed age", "run_to_failure_cost_rate": "Run to failure"}
    inspections = result["total_cost_rate"] - result["cost_rate"]  # The first three need them.
    rates = [result[name] + inspections * (index < 3) for index, name in enumerate(names)]
    builders = {
        "Cost against simpler rules": bar_chart(
            bars(list(names.values()), rates, [number(rate, 4) for rate in rates], 1), f"Cost per {unit}"
        )
    }
    if len(table) > 1:
        table = sorted(table, key=lambda row: row["period"])
        traces = [
            line(column("period"), column("total_cost_rate"), "With inspections", mode="lines+markers"),
            best(result["period"], result["total_cost_rate"], "Advised"),
        ]
        builders["Cost by inspection period"] = chart(traces, age_title(unit, "Period"), f"Cost per {unit}")
    return builders
