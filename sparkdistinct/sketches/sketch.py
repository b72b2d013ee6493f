"""What every sketch does: take values, merge, estimate and become bytes."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches.estimate import Estimate, exactly
from sparkdistinct.sketches.kind import Kind
from sparkdistinct.sketches.options import DELTA
from sparkdistinct.sketches.sizing import Spec, check_fraction
from sparkdistinct.sketches.state import State
from sparkdistinct.values.canonical import columns_of, fields_of, key_of
from sparkdistinct.values.errors import IncompatibleSketchError
from sparkdistinct.values.xxh64 import Hashes

if TYPE_CHECKING:
    from typing_extensions import Self

# What the merge of no sketches gives: an empty KMV sketch of the default size.
IDENTITY = Spec("kmv", 9604, 1, 0)

_BATCH = 1 << 18  # rows added at once: enough to pay for sorting the sketch again


class Sketch(ABC):
    """The interface of every kind of sketch, such as `KmvSketch`.

    >>> import sparkdistinct as sd
    >>> monday, tuesday = sd.KmvSketch().update(["a", "b"]), sd.KmvSketch().update(["b", "c"])
    >>> sd.from_bytes((monday | tuesday).to_bytes()).estimate()
    3
    """

    _kind: ClassVar[Kind]
    _state: State

    def _start(self, options: Mapping[str, Any]) -> None:
        self._state = self._kind.blank(self._kind.spec(options))

    @property
    def seed(self) -> int:
        """The seed of the hash. Only sketches of one seed can be combined."""
        return self._state.seed

    def update(self, values: Any) -> Self:
        """Add a NumPy, pandas, Polars or Arrow column, or a list, and return this sketch.

        The rows of a DataFrame or an Arrow table count as tuples. Null is skipped, and so is NaN
        in a pandas column, where it means null.

        >>> import pandas as pd, sparkdistinct as sd
        >>> sd.KmvSketch().update(pd.DataFrame({"a": [1, 1, 1], "b": ["x", "y", None]})).estimate()
        2
        """
        draft = copy.copy(self)
        for batch in columns_of(values).to_batches(max(_BATCH, 2 * self._spec.capacity)):
            draft._add_rows(batch.to_struct_array())
        self._state = draft._state
        return self

    def merge(self, other: Sketch) -> Sketch:
        """Return the sketch of both inputs together, as `self | other` does. Neither changes.

        >>> import sparkdistinct as sd
        >>> sd.MomSketch().update([1, 2]).merge(sd.MomSketch().update([2, 3])).estimate()
        3
        """
        check_is_sketch(other)
        if self._is_empty or other._is_empty:
            return max(self, other, key=lambda sketch: sketch._rank)._merged_alone()
        self._check_compatible(other)
        return self._with(self._merged(other._state))

    def estimate(self) -> int:
        """Return the estimated number of distinct values.

        >>> import sparkdistinct as sd
        >>> sd.CvmSketch().update(["a", "b", "a"]).estimate()
        2
        """
        count = self._state.exact_count
        return self._estimate() if count is None else count

    def interval(self, delta: float = DELTA) -> Estimate:
        """Return the estimate, with bounds that miss the truth with probability `delta`.

        >>> import sparkdistinct as sd
        >>> found = sd.KmvSketch().update(range(1_000_000)).interval(delta=0.01)
        >>> found.lower <= 1_000_000 <= found.upper, found.exact
        (True, False)
        """
        delta = check_fraction("delta", delta)
        return exactly(self.estimate()) if self._is_exact else self._interval(delta)

    def to_bytes(self) -> bytes:
        """Return the bytes that Spark gives for the same values. `from_bytes` reads them.

        >>> import sparkdistinct as sd
        >>> sd.KmvSketch().to_bytes()[:4]
        b'SDSK'
        """
        return self._kind.write(self._state)

    def __or__(self, other: Sketch) -> Sketch:
        return self.merge(other)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sketch) and self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        size = self._kind.size_text(self._spec)
        count = f"{'exactly' if self._is_exact else 'about'} {self.estimate():,}"
        return f"<{type(self).__name__}({size}, seed={self.seed}) of {count} distinct values>"

    @property
    def _spec(self) -> Spec:
        state = self._state
        return Spec(state.method, state.size, state.groups, state.seed)

    @property
    def _is_exact(self) -> bool:
        return self._state.exact_count is not None

    @property
    def _is_empty(self) -> bool:
        return self._state.exact_count == 0

    @property
    def _rank(self) -> tuple[int, ...]:
        """An order in which empty sketches lose, so that merging them is commutative too."""
        spec = self._spec
        shape = (self._kind.number, spec.size, spec.groups, spec.seed)
        return (not self._is_empty, spec != IDENTITY, *shape)

    def _with(self, state: State) -> Self:
        made = copy.copy(self)
        made._state = state
        return made

    def _merged_alone(self) -> Self:
        return copy.copy(self)

    def _as_sample(self) -> Any:
        """Return this sketch as the `BottomK` that set algebra needs, or refuse."""
        self._kind.check_intersects()
        return self

    def _add_rows(self, rows: pa.StructArray) -> None:
        hashes, valid, family = self._kind.hashing.hash_keys(key_of(fields_of(rows)), self.seed)
        self._add(hashes if valid.all() else hashes[valid], family)

    def _add(self, hashes: Hashes, family: str, values: pa.Array | None = None) -> None:
        """Add values that are hashed already. A CVM sketch needs their bytes too."""
        if len(hashes):
            self._check_family(family)
            self._state = replace(self._added(hashes, values), family=family)

    def _check_family(self, family: str) -> None:
        if self._state.family not in ("", family):
            raise IncompatibleSketchError(
                f"Cannot merge sketches of different types ({self._state.family} and {family}). "
                "Cast the columns to one type and rebuild one of them."
            )

    def _check_compatible(self, other: Sketch) -> None:
        ours, theirs = self._state, other._state
        if self._kind is not other._kind:
            one, two = self._kind.hashing.title, other._kind.hashing.title
            why = f"They hash with {one} and {two}, so neither can be converted. " * (one != two)
            raise IncompatibleSketchError(
                f"Cannot merge sketches of different kinds ({ours.method} and {theirs.method}). "
                f"{why}Rebuild one of them as {ours.method}."
            )
        self._kind.check_seeds(ours.seed, theirs.seed)
        self._check_family(theirs.family)

    @abstractmethod
    def _added(self, hashes: Hashes, values: pa.Array | None) -> State: ...

    @abstractmethod
    def _greatest_useful(self) -> int:
        """Return a hash above which none can change the sketch."""

    @abstractmethod
    def _merged(self, other: Any) -> State:
        """Return the union with the state of another sketch of this kind."""

    @abstractmethod
    def _estimate(self) -> int: ...

    @abstractmethod
    def _interval(self, delta: float) -> Estimate: ...


class MergeOnly(Sketch):
    """A sketch that keeps no sample of the set, and says so when asked for set algebra."""

    def _refuse(self, other: Sketch, delta: float | None = None) -> None:
        self._kind.check_intersects()

    intersection = difference = jaccard = change = share = __and__ = __sub__ = _refuse


def sorted_distinct(hashes: Hashes) -> Hashes:
    """Do what `np.unique` does, several times faster on hashes."""
    hashes = np.sort(hashes)
    return hashes[run_starts(hashes)]


def run_starts(ordered: np.ndarray[Any, Any]) -> np.ndarray[Any, np.dtype[np.bool_]]:
    """Mark each item that differs from the one before it."""
    starts = np.ones(len(ordered), bool)
    starts[1:] = ordered[1:] != ordered[:-1]
    return starts


def check_is_sketch(other: object) -> None:
    if not isinstance(other, Sketch):
        raise IncompatibleSketchError(
            f"Expected a sketch, but got {type(other).__name__}. Read bytes with from_bytes first."
        )
