"""The events of some users, as flat arrays.

A user's events never mix with another's. So a question takes them a batch of users at a time, and
keeps of each user only the few numbers that it needs. See `plan.Walk`.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches.ragged import Indices
from sparkdistinct.values.xxh64 import Hashes

SECOND = 1_000_000  # times are in microseconds since 1970
NO_ROW = 0  # in place of `row`, for an event that was stored at its second


class Events(NamedTuple):
    """Every event of each of some users, in no order. Each array has an item for each event."""

    hash: Hashes
    time: Indices
    repeats: Indices  # how many source rows it stands for
    row: Indices  # the same in two metrics' events of one user and time, if they are one source row
    scans: Indices  # a bit for each scan that it belongs to
    slot: Indices  # of the first scan, if it belongs to that
    group: Indices  # numbers the values of the plan's dimensions


def numbered(*keys: Any) -> tuple[Indices, Indices]:
    """Number the distinct tuples of integers from 0. Also return the place of one of each."""
    numbers, count = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        own, size = _encoded(key)
        if size > 1:
            numbers, count = _encoded(numbers * size + own) if count > 1 else (own, size)
    places = np.zeros(min(count, len(numbers)), np.int64)
    places[numbers] = np.arange(len(numbers))
    return numbers, places


def _encoded(key: Any) -> tuple[Indices, int]:
    found = pa.array(key).dictionary_encode()
    return found.indices.to_numpy().astype(np.int64), len(found.dictionary)
