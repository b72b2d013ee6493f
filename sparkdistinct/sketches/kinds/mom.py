"""Median-of-means at one hash a row, after Ertl's SuperMinHash (2017).

Each of R registers holds the least of n uniform numbers. A value yields its R numbers in rising
order: the j-th lies in [j, j + 1) / R and goes to register (a + j * b) mod R. Once every register
is below j / R, no level from j on can matter, so a long stream does level 0 only. A register is
an integer: its level, then 55 bits of fraction.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches import envelope, intervals, precision, sizing
from sparkdistinct.sketches.envelope import require
from sparkdistinct.sketches.estimate import Estimate, around
from sparkdistinct.sketches.intervals import MAX_COUNT
from sparkdistinct.sketches.kind import Kind
from sparkdistinct.sketches.options import Accuracy
from sparkdistinct.sketches.precision import round_down
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import MergeOnly, sorted_distinct
from sparkdistinct.values.errors import IncompatibleSketchError
from sparkdistinct.values.limits import MAX_ENTRIES
from sparkdistinct.values.xxh64 import SPARK_SEED, Hashes, hash_words

if TYPE_CHECKING:
    from typing_extensions import Unpack

GROUPS = 9  # odd, so that the median is one group's mean
REGISTER_BITS = 27  # with its exponent, a register fits 32 bits

_FRACTION_BITS = 55
_TO_FRACTION = np.uint64(64 - _FRACTION_BITS)
_HALF = np.uint64(32)
# More than R values leave a register above this level with probability R / e^255.
_LEVELS = 255


class MomKind(Kind):
    name = "mom"
    title = "median-of-means"
    number = 3
    size_keywords = ("copies", "groups")
    decided_by = "register minima"

    def shape(self, given: Mapping[str, Any], fresh: bool) -> tuple[int, int]:
        groups = sizing.check_whole("groups", given.get("groups", GROUPS), 1, MAX_ENTRIES)
        if "copies" in given:
            return sizing.check_whole("copies", given["copies"], 1, MAX_ENTRIES), groups
        if "rsd" in given:
            return math.ceil(_median_cost(groups) / groups / sizing.target_rsd(given) ** 2), groups
        epsilon, delta = sizing.target_error(given)
        if given.get("sizing") == "proven":
            return math.ceil(4 / epsilon**2), math.ceil(-11 * math.log(delta))
        return _least_copies(epsilon, delta, groups), groups

    def entry_bytes(self, spec: Spec, key_bytes: int) -> tuple[float, float]:
        return 4, 8

    def write(self, record: envelope.Record) -> bytes:
        if record.encoding == envelope.EXACT:
            return envelope.seal(record, self.number, [envelope.write_exact(record.entries)])
        codes = precision.to_codes(record.entries, REGISTER_BITS)
        return envelope.seal(record, self.number, [codes.astype("<u4").tobytes()])

    def read(self, data: bytes) -> envelope.Record:
        record, count, rest = envelope.unseal(data, self.name)
        if record.encoding == envelope.EXACT:
            entries = envelope.read_exact(rest, count)
        else:
            require(record.encoding == envelope.REGISTERS, "the encoding is not valid")
            require(count == record.size * record.groups, "registers are missing")
            codes = rest.take("<u4", count).astype(np.uint64)
            # A register has 63 bits, so the top octave of codes is unused.
            limit = precision.code_limit(REGISTER_BITS) - (1 << REGISTER_BITS - 1)
            require(int(codes.max()) < limit, "a register is out of range")
            entries = precision.from_codes(codes, REGISTER_BITS)
        rest.finish()
        return replace(record, entries=entries)


class MomSketch(MergeOnly):
    """Takes the median over `groups` of the mean of `copies` minima, Y, and estimates 1 / Y - 1.

    Size it with `copies` and `groups`, or with `epsilon` and `delta`, or with `rsd`. It is exact
    up to `copies * groups` values. It merges, but has no other set algebra.

    >>> import numpy as np, sparkdistinct as sd
    >>> sketch = sd.MomSketch(copies=1000, groups=5).update(np.arange(1_000_000))
    >>> abs(sketch.estimate() - 1_000_000) < 50_000
    True
    """

    _kind = MomKind()
    _state: envelope.Record

    def __init__(
        self, copies: int | None = None, groups: int | None = None, **options: Unpack[Accuracy]
    ) -> None:
        self._start({"copies": copies, "groups": groups, **options})

    @property
    def copies(self) -> int:
        """The number of minima in each mean."""
        return self._state.size

    @property
    def groups(self) -> int:
        """The number of means under the median."""
        return self._state.groups

    def _added(self, hashes: Hashes, values: pa.Array | None) -> envelope.Record:
        if not self._is_exact:
            return self._lowered(self._state.entries, hashes)
        hashes = sorted_distinct(np.concatenate([self._state.entries, hashes]))
        if len(hashes) <= self._spec.capacity:
            return replace(self._state, entries=hashes)
        return self._as_registers(hashes)

    def _greatest_useful(self) -> int:
        if self._is_exact:
            return envelope.NO_THRESHOLD
        return min(int(self._state.entries.max()) << 64 - _FRACTION_BITS, envelope.NO_THRESHOLD)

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
        return _median_of_means(self._median_minimum(), self.copies, self.groups, delta)


@lru_cache(maxsize=8)
def _coprimes(count: int) -> Hashes:
    """Return the strides that visit every register."""
    candidates = np.arange(1, count + 1, dtype=np.uint64)
    return np.compress(np.gcd(candidates, np.uint64(count)) == 1, candidates)


@lru_cache(maxsize=256)
def _least_copies(epsilon: float, delta: float, groups: int) -> int:
    """Return the least copies that miss with probability delta at most, as n grows without end."""
    from scipy.special import betainc, gammainc, gammaincc

    middle = (groups + 1) / 2

    def enough(copies: int) -> bool:
        # The estimate over n is the median of copies / Gamma(copies).
        tails = gammainc(copies, copies / (1 + epsilon)), gammaincc(copies, copies / (1 - epsilon))
        return bool(sum(betainc(middle, middle, tail) for tail in tails) <= delta)

    return intervals.least(enough, 1, MAX_ENTRIES + 1)


def _median_cost(groups: int) -> float:
    """Return the variance of a median of normal means over that of their mean, within 2%."""
    return math.pi / 2 * groups / (groups + math.pi / 2 - 1)


def _median_of_means(least_hash: float, copies: int, groups: int, delta: float) -> Estimate:
    """Bound n, given the median over `groups` of the mean of `copies` minima of n uniforms."""
    value = intervals.to_count(1 / least_hash - 1)
    # One value feeds every register, one level each, and that stratification removes a share of
    # the variance which fades as the load grows, as docs/reference/accuracy.md explains.
    load = max(value / (copies * groups), 1.0)
    narrowing = math.sqrt(1 - math.tanh(load / 2) / load / _median_cost(groups))
    low, high = _median_quantiles(copies, groups, delta)
    exponential = -math.log1p(-least_hash)
    lower = math.ceil(min(low**narrowing / exponential, MAX_COUNT))
    upper = math.floor(min(high**narrowing / exponential, MAX_COUNT))
    # The sketch has registers only because it saw more values than it has registers.
    known = copies * groups + 1
    return around(value, max(lower, known), max(upper, known))


@lru_cache(maxsize=64)
def _median_quantiles(copies: int, groups: int, delta: float) -> tuple[float, float]:
    """Return the two tails of the median of means of unit exponentials."""
    from scipy.special import betaincinv, gammaincinv

    middle = (groups + 1) / 2
    tail = float(betaincinv(middle, middle, delta / 2))
    return float(gammaincinv(copies, tail)) / copies, float(gammaincinv(copies, 1 - tail)) / copies
