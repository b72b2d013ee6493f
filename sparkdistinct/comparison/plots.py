"""The plots of a comparison. A method has the same colour and marker in each."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparkdistinct.comparison.contenders import DEFAULT_APPROX, EXACT, OUR_EXACT
from sparkdistinct.render import page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES = (5.2, 4.6)
# Ours are filled and the built-ins hollow. cvm is the larger, as kmv often lies on top of it.
_MARKS = {
    "cvm": (page.COLOURS[2], "o", 11),
    "kmv": (page.COLOURS[0], "o", 6),
    "mom": (page.COLOURS[1], "D", 6),
    "cpc": ("#6a3d9a", "X", 9),
    "cvm (fresh coins)": (page.COLOURS[3], "P", 8),
    DEFAULT_APPROX: (page.COLOURS[5], "v", 8),
    "approx_count_distinct": (page.COLOURS[4], "^", 8),
    "hll_sketch_agg": (page.COLOURS[6], "s", 8),
    "theta_sketch_agg": (page.COLOURS[7], "p", 9),
    EXACT: ("black", "*", 11),
    OUR_EXACT: ("black", "*", 11),
}
_LABELS = {"seconds": "Time (seconds)", "bytes": "Size of a sketch (bytes)"}


def figures(summary: pd.DataFrame, table: pd.DataFrame, grouped: bool) -> list[page.Figure]:
    labels = {
        **_LABELS,
        "rms_error": "Root mean square error" if grouped else "Error, without its sign",
    }

    def scatter(x: str, y: str, caption: str) -> page.Figure:
        caption += ". Lower and further left is better. Hollow marks are Spark's built-ins."
        return page.figure(partial(_scatter, summary, x, y, labels), caption, _INCHES)

    if summary["rms_error"].isna().all():
        return [scatter("bytes", "seconds", "Time against size")]
    drawn = [
        scatter("seconds", "rms_error", "Error against time"),
        scatter("bytes", "rms_error", "Error against size"),
    ]
    if grouped:
        caption = "Error by group size. A point pools the groups within a factor of about three."
        drawn.append(page.figure(partial(_by_group_size, summary, table), caption, _INCHES))
    return drawn


def _scatter(summary: pd.DataFrame, x: str, y: str, labels: dict[str, str], axes: Axes) -> None:
    from matplotlib.ticker import EngFormatter

    known = summary.dropna(subset=[x, y])
    for row in known.itertuples():
        axes.plot(getattr(row, x), getattr(row, y), linestyle="", **_style(row))
    axes.set(xlabel=labels[x], ylabel=labels[y])
    axes.set_xlim(0, 1.08 * known[x].max())
    if x == "bytes":
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    if y == "rms_error":
        _error_axis(axes, known[y].max())
    else:
        axes.set_ylim(0, 1.08 * known[y].max())
    _legend(axes)


def _by_group_size(summary: pd.DataFrame, table: pd.DataFrame, axes: Axes) -> None:
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    sizes = table["truth"].astype(float).clip(lower=1)
    points = pd.DataFrame({"size": sizes, "square": table["error"].astype(float) ** 2})
    pooled = points.groupby([table["method"], np.floor(2 * np.log10(sizes))]).mean()
    for row in summary[~summary["method"].isin([EXACT, OUR_EXACT])].itertuples():
        its = pooled.xs(row.method)
        axes.plot(its["size"], np.sqrt(its["square"]), linewidth=1.2, **_style(row))
    axes.set(xscale="log", xlabel="Distinct values in the group", ylabel="Root mean square error")
    axes.set_xlim(10 ** np.floor(np.log10(sizes.min())), 10 ** np.floor(np.log10(sizes.max()) + 1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _error_axis(axes, np.sqrt(pooled["square"].max()))
    _legend(axes)


def _style(row: Any) -> dict[str, Any]:
    colour, marker, size = _MARKS[row.method]
    return {
        "label": row.method,
        "color": colour,
        "marker": marker,
        "markersize": size,
        "markerfacecolor": "none" if row.builtin else colour,
        "markeredgewidth": 1.4,
        "clip_on": False,  # an exact answer lies on the axis
        "zorder": 3,
    }


def _error_axis(axes: Axes, greatest: float) -> None:
    """A square-root scale has room for zero, and spreads small errors beside a large one."""
    axes.set_yscale("function", functions=(_signed_root, lambda root: root * np.abs(root)))
    steps = [digit * 10.0**power for power in range(-4, 4) for digit in (1, 2, 5)]
    top = next((step for step in steps if step >= max(greatest, 0.01)), greatest)
    ticks = [0.0, *(step for step in steps if top / 70 < step <= top)]
    axes.set_yticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    axes.set_ylim(0, top)


def _signed_root(error: Any) -> Any:
    return np.sign(error) * np.sqrt(np.abs(error))


def _legend(axes: Axes) -> None:
    axes.figure.legend(loc="outside lower center", ncols=2, fontsize=9.5)
