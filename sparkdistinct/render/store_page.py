"""A store's answers as sections of an HTML page: charts, with the numbers under them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from sparkdistinct.render import store_charts
from sparkdistinct.render.page import (
    Html,
    aside,
    bullets,
    escape,
    figure,
    heading,
    page,
    paragraph,
    table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pyspark.sql import DataFrame

Group: TypeAlias = tuple[str, pd.DataFrame]  # its name and its rows

MAX_GROUPS = 8
MAX_ROWS = 1000

HEADINGS = {
    "count": "Count",
    "rolling": "Rolling windows",
    "change": "Change",
    "stickiness": "Stickiness",
    "lifecycle": "New, returning and lapsed",
    "retention": "Retention",
    "overlap": "Overlap",
    "funnel": "Funnel",
}
# The columns before `estimate` that are no groups, besides `period`.
_OWN_COLUMNS = {
    "rolling": ("window_days",),
    "change": ("window_days", "previous", "current"),
    "stickiness": ("day_count", "window_count"),
    "lifecycle": ("lifecycle",),
    "retention": ("cohort", "periods_later", "cohort_size"),
    "funnel": ("step", "name"),
}
_BOUNDS = ("estimate", "lower", "upper")
_RATIOS = ("share", "step_share", "jaccard", "relative")
_TREND = "Bands are the error bounds. A line is dotted where it lacks some periods."
_MEANINGS = {
    "rolling": "Each point covers the window of days that ends on its date. ",
    "change": "Each point is the change from the period before. ",
    "stickiness": "Each point is a day's share of the window that ends with it. ",
    "lifecycle": "New ones are in no earlier period, and returning ones are in some. Lapsed ones "
    "were in the period before, and are not in this one. ",
}
_KEYS = {
    "retention": "A row is the cohort that was new in one period, with its size. A cell is the "
    "percentage of it that was seen again. * lacks some periods, and ? lacks all.",
    "funnel": "A bar counts those in its step and in all the steps above it, in any order of time.",
}


def store_page(
    title: str,
    scope: Sequence[str],
    answers: Mapping[str, pd.DataFrame],
    notes: Mapping[str, Sequence[str]],
) -> str:
    """Return the page. Answers and their notes are under the names of `Store`'s methods."""
    parts = [bullets(*scope)]
    for question, answer in answers.items():
        parts += [heading(HEADINGS[question]), *map(paragraph, notes.get(question, ()))]
        if answer.empty or not _has_chart(question, answer):
            parts += numbers(question, answer)
            continue
        groups = groups_of(answer, group_columns(question, answer))
        groups.sort(key=lambda group: -_size(question, group[1]))
        if len(groups) > MAX_GROUPS:
            parts.append(
                paragraph(f"The {MAX_GROUPS} largest of {len(groups):,} groups are drawn.")
            )
        parts += section(question, groups[:MAX_GROUPS], answer)
    return page(title, *parts)


def section(question: str, groups: Sequence[Group], rows: pd.DataFrame) -> Iterator[Html]:
    """Return the charts of the groups, in their order, and the rows as a table that unfolds."""
    yield aside(_KEYS.get(question) or _MEANINGS.get(question, "") + _TREND)
    drawings: list[tuple[str, Callable[[Axes], None]]]
    if question == "count":
        drawings = [("Each period", partial(store_charts.trends, groups))]
    else:
        drawings = [(name or "Total", _drawing(question, group)) for name, group in groups]
    inches = _inches(question, groups[0][1], alone=len(drawings) == 1)
    figures = (figure(draw, title, inches, as_title=True) for title, draw in drawings)
    style = "charts wide" if question == "retention" else "charts"
    yield Html(f'<div class="{style}">{"".join(figures)}</div>')
    summary = escape(f"The numbers: {HEADINGS[question].lower()}")
    yield Html(f"<details><summary>{summary}</summary>{''.join(numbers(question, rows))}</details>")


def group_columns(question: str, answer: pd.DataFrame) -> list[str]:
    before = answer.columns[: list(answer.columns).index("estimate")]
    return [name for name in before if name not in ("period", *_OWN_COLUMNS.get(question, ()))]


def groups_of(answer: pd.DataFrame, by: Sequence[str]) -> list[Group]:
    if not by:
        return [("", answer)]
    groups = answer.groupby(list(by), dropna=False, sort=False)
    return [(group_name(by, values), rows) for values, rows in groups]


def group_name(by: Sequence[str], values: Sequence[Any]) -> str:
    pairs = zip(by, values, strict=True)
    return ", ".join(f"{name} = {'null' if pd.isna(value) else value}" for name, value in pairs)


def numbers(question: str, answer: pd.DataFrame) -> list[Html]:
    shown, groups = answer.head(MAX_ROWS).copy(), group_columns(question, answer)
    ratios = {f"{name}{end}" for name in _RATIOS for end in ("", "_lower", "_upper")}
    ratios |= set(_BOUNDS if question == "stickiness" else ())
    right = [c for c in answer if c not in (*groups, "period", "cohort", "lifecycle", "name")]
    for column in right:
        form = "{:.1%}".format if column in ratios else in_words
        shown[column] = shown[column].map(form, na_action="ignore")
    parts = [table(shown, right=list(map(str, right)))]
    if len(answer) > MAX_ROWS:
        parts.append(paragraph(f"These are the first {MAX_ROWS:,} of {len(answer):,} rows."))
    return parts


def in_words(value: float | Decimal, sign: str = "") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:{sign},.2f}" if abs(value) >= 1 else f"{value:{sign}.3g}"
    return f"{value:{sign},f}" if isinstance(value, Decimal) else f"{value:{sign},}"


def collected(answer: DataFrame) -> pd.DataFrame:
    # Not toPandas, which would turn a column of counts into floats if one of them is null.
    return pd.DataFrame(answer.collect(), columns=answer.columns, dtype=object)


def _has_chart(question: str, answer: pd.DataFrame) -> bool:
    return question == "retention" or ("period" in answer) != (question == "funnel")


def _size(question: str, group: pd.DataFrame) -> float:
    column = {"change": "current", "stickiness": "day_count"}.get(question, "estimate")
    return float(np.nansum(store_charts.floats(group[column])))


def _drawing(question: str, group: pd.DataFrame) -> Callable[[Axes], None]:
    if question == "retention":
        return partial(store_charts.heat_map, group)
    if question == "funnel":
        return partial(store_charts.funnel, group)
    if question == "lifecycle":
        lines = [(str(name), rows) for name, rows in group.groupby("lifecycle", sort=False)]
    elif "window_days" in group:
        windows = group.groupby("window_days")
        lines = [(f"{days} day{'s' * (days != 1)}", rows) for days, rows in windows]
    else:
        lines = [("", group)]
    return partial(store_charts.trends, lines, percent=question == "stickiness")


def _inches(question: str, group: pd.DataFrame, alone: bool) -> tuple[float, float]:
    """A chart is drawn at about the size at which it is seen, so that its text stays legible."""
    width = 5.2 if alone else 4.2
    if question == "retention":
        return width, 1 + 0.2 * max(min(group["cohort"].nunique(), store_charts.MAX_COHORTS), 4)
    return width, 0.5 + 0.6 * len(group) if question == "funnel" else 3.0
