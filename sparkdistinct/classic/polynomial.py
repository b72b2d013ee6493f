"""Hashes with only as much independence as a proof needs, and the M/z estimator."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from ._arguments import seeded, values_of, whole_number

PRIME = 2**61 - 1


def polynomial_hash(k: int, *, seed: int = 0) -> Callable[[int], int]:
    """Draw a k-wise independent hash: a random polynomial of degree k-1 modulo M = 2**61 - 1.

    It maps the integers 0 to M-1 into the same range. k=2 is the 2-universal (ax + b) mod M,
    whose values are independent in pairs, though any two give away the rest:

    >>> h = polynomial_hash(2)
    >>> h(2) == (2 * h(1) - h(0)) % (2**61 - 1)
    True
    """
    return partial(evaluate, random_coefficients(whole_number("k", k, 1), seeded(seed)))


def modulus_over_minimum(stream: Iterable[int], *, seed: int = 0) -> float:
    """Return M/z, where z is the least value that a 2-universal hash takes on the stream.

    Pairwise independence is enough to put it within a factor c of n with probability about
    1 - 2/c. The stream holds integers from 0 to 2**61 - 2.

    >>> round(modulus_over_minimum(range(1000)))
    224
    """
    z = least_hash(values_of(stream), random_coefficients(2, seeded(seed)))
    return 0.0 if z is None else PRIME / z


def least_hash(
    stream: Iterable[int], coefficients: Sequence[int], prime: int = PRIME
) -> int | None:
    """Return z, or None for an empty stream."""
    # Residue 0 counts as M: M/z is then defined, and a hash is at most k with probability k/M.
    return min((evaluate(coefficients, x, prime) or prime for x in stream), default=None)


def random_coefficients(k: int, rng: random.Random) -> list[int]:
    """Draw k coefficients. The leading one may be 0, or independence would not be exact."""
    return [rng.randrange(PRIME) for _ in range(k)]


def evaluate(coefficients: Sequence[int], x: int, prime: int = PRIME) -> int:
    """Return the polynomial at x modulo prime, leading coefficient first."""
    if not isinstance(x, int | np.integer) or not 0 <= int(x) < prime:
        raise ValueError(
            f"Cannot hash {x!r} with a polynomial. Map each value to an integer "
            f"from 0 to {prime - 1} first."
        )
    x = int(x)  # A NumPy integer would overflow below.
    total = 0
    for coefficient in coefficients:
        total = (total * x + coefficient) % prime
    return total
