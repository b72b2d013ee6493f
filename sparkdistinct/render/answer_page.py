"""A store's answer as a page, or a section of one: charts, with the numbers under them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sparkdistinct.render.charts import floats, records
from sparkdistinct.render.layouts import LAYOUTS, TOTAL, Group
from sparkdistinct.render.page import Figure, Table, fill, table
from sparkdistinct.render.wording import in_words

MAX_GROUPS = 8
MAX_ROWS = 1000

_LABELS = ("period", "cohort", "lifecycle", "name", "user", "time")
_RATIOS = ("share", "step_share", "jaccard", "relative", "rate", "lift")


class Section(NamedTuple):
    heading: str
    notes: Sequence[str]
    key: str
    figures: list[Figure]
    numbers: Table
    row_count: int
    is_wide: bool
    is_open: bool


def answer_page(
    title: str, scope: Sequence[str], question: str, answer: pd.DataFrame, notes: Sequence[str]
) -> str:
    """Return the page. `question` is the name of the `Store` method that gave the answer."""
    if question == "funnel" and "median_seconds" in answer:
        question = "ordered_funnel"
    groups = groups_of(answer, group_columns(question, answer))
    if len(groups) > MAX_GROUPS or question != "experiment":  # whose arms keep their order
        groups.sort(key=lambda group: -np.nansum(floats(group[1][LAYOUTS[question].size])))
    if len(groups) > MAX_GROUPS:
        notes = [*notes, f"The {MAX_GROUPS} largest of {len(groups):,} groups are drawn."]
    part = section(question, groups[:MAX_GROUPS], answer, notes=notes)
    return fill("answer.html", title=title, scope=scope, section=part._replace(is_open=True))


def section(
    question: str,
    groups: Sequence[Group],
    rows: pd.DataFrame,
    *,
    unit: str = "period",
    notes: Sequence[str] = (),
) -> Section:
    """Return the charts of the groups, in their order, and the rows as a table."""
    layout = LAYOUTS[question]
    return Section(
        layout.heading,
        notes,
        layout.key.format(unit=unit),
        list(layout.draw(groups, unit)) if groups else [],
        _numbers(question, rows),
        len(rows),
        is_wide=question == "retention",
        is_open=False,
    )


def group_columns(question: str, answer: pd.DataFrame) -> list[str]:
    layout = LAYOUTS[question]
    before = answer.columns[: list(answer.columns).index(layout.first_number)]
    return [name for name in before if name not in ("period", *layout.own_columns)]


def groups_of(answer: pd.DataFrame, by: Sequence[str]) -> list[Group]:
    if not by:
        return [] if answer.empty else [(TOTAL, answer)]
    groups = answer.groupby(list(by), dropna=False, sort=False)
    return [(group_name(by, values), rows) for values, rows in groups]


def group_name(by: Sequence[str], values: Sequence[Any]) -> str:
    pairs = zip(by, values, strict=True)
    return ", ".join(f"{name} = {'null' if pd.isna(value) else value}" for name, value in pairs)


def _numbers(question: str, answer: pd.DataFrame) -> Table:
    ratios = {f"{name}{end}" for name in _RATIOS for end in ("", "_lower", "_upper")}
    ratios |= {"estimate", "lower", "upper"} if question == "stickiness" else set()
    labels = {*group_columns(question, answer), *_LABELS}

    def cell(column: str, value: Any) -> Any:
        if value is None or column in labels or isinstance(value, str):
            return value
        return f"{value:.1%}" if column in ratios else in_words(value)

    rows = [[cell(*pair) for pair in row.items()] for row in records(answer.head(MAX_ROWS))]
    cells = pd.DataFrame(rows, columns=answer.columns, dtype=object)
    return table(cells, right=set(answer.columns) - labels)
