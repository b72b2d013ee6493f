"""Packs sorted events into the lists of stored rows. Executors run it, a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches.ragged import Indices
from sparkdistinct.store.format.schema import EVENTS, EVENTS_A_ROW

ORDER = ("segment", "hash", "second", "microsecond", "row", "metric")
# Spark sorts many times faster if its first key tells most rows apart. So that key has the user's
# hash in place of these last bits of the segment's, and the events of two segments may alternate.
USER_BITS = 24


def packed(columns: Sequence[str], batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Yield `segment`, `is_first` and each metric's column, from `count` and those of `ORDER`."""
    begun = np.zeros(0, np.int64)  # the segments that have a row, and may get more
    for events, edges in _cut(batches):
        segment, metric = events["segment"].to_numpy()[edges[:-1]], events["metric"].to_numpy()
        begun, firsts = np.unique(seen := np.append(begun, segment), return_index=True)
        is_first = np.isin(np.arange(len(seen) - len(segment), len(seen)), firsts)
        begun = begun[begun >> USER_BITS == seen[-1:] >> USER_BITS]
        rows, fields = {"segment": segment, "is_first": is_first}, list(EVENTS.value_type)
        for number, name in enumerate(columns):
            own = np.flatnonzero(metric[: edges[-1]] == number)
            flat = [events[field.name].take(own).combine_chunks() for field in fields]
            offsets = np.searchsorted(own, edges).astype(np.int32)
            rows[name] = pa.ListArray.from_arrays(
                offsets, pa.StructArray.from_arrays(flat, fields=fields)
            )
        yield pa.RecordBatch.from_pydict(rows)


def _cut(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.Table, Indices]]:
    """Yield events, and the edges of the rows that they fill."""
    left: list[pa.RecordBatch] = []  # the events of the last row, which may yet get more
    for batch in filter(len, batches):
        events = _added_up(pa.Table.from_batches([*left, batch]))
        segment, at = events["segment"].to_numpy(), np.arange(len(events))
        first = np.maximum.accumulate(at * np.append(False, segment[1:] != segment[:-1]))
        edges = np.flatnonzero((at - first) % EVENTS_A_ROW == 0)
        yield events, edges
        left = events[edges[-1] :].to_batches()
    if left:
        yield pa.Table.from_batches(left), np.array([0, sum(map(len, left))])


def _added_up(events: pa.Table) -> pa.Table:
    keys = (events[name].fill_null(-1).to_numpy() for name in ORDER)
    starts = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    count = np.add.reduceat(events["count"].to_numpy(), starts)
    place = events.column_names.index("count")
    return events.take(starts).set_column(place, events.field(place), [count])
