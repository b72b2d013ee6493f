"""The engine that needs no jar: Pandas UDAFs and UDFs for the Columns, and the partition passes."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sketches import fresh_coins
from sparkdistinct.sketches.building import add_hashes
from sparkdistinct.sketches.kinds.table import empty, kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.interface import with_result_columns
from sparkdistinct.spark.engines.pandas_keys import hashed
from sparkdistinct.spark.functions import OF_SKETCHES, OfSketches
from sparkdistinct.spark.passes.grouped import count_groups
from sparkdistinct.spark.passes.whole import sketch_partitions as sketch
from sparkdistinct.spark.runtime.column_text import name_of
from sparkdistinct.spark.runtime.shipping import ship
from sparkdistinct.spark.runtime.udaf_column import udaf_column

__all__ = ["column", "count_groups", "count_groups_fresh", "fresh_count", "sketch"]

Batches: TypeAlias = Iterable[tuple[pd.Series, ...]]

_SLICE = 1 << 17  # rows added at once, so that a whole group is never sorted


def column(session: SparkSession, call: Call, columns: list[Column]) -> Column:
    ship(session)
    name = _name(call.name, columns)
    if call.operation not in ("count", "sketch"):
        return _of_sketches(OF_SKETCHES[call.name], call, columns, name)

    spec, counts = call.spec, call.operation == "count"
    keeps_values = kind_of(spec).keeps_values
    keys = hashed(session, columns, spec, "values" if keeps_values else "none")
    inputs = [F.coalesce(keys["hash"], F.lit(0)), keys["hash"].isNotNull()]
    if not counts:
        inputs += [keys["family"], keys["value"]] if keeps_values else [keys["family"]]

    def aggregate(batches: Batches) -> int | bytes:
        built = empty(spec)
        for hashes, valid, *rest in _slices(batches):
            rows = np.flatnonzero(valid.to_numpy())
            values = pa.array(rest[1].iloc[rows], pa.large_binary()) if len(rest) > 1 else None
            family = rest[0].iloc[0] if rest else None
            add_hashes(built, hashes.to_numpy().view(np.uint64)[rows], family, values)
        return built.estimate() if counts else built.to_bytes()

    return udaf_column(aggregate, "long" if counts else "binary", inputs, name)


def count_groups_fresh(
    df: DataFrame, columns: list[Column], by: list[Column], spec: Spec, delta: float
) -> DataFrame:
    counts = df.groupBy(*by).agg(fresh_count(df.sparkSession, spec, columns, delta).alias("exact"))
    found = counts["exact"]
    return with_result_columns(counts, [found[0], found[1], found[2], found[3] == 1])


def fresh_count(
    session: SparkSession, spec: Spec, columns: list[Column], delta: float | None = None
) -> Column:
    """Run Algorithm D over each group. Given `delta`, return [estimate, lower, upper, exact]."""
    ship(session)
    keys = hashed(session, columns, spec, "identities")

    def aggregate(batches: Batches) -> int | list[int]:
        buffer = fresh_coins.Buffer(spec.size, spec.seed)
        for (values,) in _slices(batches):
            buffer.update(pa.array(values, pa.large_binary()).drop_null())
        if delta is None:
            return buffer.estimate()
        kept = len(buffer.volatilities)
        found = fresh_coins.combine(
            np.full(kept, buffer.p), np.ones(kept, np.int64), buffer.p, delta
        )
        return [int(number) for number in astuple(found)]

    inputs = [F.when(keys["hash"].isNotNull(), keys["value"])]
    returns = "long" if delta is None else "array<long>"
    return udaf_column(aggregate, returns, inputs, _name("approx_distinct_cvm", columns))


def _name(function: str, columns: list[Column]) -> str:
    return f"{function}({', '.join(map(name_of, columns))})"


def _slices(batches: Batches) -> Iterator[tuple[pd.Series, ...]]:
    for batch in batches:
        if 0 < len(batch[0]) <= _SLICE:
            yield batch
        else:
            for start in range(0, len(batch[0]), _SLICE):
                yield tuple(series.iloc[start : start + _SLICE] for series in batch)


def _of_sketches(function: OfSketches, call: Call, columns: list[Column], name: str) -> Column:
    def of_group(batches: Batches) -> Any:
        present = (data for (stored,) in batches for data in stored.dropna() if data)
        return function.answer(present, call)

    def of_row(*stored: Any) -> Any:
        present = [data for data in stored if data]  # some engines write null as no bytes
        answers = function.skips_null or len(present) == len(stored)
        return function.answer(present, call) if answers else None

    if function.aggregates:
        return udaf_column(of_group, function.returns, columns, name)
    # Each row is a whole sketch, so a batch of them would gain nothing and could fill memory.
    return F.udf(of_row, function.returns, useArrow=False)(*columns).alias(name)
