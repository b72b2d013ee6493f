"""A comparison as text for a terminal, as a notebook cell and as a page."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from sparkdistinct.comparison.scores import Scores
from sparkdistinct.render import comparison_plots, page, tables

SHOWN_GROUPS = 50

_WRAP_AT = re.compile(r" (?=\()|(?<=count_)|(?<=sketch_)")  # in a method's name
_NUMBERS = ["estimate", "error", "lower", "upper", "rms error", "worst error", "covered"]
_NUMBERS += ["seconds", "range", "bytes", "mean bytes"]
_METHOD = (
    "Every method ran once to warm up, and was then timed in rounds, each in a shuffled order or "
    "in the last one's reverse. A time is the median, for the whole query with its reading. A win "
    "on speed is by 5% or more, and in every run.",
    "Each built-in, the default approx_count_distinct aside, has its least size that meets epsilon "
    "and delta. Those sizes are powers of two, so it is often more accurate than was asked.",
    "Spark's built-ins give no interval. The bytes of approx_count_distinct are its buffer in "
    "memory, which cannot be stored. Fresh coins leave no sketch.",
    "cvm and kmv are one estimator, so their counts are equal. A cvm sketch also keeps the values.",
)


def as_text(found: Scores) -> str:
    heading = tables.to_text(pd.DataFrame(columns=[found._title]))  # spells out control characters
    table = tables.to_text(_overview(found), counts=_NUMBERS)
    said = ("\n".join(map(_wrapped, lines)) for lines in (found.verdict, found.notes))
    return "\n".join([heading, table, "\n\n".join(said)])


def for_notebook(found: Scores) -> str:
    table = page.table(_overview(found), right=_NUMBERS)
    title = f"<p><b>{page.escape(found._title)}</b></p>"
    # Jupyter would otherwise read text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}'
        f"{page.bullets(*found.verdict, *found.notes)}</div>"
    )


def whole_page(found: Scores) -> str:
    parts = [
        page.bullets(*found.verdict),
        page.heading("Methods"),
        page.table(_overview(found), right=_NUMBERS),
    ]
    if len(found.table):
        plots = comparison_plots.figures(found.summary, found.table, bool(found._groups))
        parts += [page.heading("Plots"), page.side_by_side(*plots)]
        if found._groups:
            parts += _groups(found)
    parts += [page.heading("How it was measured"), page.bullets(*found.notes, *_METHOD)]
    return page.page(found._title, *parts)


def _overview(found: Scores) -> pd.DataFrame:
    summary, table = found.summary, found.table
    columns: dict[str, Any] = {"method": summary["method"]}
    if found._groups:
        columns["rms error"] = _spelled(summary["rms_error"], "{:.2%}".format)
        columns["worst error"] = _spelled(summary["worst_error"], "{:.2%}".format)
        columns["covered"] = _spelled(summary["covered"], "{:.1%}".format)
    else:
        columns["estimate"] = _spelled(table["estimate"], "{:,}".format)
        columns["error"] = _spelled(table["error"], _signed)
        columns |= {end: _spelled(table[end], "{:,}".format) for end in ("lower", "upper")}
        columns["covered"] = _spelled(table["covered"], lambda yes: "yes" if yes else "no")
    columns["seconds"] = _spelled(summary["seconds"], "{:.2f}".format)
    ends = zip(summary["fastest"], summary["slowest"], strict=True)
    columns["range"] = [f"{fastest:.2f} to {slowest:.2f}" for fastest, slowest in ends]
    size = "mean bytes" if found._groups else "bytes"
    columns[size] = _spelled(summary["bytes"], "{:,.0f}".format)
    columns["setting"] = summary["setting"]
    return pd.DataFrame({name: list(cells) for name, cells in columns.items() if any(cells)})


def _groups(found: Scores) -> list[page.Html]:
    """A row for each of the largest groups, with each method's error or else its estimate."""
    methods = list(found.summary["method"])
    rows = found.table.head(SHOWN_GROUPS * len(methods))
    first, count = rows.iloc[:: len(methods)], len(found.table) // len(methods)
    known = bool(first["truth"].notna().all())
    cells = [(name, [_label(value) for value in first[name]]) for name in found._groups]
    numbers = {"exact count": _spelled(first["truth"], "{:,}".format)} if known else {}
    for method in methods[:-1] if known else methods:
        its = rows[rows["method"] == method]
        if known:
            missed = ["" if covered else " *" for covered in its["covered"].fillna(True)]
            numbers[method] = list(map(str.__add__, _spelled(its["error"], _signed), missed))
        else:
            numbers[method] = _spelled(its["estimate"], "{:,}".format)
    cells += [(_WRAP_AT.sub("\n", name), column) for name, column in numbers.items()]
    shown = pd.concat([pd.Series(column, name=name) for name, column in cells], axis=1)
    text = "Each method's error. A star marks an interval that missed." if known else "Estimates."
    if count > SHOWN_GROUPS:
        text += f" These are the {SHOWN_GROUPS} largest of {count:,} groups; CSV and JSON have all."
    right = list(shown.columns[len(found._groups) :])
    return [page.heading("Groups"), page.paragraph(text), page.table(shown, right=right)]


def _spelled(values: pd.Series[Any], spell: Callable[[Any], str]) -> list[str]:
    return ["" if pd.isna(value) else spell(value) for value in values]


def _signed(error: float) -> str:
    return f"{error:+.2%}" if error else "0"


def _label(value: Any) -> str:
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return "null" if value is None else str(value)


def _wrapped(sentence: str) -> str:
    return textwrap.fill(sentence, 100, subsequent_indent="  ")
