"""Error bars, from each estimator's distribution. The accelerator's `Intervals` is its twin.

SciPy is imported where it is used: an executor that only builds sketches need not load it.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparkdistinct.sketches.estimate import Estimate, around

MAX_COUNT = 1 << 62  # counts are bigint

Floats = NDArray[np.float64]


class Bounds(NamedTuple):
    """Estimates and their intervals, as arrays of one shape. An exact count is all three."""

    value: Floats
    lower: Floats
    upper: Floats

    def at(self, value: ArrayLike) -> "Bounds":
        """Return these bounds around another estimate, widened where they miss it."""
        value = np.asarray(value, float)
        return Bounds(value, np.minimum(self.lower, value), np.maximum(self.upper, value))


def to_counts(values: ArrayLike) -> Floats:
    return np.asarray(np.floor(np.minimum(values, MAX_COUNT) + 0.5))


def to_count(value: float) -> int:
    """Round half up, as Java does."""
    return math.floor(min(value, MAX_COUNT) + 0.5)


def least(holds: Callable[[int], bool], start: int, limit: int) -> int:
    """Return the least integer from `start` for which a rising condition holds, or `limit`."""
    low, high = start, start
    while high < limit and not holds(high):
        low, high = high + 1, min(2 * high + 1, limit)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return high


def sampled_counts(
    kept: ArrayLike, rate: ArrayLike, delta: float, stopped: ArrayLike, upper_share: ArrayLike = 1
) -> Bounds:
    """Bound each n, when `kept` of n uniform hashes fell below `rate`. A rate of 1 is exact.

    If `stopped`, the rate is itself the next hash. It then has a Beta distribution, and the
    interval is exact. Otherwise `kept` is binomial, and the interval is Clopper and Pearson's.
    The upper bound misses with `upper_share` of its usual probability, delta / 2.
    """
    kept, rate = np.asarray(kept, float), np.asarray(rate, float)
    lower = _least_trials(kept + np.asarray(stopped), rate, delta / 2)
    upper = _least_trials(kept + 1, rate, 1 - delta / 2 * np.asarray(upper_share)) - 1
    return Bounds(lower, lower, upper).at(to_counts(kept / rate))


def sampled_count(
    kept: int, rate: float, delta: float, *, stopped: bool, upper_share: float = 1
) -> Estimate:
    return around(*map(int, sampled_counts(kept, rate, delta, stopped, upper_share)))


def _least_trials(successes: ArrayLike, rate: ArrayLike, chance: ArrayLike) -> Floats:
    """Return the least number of trials that give these successes, or more, with this chance."""
    successes, rate, chance = np.broadcast_arrays(successes, rate, np.minimum(chance, 1 - 2**-53))
    found = successes.astype(float)
    is_open = (successes > 0) & (rate < 1)
    if not is_open.any():
        return found
    from scipy.special import betainc, gammaincinv

    wanted, rate, chance = found[is_open], rate[is_open], chance[is_open]
    # Start from the Gamma distribution of the same three moments, which is seldom off by one.
    shape = 4 * wanted * (1 - rate) / (2 - rate) ** 2
    guess = (wanted + (gammaincinv(shape, chance) - shape) * (1 - rate / 2)) / rate
    trial = np.clip(np.ceil(guess - 0.5), wanted, MAX_COUNT)
    too_few, enough = wanted - 1, np.full(len(wanted), float(MAX_COUNT))
    rows, stride = np.arange(len(wanted)), 1.0
    while len(rows):
        holds = betainc(wanted[rows], trial - wanted[rows] + 1, rate[rows]) >= chance[rows]
        enough[rows[holds]], too_few[rows[~holds]] = trial[holds], trial[~holds]
        middle = np.floor((too_few[rows] + enough[rows]) / 2)
        reach = stride * np.maximum(np.spacing(trial), 1)
        trial = np.clip(middle, trial - reach, trial + reach)
        is_between = (too_few[rows] < trial) & (trial < enough[rows])
        rows, trial, stride = rows[is_between], trial[is_between], 2 * stride
    found[is_open] = enough
    return found


def sampled_sum(weights: Floats, most: float, rate: float, delta: float) -> tuple[float, float]:
    """Bound a sum of weights from 0 to `most`, given those that were sampled at this rate.

    The sum outside the sample has Fay and Feuer's gamma interval, whose upper bound supposes one
    more sampled value of the greatest weight. One such weight is added, as values come whole.
    """
    from scipy.special import gammaincinv

    def outside(total: float, squares: float, chance: float) -> float:
        if squares == 0 or rate == 1:
            return 0.0
        shape = (1 - rate) * total * total / squares
        return float(gammaincinv(shape, chance)) * squares / total / rate

    total, squares = float(weights.sum()), float(weights @ weights)
    lower = total + outside(total, squares, delta / 2)
    if most == math.inf:
        return lower, math.inf
    return lower, total + most + outside(total + most, squares + most * most, 1 - delta / 2)


def changes(gained: ArrayLike, lost: ArrayLike, rate: ArrayLike, delta: float) -> Bounds:
    """Bound one count less another, both sampled at this rate. A rate of 1 is exact.

    Each count has Wilson's score interval, and their margins add as squares (Newcombe).
    """
    gained, lost, rate = (np.asarray(each, float) for each in (gained, lost, rate))
    spread = normal_quantile(delta) ** 2 * (1 - rate)

    def margin(kept: Floats, side: int) -> Floats:
        return np.asarray(np.sqrt(spread * kept + spread * spread / 4) + side * spread / 2)

    net = gained - lost
    lower = np.floor((net - np.hypot(margin(gained, -1), margin(lost, 1))) / rate)
    upper = np.ceil((net + np.hypot(margin(gained, 1), margin(lost, -1))) / rate)
    return Bounds(np.sign(net) * to_counts(np.abs(net) / rate), lower, upper)


def of_library(sketch: Any, delta: float) -> Estimate:
    """Carry the bounds of a DataSketches sketch, at 1 to 3 standard errors, to any delta."""
    value, errors = sketch.get_estimate(), normal_quantile(delta)
    below = min(int(errors), 2)

    def at(bound: Callable[[int], float]) -> float:
        near = bound(below) if below else value
        return (
            min(near * (bound(below + 1) / near) ** (errors - below), MAX_COUNT) if near > 0 else 0
        )

    lower, upper = at(sketch.get_lower_bound), at(sketch.get_upper_bound)
    return around(to_count(value), math.floor(min(lower, value)), math.ceil(upper))


def normal_quantile(delta: float) -> float:
    """Return how many standard errors hold all but `delta` of a normal error."""
    return -NormalDist().inv_cdf(delta / 2)
