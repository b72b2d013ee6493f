"""A filter on one dimension: the values that it keeps, or those that it leaves out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparkdistinct.store.query.spellings import every_spelling, spell
from sparkdistinct.values.labels import label_text


@dataclass(frozen=True)
class Condition:
    dimension: str
    values: tuple[bytes | None, ...]
    negated: bool = False  # it keeps every other value, and null unless that is listed

    @classmethod
    def of(cls, dimension: str, given: Any) -> Condition:
        """Read a value, any iterable of values, or `{"not": either}`."""
        if not isinstance(given, Mapping):
            return cls(dimension, _values(dimension, given))
        if set(given) != {"not"}:
            raise ValueError(
                f'To leave out values of {dimension}, write {{"not": ["US"]}}, but got {given!r}.'
            )
        return cls(dimension, _values(dimension, given["not"]), negated=True)

    @cached_property
    def labels(self) -> list[bytes]:
        """Each way in which its values may be stored, but for null."""
        values = (each for each in self.values if each is not None)
        return sorted({label for each in values for label in every_spelling(each)})

    def meets(self, column: pa.ChunkedArray) -> NDArray[np.bool_]:
        return ~self.lists(column) if self.negated else self.lists(column)

    def lists(self, column: pa.ChunkedArray) -> NDArray[np.bool_]:
        listed = [*self.labels, None] if None in self.values else self.labels
        return np.asarray(pc.is_in(column.cast(pa.binary()), pa.array(listed, pa.binary())), bool)

    def __str__(self) -> str:
        values = " or ".join(map(text_of, self.values)) or "nothing"
        return f"{self.dimension} {'!=' if self.negated else '='} {values}"


def text_of(label: bytes | None) -> str:
    return label_text(None if label is None else label.decode(errors="replace"))


def _values(dimension: str, given: Any) -> tuple[bytes | None, ...]:
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given[()]
    values = list(given) if _is_several(given) else [given]
    if getattr(given, "ndim", 1) > 1 or any(map(_is_several, values)):
        raise ValueError(
            f"The values of {dimension} must be a flat list, such as one column of a table, but "
            f"got a nested {type(given).__name__}."
        )
    return tuple(dict.fromkeys(map(spell, values)))


def _is_several(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | pa.Scalar)
