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


def sampled_count(
    kept: int, rate: float, delta: float, *, stopped: bool, upper_share: float = 1
) -> Estimate:
    """Bound n, when `kept` of n uniform hashes fell below `rate`.

    If `stopped`, the rate is itself the next hash. It then has a Beta distribution, and the
    interval is exact. Otherwise `kept` is binomial, and the interval is Clopper and Pearson's.
    The upper bound misses with `upper_share` of its usual probability, delta / 2.
    """
    from scipy.special import betainc

    def at_least(seen: int, n: int) -> float:
        return float(betainc(seen, n - seen + 1, rate))

    seen = kept + stopped
    lower = least(lambda n: at_least(seen, n) >= delta / 2, seen, MAX_COUNT) if seen else 0
    sure = 1 - delta / 2 * upper_share
    beyond = least(lambda n: at_least(kept + 1, n) > sure, kept + 1, MAX_COUNT)
    return around(to_count(kept / rate), lower, beyond - 1)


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


def change(gained: int, lost: int, rate: float, delta: float) -> tuple[int, int, int]:
    """Return the estimate and bounds of one count less another, both sampled at this rate.

    Each count has Wilson's score interval, and their margins add as squares (Newcombe).
    """
    spread = normal_quantile(delta) ** 2 * (1 - rate)

    def margin(kept: int, side: int) -> float:
        return math.sqrt(spread * kept + spread * spread / 4) + side * spread / 2

    net = gained - lost
    lower = (net - math.hypot(margin(gained, -1), margin(lost, 1))) / rate
    upper = (net + math.hypot(margin(gained, 1), margin(lost, -1))) / rate
    value = to_count(abs(net) / rate)
    return value if net > 0 else -value, math.floor(lower), math.ceil(upper)


def normal_quantile(delta: float) -> float:
    """Return how many standard errors hold all but `delta` of a normal error."""
    from scipy.special import ndtri

    return float(-ndtri(delta / 2))
