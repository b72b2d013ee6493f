"""The Columns as Pandas UDAFs and UDFs. They are the definition, and need no jar."""

import operator
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sketches import fresh_coins
from sparkdistinct.sketches.kinds.table import empty, from_bytes, merge_all
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.pandas_keys import hashed
from sparkdistinct.spark.runtime.shipping import ship
from sparkdistinct.spark.runtime.udaf_column import udaf_column

Batches: TypeAlias = Iterable[tuple[pd.Series, ...]]

BOUNDED = "estimate {0}, lower {0}, upper {0}, exact boolean"
_SLICE = 1 << 17  # rows added at once, so that a whole group is never sorted


def column(session: SparkSession, call: Call, columns: list[Column]) -> Column:
    ship(session)
    name = _name(call.name, columns)
    if call.operation == "merge":
        return udaf_column(_merge_group, "binary", columns, name)
    if call.operation not in ("count", "sketch"):
        return _scalar(call, columns).alias(name)

    spec, counts = call.spec, call.operation == "count"
    keys = hashed(session, columns, spec.seed, "values" if spec.method == "cvm" else "none")
    inputs = [F.coalesce(keys["hash"], F.lit(0)), keys["hash"].isNotNull()]
    if not counts:
        inputs += [keys["family"], keys["value"]] if spec.method == "cvm" else [keys["family"]]

    def aggregate(batches: Batches) -> int | bytes:
        sketch = empty(spec)
        for hashes, valid, *rest in _slices(batches):
            rows = np.flatnonzero(valid.to_numpy())
            values = pa.array(rest[1].iloc[rows], pa.large_binary()) if len(rest) > 1 else None
            family = rest[0].iloc[0] if rest else "any"
            sketch._add(hashes.to_numpy().view(np.uint64)[rows], family, values)
        return sketch.estimate() if counts else sketch.to_bytes()

    return udaf_column(aggregate, "long" if counts else "binary", inputs, name)


def fresh_count(
    session: SparkSession, spec: Spec, columns: list[Column], delta: float | None = None
) -> Column:
    """Run Algorithm D over each group. Given `delta`, return [estimate, lower, upper, exact]."""
    ship(session)
    keys = hashed(session, columns, spec.seed, "identities")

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
    texts = (repr(column).removeprefix("Column<'").removesuffix("'>") for column in columns)
    return f"{function}({', '.join(text.rpartition(' AS ')[2] for text in texts)})"


def _slices(batches: Batches) -> Iterator[tuple[pd.Series, ...]]:
    for batch in batches:
        if 0 < len(batch[0]) <= _SLICE:
            yield batch
        else:
            for start in range(0, len(batch[0]), _SLICE):
                yield tuple(series.iloc[start : start + _SLICE] for series in batch)


def _merge_group(batches: Batches) -> bytes:
    return merge_all(data for (stored,) in batches for data in stored.dropna()).to_bytes()


def _scalar(call: Call, columns: list[Column]) -> Column:
    operation, delta = call.operation, call.delta
    returns = {"estimate": "long", "interval": BOUNDED.format("long")}.get(operation, "binary")
    returns = BOUNDED.format("double") if operation == "jaccard" else returns

    def answer(*stored: Any) -> Any:
        if operation == "union":
            return merge_all(stored).to_bytes()
        if None in stored:
            return None
        first: Any = from_bytes(stored[0])
        others = map(from_bytes, stored[1:])
        if operation == "estimate":
            return first.estimate()
        if operation == "interval":
            return astuple(first.interval(delta))
        if operation == "jaccard":
            return astuple(first.jaccard(next(others), delta))
        combine = operator.and_ if operation == "intersection" else operator.sub
        return reduce(combine, others, first).to_bytes()

    # Each row is a whole sketch, so a batch of them would gain nothing and could fill memory.
    return F.udf(answer, returns, useArrow=False)(*columns)
