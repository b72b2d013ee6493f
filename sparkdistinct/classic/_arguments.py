"""Argument checks that the estimators share."""

from __future__ import annotations

import random
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

Value = TypeVar("Value")


def values_of(stream: Iterable[Value]) -> Iterable[Value]:
    """Return the stream, or for a Polars or pandas frame, which iterates over columns, its rows."""
    frame: Any = stream
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    elif hasattr(frame, "columns") and hasattr(frame, "itertuples"):
        rows = frame.itertuples(index=False, name=None)
    else:
        return stream
    return (row[0] if len(row) == 1 else row for row in rows)


def whole_number(name: str, value: object, least: int) -> int:
    """Return value as a Python int, refusing anything but an integer from least up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"Cannot use {name}={value!r}. Pass an integer of at least {least}.")
    return int(value)


def proportion(name: str, value: object) -> float:
    """Return value as a float, refusing anything outside (0, 1]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ValueError(f"Cannot use {name}={value!r}. Pass a number above 0 and at most 1.")
    return float(value)


def seeded(seed: int) -> random.Random:
    """Return a generator for seed. Negative seeds are refused: Random(-7) equals Random(7)."""
    return random.Random(whole_number("seed", seed, 0))
