"""A store's answers as an HTML page: trend lines with error bands, and a retention heat map."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sparkdistinct.render.page import (
    Html,
    bullets,
    escape,
    figure,
    heading,
    page,
    paragraph,
    side_by_side,
    table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_GROUPS = 8
MAX_ROWS = 1000
MAX_COHORTS = 24

_HEADINGS = {
    "count": "Count",
    "rolling": "Rolling windows",
    "lifecycle": "New, returning and lapsed",
    "retention": "Retention",
    "overlap": "Overlap",
}
_COUNTS = ("estimate", "lower", "upper")
_LABELS = ("period", "window_days", "lifecycle", "cohort", "periods_later")
_TREND = "Bands are the error bounds. A hollow point lacks some periods, and a gap lacks all."
_HEAT = "Each cell is the share of a cohort that was seen again. * lacks some periods; ? lacks all."


def store_page(
    title: str,
    scope: Sequence[str],
    answers: Mapping[str, pd.DataFrame],
    notes: Mapping[str, Sequence[str]],
) -> str:
    """Return the page. Answers and their notes are under the names of `Store`'s methods."""
    parts = [bullets(*scope)]
    for question, answer in answers.items():
        parts += [heading(_HEADINGS[question]), *map(paragraph, notes.get(question, ()))]
        parts += _section(question, answer)
    return page(title, *parts)


def _section(question: str, answer: pd.DataFrame) -> Iterator[Html]:
    rows = _numbers(answer)
    if answer.empty or not {"period", "cohort"} & set(answer.columns):
        yield from rows
        return
    by = [c for c in answer.columns[: list(answer.columns).index("estimate")] if c not in _LABELS]
    groups = _groups(answer, by)
    if len(groups) > MAX_GROUPS:
        yield paragraph(f"The {MAX_GROUPS} largest of {len(groups):,} groups are drawn.")
    groups = groups[:MAX_GROUPS]
    if question == "count":
        drawings = [("", partial(_trends, groups))]
    elif question == "retention":
        drawings = [(name, partial(_heat_map, group)) for name, group in groups]
    else:
        drawings = [(name, partial(_trends, _lines(group))) for name, group in groups]
    key = _HEAT if question == "retention" else _TREND
    if drawings[0][0]:
        yield paragraph(key)
    figures = (figure(draw, name or key) for name, draw in drawings)
    # A lone figure would grow to the page's width, and its text with it.
    limit = ' style="max-width:44rem"' * (len(drawings) == 1)
    yield Html(f"<div{limit}>{side_by_side(*figures)}</div>")
    summary = escape(f"The numbers: {_HEADINGS[question].lower()}")
    yield Html(f"<details><summary>{summary}</summary>{''.join(rows)}</details>")


def _groups(answer: pd.DataFrame, by: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """Return each group's name and rows, the largest first."""
    if not by:
        return [("", answer)]
    groups = [
        (", ".join(f"{c} = {'null' if pd.isna(v) else v}" for c, v in zip(by, key, strict=True)), g)
        for key, g in answer.groupby(by, dropna=False, sort=False)
    ]
    return sorted(groups, key=lambda group: -np.nansum(_floats(group[1]["estimate"])))


def _lines(group: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    if "lifecycle" in group:
        return [(str(name), rows) for name, rows in group.groupby("lifecycle", sort=False)]
    windows = group.groupby("window_days")
    return [(f"{days} day{'s' * (days != 1)}", rows) for days, rows in windows]


def _trends(lines: list[tuple[str, pd.DataFrame]], axes: Axes) -> None:
    from matplotlib.ticker import EngFormatter

    periods = [str(period) for period in lines[0][1]["period"]]
    places, drawn = np.arange(len(periods)), []
    for _, rows in lines:
        estimate, lower, upper = (_floats(rows[column]) for column in _COUNTS)
        size = 4.5 if len(periods) <= 20 else 3.2 if len(periods) <= 90 else 2
        (line,) = axes.plot(places, estimate, marker="o", markersize=size, linewidth=1.5)
        colour, short = line.get_color(), _floats(rows["missing_periods"]) > 0
        axes.fill_between(places, lower, upper, color=colour, alpha=0.2, linewidth=0)
        axes.plot(places[short], estimate[short], "o", color=colour, mfc="white", markersize=size)
        drawn.append(line)
    ticks = np.unique(np.linspace(0, len(periods) - 1, 4).round().astype(int))
    axes.set_xticks(ticks, [periods[tick].replace("T", "\n") for tick in ticks])
    axes.set_xlim(-0.5, len(periods) - 0.5)
    axes.set_ylim(0, max(1, 1.03 * axes.get_ylim()[1]))
    axes.locator_params(axis="y", integer=True)
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    if names := [name if len(name) <= 40 else f"{name[:39]}…" for name, _ in lines if name]:
        longest = max(map(len, names))
        columns = 3 if longest <= 9 else 2 if longest <= 19 else 1
        axes.legend(drawn, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)


def _heat_map(group: pd.DataFrame, axes: Axes) -> None:
    cohorts = list(dict.fromkeys(group["cohort"]))
    if len(cohorts) > MAX_COHORTS:
        axes.set_title(f"The last {MAX_COHORTS} of {len(cohorts):,} cohorts", fontsize=9)
    place = {cohort: y for y, cohort in enumerate(cohorts[-MAX_COHORTS:])}
    cells: list[Any] = list(group[group["cohort"].isin(place)].itertuples())
    shares = np.full((len(place), 1 + max(cell.periods_later for cell in cells)), np.nan)
    font = 9 if max(shares.shape) <= 9 else 6.5 if max(shares.shape) <= 16 else 5
    labels = []
    for cell in cells:
        x, y = cell.periods_later, place[cell.cohort]
        if x == 0:
            labels.append(
                f"{cell.cohort}" + f" ({cell.estimate or 0:,})" * (cell.estimate is not None)
            )
        shares[y, x] = np.nan if cell.share is None else cell.share
        text = (
            ""
            if cell.share is None
            else f"{100 * cell.share:.0f}" + "*" * (cell.missing_periods > 0)
        )
        colour = "white" if shares[y, x] > 0.6 else "black"
        text = "?" if cell.estimate is None else text
        axes.text(x, y, text, ha="center", va="center", color=colour, fontsize=font)
    rows, columns = shares.shape
    axes.pcolormesh(
        np.arange(columns + 1) - 0.5,
        np.arange(rows + 1) - 0.5,
        shares,
        cmap="Blues",
        vmin=0,
        vmax=1,
    )
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.set_yticks(range(rows), labels, fontsize=max(font, 7))
    axes.set_xticks(range(columns))
    axes.set(xlabel="periods later (cells in %)", ylabel="cohort (its size)")


def _numbers(answer: pd.DataFrame) -> list[Html]:
    shown = answer.head(MAX_ROWS).copy()
    first = list(answer.columns).index("estimate")
    for column in answer.columns[first:]:
        if column != "exact":
            form = "{:,}" if column in (*_COUNTS, "missing_periods") else "{:.1%}"
            shown[column] = shown[column].map(form.format, na_action="ignore")
    shown["exact"] = shown["exact"].map({True: "yes", False: "no"})
    parts = [table(shown, right=[*answer.columns[first:], "window_days", "periods_later"])]
    if len(answer) > MAX_ROWS:
        parts.append(paragraph(f"These are the first {MAX_ROWS:,} of {len(answer):,} rows."))
    return parts


def _floats(column: pd.Series[Any]) -> np.ndarray[Any, Any]:
    return column.to_numpy(dtype=float, na_value=np.nan)
