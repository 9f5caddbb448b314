"""Plotly figures as plain data. Lines differ in dash as well as in colour, which is Okabe and Ito's palette."""

from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Trace = dict[str, Any]

BLUE, ORANGE, GREEN, BLACK, GREY = "#0072b2", "#d55e00", "#009e73", "#1b1f24", "#6b7280"
_STYLES = [
    (BLUE, "solid"),
    (ORANGE, "dash"),
    (GREEN, "dashdot"),
    ("#cc79a7", "longdash"),
    ("#e69f00", "longdashdot"),
    ("#56b4e9", "dot"),
]
HATCHES = ["", "/", ".", "x", "-", "+"]


def style(number: int) -> tuple[str, str]:
    return _STYLES[number % len(_STYLES)]


def text(users_text: object) -> str:
    """Plotly reads a subset of HTML in labels, and decodes these entities."""
    return escape(str(users_text), quote=False)


def numbers(values: ArrayLike) -> list[float | None]:
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values, "float64")]


def line(name: str, x: Iterable[Any], y: ArrayLike, colour: str, dash: str = "solid", shape: str = "linear") -> Trace:
    values = numbers(y)
    return {
        "type": "scatter",
        "mode": "lines" if len(values) > 12 else "lines+markers",
        "name": text(name),
        "x": list(x),
        "y": values,
        "line": {"color": colour, "dash": dash, "shape": shape, "width": 2},
    }


def band(name: str, x: Iterable[Any], low: ArrayLike, high: ArrayLike, opacity: float) -> list[Trace]:
    edge = {"type": "scatter", "mode": "lines", "x": list(x), "line": {"width": 0, "shape": "hvh"}, "legendgroup": name}
    filled = {"fill": "tonexty", "fillcolor": f"rgba(0,114,178,{opacity})"}
    return [
        edge | {"y": numbers(low), "name": name, "showlegend": False, "hovertemplate": "from %{y}"},
        edge | filled | {"y": numbers(high), "name": name, "hovertemplate": "to %{y}"},
    ]


def figure(traces: list[Trace], x_title: str, y_title: str, x_axis: dict[str, Any] | None = None) -> dict[str, Any]:
    font = {"size": 13}
    axis = {"automargin": True, "gridcolor": "#e8eaed", "zerolinecolor": "#9aa0a6"}
    layout = {
        "xaxis": axis | {"title": {"text": text(x_title), "standoff": 8, "font": font}} | (x_axis or {}),
        "yaxis": axis | {"title": {"text": text(y_title), "standoff": 8, "font": font}, "separatethousands": True},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "showlegend": True,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": BLACK},
        "hovermode": "x unified",
        "dragmode": False,  # so that a finger scrolls the page
        "height": 340,
    }
    return {"data": traces, "layout": layout}


def clock_labels(times: pd.Series, timezone: str) -> list[str]:
    """Local times, with the zone's name on the hour that a clock change repeats."""
    local = times.dt.tz_convert(timezone)
    plain = local.dt.strftime("%H:%M")
    return list(plain.where(~plain.duplicated(keep=False), local.dt.strftime("%H:%M %Z")))


def clock_axis(labels: list[str]) -> dict[str, Any]:
    ticks = [label for label in labels if label in {f"{hour:02d}:00" for hour in range(0, 24, 6)}]
    return {"type": "category", "tickvals": ticks, "tickangle": 0, "ticks": "outside"}


def date_axis(days: int) -> dict[str, Any]:
    every_day = {"dtick": 86_400_000 * -(-days // 4), "tickformat": "%d %b"} if days <= 16 else {}
    return {"type": "date", "ticks": "outside", "hoverformat": "%a %d %b %Y"} | every_day
