"""Sampling by levels, after S. Har-Peled: test the guesses 1, 2, 4, ... side by side."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable

from ._arguments import proportion, seeded, values_of, whole_number
from .polynomial import PRIME, evaluate, random_coefficients

# The last guess exceeds the number of possible values, so some guess always gives a number.
GUESSES = [2**level for level in range(PRIME.bit_length() + 1)]


class Guess:
    """The test of one guess N: a sample of the distinct values, given up once it is too large."""

    def __init__(self, guess: int, epsilon: float) -> None:
        self.p = min(1.0, 32 / (guess * epsilon**2))
        self.room = 8 * self.p * guess
        self.kept: set[int] = set()

    def offer(self, x: int, hashed: int) -> bool:
        """Keep x if its hash falls in the sample and there is room; say whether it fell there."""
        sampled = hashed < self.p * PRIME
        if sampled and len(self.kept) <= self.room:
            self.kept.add(x)
        return sampled

    def answer(self) -> float:
        """Return kept/p, or infinity for "more than 2N"."""
        return math.inf if len(self.kept) > self.room else len(self.kept) / self.p


def sampling_by_levels(
    stream: Iterable[int], epsilon: float, *, copies: int = 1, seed: int = 0
) -> float:
    """Return the answer of the first guess N whose sample, at rate 32/(N epsilon**2), fits.

    One test of one guess is right with probability 7/8, and each guess answers with the median
    of its copies, so O(log 1/delta) copies fail with probability delta. The stream holds
    integers from 0 to 2**61 - 2.

    >>> round(sampling_by_levels(range(10_000), 0.5, copies=3))
    10048
    """
    epsilon = proportion("epsilon", epsilon)
    rng = seeded(seed)
    hashes = [random_coefficients(2, rng) for _ in range(whole_number("copies", copies, 1))]
    ladders = [[Guess(guess, epsilon) for guess in GUESSES] for _ in hashes]
    for x in values_of(stream):
        for coefficients, ladder in zip(hashes, ladders, strict=True):
            hashed = evaluate(coefficients, x)
            for test in ladder:
                # The guesses of one copy share a hash, so each sample lies inside the one before.
                if not test.offer(x, hashed):
                    break
    medians: Iterable[float] = (
        statistics.median(test.answer() for test in level) for level in zip(*ladders, strict=True)
    )
    return next(answer for answer in medians if answer < math.inf)
