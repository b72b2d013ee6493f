"""How the values of a dimension are spelled in the store.

They are stored as text, as Spark casts them. pandas turns a column of integers into floats as soon
as one is missing, so the same value may be `1` on one day and `1.0` on the next. Questions take
those for one value. Only a double's own spelling of a whole number counts, so `1.10` is not `1.1`.
"""

import math
from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_WHOLE = r"^-?(0|[1-9][0-9]*)\.0$|^-?[1-9]\.[0-9]{1,17}E1?[0-9]$"


def spell(value: Any) -> bytes | None:
    """Spell a value as Spark's cast to a string would. Every kind of null is None."""
    if isinstance(value, pa.Scalar):
        value = value.as_py()
    if value is None or isinstance(value, bytes):
        return value
    if not isinstance(value, str | int):
        import pandas as pd

        if pd.isna(value):
            return None
    return _text(value).encode(errors="surrogateescape")


def folded(label: bytes) -> bytes:
    """Return `1` for `1.0`, and any other label as it is."""
    try:
        number = Decimal(label.decode())
    except (ArithmeticError, UnicodeDecodeError):
        return label
    if not number.is_finite() or abs(number.adjusted()) > 19 or number != int(number):
        return label
    return str(int(number)).encode() if label in _as_doubles(int(number)) else label


def every_spelling(label: bytes) -> set[bytes]:
    """Return the labels that are the same value as this one."""
    plain = folded(label)
    if len(plain) > 21 or not plain.removeprefix(b"-").isdigit():
        return {label}
    return {plain, *(each for each in _as_doubles(int(plain)) if folded(each) == plain)}


class Spellings:
    """Gives each value one spelling as rows are read, and remembers how to show it.

    A value is shown as `1.0` if no row that was read has `1`. So a version "2.0" keeps its name.
    """

    def __init__(self) -> None:
        self._read: dict[str, pa.Array] = defaultdict(lambda: pa.array([], pa.binary()))
        self._shown: dict[str, dict[bytes, bytes]] = defaultdict(dict)

    def fold(self, dimension: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
        return _replaced(column, _folds(self.note(dimension, column)))

    def note(self, dimension: str, column: pa.ChunkedArray) -> pa.Array:
        """Remember that these labels were read, and return the distinct ones."""
        labels = pc.unique(column).cast(pa.binary())
        self._read[dimension] = pc.unique(pa.chunked_array([self._read[dimension], labels]))
        return labels

    def folds(self, dimension: str) -> dict[bytes, bytes]:
        """Return the labels read so far that are folded, each with what it becomes."""
        return _folds(self._read[dimension])

    def shown(self, dimension: str) -> dict[bytes, bytes]:
        """Return the folded labels that are shown otherwise. Once shown, a label never changes."""
        folds, shown = sorted(self.folds(dimension).items()), self._shown[dimension]
        plains = pa.array([plain for _, plain in folds], pa.binary())
        were_read = pc.is_in(plains, self._read[dimension]).to_pylist()
        for (label, plain), was_read in zip(folds, were_read, strict=True):
            shown.setdefault(plain, plain if was_read else label)
        return {plain: label for plain, label in shown.items() if plain != label}

    def unfold(self, dimension: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
        return _replaced(column, self.shown(dimension))


def _folds(labels: pa.Array) -> dict[bytes, bytes]:
    candidates = labels.filter(pc.match_substring_regex(labels, _WHOLE)).to_pylist()
    return {each: plain for each in candidates if (plain := folded(each)) != each}


def _replaced(column: pa.ChunkedArray, labels: dict[bytes, bytes]) -> pa.ChunkedArray:
    if not labels:
        return column
    old, new = (pa.array(each, pa.binary()).cast(column.type) for each in (labels, labels.values()))
    return pc.coalesce(new.take(pc.index_in(column, old)), column)


def _as_doubles(number: int) -> set[bytes]:
    """Return a whole number as pandas writes it in CSV, and as Spark casts a double."""
    return {f"{number}.0".encode(), _double(float(number)).encode()}


def _text(value: Any) -> str:
    match value:
        case bool() | np.bool_():
            return str(value).lower()
        case float() | np.floating():
            return _double(float(value))
        case Decimal():
            return f"{value:f}"
        case np.datetime64():
            return _text(
                value.astype("datetime64[D]" if value.dtype == "M8[D]" else "M8[us]").item()
            )
        case datetime():
            return f"{value:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".")
    return str(value)


def _double(value: float) -> str:
    if math.isinf(value):
        return repr(value).replace("inf", "Infinity")
    if value == 0 or 1e-3 <= abs(value) < 1e7:
        return repr(value)
    digits, exponent = np.format_float_scientific(value, trim="0").split("e")
    return f"{digits}E{int(exponent)}"
