"""Median-of-means at one hash a row, after Ertl's SuperMinHash (2017).

Each of R registers holds the least of n uniform numbers. A value yields its R numbers in rising
order: the j-th lies in [j, j + 1) / R and goes to register (a + j * b) mod R. Once every register
is below j / R, no level from j on can matter, so a long stream does level 0 only. A register is
an integer: its level, then 55 bits of fraction.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches import envelope, intervals
from sparkdistinct.sketches.bottom_k import ONLY_MERGES
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.precision import REGISTER_BITS, round_down
from sparkdistinct.sketches.sizing import Accuracy, spec_for
from sparkdistinct.sketches.sketch import Sketch, sorted_distinct
from sparkdistinct.values.errors import IncompatibleSketchError
from sparkdistinct.values.xxh64 import SPARK_SEED, Hashes, hash_words

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FRACTION_BITS = 55
_TO_FRACTION = np.uint64(64 - _FRACTION_BITS)
_HALF = np.uint64(32)
# More than R values leave a register above this level with probability R / e^255.
_LEVELS = 255


class MomSketch(Sketch):
    """Takes the median over `groups` of the mean of `copies` minima, Y, and estimates 1 / Y - 1.

    Size it with `copies` and `groups`, or with `epsilon` and `delta`, or with `rsd`. It is exact
    up to `copies * groups` values. It merges, but has no other set algebra.

    >>> import numpy as np, sparkdistinct as sd
    >>> sketch = sd.MomSketch(copies=1000, groups=5).update(np.arange(1_000_000))
    >>> abs(sketch.estimate() - 1_000_000) < 50_000
    True
    """

    def __init__(
        self, copies: int | None = None, groups: int | None = None, **options: Unpack[Accuracy]
    ) -> None:
        self._start(spec_for("mom", {"copies": copies, "groups": groups, **options}))

    @property
    def copies(self) -> int:
        """The number of minima in each mean."""
        return self._state.size

    @property
    def groups(self) -> int:
        """The number of means under the median."""
        return self._state.groups

    def _refuse(self, other: Sketch, delta: float | None = None) -> NoReturn:
        raise IncompatibleSketchError(ONLY_MERGES)

    intersection = difference = jaccard = __and__ = __sub__ = _refuse

    def _added(self, hashes: Hashes, values: pa.Array | None) -> envelope.Record:
        if not self._is_exact:
            return self._lowered(self._state.entries, hashes)
        hashes = sorted_distinct(np.concatenate([self._state.entries, hashes]))
        if len(hashes) <= self._spec.capacity:
            return replace(self._state, entries=hashes)
        return self._as_registers(hashes)

    def _as_registers(self, hashes: Hashes) -> envelope.Record:
        count = self._spec.capacity
        unset = np.full(count, min(count, _LEVELS) << _FRACTION_BITS, np.uint64)
        return self._lowered(unset, hashes)

    def _lowered(self, registers: Hashes, hashes: Hashes) -> envelope.Record:
        top = int(registers.max())
        hashes = hashes[hashes >> _TO_FRACTION < np.uint64(top)]
        if len(hashes) == 0:
            return self._state
        registers, count = registers.copy(), np.uint64(len(registers))
        mixed, strides = hash_words(hashes, SPARK_SEED), _coprimes(len(registers))
        at = (mixed >> _HALF) * count >> _HALF
        stride = strides[(mixed << _HALF >> _HALF) * np.uint64(len(strides)) >> _HALF]
        level = 0
        while level << _FRACTION_BITS < top:
            drawn = hash_words(hashes, SPARK_SEED + np.uint64(level)) if level else hashes
            numbers = np.uint64(level << _FRACTION_BITS) | drawn >> _TO_FRACTION
            np.minimum.at(registers, at.view(np.int64), numbers)
            at, level, top = (at + stride) % count, level + 1, int(registers.max())
        rounded = round_down(registers, REGISTER_BITS)
        return replace(self._state, encoding=envelope.REGISTERS, entries=rounded)

    def _merged(self, other: envelope.Record) -> envelope.Record:
        state = self._state
        if (state.size, state.groups) != (other.size, other.groups):
            raise IncompatibleSketchError(
                f"Cannot merge median-of-means sketches of different sizes ({state.size} x "
                f"{state.groups} and {other.size} x {other.groups}). Rebuild one of them with "
                f"copies={state.size}, groups={state.groups}."
            )
        if other.encoding == envelope.EXACT:
            return self._added(other.entries, None)
        if self._is_exact:
            return self._with(other)._added(state.entries, None)
        return replace(state, entries=np.minimum(state.entries, other.entries))

    def _median_minimum(self) -> float:
        registers = self._state.entries.astype(np.float64).reshape(self.groups, self.copies)
        # A running sum adds in the accelerator's order, so the two agree to the last bit.
        sums = np.sort(np.cumsum(registers, axis=1)[:, -1])
        middle = float(sums[(self.groups - 1) // 2] + sums[self.groups // 2]) / 2
        mean = middle / self.copies / self._spec.capacity / 2.0**_FRACTION_BITS
        return min(max(mean, 2.0**-62), 1 - 2.0**-30)

    def _estimate(self) -> int:
        return intervals.to_count(1 / self._median_minimum() - 1)

    def _interval(self, delta: float) -> Estimate:
        return intervals.median_of_means(self._median_minimum(), self.copies, self.groups, delta)


@lru_cache(maxsize=8)
def _coprimes(count: int) -> Hashes:
    """Return the strides that visit every register."""
    candidates = np.arange(1, count + 1, dtype=np.uint64)
    return np.compress(np.gcd(candidates, np.uint64(count)) == 1, candidates)
