"""The obvious estimator, which does not work."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from ._arguments import proportion, seeded, values_of


def row_sampling(stream: Iterable[Hashable], rate: float, *, seed: int = 0) -> float:
    """Keep each row with probability rate, count the distinct values kept, and divide by rate.

    The scaling suits a value that occurs once. A frequent value is nearly always kept, and so
    counts 1/rate times, however long the stream:

    >>> row_sampling(["a"] * 10_000, 0.01)
    100.0
    """
    rate = proportion("rate", rate)
    rng = seeded(seed)
    return len({value for value in values_of(stream) if rng.random() < rate}) / rate
