"""The CVM sketch with shared coins: a uniform sample of the distinct values themselves."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.sketches import envelope, intervals, sizing
from sparkdistinct.sketches.bottom_k import BottomK, BottomKKind, select
from sparkdistinct.sketches.estimate import Estimate, around, exactly
from sparkdistinct.sketches.kinds.kmv import KmvKind
from sparkdistinct.sketches.options import DELTA, Accuracy
from sparkdistinct.sketches.sizing import Spec, check_fraction
from sparkdistinct.values import encoding
from sparkdistinct.values.canonical import fields_of, key_of
from sparkdistinct.values.limits import MAX_ENTRIES

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack


class CvmKind(BottomKKind):
    name = "cvm"
    title = "CVM"
    number = 2
    keeps_values = True
    has_fresh_coins = True

    def shape(self, given: Mapping[str, Any], fresh: bool) -> tuple[int, int]:
        if not fresh or given.get("sizing") != "proven":
            return super().shape(given, fresh)
        epsilon, delta = sizing.target_error(given)
        rows = sizing.check_whole("max_rows", given["max_rows"], 1, 1 << 63)
        return _proven_buffer(epsilon, delta, rows), 1

    def for_counting(self, spec: Spec) -> Spec:
        """A count has no use for the values that set a CVM sketch apart from a KMV sketch."""
        return replace(spec, method=KmvKind.name)

    def blank(self, spec: Spec) -> envelope.Record:
        record: envelope.Record = super().blank(spec)
        return replace(record, values=pa.nulls(0, pa.large_binary()))


class CvmSketch(BottomK):
    """Knuth's Algorithm D, with each value's volatility taken from its hash, so that it merges.

    It gives the same estimate as a `KmvSketch` of the same size and seed. What it adds is the
    sampled values, so its bytes hold raw keys: guard them as you guard the source.

    >>> import sparkdistinct as sd
    >>> sorted(sd.CvmSketch(k=100).update(["ann", "bob", "ann"]).sample())
    ['ann', 'bob']
    """

    _kind = CvmKind()

    def __init__(self, k: int | None = None, **options: Unpack[Accuracy]) -> None:
        self._start({"k": k, **options})

    def sample(self) -> pd.Series[Any]:
        """Return a uniform sample of the distinct values, in random order; all of them if exact.

        A key of several columns comes back as a tuple.

        >>> import sparkdistinct as sd
        >>> len(sd.CvmSketch(k=101).update(range(5000)).sample())
        100
        """
        import pandas as pd

        state = self._state
        assert state.values is not None
        kept = [] if self._is_empty else encoding.decode(state.family, state.values.to_pylist())
        # pandas 3 would put text in Arrow, which refuses the bytes that are not UTF-8.
        is_text = state.family.startswith("string")
        return pd.Series(kept, dtype=object if is_text or not kept else None)

    def count_where(
        self, condition: Callable[[pd.Series[Any]], Any], delta: float = DELTA
    ) -> Estimate:
        """Count the distinct values that meet a condition, which takes and gives a whole column.

        >>> import sparkdistinct as sd
        >>> sd.CvmSketch().update(["a1", "a2", "b1"]).count_where(lambda v: v.str[0] == "a").value
        2
        """
        delta = check_fraction("delta", delta)
        answers = self._apply(condition, "condition")
        if not np.isin(answers, (0, 1)).all():
            raise ValueError("The condition must give true or false. For numbers, use sum().")
        part = self._part(select(self._state, answers == 1), len(answers))
        return part.interval(delta)

    def sum(
        self,
        weight: Callable[[pd.Series[Any]], Any],
        delta: float = DELTA,
        *,
        max_weight: float | None = None,
        min_weight: float | None = None,
    ) -> Estimate:
        """Add up a weight over the distinct values. `weight` takes and gives a whole column.

        A sample cannot show how much the values outside it weigh. So unless the sketch is exact,
        the upper bound is infinite without `max_weight`, the most that any value can weigh. The
        least is taken to be 0: give `min_weight` if a weight can be negative.

        >>> import sparkdistinct as sd
        >>> sd.CvmSketch().update(["a", "bcd", "a"]).sum(lambda v: v.str.len()).value
        4.0
        >>> found = sd.CvmSketch().update(range(10**5)).sum(lambda v: v % 10, max_weight=9)
        >>> 430_000 < found.lower <= 450_000 <= found.upper < 470_000
        True
        """
        delta = check_fraction("delta", delta)
        weights = self._apply(weight, "weight")
        _check_weights(weights, min_weight, max_weight)
        if self._is_exact:
            return exactly(float(weights.sum()))
        if min_weight is None:
            min_weight = -math.inf if (weights < 0).any() else 0
        most = math.inf if max_weight is None else max_weight
        gains, losses = (
            intervals.sampled_sum(np.maximum(sign * weights, 0), max(limit, 0), self._rate, delta)
            for sign, limit in ((1, most), (-1, -min_weight))
        )
        total = float(weights.mean()) * self.estimate() if len(weights) else 0.0
        return around(total, gains[0] - losses[1], gains[1] - losses[0])

    def _apply(self, function: Callable[[pd.Series[Any]], Any], name: str) -> NDArray[np.float64]:
        import pandas as pd

        sample = self.sample()
        if sample.empty:
            return np.zeros(0)
        given = np.asarray(function(sample))
        answers = np.where(pd.isna(given), np.nan, given).astype(np.float64)
        if answers.shape != sample.shape or not np.isfinite(answers).all():
            raise ValueError(
                f"The {name} must give one answer for each value of the column it is passed, "
                "none of them missing or infinite."
            )
        return answers

    def _add_rows(self, rows: pa.StructArray) -> None:
        key = key_of(fields_of(rows))
        if not key.valid.any():
            return
        self._check_family(key.family)
        hashes = self._kind.hashing.hash_keys(key, self.seed).hashes
        # Encode only one row of each value that can still enter.
        wanted = np.flatnonzero(key.valid & self._may_enter(hashes))
        wanted = wanted[np.unique(hashes[wanted], return_index=True)[1]]
        if len(wanted):
            kept = encoding.encode(key_of(fields_of(rows.take(wanted))), self.seed)
            self._add(hashes[wanted], key.family, kept)
        else:
            self._state = self._added(envelope.NO_HASHES, None)  # a part forgets its superset


def _check_weights(weights: NDArray[np.float64], least: float | None, most: float | None) -> None:
    for name, limit, sign in (("min_weight", least, -1), ("max_weight", most, 1)):
        if limit is None:
            continue
        if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or math.isnan(limit):
            raise ValueError(f"{name} must be a number, but got {limit!r}.")
        worst = sign * (sign * weights).max(initial=-math.inf)
        if sign * worst > sign * limit:
            raise ValueError(
                f"A value weighs {worst:g}, which is past {name}={limit!r}. "
                "Give a limit that holds for every value, or clip the weights to it."
            )


def _proven_buffer(epsilon: float, delta: float, rows: int) -> int:
    """Return the least buffer of Knuth's theorem, over every way to split delta in three."""

    def enough(size: int) -> bool:
        slots = size + 1
        first = 1 / math.expm1(min(slots * epsilon**2 / (8 + 4 * epsilon), 700))
        return first + rows * (math.exp(-slots / 6) + math.ldexp(1, -slots)) <= delta

    return intervals.least(enough, 1, MAX_ENTRIES + 1)
