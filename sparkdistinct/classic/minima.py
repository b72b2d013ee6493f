"""Estimators that watch the smallest hashes: n uniform points lie about 1/(n+1) apart."""

from __future__ import annotations

import bisect
import hashlib
from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arguments import values_of, whole_number


def one_minimum(stream: Iterable[Hashable], *, seed: int = 0) -> int:
    """Estimate from the least hash Y alone, as 1/Y - 1 rounded.

    Y has mean 1/(n+1) and a standard deviation almost as large, so expect only the order of
    magnitude.

    >>> one_minimum(range(1000))
    4799
    """
    return median_of_means(stream, 1, 1, seed=seed)


def mean_of_minima(stream: Iterable[Hashable], copies: int, *, seed: int = 0) -> int:
    """Average the minima of independent hashes, then invert. The error is about 1/sqrt(copies).

    >>> mean_of_minima(range(1000), 400)
    1036
    """
    return median_of_means(stream, copies, 1, seed=seed)


def median_of_means(stream: Iterable[Hashable], copies: int, groups: int, *, seed: int = 0) -> int:
    """Invert the median of `groups` means, each of `copies` minima.

    Every value is hashed copies * groups times. With copies = 4/epsilon**2 and
    groups = 11 ln(1/delta), that median is within a factor 1 +- epsilon of 1/(n+1) with
    probability at least 1 - delta.

    >>> median_of_means(range(1000), copies=100, groups=9)
    1052
    """
    copies = whole_number("copies", copies, 1)
    groups = whole_number("groups", groups, 1)
    minima = least_hashes(stream, copies * groups, seed)
    return invert(minima.reshape(groups, copies))


def k_minimum_values(stream: Iterable[Hashable], k: int, *, seed: int = 0) -> float:
    """KMV: keep the k smallest distinct hashes, and return (k-1)/U for the greatest of them, U.

    It is unbiased with variance n(n-k+1)/(k-2), and exact below k distinct values.

    >>> k_minimum_values("abracadabra", 8)
    5.0
    >>> round(k_minimum_values(range(10_000), 400))
    10416
    """
    k = whole_number("k", k, 2)
    seed = whole_number("seed", seed, 0)
    kept: list[float] = []
    for value in values_of(stream):
        u = float(uniform_hashes(value, 1, seed)[0])
        place = bisect.bisect_left(kept, u)
        if place == len(kept) or kept[place] != u:
            kept.insert(place, u)
            del kept[k:]
    return float(len(kept)) if len(kept) < k else (k - 1) / kept[-1]


def least_hashes(stream: Iterable[Hashable], count: int, seed: int) -> NDArray[np.float64]:
    """Return the minimum over the stream of each of count hashes; 1 if the stream is empty."""
    seed = whole_number("seed", seed, 0)
    minima = np.ones(count)
    for value in values_of(stream):
        minima = np.minimum(minima, uniform_hashes(value, count, seed))
    return minima


def invert(minima: ArrayLike) -> int:
    """Return the count that a table of minima, one row a group, points to."""
    # Average first: 1/Y has no finite mean, so an average of estimates would never settle.
    means = np.mean(np.asarray(minima, dtype=np.float64), axis=1)
    return round(1 / float(np.median(means)) - 1)


def uniform_hashes(value: Hashable, count: int, seed: int) -> NDArray[np.float64]:
    """Return count independent hashes of value, uniform on (0, 1).

    SHAKE-128, whose output is as long as one asks, stands in for the ideal random function.
    """
    digest = hashlib.shake_128(f"{seed}:{_spell(value)}".encode()).digest(8 * count)
    # 52 bits and a half fit a float64 exactly, so neither 0 nor 1 can come out.
    bits = np.frombuffer(digest, dtype="<u8") >> np.uint64(12)
    return np.asarray((bits + 0.5) / 2.0**52, dtype=np.float64)


def _spell(value: object) -> str:
    """Write value so that equal values, such as 1, 1.0 and np.int64(1), read the same."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    if value is None or isinstance(value, float | str | bytes):
        return repr(value)
    if isinstance(value, tuple):
        return f"({','.join(map(_spell, value))})"
    raise ValueError(
        f"Cannot hash a value of type {type(value).__name__}. "
        "Convert it to an int, float, str or bytes, or a tuple of those."
    )
