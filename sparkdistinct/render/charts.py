"""Draws a store's answers: trend lines with error bands, bars, and a retention heat map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparkdistinct.render.page import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Unlike hues come first, since most charts have three lines. The shapes tell the rest apart.
LINE_COLOURS = tuple(COLOURS[n] for n in (0, 4, 1, 3, 5, 7, 2, 6))
_BAR_COLOUR = COLOURS[2]  # light, so that a black error bar shows on it
_MARKERS = "os^Dv<>p"
MAX_COHORTS = 24
_MAX_MARKED = 31  # periods; beyond that, points would hide the line


def trends(lines: Sequence[tuple[str, pd.DataFrame]], axes: Axes, percent: bool = False) -> None:
    """Draw each named answer, which has one row for each period."""
    from matplotlib.ticker import FuncFormatter

    periods = list(dict.fromkeys(str(period) for _, rows in lines for period in rows["period"]))
    drawn = []
    for (_, rows), colour, marker in zip(lines, LINE_COLOURS, _MARKERS, strict=False):
        places = pd.Index(periods).get_indexer(pd.Index(rows["period"].map(str)))
        estimate, lower, upper = _bounded(rows)
        complete = np.where(floats(rows["missing_periods"]) > 0, np.nan, estimate)
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4}
        axes.fill_between(places, lower, upper, color=colour, alpha=0.18, linewidth=0)
        axes.plot(places, estimate, ":", mfc="white", markevery=_marked(estimate), **style)
        drawn += axes.plot(places, complete, linewidth=1.8, markevery=_marked(complete), **style)
    ticks = np.unique(np.linspace(0, len(periods) - 1, 3).round().astype(int))
    axes.set_xticks(ticks, [periods[tick].replace("T", "\n") for tick in ticks])
    axes.set_xlim(-0.5, len(periods) - 0.5)
    bottom, top = axes.get_ylim()
    if any((floats(rows["lower"]) < 0).any() for _, rows in lines):
        axes.axhline(0, color="#1c2430", linewidth=0.8)
    else:
        bottom = 0
    axes.set_ylim(bottom, max(0.01 if percent else 1, 1.03 * top))
    axes.locator_params(axis="y", integer=not percent, nbins=5)
    axes.yaxis.set_major_formatter(FuncFormatter(_percent if percent else _short))
    if names := [clipped(name) for name, _ in lines if name]:
        longest = max(map(len, names))
        columns = 3 if longest <= 9 else 2 if longest <= 17 else 1
        spacing = {"columnspacing": 1, "handletextpad": 0.4, "borderaxespad": 0, "ncols": columns}
        axes.legend(drawn, names, loc="lower left", bbox_to_anchor=(0, 1), **spacing)


def heat_map(group: pd.DataFrame, axes: Axes, unit: str = "period") -> None:
    cohorts = list(dict.fromkeys(group["cohort"]))
    if len(cohorts) > MAX_COHORTS:
        axes.set_title(f"The last {MAX_COHORTS} of {len(cohorts):,} cohorts", fontsize=9)
    place = {cohort: y for y, cohort in enumerate(cohorts[-MAX_COHORTS:])}
    cells = group[group["cohort"].isin(place)].pipe(records)
    shares = np.full((len(place), 1 + max(cell["periods_later"] for cell in cells)), np.nan)
    font = 9 if max(shares.shape) <= 8 else 7.5 if shares.shape[1] <= 14 else 5
    labels = []
    for cell in cells:
        x, y, share = cell["periods_later"], place[cell["cohort"]], cell["share"]
        if x == 0:
            size = cell.get("cohort_size", cell["estimate"])
            labels.append(str(cell["cohort"]) + ("" if size is None else f" ({_short(size)})"))
        text = "?" if cell["estimate"] is None else ""
        if share is not None:
            shares[y, x], text = share, f"{100 * share:.0f}" + "*" * (cell["missing_periods"] > 0)
        colour = "white" if shares[y, x] > 0.6 else "black"
        size = font * (0.8 if len(text) > 3 and font < 9 else 1)
        axes.text(x, y, text, ha="center", va="center", color=colour, fontsize=size)
    rows, columns = shares.shape
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    axes.pcolormesh(*edges, shares, cmap="Blues", vmin=0, vmax=1)
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.set_yticks(range(rows), labels, fontsize=max(font, 7.5))
    axes.set_xticks(range(0, columns, 1 + columns // 16))
    axes.set_xlabel(f"{unit}s later")


def bars(labels: Sequence[str], rows: pd.DataFrame, axes: Axes, percent: bool = False) -> None:
    """Draw a horizontal bar for each row, with its error bar, under its label."""
    from matplotlib.ticker import FuncFormatter

    estimate, lower, upper = _bounded(rows)
    errors = np.abs([estimate - lower, upper - estimate])
    axes.barh(range(len(rows)), estimate, height=0.4, xerr=errors, color=_BAR_COLOUR)
    for y, label in enumerate(labels):
        place = axes.get_yaxis_transform()  # across the axes, and down the data
        axes.text(0.01, y - 0.26, label, transform=place, fontsize=9, in_layout=False)
    axes.set_ylim(len(rows) - 0.6, -0.7)
    axes.set_xlim(min(0, axes.get_xlim()[0]), max(0.01 if percent else 1, axes.get_xlim()[1]))
    axes.set_yticks([])
    axes.locator_params(axis="x", integer=not percent, nbins=5)
    axes.xaxis.set_major_formatter(FuncFormatter(_percent if percent else _short))


def histogram(column: str, label: str, rows: pd.DataFrame, axes: Axes) -> None:
    """Draw an upright bar for each number in the column, with its error bar."""
    from matplotlib.ticker import FuncFormatter

    estimate, lower, upper = _bounded(rows)
    errors = np.abs([estimate - lower, upper - estimate])
    places, thin = floats(rows[column]), {"linewidth": 0.8}
    axes.bar(places, estimate, yerr=errors, color=_BAR_COLOUR, error_kw=thin)
    axes.set(xlabel=label, xlim=(0.3, places.max() + 0.7), ylim=(0, max(1, axes.get_ylim()[1])))
    axes.set_xticks(places[:: 1 + (len(places) - 1) // 10])
    axes.locator_params(axis="y", integer=True, nbins=5)
    axes.yaxis.set_major_formatter(FuncFormatter(_short))


def records(rows: pd.DataFrame) -> list[dict[Any, Any]]:
    """Return the rows as Python values, with None for every kind of null."""
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def floats(column: pd.Series[Any]) -> np.ndarray[Any, Any]:
    return column.to_numpy(dtype=float, na_value=np.nan)


def _bounded(rows: pd.DataFrame) -> list[np.ndarray[Any, Any]]:
    return [floats(rows[name]) for name in ("estimate", "lower", "upper")]


def _marked(values: np.ndarray[Any, Any]) -> list[bool]:
    """In a long line, only a point with no neighbour needs a marker to be seen."""
    there = np.pad(~np.isnan(values), 1)
    alone = ~there[:-2] & ~there[2:]
    return [bool(mark) for mark in alone | (len(values) <= _MAX_MARKED)]


def clipped(name: str, length: int = 36) -> str:
    return name if len(name) <= length else f"{name[: length - 1]}…"


def _short(number: float, _: object = None) -> str:
    for size, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(number) >= size:
            return f"{float(f'{number / size:.3g}'):g}{suffix}"
    return f"{number:g}"


def _percent(share: float, _: object = None) -> str:
    return f"{100 * share:g}%"
