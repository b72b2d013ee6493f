"""Error bars, from each estimator's distribution. The accelerator's `Intervals` is its twin.

SciPy is imported where it is used: an executor that only builds sketches need not load it.
"""

import math
from collections.abc import Callable

from sparkdistinct.sketches.estimate import Estimate, around

MAX_COUNT = 1 << 62  # counts are bigint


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


def sampled_count(kept: int, rate: float, delta: float, *, stopped: bool) -> Estimate:
    """Bound n, when `kept` of n uniform hashes fell below `rate`.

    If `stopped`, the rate is itself the next hash. It then has a Beta distribution, and the
    interval is exact. Otherwise `kept` is binomial, and the interval is Clopper and Pearson's.
    """
    from scipy.special import betainc

    def at_least(seen: int, n: int) -> float:
        return float(betainc(seen, n - seen + 1, rate))

    seen = kept + stopped
    lower = least(lambda n: at_least(seen, n) >= delta / 2, seen, MAX_COUNT) if seen else 0
    beyond = least(lambda n: at_least(kept + 1, n) > 1 - delta / 2, kept + 1, MAX_COUNT)
    return around(to_count(kept / rate), lower, beyond - 1)


def share(hits: int, trials: int, delta: float) -> Estimate:
    """Bound a proportion (Clopper and Pearson)."""
    from scipy.special import betaincinv

    misses = trials - hits
    lower = float(betaincinv(hits, misses + 1, delta / 2)) if hits else 0.0
    upper = float(betaincinv(hits + 1, misses, 1 - delta / 2)) if misses else 1.0
    return around(hits / trials if trials else 0.0, lower, upper)


def normal_quantile(delta: float) -> float:
    """Return how many standard errors hold all but `delta` of a normal error."""
    from scipy.special import ndtri

    return float(-ndtri(delta / 2))
