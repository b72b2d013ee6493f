"""The events of the sampled users, as flat arrays in order of user and time."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparkdistinct.sketches.bulk import Indices, order_by, pair_starts
from sparkdistinct.store.query.plan import Merged
from sparkdistinct.values.xxh64 import Hashes


class Events(NamedTuple):
    cell: Indices  # the group and the bucket
    user: Indices  # numbered from 0; one who is in two cells has two numbers
    first: NDArray[np.bool_]  # marks each user's first entry
    hash: Hashes
    second: Indices
    repeats: Indices  # the events in that second
    scans: Indices  # a bit for each scan that these events belong to
    stored: Indices  # the row of `Merged.events` that they are from


def sampled_events(merged: Merged, buckets: int, thresholds: Hashes) -> Events:
    """Return the events of the users below the threshold of each group and bucket."""
    rows = merged.events
    assert rows is not None
    slots = max(len(merged.slots[0]) // max(len(thresholds), 1), 1)
    cells = rows["group"].to_numpy() * buckets + rows["slot"].to_numpy() // slots
    stored, hashes, second, count = below(rows["events"], thresholds[cells])
    cell = cells[stored]
    order = order_by(cell, hashes)
    user = np.cumsum(pair_starts(cell[order], hashes[order])) - 1
    order = order[order_by(user, (second - second.min(initial=0))[order].view(np.uint64))]
    stored = stored[order]
    scans = rows["scans"].to_numpy()[stored]
    first = pair_starts(user, user)
    return Events(
        cell[order], user, first, hashes[order], second[order], count[order], scans, stored
    )


def below(events: pa.ChunkedArray, thresholds: Hashes) -> tuple[Indices, Hashes, Indices, Indices]:
    """Return the row, hash, second and count of each event that is below its row's threshold."""
    lengths = pc.list_value_length(events).fill_null(0).to_numpy()
    hashes, second, count = (each.to_numpy() for each in pc.list_flatten(events).flatten()[:3])
    hashes = hashes.view(np.uint64)
    kept = np.flatnonzero(hashes < np.repeat(thresholds, lengths))
    rows = np.searchsorted(np.cumsum(lengths), kept, side="right")
    return rows, hashes[kept], second[kept], count[kept]
