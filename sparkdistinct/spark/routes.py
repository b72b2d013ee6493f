"""Decides the route of `sketch` and `count_distinct`.

| Coins  | By groups | With the accelerator       | Without it            |
| shared | no        | one aggregate              | passes/whole          |
| shared | yes       | one aggregate              | passes/grouped        |
| fresh  | no        | passes/two_pass, first JVM | passes/two_pass       |
| fresh  | yes       | a Pandas UDAF              | a Pandas UDAF         |
"""

from pyspark.sql import Column, DataFrame

from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark.engines import pandas_engine
from sparkdistinct.spark.engines.choice import engine_for, uses_jvm
from sparkdistinct.spark.hashing import NEEDS_BATCH
from sparkdistinct.spark.passes.two_pass import count_fresh


def sketch(df: DataFrame, columns: list[Column], spec: Spec, engine: str) -> Sketch:
    if df.isStreaming:
        raise ValueError(NEEDS_BATCH)
    return engine_for(df.sparkSession, engine).sketch(df, columns, spec)


def count(
    df: DataFrame,
    columns: list[Column],
    by: list[Column],
    spec: Spec,
    delta: float,
    *,
    fresh: bool,
    engine: str,
) -> Estimate | DataFrame:
    if fresh and by:
        return pandas_engine.count_groups_fresh(df, columns, by, spec, delta)
    if fresh:
        return count_fresh(df, columns, spec, delta, accelerated=uses_jvm(df.sparkSession, engine))
    if by:
        return engine_for(df.sparkSession, engine).count_groups(df, columns, by, spec, delta)
    return sketch(df, columns, spec, engine).interval(delta)
