"""A pandas DataFrame as text for a terminal, as CSV and as JSON. Each ends in a newline."""

import json
import math
import re
from collections.abc import Collection
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

from sparkdistinct.values.labels import label_text

COUNTS = ("estimate", "lower", "upper")


def render(frame: pd.DataFrame, format: str) -> str:
    """Return the frame as a table for a terminal, as csv or as json."""
    if format == "table":
        return to_text(frame, labels=frame.columns)
    return {"csv": to_csv, "json": to_json}[format](frame)


def to_text(
    frame: pd.DataFrame,
    counts: Collection[str] = COUNTS,
    header: bool = True,
    labels: Collection[str] = (),
) -> str:
    """Return aligned columns. Only `counts` get thousands separators: a year or an id must not.

    In the columns of `labels`, text that could be taken for null or for a gap is in quotes.
    """
    rows, columns = _rows(frame), []
    for place, name in enumerate(map(str, frame.columns)):
        values = [row[place] for row in rows]
        if name in labels:
            values = [label_text(each) if isinstance(each, str) else each for each in values]
        cells = [printable(name)] * header + [_cell(value, name in counts) for value in values]
        right = name in counts or all(_is_number(value) or value is None for value in values)
        # Rich measures the cells. Its Table is too slow for a count of many groups.
        width = max(map(cell_len, cells), default=0)
        pad = str.rjust if right else str.ljust
        columns.append([pad(cell, width + len(cell) - cell_len(cell)) for cell in cells])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def to_csv(frame: pd.DataFrame) -> str:
    """Return CSV in which text that a spreadsheet would run as a formula starts with `'`.

    Null is an empty field, and empty text is `""`. Python's own writer cannot tell them apart.
    """
    rows = (list(frame.columns), *_rows(frame))
    return "".join(",".join(map(_field, row)) + "\n" for row in rows)


def to_json(frame: pd.DataFrame) -> str:
    """Return a list of objects, one a line. What JSON has no exact form for becomes a string."""
    keys = [json.dumps(str(name)) for name in frame.columns]
    lines = ",\n".join(
        "  {" + ", ".join(f"{k}: {_json(v)}" for k, v in zip(keys, row, strict=True)) + "}"
        for row in _rows(frame)
    )
    return f"[\n{lines}\n]\n" if lines else "[]\n"


def _rows(frame: pd.DataFrame) -> list[list[Any]]:
    columns = []
    for _, column in frame.items():
        # pandas writes a missing value as NaN, but in a column of objects NaN is a value.
        gaps = column.isna() & (column.dtype != object)
        columns.append([None if gap else _plain(v) for v, gap in zip(column, gaps, strict=True)])
    return [list(row) for row in zip(*columns, strict=True)]


def _plain(value: Any) -> Any:
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)  # NaN, Infinity or -Infinity
    if isinstance(value, bytes | bytearray):
        return value.hex()
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "asDict"):
        return _plain(value.asDict())
    if isinstance(value, dict):
        return {str(_plain(key)): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _text(value: Any) -> str:
    if value is None or isinstance(value, bool | list | dict):
        return json.dumps(value, default=str, ensure_ascii=False)
    return f"{value:f}" if isinstance(value, Decimal) else str(value)


def _json(value: Any) -> str:
    return _text(value) if isinstance(value, Decimal) else json.dumps(value, default=str)


def _cell(value: Any, is_count: bool) -> str:
    return f"{value:,}" if is_count and _is_number(value) else printable(_text(value))


def _field(value: Any) -> str:
    if value is None:
        return ""
    text = _text(value)
    if isinstance(value, str) and (
        value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(("=", "+", "-", "@"))
    ):
        text = f"'{value}"
    return text if re.fullmatch(r'[^,"\r\n]+', text) else '"' + text.replace('"', '""') + '"'


def printable(text: str) -> str:
    """Spell out what would move the cursor or command the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
