"""CVM with fresh coins over many partitions: hash-free, parallel and with no shuffle.

Pass one runs Algorithm D in each partition. Adding those estimates would count a value once for
each partition that holds it, so pass two counts those partitions for every sampled value, and the
estimate is the sum of 1 / (p * holders). Where two reads may not see the same partitions, or the
samples would not fit the driver, the rows are shuffled by value, and each value has one holder.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches import envelope, fresh_coins
from sparkdistinct.sketches.estimate import Estimate, exactly
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.hashing import Keyed, keyed
from sparkdistinct.spark.runtime import accelerator
from sparkdistinct.spark.runtime.sessions import fixed_partition_count
from sparkdistinct.spark.runtime.shipping import map_batches, packed
from sparkdistinct.values.canonical import Canonical, fields_of, key_of
from sparkdistinct.values.hashing import hash_values

MAX_SAMPLED = 1 << 22  # values on the driver, over all partitions
_ROWS_AT_ONCE = 1 << 18
_HEAD = struct.Struct("<idi")


class _Sample(NamedTuple):
    """One partition's buffer after Algorithm D."""

    partition: int
    p: float
    values: pa.LargeBinaryArray


def count_fresh(
    df: DataFrame, columns: list[Column], spec: Spec, delta: float, *, accelerated: bool
) -> Estimate:
    source = keyed(df, columns, 0)
    if "collate" in source.family:
        # Python cannot compare collated strings, so their hashes stand in for them.
        source = keyed(source.rows, [source.hash], 0)
    rows = source.rows.select(*source.key)
    partitions = fixed_partition_count(rows)
    found = None
    if partitions is not None and partitions * spec.size <= MAX_SAMPLED:
        found = _two_passes(source, _first_pass(rows, spec, accelerated), delta)
    return _shuffled(source, spec, delta) if found is None else found


def _first_pass(rows: DataFrame, spec: Spec, accelerated: bool) -> list[_Sample]:
    def sample_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        buffer = _algorithm_d(batches, spec)
        if buffer.values is not None:
            sample = _Sample(_partition(), buffer.p, _as_bytes(buffer.values))
            yield pa.record_batch([[_write(sample)]], ["samples"])

    if accelerated:
        # Every row has a part in Algorithm D, and sending one to Python costs ten times as much.
        call = Call("algorithm_d", "fresh", spec)
        key = [rows[name] for name in rows.columns]
        samples = rows.agg(accelerator.column(rows.sparkSession, str(call), key))
    else:
        samples = map_batches(rows.select(packed(rows.columns)), sample_partition, "samples binary")
    return [sample for (data,) in samples.collect() for sample in _read(bytes(data))]


def _two_passes(source: Keyed, samples: list[_Sample], delta: float) -> Estimate | None:
    if not samples:
        return exactly(0)
    sampled = pa.concat_arrays([sample.values for sample in samples]).dictionary_encode()
    least_p = min(sample.p for sample in samples)
    if least_p == 1:
        return exactly(len(sampled.dictionary))

    places, sizes = sampled.indices.to_numpy(), [len(sample.values) for sample in samples]
    holders = np.ones(len(sampled.dictionary), np.int64)
    if len(samples) > 1 and len(places):
        held = _second_pass(source, sampled.dictionary)
        for sample, own in zip(samples, np.split(places, np.cumsum(sizes)[:-1]), strict=True):
            if not np.isin(own, held.get(sample.partition, [])).all():
                return None  # the source gave other rows this time
        holders = np.bincount(np.concatenate(list(held.values())).astype(np.int64))
    rates = np.repeat([sample.p for sample in samples], sizes)
    return fresh_coins.combine(rates, holders[places], least_p, delta)


def _second_pass(source: Keyed, wanted: pa.Array) -> dict[int, list[int]]:
    """Return for each partition the places in `wanted` of the values that it holds."""

    def look_up(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        held = np.zeros(len(wanted), bool)
        for keys in _identities(batches, max(_ROWS_AT_ONCE, len(wanted))):
            held[pc.index_in(_as_bytes(keys), value_set=wanted).drop_null().to_numpy()] = True
        places = pa.array([np.flatnonzero(held)], pa.list_(pa.int64()))
        yield pa.record_batch([[_partition()], places], ["partition", "places"])

    rows = _near(source, wanted).select(packed(source.key))
    found = map_batches(rows, look_up, "partition long, places array<long>").collect()
    return {row.partition: row.places for row in found}


def _near(source: Keyed, wanted: pa.Array) -> DataFrame:
    """Drop in Spark the rows that cannot be wanted. The hash is an index and decides no count."""
    if "<" in source.family or source.family == "interval":
        return source.rows  # the hash of a container is not the hash of its bytes
    hashes = hash_values(Canonical("", np.ones(len(wanted), bool), blobs=wanted), 0)
    index = source.rows.sparkSession.createDataFrame(pd.DataFrame({"h": hashes.view(np.int64)}))
    return source.rows.join(F.broadcast(index), source.hash == index["h"], "left_semi")


def _shuffled(source: Keyed, spec: Spec, delta: float) -> Estimate:
    def count_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        buffer = _algorithm_d(batches, spec)
        yield pa.record_batch([[len(buffer.volatilities)], [buffer.p]], ["kept", "p"])

    rows = source.rows.repartition(source.hash).select(packed(source.key))
    buffers = map_batches(rows, count_partition, "kept long, p double").collect()
    total = sum(kept / p for kept, p in buffers)
    variance = sum(kept * (1 - p) / p**2 for kept, p in buffers)
    return fresh_coins.weighted_count(
        total, variance, min((p for _, p in buffers), default=1), delta
    )


def _algorithm_d(batches: Iterator[pa.RecordBatch], spec: Spec) -> fresh_coins.Buffer:
    buffer = fresh_coins.Buffer(spec.size, spec.seed, _partition())
    for keys in _identities(batches, _ROWS_AT_ONCE):
        buffer.update(keys)
    return buffer


def _identities(batches: Iterator[pa.RecordBatch], at_once: int) -> Iterator[pa.Array]:
    """Join Spark's small batches: each step has a cost in the size of the sample."""
    held: list[pa.Array] = []
    for batch in batches:
        held.append(fresh_coins.identities(key_of(fields_of(batch[0]))))
        if sum(map(len, held)) >= at_once:
            yield pa.concat_arrays(held)
            held = []
    if held:
        yield pa.concat_arrays(held)


def _partition() -> int:
    context = TaskContext.get()
    assert context is not None
    return context.partitionId()


def _as_bytes(identities: pa.Array) -> pa.LargeBinaryArray:
    if pa.types.is_integer(identities.type):
        return identities.view(pa.binary(8)).cast(pa.large_binary())
    return identities


def _write(sample: _Sample) -> bytes:
    """Lay a sample out as the accelerator's `FreshBuffer` does."""
    head = _HEAD.pack(sample.partition, sample.p, len(sample.values))
    return head + envelope.write_values(sample.values)


def _read(data: bytes) -> Iterator[_Sample]:
    rest = envelope.Cursor(memoryview(data))
    while len(rest.unread):
        partition, p, count = _HEAD.unpack(rest.take("u1", _HEAD.size).tobytes())
        yield _Sample(partition, p, envelope.read_values(rest, count))
