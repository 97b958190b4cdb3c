"""A fit against the lives that it was fitted to."""

import math
from typing import Any

from app.dashboard.charts.common import BAND, BLUE, GREY, INK, RED, Chart, age_title, chart, line, plain, points

_PERCENTS = (0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 50, 63.2, 90, 99, 99.9)


def fit_charts(result: dict[str, Any], unit: str) -> dict[str, Chart]:
    """By title. A fit that an earlier release stored has none."""
    plots = result.get("plots") or {}
    charts = {}
    if plots.get("weibull") and plots["weibull"]["seen"]["ages"]:
        charts["Weibull probability plot"] = _probability_plot(plots["weibull"], unit)
    if plots.get("survival"):
        charts["Survival against the record"] = _survival(plots["survival"], unit)
    if plots.get("paths"):
        charts["The lives' paths"] = _paths(plots["paths"], unit, result["signal"])
    return charts


def _band(ages: list[float], low: list[float], high: list[float], name: str) -> dict[str, Any]:
    filled = {"fill": "toself", "fillcolor": BAND, "line": {"width": 0}, "hoverinfo": "skip"}
    return line(ages + ages[::-1], low + high[::-1], name) | filled


def _on_paper(shares: list[float]) -> list[float]:
    """The scale on which a Weibull is a straight line."""
    return [math.log(-math.log1p(-min(max(share, 1e-12), 1 - 1e-12))) for share in shares]


def _probability_plot(plot: dict[str, Any], unit: str) -> Chart:
    seen = _on_paper(plot["seen"]["failed"])
    hover = {"customdata": plot["seen"]["failed"], "hovertemplate": "%{customdata:.1%} by %{x}<extra></extra>"}
    traces = [
        _band(plot["ages"], _on_paper(plot["p05"]), _on_paper(plot["p95"]), "90% bounds"),
        line(plot["ages"], _on_paper(plot["failed"]), f"Weibull, shape {plot['shape']:.3g}", hoverinfo="skip"),
        points(plot["seen"]["ages"], seen, "Failures", **hover),
    ]
    paper = {
        "tickvals": _on_paper([each / 100 for each in _PERCENTS]),
        "ticktext": [f"{each:g}%" for each in _PERCENTS],
        "range": [min(seen) - 1, max(max(seen) + 0.6, 0.2)],
    }
    ages = {
        "type": "log",
        "range": [math.log10(plot["ages"][0]), math.log10(plot["ages"][-1])],
        "minorloglabels": "complete",
    }
    return chart(traces, age_title(unit), "Failed by then", y=paper, x=ages)


def _survival(plot: dict[str, Any], unit: str) -> Chart:
    seen = line(plot["seen"]["ages"], plot["seen"]["survival"], "Product-limit estimate", INK, "dot")
    seen["line"]["shape"] = "hv"
    traces = [line(plot["ages"], plot["survival"], "The model"), seen]
    return chart(
        traces, age_title(unit), "Still working", y={"tickformat": ".0%", "hoverformat": ".1%", "range": [0, 1.02]}
    )


def _paths(plot: dict[str, Any], unit: str, signal: dict[str, Any]) -> Chart:
    traces = []
    if band := plot["band"]:
        traces.append(_band(band["ages"], band["p05"], band["p95"], "The model's 90%"))
    for name, colour, dash, has_failed in (("Failed", INK, "solid", True), ("Did not fail", GREY, "dot", False)):
        lives = [life for life in plot["lives"] if life["failed"] == has_failed]
        for life in lives:
            style = {"line": {"color": colour, "dash": dash, "width": 1}, "text": plain(life["asset_id"])}
            traces.append(
                line(life["ages"], life["values"], name, legendgroup=name, showlegend=life is lives[0]) | style
            )
    if band:
        traces.append(line(band["ages"], band["median"], "Its median", BLUE))
    if (threshold := signal.get("threshold")) is not None:
        longest = max(life["ages"][-1] for life in plot["lives"])
        traces.append(line([0, longest], [threshold, threshold], "Threshold", RED, "dash"))
    return chart(traces, age_title(unit), signal.get("unit") or "Signal")
