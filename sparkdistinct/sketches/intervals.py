"""Error bars, from each estimator's distribution. The accelerator's `Intervals` is its twin.

SciPy is imported where it is used: an executor that only builds sketches need not load it.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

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


def proportion(hits: int, trials: int, delta: float) -> Estimate:
    """Bound a proportion (Clopper and Pearson)."""
    from scipy.special import betaincinv

    misses = trials - hits
    lower = float(betaincinv(hits, misses + 1, delta / 2)) if hits else 0.0
    upper = float(betaincinv(hits + 1, misses, 1 - delta / 2)) if misses else 1.0
    return around(hits / trials if trials else 0.0, lower, upper)


def share(hits: int, trials: int, rate: float, delta: float) -> Estimate:
    """Bound the share of hits in a set, of which `trials` values were sampled at this rate.

    This is Lancaster's mid-p interval. Only the values outside the sample are unknown, so the
    sample counts for more as the rate nears 1, and one value's worth is added to each side.
    """
    if trials == 0:
        return around(0.0, 0.0, 1.0)
    weight, step = 1 / max(1 - rate, 1e-3), rate / trials
    lower = _least_share(hits * weight, (trials - hits) * weight, delta) - step
    upper = 1 - _least_share((trials - hits) * weight, hits * weight, delta) + step
    return around(hits / trials, max(lower, 0.0), min(upper, 1.0))


def _least_share(hits: float, misses: float, delta: float) -> float:
    from scipy.special import betainc

    if hits == 0 or misses == 0:
        return float((delta / 2) ** (1 / hits)) if hits else 0.0
    low, high = 0.0, 1.0
    for _ in range(48):
        middle = (low + high) / 2
        tails = betainc(hits, misses + 1, middle) + betainc(hits + 1, misses, middle)
        low, high = (low, middle) if tails >= delta else (middle, high)
    return low


def changes(gained: ArrayLike, lost: ArrayLike, rate: ArrayLike, delta: float) -> Bounds:
    """Bound one count less another, both sampled at this rate. A rate of 1 is exact.

    Each count has Wilson's score interval, and their margins add as squares (Newcombe).
    """
    gained, lost, rate = (np.asarray(each, float) for each in (gained, lost, rate))
    spread = normal_quantile(delta) ** 2 * (1 - rate)

    def margin(kept: Floats, side: int) -> Floats:
        return np.sqrt(spread * kept + spread * spread / 4) + side * spread / 2

    net = gained - lost
    lower = np.floor((net - np.hypot(margin(gained, -1), margin(lost, 1))) / rate)
    upper = np.ceil((net + np.hypot(margin(gained, 1), margin(lost, -1))) / rate)
    return Bounds(np.sign(net) * to_counts(np.abs(net) / rate), lower, upper)


def normal_quantile(delta: float) -> float:
    """Return how many standard errors hold all but `delta` of a normal error."""
    return -NormalDist().inv_cdf(delta / 2)
