"""Reads events from a store's files in bounded memory, and hands them out a few users at a time.

Each file is read once, and only as far as it has sampled users. Events that do not fit in memory
wait in a temporary file, in buckets by hash. So time grows with the events alone, however they are
spread over files and in whatever order another engine has left them.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from tempfile import TemporaryFile
from threading import Lock
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparkdistinct.sketches.bulk import EXACT
from sparkdistinct.sketches.ragged import Indices, chunks
from sparkdistinct.store.format.manifest import DataFile
from sparkdistinct.store.format.rows import damage_error, opened
from sparkdistinct.store.format.settings import events_column
from sparkdistinct.store.format.storage import DamageError, in_parallel
from sparkdistinct.store.query.evaluation import number_groups, places_in
from sparkdistinct.store.query.events import NO_ROW, SECOND, Events
from sparkdistinct.store.query.plan import Limits, QuestionPlan, group_names
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.values.xxh64 import Hashes

EVENTS_AT_ONCE = 1 << 18  # in a batch of users; eight times as many stay in memory
_DECODED_AT_ONCE = 1 << 15  # events
_BATCHES_AT_ONCE = 2  # each in a thread
_BUCKETS = 512
_FILES_AT_ONCE = 16 << 20  # bytes

# `stored` numbers the stored rows of each metric in turn.
_FLAT = pa.schema(
    {"hash": pa.uint64()} | dict.fromkeys(("time", "repeats", "row", "stored"), pa.int64())
)


def walked(snapshot: Snapshot, question: QuestionPlan, limits: pa.Table) -> pa.Table:
    """Return what the plan's walk makes of the events below the limits."""
    assert question.walk
    summarise = question.walk.summarise
    places, metrics = question.places(), dict.fromkeys(scan.metric for scan in question.scans)
    periods, labels = list(places), [name for name in question.columns if name not in metrics]
    stored = snapshot.read(periods, labels)
    period = pc.index_in(stored.column(0), pa.array(periods, pa.string())).to_numpy()
    stored = stored.remove_column(0)
    slot, scans = np.array(list(places.values()), np.int64).reshape(-1, 2)[period].T
    for n, scan in enumerate(question.scans):
        for condition in scan.conditions:
            scans[~condition.meets(stored[condition.dimension])] &= ~(1 << n)
    names = group_names(len(question.dimensions))
    keys = stored.select(question.dimensions).rename_columns(names)
    keys = keys.cast(pa.schema(dict.fromkeys(names, pa.large_binary())))
    group = number_groups(keys, len(period))[1]

    own, shared = (limits[name].to_numpy().view(np.uint64) for name in Limits._fields)
    place = places_in(limits, keys.select(names[: len(question.by)]), len(period))
    own, serves_all = np.append(own, np.uint64(0))[place], question.shared_bits
    bits = [scans & question.bits(metric) for metric in metrics]
    row_limits = {
        metric: np.maximum(
            own * (each & ~serves_all != 0), shared.max(initial=0) * (each & serves_all != 0)
        )
        for metric, each in zip(metrics, bits, strict=True)
    }
    scans = np.concatenate(bits)

    def summary(table: pa.Table) -> pa.Table:
        hashes, time, repeats, row, source = (column.to_numpy() for column in table.columns)
        at = source % max(len(period), 1)
        events = Events(hashes, time, repeats, row, scans[source], slot[at], group[at])
        taken, columns = summarise(events)
        return pa.table({name: keys[name].take(at[taken]) for name in names} | columns)

    tables = _by_user(snapshot, periods, np.bincount(period, minlength=len(periods)), row_limits)
    found = []
    while some := list(islice(tables, _BATCHES_AT_ONCE)):
        found += in_parallel(summary, some)
    pa.default_memory_pool().release_unused()
    return pa.concat_tables(found)


def _by_user(
    snapshot: Snapshot, periods: Sequence[str], rows: Indices, limits: Mapping[str, Hashes]
) -> Iterator[pa.Table]:
    """Yield the events below each stored row's limit, so that no user is in two tables.

    `rows` is the number of rows of each period, and `limits` has each metric's.
    """
    starts, total = np.cumsum(rows) - rows, int(rows.sum())

    def read(buckets: _Buckets, place: int) -> None:
        first = int(starts[place])
        for file in snapshot.manifest.stored[periods[place]].files:
            with _opened(snapshot, periods[place], file) as parquet:
                size = parquet.metadata.num_rows
                for n, (metric, own) in enumerate(limits.items()):
                    own = own[first : first + size]
                    for events in _below(parquet, metric, own, n * total + first):
                        buckets.add(events)
            first += size

    sizes = np.array([snapshot.size([period]) for period in periods], np.int64)
    with ExitStack() as cleanup:
        buckets = _Buckets(cleanup)
        for chunk in chunks(sizes, _FILES_AT_ONCE):
            in_parallel(partial(read, buckets), range(len(periods))[chunk], threads=4)
        # Arrow's allocator would keep what the threads have freed, while NumPy's asks for more.
        pa.default_memory_pool().release_unused()
        yield from buckets.tables()


def some_times(snapshot: Snapshot, period: str, metric: str) -> Indices:
    """Return the times of the first events that a period has of a metric."""
    for file in snapshot.manifest.stored[period].files:
        with _opened(snapshot, period, file) as parquet:
            everyone = np.full(parquet.metadata.num_rows, EXACT)
            for events in _below(parquet, metric, everyone, 0):
                return np.asarray(events["time"])
    return np.zeros(0, np.int64)


@contextmanager
def _opened(snapshot: Snapshot, period: str, file: DataFile) -> Iterator[pq.ParquetFile]:
    try:
        with opened(snapshot.storage, file) as parquet:
            yield parquet
    except DamageError as fault:
        raise damage_error(snapshot.storage, {(period, file.path): str(fault)}) from None


def _below(
    parquet: pq.ParquetFile, metric: str, limits: Hashes, numbered_from: int
) -> Iterator[pa.RecordBatch]:
    """Yield the events whose hash is below the limit of their row."""
    column, footer = events_column(metric), parquet.metadata
    paths = [footer.schema.column(n).path for n in range(footer.num_columns)]
    leaves = [n for n, p in enumerate(paths) if p.startswith(f"{column}.") and p.endswith(".hash")]
    end = 0
    for number in range(footer.num_row_groups if leaves else 0):
        group = footer.row_group(number)
        at, end, leaf = end, end + group.num_rows, group.column(leaves[0])
        if _least_hash(leaf.statistics) >= int(limits[at:end].max(initial=0)):
            continue
        size = max(_DECODED_AT_ONCE * group.num_rows // max(leaf.num_values, 1), 1)
        for batch in parquet.iter_batches(size, [number], [column], use_threads=False):
            lists = batch.column(0)
            lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
            events, rows = lists.flatten(), np.repeat(np.arange(at, at + len(lists)), lengths)
            kept = events.field("hash").to_numpy().view(np.uint64) < limits[rows]
            if kept.any():
                yield _flat(events.filter(kept), rows[kept] + numbered_from)
            at += len(lists)
        if at != end:
            raise DamageError(f"lacks {end - at:,} rows of {column}")


def _least_hash(statistics: Any) -> int:
    """Parquet orders the hashes as signed numbers."""
    if statistics is None or not statistics.has_min_max or statistics.min < 0 <= statistics.max:
        return 0
    return int(statistics.min) % (1 << 64)


def _flat(events: pa.StructArray, stored: Indices) -> pa.RecordBatch:
    def field(name: str, default: int = 0) -> Any:
        if events.type.get_field_index(name) < 0:
            return np.full(len(events), default)
        return events.field(name).fill_null(default).to_numpy()

    time = field("second") * SECOND + field("microsecond")
    columns = [field("hash").view(np.uint64), time, field("count"), field("row", NO_ROW), stored]
    return pa.record_batch(columns, schema=_FLAT)


class _Buckets:
    """Collects events from several threads, and gives them back by user."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup, self._lock = cleanup, Lock()
        self._held: list[pa.RecordBatch] = []
        self._count = 0  # of the events in memory
        self._sizes = np.zeros(_BUCKETS, np.int64)
        self._spilled: list[list[int]] = [[] for _ in range(_BUCKETS)]  # the batches of each
        self._file: Any = None
        self._writer: Any = None

    def add(self, events: pa.RecordBatch) -> None:
        with self._lock:
            self._held.append(events)
            self._count += len(events)
            if self._count > 8 * EVENTS_AT_ONCE:
                self._spill()

    def tables(self) -> Iterator[pa.Table]:
        if self._writer is None and self._count <= EVENTS_AT_ONCE:
            yield pa.Table.from_batches(self._held, _FLAT)
            return
        held = self._sorted()
        if self._writer is not None:
            self._writer.close()
            reader = pa.ipc.open_file(self._file, options=pa.ipc.IpcReadOptions(use_threads=False))
        for chunk in chunks(self._sizes, EVENTS_AT_ONCE):
            spilled = [reader.get_batch(n) for own in self._spilled[chunk] for n in own]
            yield pa.Table.from_batches([*spilled, *held[chunk]], _FLAT)

    def _sorted(self) -> list[pa.RecordBatch]:
        """Return the events in memory as a batch for each bucket, and let go of them."""
        events = pa.Table.from_batches(self._held, _FLAT)
        self._held, self._count = [], 0
        # The leading bits of a sample are 0, and so is the last bit of a theta sketch's hash.
        bucket = (events["hash"].to_numpy() >> np.uint64(1)).astype(np.uint16) % _BUCKETS
        order, sizes = np.argsort(bucket, kind="stable"), np.bincount(bucket, minlength=_BUCKETS)
        batch = pa.record_batch([each.to_numpy()[order] for each in events.columns], schema=_FLAT)
        self._sizes += sizes
        return list(map(batch.slice, np.cumsum(sizes) - sizes, sizes))

    def _spill(self) -> None:
        if self._writer is None:
            self._file = self._cleanup.enter_context(TemporaryFile())  # noqa: SIM115
            options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
            self._writer = pa.ipc.new_file(self._file, _FLAT, options=options)
        for batch, own in zip(self._sorted(), self._spilled, strict=True):
            if len(batch):
                own.append(self._writer.stats.num_record_batches)
                self._writer.write_batch(batch)
