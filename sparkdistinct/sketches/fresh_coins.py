"""Knuth's Algorithm D with fresh coins, a batch at a time. It compares values and hashes none.

A value is in the buffer exactly when its latest volatility is below p, and p is the greatest
number at which the buffer never overflowed. So a batch needs no loop: each row drawn below p
occupies a slot until its value next arrives, and the new p is found by bisection.
"""

import bisect

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparkdistinct.sketches import intervals
from sparkdistinct.sketches.estimate import Estimate, around, exactly
from sparkdistinct.values.canonical import Canonical
from sparkdistinct.values.encoding import encode

DOES_NOT_MERGE = (
    'A CVM buffer drawn with coins="fresh" does not merge, so it makes no sketch. '
    'Use coins="shared", or count with approx_distinct_cvm or sd.count_distinct.'
)


class Buffer:
    """At most `size` values with their volatilities, and the probability p of being among them."""

    def __init__(self, size: int, seed: int, stream: int = 0) -> None:
        self.size = size
        self.p = 1.0
        self.values: pa.Array | None = None
        self.volatilities: NDArray[np.float64] = np.zeros(0)
        self._coins = np.random.default_rng([seed % (1 << 64), stream])

    def update(self, values: pa.Array, draws: NDArray[np.float64] | None = None) -> None:
        """Take values without nulls, with one uniform draw for each."""
        draws = self._coins.random(len(values)) if draws is None else draws
        start = 0
        while start < len(values):
            # About two buffers' worth of rows are drawn below p in a step.
            step = int(min(max(2 * self.size, 4096) / max(self.p, 1e-9), 1 << 20))
            self._step(values[start : start + step], draws[start : start + step])
            start += step

    def estimate(self) -> int:
        return intervals.to_count(len(self.volatilities) / self.p)

    def _step(self, values: pa.Array, draws: NDArray[np.float64]) -> None:
        if self.values is not None:
            values = pa.concat_arrays([self.values, values])
            draws = np.concatenate([self.volatilities, draws])
        enters = np.flatnonzero(draws < self.p)
        leaves = _next_arrival(values, enters)
        drawn = draws[enters]
        # Slots in use just after each entry: a row leaves before its successor enters.
        gone_by = np.searchsorted(enters, leaves)

        def overflows(p: float) -> bool:
            held = drawn <= p
            gone = np.bincount(gone_by[held], minlength=len(enters) + 1)[:-1]
            return bool(np.cumsum(held - gone).max() > self.size)

        if len(enters) > self.size and overflows(self.p):
            rising = np.sort(drawn)
            self.p = float(rising[bisect.bisect_left(rising, True, lo=self.size, key=overflows)])
        stays = enters[(leaves == len(values)) & (drawn < self.p)]
        self.values, self.volatilities = values.take(stays), draws[stays]


def identities(key: Canonical) -> pa.Array:
    """Return the non-null keys in a form that Arrow compares exactly."""
    found = pa.array(key.words) if key.words is not None else encode(key, 0)
    return found if key.valid.all() else found.filter(key.valid)


def weighted_count(total: float, variance: float, least_p: float, delta: float) -> Estimate:
    """Bound a sum of sampling weights as the binomial sample of the same mean and variance."""
    if least_p == 1:
        return exactly(intervals.to_count(total))
    # Every buffer that overflowed may have ended up empty, and then shows no variance.
    rate = total / (total + variance) if variance else least_p
    bounds = intervals.sampled_count(round(total * rate), rate, delta, stopped=False)
    return around(intervals.to_count(total), bounds.lower, bounds.upper)


def combine(
    rates: NDArray[np.float64], holders: NDArray[np.int64], least_p: float, delta: float
) -> Estimate:
    """Estimate from each sampled value's p and the number of partitions that hold that value."""
    weights = 1 / (rates * holders)
    variance = float(((1 - rates) * weights**2).sum())
    return weighted_count(float(weights.sum()), variance, least_p, delta)


def _next_arrival(values: pa.Array, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return for each of these rows the next row with an equal value, or the number of rows."""
    found = pc.index_in(values, value_set=values.take(rows)).fill_null(-1).to_numpy()
    matches = np.flatnonzero(found >= 0)
    order = np.argsort(found[matches], kind="stable")
    following = np.full(len(matches), len(values), np.intp)
    same = found[matches[order[1:]]] == found[matches[order[:-1]]]
    following[order[:-1][same]] = matches[order[1:][same]]
    return following[np.searchsorted(matches, rows)]
