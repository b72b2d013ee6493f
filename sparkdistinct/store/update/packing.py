"""Packs sorted events into the lists of stored rows. Executors run it, a batch at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from sparkdistinct.store.format.schema import EVENTS, EVENTS_A_ROW

ORDER = ("segment", "hash", "second", "microsecond", "row", "metric")


def packed(columns: Sequence[str], batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Yield `segment`, `part` and each metric's column, from `count` and the columns of `ORDER`."""
    left, part = [], 0  # the events of the last row, which may yet get more
    for batch in filter(len, batches):
        events = _added_up(pa.Table.from_batches([*left, batch]))
        segment, at = events["segment"].to_numpy(), np.arange(len(events))
        first = np.maximum.accumulate(np.where(np.diff(segment, prepend=segment[0]), at, 0))
        starts = np.flatnonzero((at - first) % EVENTS_A_ROW == 0)
        parts = (at - first)[starts] // EVENTS_A_ROW + part * (first[starts] == 0)
        yield _rows(columns, events, starts, parts[:-1])
        left, part = events[starts[-1] :].to_batches(), parts[-1]
    if left:
        events = pa.Table.from_batches(left)
        yield _rows(columns, events, np.array([0, len(events)]), np.array([part]))


def _added_up(events: pa.Table) -> pa.Table:
    keys = (events[name].fill_null(-1).to_numpy() for name in ORDER)
    starts = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0)))
    count = np.add.reduceat(events["count"].to_numpy(), starts)
    place = events.column_names.index("count")
    return events.take(starts).set_column(place, events.field(place), [count])


def _rows(
    columns: Sequence[str], events: pa.Table, edges: np.ndarray, parts: np.ndarray
) -> pa.RecordBatch:
    fields, metric = list(EVENTS.value_type), events["metric"].to_numpy()
    flat = [events[field.name].combine_chunks() for field in fields]
    rows = {"segment": events["segment"].to_numpy()[edges[:-1]], "part": parts}
    for number, name in enumerate(columns):
        own = np.flatnonzero(metric[: edges[-1]] == number)
        listed = pa.StructArray.from_arrays([each.take(own) for each in flat], fields=fields)
        rows[name] = pa.ListArray.from_arrays(np.searchsorted(own, edges).astype(np.int32), listed)
    return pa.RecordBatch.from_pydict(rows)
