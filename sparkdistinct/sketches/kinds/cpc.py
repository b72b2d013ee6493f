"""Lang's compressed probabilistic counting, from the `datasketches` package. Twin: `Cpc.java`.

A value's hash picks one of k rows and, by its leading zeros, a column: its *coupon*. The sketch is
the set of coupons. Every sketch made here is the result of a union, which drops the library's
running (HIP) estimate. That one is a little more accurate, but depends on the order of the rows.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches import cpc_library, foreign, intervals, sizing
from sparkdistinct.sketches.datasketches_kind import (
    DataSketchesKind,
    DataSketchesSketch,
    seed_hash,
    seed_of,
)
from sparkdistinct.sketches.envelope import NO_THRESHOLD
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.options import Accuracy
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import MergeOnly
from sparkdistinct.sketches.state import State
from sparkdistinct.values.datasketches_hashing import ANY_FAMILY, CpcHashing
from sparkdistinct.values.limits import MAX_ENTRIES
from sparkdistinct.values.xxh64 import Hashes

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

_LEAST_K = 16
_MOST_K = 1 << 18  # for a new sketch
_ERROR = math.log(2)  # the relative standard error, times the square root of k


@dataclass(frozen=True)
class CpcState(State):
    data: bytes  # in the library's format, but always marked with its default seed

    @property
    def exact_count(self) -> int | None:
        return 0 if len(self.data) == cpc_library.HEADER.size else None


class CpcKind(DataSketchesKind):
    name = "cpc"
    title = "CPC"
    number = 5
    size_keywords = ("k",)
    hashing = CpcHashing()
    counts_exactly = False
    package = "datasketches"

    def shape(self, given: Mapping[str, Any], fresh: bool) -> tuple[int, int]:
        if "k" in given:
            least: float = sizing.check_whole("k", given["k"], 2, MAX_ENTRIES)
        elif "rsd" in given:
            least = (_ERROR / sizing.target_rsd(given)) ** 2
        else:
            epsilon, delta = sizing.target_error(given)
            is_proven = given.get("sizing") == "proven"  # by Chebyshev's inequality
            errors = delta**-0.5 if is_proven else intervals.normal_quantile(delta)
            least = min(errors * _ERROR / epsilon, MAX_ENTRIES) ** 2
        if least > _MOST_K:
            raise ValueError(
                f"CPC is limited to k={_MOST_K}, an error of 0.14%, as DataSketches in Java and in "
                "C++ cannot read each other's larger sketches. Ask for less accuracy, or use kmv "
                "or exact_distinct."
            )
        return 1 << (math.ceil(max(least, _LEAST_K)) - 1).bit_length(), 1

    def entry_bytes(self, spec: Spec, key_bytes: int) -> tuple[float, float]:
        return 0.6, 0.6

    def blank(self, spec: Spec) -> CpcState:
        return CpcState(self.name, spec.size, 1, spec.seed, "", cpc_library.empty(spec.size))

    def recognises(self, data: bytes) -> bool:
        return foreign.family_of(data) == cpc_library.FAMILY

    def write(self, record: CpcState) -> bytes:
        return cpc_library.with_seed_hash(record.data, seed_hash(record.seed))

    def read(self, data: bytes) -> CpcState:
        k, checked = cpc_library.checked(data)
        blank = self.blank(Spec(self.name, k, 1, seed_of(struct.unpack_from("<H", data, 6)[0])))
        is_empty = len(checked) == len(blank.data)
        return blank if is_empty else replace(blank, family=ANY_FAMILY, data=checked)


class CpcSketch(MergeOnly, DataSketchesSketch):
    """The smallest sketch: it counts and merges, in the bytes of Apache DataSketches.

    Size it with `epsilon` and `delta`, or with `rsd`, or with `k`, which is rounded up to a power
    of 2, at most 262,144. Its standard error is 0.69 / sqrt(k), at 0.6 k bytes. Small counts are
    close but never marked exact. It skips the empty string, as the library does.

    >>> import sparkdistinct as sd
    >>> sketch = sd.CpcSketch(k=4096).update(range(1_000_000))
    >>> abs(sketch.estimate() - 1_000_000) < 30_000, len(sketch.to_bytes()) < 2600
    (True, True)
    """

    _kind = CpcKind()
    _state: CpcState

    def __init__(self, k: int | None = None, **options: Unpack[Accuracy]) -> None:
        self._start({"k": k, **options})

    @property
    def k(self) -> int:
        """The number of rows: 2 to the power of the library's `lg_k`."""
        return self._state.size

    def _added(self, hashes: Hashes, values: pa.Array | None) -> CpcState:
        useful = hashes[hashes <= np.uint64(self._greatest_useful())]
        added = cpc_library.sketches_of(useful, self.k)
        return replace(self._state, data=cpc_library.union(self.k, self._state.data, *added))

    def _greatest_useful(self) -> int:
        return NO_THRESHOLD >> min(cpc_library.full_columns(self._state.data), 32)

    def _merged(self, other: CpcState) -> CpcState:
        state, k = self._state, min(self.k, other.size)
        data = cpc_library.union(k, state.data, other.data)
        return replace(state, size=k, seed=max(state.seed, other.seed), data=data)

    def _merged_alone(self) -> Self:
        """Another engine's sketch loses its running estimate, however few it is merged with."""
        return self._with(self._added(np.zeros(0, np.uint64), None))

    def _estimate(self) -> int:
        return intervals.to_count(cpc_library.load(self._state.data).get_estimate())

    def _interval(self, delta: float) -> Estimate:
        return intervals.of_library(cpc_library.load(self._state.data), delta)
