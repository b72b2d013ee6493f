"""The hash-free estimator of Chakraborty, Vinodchandran and Meel.

The letters D, M and X, and the word "volatility" for a value's latest random draw, are from
D. E. Knuth, "The CVM Algorithm for Estimating Distinct Elements in Streams" (2023).
"""

from __future__ import annotations

import bisect
import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from ._arguments import proportion, seeded, values_of, whole_number


class Sample(NamedTuple):
    """What Algorithm D ends with: the values whose volatility is below p, each with its own.

    >>> Sample(buffer={"a": 0.1, "b": 0.2}, p=0.25).estimate
    8.0
    """

    buffer: dict[Any, float]
    p: float

    @property
    def estimate(self) -> float:
        """The number of distinct values, without bias."""
        return len(self.buffer) / self.p


def algorithm_d(
    stream: Iterable[Hashable],
    s: int,
    *,
    halving: bool = False,
    p: float = 1.0,
    draws: Iterable[float] | None = None,
    seed: int = 0,
) -> Sample:
    """Sample the distinct values into a buffer of at most s, lowering p as far as that takes.

    halving=True gives Algorithm D', which lowers p only by halving it. draws replaces the
    seeded generator: one number in (0, 1) for each element of the stream, used or not.

    >>> sample = algorithm_d("abca", 2, draws=[0.2, 0.8, 0.4, 0.9])
    >>> sample
    Sample(buffer={'c': 0.4}, p=0.8)
    >>> sample.estimate
    1.25
    >>> algorithm_d("abca", 2, halving=True, draws=[0.2, 0.8, 0.4, 0.9])
    Sample(buffer={'c': 0.4}, p=0.5)
    """
    s = whole_number("s", s, 1)
    p = proportion("p", p)
    arrivals = _with_draws(stream, draws, seed)
    return _d_prime(arrivals, s, p) if halving else _d(arrivals, s, p)


def _d(arrivals: Iterable[tuple[Hashable, float]], s: int, p: float) -> Sample:
    buffer = _Buffer()
    for a, u in arrivals:
        buffer.pairs.pop(a, None)
        if u >= p:
            continue
        if len(buffer.pairs) < s:
            buffer.insert(a, u)
            continue
        a_max, u_max = buffer.most_volatile()
        if u > u_max:
            p = u
        else:
            del buffer.pairs[a_max]
            buffer.insert(a, u)
            p = u_max
    return Sample(buffer.pairs, p)


def _d_prime(arrivals: Iterable[tuple[Hashable, float]], s: int, p: float) -> Sample:
    buffer: dict[Hashable, float] = {}
    for a, u in arrivals:
        buffer.pop(a, None)
        if u < p:
            buffer[a] = u
        while len(buffer) > s:
            p /= 2
            buffer = {b: v for b, v in buffer.items() if v < p}
    return Sample(buffer, p)


def algorithm_m(
    stream: Iterable[Hashable],
    max_s: int,
    *,
    halving: bool = False,
    draws: Iterable[float] | None = None,
    seed: int = 0,
) -> dict[int, float]:
    """Map each buffer size from 1 to max_s to Algorithm D's estimate, from one run of draws.

    halving=True gives Algorithm M', which does the same for D'. Both remember every distinct
    value: they are for studying the estimator. They agree with D and D' provided no two draws
    are equal.

    >>> algorithm_m("abca", 3, draws=[0.2, 0.8, 0.4, 0.9])
    {1: 0.0, 2: 1.25, 3: 3.0}
    """
    max_s = whole_number("max_s", max_s, 1)
    latest: dict[Hashable, float] = {}
    ranked: list[float] = []
    cutoffs = dict.fromkeys(range(1, max_s + 1), 1.0)
    for a, u in _with_draws(stream, draws, seed):
        if a in latest:
            del ranked[bisect.bisect_left(ranked, latest[a])]
        latest[a] = u
        bisect.insort(ranked, u)
        # A buffer of size s has to shut out the (s+1)-th least volatility, now and from now on.
        for s in range(1, min(max_s + 1, len(ranked))):
            cutoffs[s] = min(cutoffs[s], ranked[s])
    if halving:
        cutoffs = {s: 2.0 ** (math.frexp(p)[1] - 1) for s, p in cutoffs.items()}
    return {s: bisect.bisect_left(ranked, p) / p for s, p in cutoffs.items()}


def algorithm_x(
    stream: Iterable[Hashable], s: int, *, fixed: bool = False, seed: int = 0
) -> float | None:
    """Run the original algorithm, which thins a full buffer by coin tosses; None means it failed.

    It fails when a thinning drops nothing, and is biased otherwise. fixed=True thins again
    until there is room, which cures both.

    >>> algorithm_x(range(1000), 100)
    1232.0
    >>> [algorithm_x("abc", 2, seed=seed) for seed in range(4)]
    [None, 4.0, None, 2.0]
    """
    rng = seeded(seed)
    # With s = 1 the buffer would be emptied after every insertion.
    return toss_through(stream, whole_number("s", s, 2), fixed, lambda p: rng.random() < p)


def toss_through(
    stream: Iterable[Hashable], s: int, fixed: bool, coin: Callable[[float], bool]
) -> float | None:
    """Algorithm X, where coin(p) is true with probability p."""
    # A dict, since the order of a set of strings, and so the result, would vary between runs.
    buffer: dict[Hashable, None] = {}
    p = 1.0
    for a in values_of(stream):
        buffer.pop(a, None)
        if coin(p):
            buffer[a] = None
        while len(buffer) == s:
            buffer = {b: None for b in buffer if coin(0.5)}
            p /= 2
            if len(buffer) == s and not fixed:
                return None
    return len(buffer) / p


class _Buffer:
    """Pairs of value and volatility, with a heap to find the most volatile without a scan.

    Pairs may be deleted directly: their heap entries are skipped when they surface.
    """

    def __init__(self) -> None:
        self.pairs: dict[Hashable, float] = {}
        # The serial number settles ties, so that the values themselves need no order.
        self._heap: list[tuple[float, int, Hashable]] = []
        self._serial = 0

    def insert(self, a: Hashable, u: float) -> None:
        self.pairs[a] = u
        self._serial += 1
        heapq.heappush(self._heap, (-u, self._serial, a))
        if len(self._heap) > 2 * len(self.pairs):
            self._heap = [(-v, i, b) for i, (b, v) in enumerate(self.pairs.items())]
            heapq.heapify(self._heap)

    def most_volatile(self) -> tuple[Hashable, float]:
        while True:
            negated, _, a = self._heap[0]
            if self.pairs.get(a) == -negated:
                return a, -negated
            heapq.heappop(self._heap)


def _with_draws(
    stream: Iterable[Hashable], draws: Iterable[float] | None, seed: int
) -> Iterator[tuple[Hashable, float]]:
    """Pair each element with its draw."""
    if draws is None:
        return zip(values_of(stream), iter(seeded(seed).random, None), strict=False)
    return _with_given_draws(stream, iter(draws))


def _with_given_draws(
    stream: Iterable[Hashable], draws: Iterator[float]
) -> Iterator[tuple[Hashable, float]]:
    for a in values_of(stream):
        u = next(draws, None)
        if u is None:
            raise ValueError("The stream is longer than draws. Pass one draw for each element.")
        if not 0 < u < 1:
            raise ValueError(f"Cannot use the draw {u}. Pass draws above 0 and below 1.")
        yield a, float(u)
    if next(draws, None) is not None:
        raise ValueError("The stream is shorter than draws. Pass one draw for each element.")
