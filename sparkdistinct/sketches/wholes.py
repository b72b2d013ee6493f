"""Keeps an intersection or difference from being counted as larger than a set that contains it.

A part is sampled at the lowest rate of its inputs, so by chance its count can pass that of a
smaller, better known input. It therefore remembers its *wholes*: enough of each such input to give
that input's estimate and bounds at any delta. The accelerator's `Whole` is the twin of this file.
"""

import math
import struct
from collections.abc import Iterable

import numpy as np

from sparkdistinct.sketches import intervals
from sparkdistinct.sketches.envelope import NO_THRESHOLD, Cursor, Record, Whole, require
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.values.limits import MAX_ENTRIES

_MAX_RANK = 255
_LAYOUT = struct.Struct("<QIBBQ")


def estimate(record: Record) -> int:
    counts = (whole.kept / _rate(whole) for whole in around(record))
    return intervals.to_count(min(counts))


def interval(record: Record, delta: float) -> Estimate:
    found = [_interval(whole, delta) for whole in around(record)]
    least = (min(getattr(each, end) for each in found) for end in ("value", "lower", "upper"))
    value, lower, upper = least
    return Estimate(value, lower, upper, exact=False)


def known_limit(record: Record) -> int:
    """Return a number that the count cannot pass, whatever the sample."""
    certain = (whole.kept for whole in around(record) if whole.threshold == NO_THRESHOLD)
    return min(certain, default=intervals.MAX_COUNT)


def around(record: Record) -> tuple[Whole, ...]:
    """Return the wholes of any part of this sketch: the sketch itself, then its own."""
    return (_as_whole(record, record.wholes), *record.wholes)


def tightest(wholes: Iterable[Whole]) -> tuple[Whole, ...]:
    """Drop each whole that another is below at every delta. Their order makes no difference."""
    kept: list[Whole] = []
    for whole in sorted(set(wholes)):
        if not any(_is_below(other, whole) for other in kept):
            kept = [*(other for other in kept if not _is_below(whole, other)), whole]
    return tuple(kept)


def needed(part: Record, wholes: Iterable[Whole]) -> tuple[Whole, ...]:
    """Return those of the wholes that the part's own sample might pass."""
    if part.threshold is None:
        return ()
    alone = _as_whole(part, ())
    near = [whole for whole in tightest(wholes) if not _is_far_below(alone, whole)]
    own = _as_whole(part, near)
    return tuple(whole for whole in near if not _is_below(own, whole))


def write(wholes: tuple[Whole, ...]) -> bytes:
    return struct.pack("<I", len(wholes)) + b"".join(_LAYOUT.pack(*whole) for whole in wholes)


def read(rest: Cursor) -> tuple[Whole, ...]:
    count = int(rest.take("<u4", 1)[0])
    data = rest.take("u1", count * _LAYOUT.size).tobytes()
    wholes = tuple(Whole(*fields) for fields in _LAYOUT.iter_unpack(data))
    valid = (w.threshold > 0 and w.kept <= MAX_ENTRIES and w.stopped <= 1 for w in wholes)
    require(count > 0 and all(valid), "a whole is not valid")
    return wholes


def _as_whole(record: Record, wholes: Iterable[Whole]) -> Whole:
    threshold, kept = record.threshold or NO_THRESHOLD, len(record.entries)
    stopped = threshold != NO_THRESHOLD and kept == record.size - 1
    above = (whole.rank + 1 for whole in wholes if threshold < whole.threshold < NO_THRESHOLD)
    mark = int(np.bitwise_xor.reduce(record.entries))
    return Whole(threshold, kept, int(stopped), min(max(above, default=0), _MAX_RANK), mark)


def _rate(whole: Whole) -> float:
    return whole.threshold / 2.0**64


def _interval(whole: Whole, delta: float) -> Estimate:
    # The least of several upper bounds misses if any does. A part's bound therefore takes a
    # share of delta / 2 that falls with its rank, and those shares add up to no more than 1.
    share = 1 / max(whole.rank * (whole.rank + 1), 1)
    return intervals.sampled_count(
        whole.kept, _rate(whole), delta, stopped=bool(whole.stopped), upper_share=share
    )


def _is_below(one: Whole, other: Whole) -> bool:
    return (
        one.threshold >= other.threshold
        and one.kept <= other.kept
        and one.kept + one.stopped <= other.kept + other.stopped
        and one.rank <= other.rank
    )


def _is_far_below(one: Whole, other: Whole) -> bool:
    """Compare the two at up to 8 standard errors either side, which is any delta from 1e-15.

    The 32 values allow for the skew of a small sample, and the 3 standard errors for a rank.
    """
    ours, theirs = (math.sqrt(w.kept * (1 - _rate(w))) / _rate(w) for w in (one, other))
    gap = other.kept / _rate(other) - (one.kept + 32) / _rate(one) - 3 * ours
    return gap >= 8 * abs(ours - theirs)
