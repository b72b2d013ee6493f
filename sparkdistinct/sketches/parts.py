"""Estimates the parts and shares of sampled sets, on arrays. `Parts.java` is its twin.

A part is counted as its superset's count times the fraction of the superset's sample that lies in
the part (after Ting, KDD 2016). `sampled` is the number of the superset's values below the lowest
threshold of all the sketches involved, and `hits` is how many of those are in the part.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparkdistinct.sketches.intervals import Bounds, Floats, to_counts


class Overlap(NamedTuple):
    """The three parts of two sets. `both` and either of the others add up to that set's count."""

    both: Bounds
    only_first: Bounds
    only_second: Bounds


def part(superset: Bounds, sampled: ArrayLike, hits: ArrayLike, delta: float) -> Bounds:
    """Count a part. Neither it nor its bounds pass the superset's. A full sample makes it exact."""
    sampled, hits = np.asarray(sampled, float), np.asarray(hits, float)
    _, lower, upper = _product(superset, fraction(superset, sampled, hits, delta))
    lower = np.minimum(np.maximum(np.floor(lower), hits), superset.lower)
    upper = np.minimum(np.ceil(upper), np.maximum(superset.upper - (sampled - hits), hits))
    return Bounds(lower, lower, upper).at(count(superset.value, sampled, hits))


def count(superset: ArrayLike, sampled: ArrayLike, hits: ArrayLike) -> Floats:
    """Return the estimate of `part` alone."""
    return to_counts(np.asarray(superset) * _observed(sampled, hits))


def overlap(
    first: Bounds,
    second: Bounds,
    sampled_first: ArrayLike,
    sampled_second: ArrayLike,
    hits: ArrayLike,
    delta: float,
) -> Overlap:
    """Split two sets, of whose samples `hits` are in both. The smaller set gives the overlap."""
    is_first = first.value <= second.value
    sampled = np.where(is_first, sampled_first, sampled_second)
    both = part(_choose(is_first, first, second), sampled, hits, delta)
    only = (
        part(each, taken, np.subtract(taken, hits), delta).at(each.value - both.value)
        for each, taken in ((first, sampled_first), (second, sampled_second))
    )
    return Overlap(both, *only)


def share(
    part: Bounds, superset: Bounds, sampled: ArrayLike, hits: ArrayLike, delta: float
) -> Bounds:
    """Return one count over the other, or 0 where the superset's is 0.

    The sample bounds it, and so do the two counts if the part is known from a smaller set than this
    superset. The narrower interval is taken.
    """
    ends = superset.value, superset.upper, superset.lower
    of_counts = _product(part, Bounds(*(1 / np.maximum(end, 1) for end in ends)))
    of_sample = fraction(superset, sampled, hits, delta)
    is_narrower = of_counts.upper - of_counts.lower < of_sample.upper - of_sample.lower
    _, lower, upper = _choose(is_narrower, of_counts, of_sample)
    value = part.value / np.maximum(superset.value, 1)
    is_exact = (part.lower == part.upper) & (superset.lower == superset.upper)
    found = Bounds(value, lower, np.minimum(upper, 1)).at(value)
    return _choose(is_exact, Bounds(value, value, value), found)


def fraction(superset: Bounds, sampled: ArrayLike, hits: ArrayLike, delta: float) -> Bounds:
    """Bound the fraction of a set that is in the part (Clopper and Pearson).

    Only the values outside the sample are unknown, so the sample counts for more as it nears the
    set's size. One value's worth is added to each side, as the truth is a whole number of them.
    """
    size, sampled, hits = np.broadcast_arrays(np.maximum(superset.value, 1), sampled, hits)
    lower, upper = np.array(hits / size), np.array(hits / size)
    is_open = sampled < superset.upper
    if is_open.any():
        size, inside, outside = size[is_open], hits[is_open], (sampled - hits)[is_open]
        lower[is_open] = _least_fraction(size, inside, outside, delta)
        upper[is_open] = 1 - _least_fraction(size, outside, inside, delta)
    return Bounds(lower, lower, upper).at(_observed(sampled, hits))


def _least_fraction(size: Floats, inside: Floats, outside: Floats, delta: float) -> Floats:
    from scipy.special import betaincinv

    weight = 1 / np.maximum(1 - (inside + outside) / size, 1e-3)
    found = betaincinv(inside * weight, outside * weight + 1, delta / 2)
    return np.where(inside > 0, np.maximum(found - 1 / size, 0), 0.0)


def _observed(sampled: ArrayLike, hits: ArrayLike) -> Floats:
    # With nothing sampled, a half is the guess whose greatest error is least.
    return np.where(np.equal(sampled, 0), 0.5, np.divide(hits, np.maximum(sampled, 1)))


def _product(one: Bounds, other: Bounds) -> Bounds:
    """Multiply estimates whose errors are independent, so that their margins add as squares."""
    value = one.value * other.value
    below, above = (
        np.hypot(theirs * (ours - one.value), one.value * (theirs - other.value))
        for ours, theirs in ((one.lower, other.lower), (one.upper, other.upper))
    )
    return Bounds(value, np.maximum(value - below, 0), value + above)


def _choose(condition: ArrayLike, one: Bounds, other: Bounds) -> Bounds:
    return Bounds(*(np.where(condition, *ends) for ends in zip(one, other, strict=True)))
