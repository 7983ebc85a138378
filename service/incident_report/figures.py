"""Plots as plotly.js figures. Colours are the names of the page's variables, which charts.js fills in."""

import html
import math
from typing import Any

import numpy as np

from adapters.documents import Document
from engine.basics.arrays import Floats
from engine.reports.charts.plot import Plot, Role, Series


def _line(colour: str, width: float, dash: str = "solid", **more: Any) -> Document:
    return {"mode": "lines", "line": {"color": colour, "width": width, "dash": dash}, **more}


def _marker(colour: str, symbol: str, size: float) -> Document:
    return {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": size}}


# No two roles in one chart differ by colour alone.
_STYLES: dict[Role, Document] = {
    "boundary": _line("text", 2, showlegend=False),
    "other_boundary": _line("muted", 1, showlegend=False),
    "threshold": _line("text", 2),
    "curve": _line("text", 2),
    "other_curve": _line("muted", 1),
    "allowance": _line("muted", 1, "dash"),
    "line": _line("muted", 2, "dash") | _marker("muted", "square", 6) | {"mode": "lines+markers"},
    "transit": _line("accent", 1.5, "2px,3px", hoverinfo="skip"),
    "path": _marker("accent", "circle", 6),
    "doubtful": _marker("accent", "circle-open", 7),
    "others": _marker("muted", "square-open", 9),
    "beyond": _marker("text", "diamond-open", 13),
    "misled": _marker("text", "x-open", 11),
    "judged": {"mode": "markers", "marker": {"symbol": "diamond", "size": 13, "line": {"color": "panel", "width": 1}}},
    "a": _line("text", 1.5),
    "b": _line("accent", 1.5, "7px,3px"),
    "c": _line("muted", 2, "2px,2px"),
    "residual": _line("muted", 1, "10px,3px,2px,3px"),
    "neutral": _line("muted", 1),
    "fault": _line("muted", 8),
    "inside": _line("line", 16),
    "asserted": _line("text", 2),
    "due": _marker("text", "diamond-open", 13),
    "trip": _marker("text", "triangle-down", 12),
    "opened": _marker("text", "square-open", 10),
    "closed": _marker("text", "square", 10),
}
_AXIS = {"gridcolor": "line", "zerolinecolor": "muted", "linecolor": "line", "automargin": True, "showline": True}
_MARK_LANES, _LANE_PX = 3, 14
_BURST_MS = 10
# So few frames would make a line that says more than they do.
_SPARSE = 12


def figure(plot: Plot, level: str = "normal") -> Document:
    """`level` colours the judged point, for a verdict that is abnormal."""
    layout: Document = {
        "height": {"time": 130 + 135 * len(plot.y_titles), "timeline": 110 + 24 * len(plot.rows)}.get(plot.kind, 420),
        "margin": {"l": 56, "r": 12, "t": 12, "b": 40},
        "font": {"family": "system-ui, sans-serif", "color": "text"},
        "paper_bgcolor": "panel",
        "plot_bgcolor": "panel",
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "yref": "container", "y": 0, "yanchor": "bottom", "tracegroupgap": 0},
        "modebar": {"bgcolor": "panel", "color": "muted", "activecolor": "text"},
        "hoverlabel": {"bgcolor": "panel", "bordercolor": "muted", "font": {"color": "text"}, "namelength": -1},
        "xaxis": _axis(plot.x_title, plot.x_range, "x" in plot.logarithmic),
        "yaxis": _axis(plot.y_titles[0], plot.y_range, "y" in plot.logarithmic),
        "annotations": [
            _note(text, x, math.log10(y) if "y" in plot.logarithmic else y, xanchor="right")
            for x, y, text in plot.labels
        ],
    }
    if plot.kind == "impedance":
        layout["yaxis"]["scaleanchor"] = "x"
    elif plot.kind == "time":
        _lay_out_panels(layout, plot)
    elif plot.kind == "timeline":
        rows = {"tickvals": list(range(len(plot.rows))), "ticktext": list(map(_text, plot.rows))}
        layout["yaxis"] |= rows | {"range": [len(plot.rows) - 0.4, -0.6], "zeroline": False, "fixedrange": True}
        layout["yaxis"] |= {"showgrid": False, "ticklabelstandoff": 6}

    data, named = [], set()
    for series in plot.series:
        if np.isfinite(series.x + series.y).any():
            trace = _trace(plot, series, "text" if level == "normal" else level)
            data.append(trace | ({"showlegend": False} if series.name in named else {}))
            named.add(series.name)
    return {"data": data, "layout": layout}


def _text(text: str) -> str:
    """plotly.js reads tags in its labels, and fills in what follows a percent sign."""
    return html.escape(text, quote=False).replace("%", "&#37;")


def _numbers(values: Floats, digits: int = 5) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values.tolist()]


def _axis(title: str, span: tuple[float, float] | None, logarithmic: bool = False) -> Document:
    axis: Document = _AXIS | {"title": {"text": _text(title), "standoff": 6}, "exponentformat": "none"}
    if span:
        axis["range"] = _numbers(np.log10(span) if logarithmic else np.array(span), 8)
    if not (logarithmic and span):
        return axis | {"type": "linear"}
    return axis | {"type": "log", "dtick": "D2" if span[1] < 3000 * span[0] else 1, "minorloglabels": "complete"}


def _note(text: str, x: float, y: float, **more: Any) -> Document:
    place = {"x": float(x), "y": float(y), "yanchor": "bottom", "showarrow": False, "borderpad": 0}
    return {"text": _text(text), "font": {"color": "muted"}, **place, **more}


def _trace(plot: Plot, series: Series, judged_colour: str) -> Document:
    trace = {"type": "scatter", "name": _text(series.name), "legendgroup": _text(series.name), **_STYLES[series.role]}
    trace |= {"x": _numbers(series.x, 8 if plot.kind in ("time", "timeline") else 5), "y": _numbers(series.y)}
    if series.role == "judged":
        trace["marker"] = trace["marker"] | {"color": judged_colour}
    if series.at_ms is not None:
        trace |= {"customdata": _numbers(series.at_ms), "hovertemplate": "%{x}, %{y} at %{customdata:.0f} ms"}
    if plot.kind == "timeline":
        trace["hovertemplate"] = "%{x:.0f} ms"
    if plot.kind == "time":
        trace["yaxis"] = f"y{series.panel + 1}".removesuffix("1")
        start_ms, end_ms = plot.x_range or (-math.inf, math.inf)
        if ((series.x >= start_ms) & (series.x <= end_ms)).sum() < _SPARSE:
            trace |= {"mode": "lines+markers", "marker": {"color": trace["line"]["color"], "size": 4}}
    return trace


def _lay_out_panels(layout: Document, plot: Plot) -> None:
    count = len(plot.y_titles)
    for panel, title in enumerate(plot.y_titles):
        domain = [1 - (panel + 1) / count + 0.09 * (panel < count - 1), 1 - panel / count]
        layout[f"yaxis{panel + 1}".removesuffix("1")] = _axis(title, None) | {"domain": domain, "rangemode": "tozero"}
    layout["xaxis"] |= {"anchor": f"y{count}".removesuffix("1"), "zeroline": False}
    layout["hovermode"] = "x unified"
    upright = {"yref": "paper", "y0": 0, "y1": 1}
    shade = upright | {"type": "rect", "fillcolor": "muted", "opacity": 0.12, "line": {"width": 0}, "layer": "below"}
    layout["shapes"] = [shade | {"x0": start_ms, "x1": end_ms} for start_ms, end_ms in plot.shaded_ms]
    layout["margin"]["t"] = 8 + _LANE_PX * min(max(len(plot.marks), 1), _MARK_LANES)
    for number, mark in enumerate(plot.marks):
        rule = {"type": "line", "x0": mark.at_ms, "x1": mark.at_ms, "line": {"color": "muted", "width": 1}}
        layout["shapes"].append(upright | rule)
        # Of a burst of marks, only as many are named as there are lanes: the next would be written over the first.
        if number >= _MARK_LANES and mark.at_ms - plot.marks[number - _MARK_LANES].at_ms < _BURST_MS:
            continue
        lane_px = _LANE_PX * (number % _MARK_LANES)
        layout["annotations"].append(_note(mark.text, mark.at_ms, 1, yref="paper", yshift=lane_px))
