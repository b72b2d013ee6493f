"""The intersection of any number of sketches, with the same bytes in whatever order they come.

A chain of `&` depends on the order, since each step rounds its inputs to the coarser of the two
and remembers the step before as a whole. Here only sketches of one rounding meet as they arrive,
and the few results are intersected at the end, finest first. The accelerator's `Intersection` is
the twin of this file.
"""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

from sparkdistinct.sketches import wholes
from sparkdistinct.sketches.bottom_k import BottomK
from sparkdistinct.sketches.kinds.table import empty, from_bytes
from sparkdistinct.sketches.sketch import IDENTITY, Sketch

_EXACT = 65  # finer than any rounding


def intersect_all(sketches: Iterable[bytes | None]) -> Sketch:
    """Intersect serialised sketches, skipping null. No sketches give an empty one."""
    parts: dict[int, BottomK] = {}
    first: Sketch | None = None
    nothing: Sketch | None = None
    for sketch in (from_bytes(data) for data in sketches if data is not None):
        sketch._kind.check_intersects()
        assert isinstance(sketch, BottomK)
        if sketch._is_empty:
            nothing = sketch if nothing is None else nothing | sketch
            continue
        first = first or sketch
        first._check_compatible(sketch)
        bits = _EXACT if sketch._is_exact else sketch._kind.bits(sketch.k)
        part = sketch._with(replace(sketch._state, wholes=wholes.around(sketch._state)))
        parts[bits] = _meet(parts[bits], part) if bits in parts else part
    if nothing is not None or not parts:
        return nothing or empty(IDENTITY)
    return reduce(operator.and_, (_finish(parts[bits]) for bits in sorted(parts, reverse=True)))


def _meet(one: BottomK, other: BottomK) -> BottomK:
    # At the larger size neither is cut, and what they share fits the smaller.
    small, large = sorted((one.k, other.k))
    left, right = (each._with(replace(each._state, size=large)) for each in (one, other))
    both = wholes.tightest(one._state.wholes + other._state.wholes)
    return one._with(replace(left._shared(right), size=small, wholes=both))


def _finish(part: BottomK) -> BottomK:
    return part._part(part._state, part._state.wholes)
