"""The intersection of any number of sketches, with the same bytes in whatever order they come.

A chain of `&` depends on the order, since each step rounds its inputs to the coarser of the two
and is counted from the step before. Here only sketches of one rounding meet as they arrive, their
result is counted from the smallest of them, and the few results are intersected at the end, finest
first. The accelerator's `Intersection` is the twin of this file.
"""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

from sparkdistinct.sketches.bottom_k import BottomK, smaller
from sparkdistinct.sketches.kinds.table import empty, from_bytes
from sparkdistinct.sketches.sketch import IDENTITY, Sketch

_EXACT = 65  # finer than any rounding


def intersect_all(sketches: Iterable[bytes | None]) -> Sketch:
    """Intersect serialised sketches, skipping null. No sketches give an empty one."""
    shared: dict[int, BottomK] = {}
    smallest: dict[int, BottomK] = {}
    first: Sketch | None = None
    nothing: Sketch | None = None
    for sketch in (from_bytes(data)._as_sample() for data in sketches if data is not None):
        if sketch._is_empty:
            nothing = sketch if nothing is None else nothing | sketch
            continue
        first = first or sketch
        first._check_compatible(sketch)
        bits = _EXACT if sketch._is_exact else sketch._kind.bits(sketch.k)
        shared[bits] = _meet(shared[bits], sketch) if bits in shared else sketch
        smallest[bits] = smaller(smallest[bits], sketch) if bits in smallest else sketch
    if nothing is not None or not shared:
        return nothing or empty(IDENTITY)
    finest_first = sorted(shared, reverse=True)
    return reduce(operator.and_, (_finish(shared[bits], smallest[bits]) for bits in finest_first))


def _meet(one: BottomK, other: BottomK) -> BottomK:
    # At the larger size neither is cut, and what they share fits the smaller.
    small, large = sorted((one.k, other.k))
    left, right = (each._with(replace(each._state, size=large)) for each in (one, other))
    return one._with(replace(left._shared(right), size=small))


def _finish(shared: BottomK, smallest: BottomK) -> BottomK:
    state, hashes = shared._state, smallest._state.entries
    if state.threshold is None:
        return shared
    return smallest._part(state, int((hashes < hashes.dtype.type(state.threshold)).sum()))
