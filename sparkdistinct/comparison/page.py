"""A comparison as text for a terminal, as a notebook cell and as a page."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from sparkdistinct.comparison import plots
from sparkdistinct.comparison.scores import Scores
from sparkdistinct.render import page, tables
from sparkdistinct.values.labels import label_text

SHOWN_GROUPS = 50

_WRAP_AT = re.compile(r" (?=\()|(?<=count_)|(?<=sketch_)")  # in a method's name
_NUMBERS = ["estimate", "error", "lower", "upper", "rms error", "worst error", "covered"]
_NUMBERS += ["seconds", "range", "bytes", "mean bytes"]


def as_text(found: Scores) -> str:
    heading = tables.printable(found._title) + "\n"
    table = tables.to_text(_overview(found), counts=_NUMBERS)
    said = ("\n".join(map(_wrapped, lines)) for lines in (found.verdict, found.notes))
    return "\n".join([heading, table, "\n\n".join(said)])


def for_notebook(found: Scores) -> str:
    methods = page.table(_overview(found), right=_NUMBERS)
    return page.fill("comparison_cell.html", title=found._title, found=found, methods=methods)


def as_page(found: Scores) -> str:
    has_rows, grouped = len(found.table) > 0, bool(found._groups)
    return page.fill(
        "comparison.html",
        title=found._title,
        found=found,
        methods=page.table(_overview(found), right=_NUMBERS),
        plots=plots.figures(found.summary, found.table, grouped) if has_rows else [],
        groups=_groups(found) if has_rows and grouped else None,
    )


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


def _groups(found: Scores) -> tuple[str, page.Table]:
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
    return text, page.table(shown, right=right)


def _spelled(values: pd.Series[Any], spell: Callable[[Any], str]) -> list[str]:
    return ["" if pd.isna(value) else spell(value) for value in values]


def _signed(error: float) -> str:
    return f"{error:+.2%}" if error else "0"


def _label(value: Any) -> str:
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return label_text(value) if value is None or isinstance(value, str) else str(value)


def _wrapped(sentence: str) -> str:
    return textwrap.fill(sentence, 100, subsequent_indent="  ")
