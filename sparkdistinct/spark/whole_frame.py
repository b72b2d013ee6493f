"""The functions that take a whole DataFrame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, overload

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame

from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.fresh_coins import DOES_NOT_MERGE
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.sketches.sizing import DELTA, Options, Spec, check_fraction, spec_for
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark.call import Call, ColumnOrName, to_columns
from sparkdistinct.spark.columns import Coins, is_fresh, without_values
from sparkdistinct.spark.engines import jvm, pandas_engine
from sparkdistinct.spark.engines.choice import Engine, uses_jvm
from sparkdistinct.spark.hashing import NEEDS_BATCH
from sparkdistinct.spark.passes.grouped import count_groups
from sparkdistinct.spark.passes.two_pass import count_fresh
from sparkdistinct.spark.passes.whole import sketch_partitions
from sparkdistinct.spark.questions import question
from sparkdistinct.values.errors import UnsupportedTypeError

if TYPE_CHECKING:
    from typing_extensions import Unpack

Method: TypeAlias = Literal["kmv", "cvm", "mom"]
Columns: TypeAlias = ColumnOrName | Sequence[ColumnOrName]

RESULT_COLUMNS = ("estimate", "lower", "upper", "exact")


def sketch(
    df: DataFrame,
    *cols: Columns,
    method: Method = "kmv",
    coins: Literal["shared"] = "shared",
    engine: Engine = "auto",
    **options: Unpack[Options],
) -> Sketch:
    """Sketch each partition, and return the merged sketch on the driver.

    It needs no jar: without one, or with `engine="pandas"`, a short pilot read bounds the hashes
    that matter, and only those reach Python. The bytes are the same either way.

    >>> import sparkdistinct as sd
    >>> sd.sketch(spark.range(1000), "id", method="cvm")
    <CvmSketch(k=9604, seed=0) of exactly 1,000 distinct values>
    """
    if is_fresh(method, coins, "auto"):
        raise ValueError(DOES_NOT_MERGE)
    return _sketch(_checked(df), to_columns(cols), spec_for(method, options), engine)


@overload
def count_distinct(
    df: DataFrame,
    *cols: Columns,
    by: None = None,
    method: Method = ...,
    coins: Coins = ...,
    engine: Engine = ...,
    **options: Unpack[Options],
) -> Estimate: ...


@overload
def count_distinct(
    df: DataFrame,
    *cols: Columns,
    by: Columns,
    method: Method = ...,
    coins: Coins = ...,
    engine: Engine = ...,
    **options: Unpack[Options],
) -> DataFrame: ...


def count_distinct(
    df: DataFrame,
    *cols: Columns,
    by: Columns | None = None,
    method: Method = "cvm",
    coins: Coins = "shared",
    engine: Engine = "auto",
    **options: Unpack[Options],
) -> Estimate | DataFrame:
    """Count distinct values, with bounds that miss the truth with probability `delta`.

    Returns an `Estimate`; or with `by`, a DataFrame of the group columns, then `estimate`, `lower`,
    `upper` and `exact`. Like `sketch`, it scales without the jar. `coins="fresh"` runs Knuth's
    hash-free Algorithm D in each partition, and reads the data twice.

    >>> import sparkdistinct as sd
    >>> visits = spark.range(100).selectExpr("id % 2 AS page", "id % 10 AS user")
    >>> sd.count_distinct(visits, "user")
    Estimate(value=10, lower=10, upper=10, exact=True)
    >>> sd.count_distinct(visits, "user", by="page").orderBy("page").first()
    Row(page=0, estimate=5, lower=5, upper=5, exact=True)
    """
    df, columns, fresh = _checked(df), to_columns(cols), is_fresh(method, coins, engine)
    asked = options.get("delta")
    delta = DELTA if asked is None else check_fraction("delta", asked)
    if any(options.get(size) is not None for size in ("k", "copies", "groups", "rsd")):
        options["delta"] = None  # here it still sets the interval, so it is no conflict
    spec = without_values(spec_for(method, options, fresh=fresh))
    if by is None:
        if fresh:
            return count_fresh(
                df, columns, spec, delta, accelerated=uses_jvm(df.sparkSession, engine)
            )
        return _sketch(df, columns, spec, engine).interval(delta)

    groups, session = to_columns((by,)), df.sparkSession
    for name in df.select(*groups).columns:
        if name.lower() in RESULT_COLUMNS:
            raise ValueError(f"The group column {name} has the name of a result column. Alias it.")
    if fresh:
        found = pandas_engine.fresh_count(session, spec, columns, delta)
        counts = _aggregate(df, groups, found.alias("exact"))
        fields = [counts["exact"][i] for i in range(3)] + [counts["exact"][3] == 1]
    elif uses_jvm(session, engine):
        built = jvm.column(session, Call(f"{method}_sketch", "sketch", spec), columns)
        found = jvm.column(session, question("interval", delta), [built])
        counts = _aggregate(df, groups, found.alias("exact"))
        fields = [counts["exact"][name] for name in RESULT_COLUMNS]
    else:
        return count_groups(df, columns, groups, spec, delta)
    named = (field.alias(name) for field, name in zip(fields, RESULT_COLUMNS, strict=True))
    return counts.select("*", *named).drop(counts["exact"])


def _sketch(df: DataFrame, columns: list[Column], spec: Spec, engine: str) -> Sketch:
    if df.isStreaming:
        raise ValueError(NEEDS_BATCH)
    if not uses_jvm(df.sparkSession, engine):
        return sketch_partitions(df, columns, spec)
    built = jvm.column(df.sparkSession, Call(f"{spec.method}_sketch", "sketch", spec), columns)
    return from_bytes(_aggregate(df, [], built).collect()[0][0])


def _aggregate(df: DataFrame, groups: list[Column], aggregate: Column) -> DataFrame:
    """Analyse now, so that a type that cannot be counted is the same error on either engine."""
    try:
        result = df.groupBy(*groups).agg(aggregate)
        _ = result.schema
    except AnalysisException as error:
        refusal = re.search(r"Cannot count .*?(first|instead)\.", str(error))
        if refusal:
            raise UnsupportedTypeError(refusal[0]) from None
        raise
    return result


def _checked(df: DataFrame) -> DataFrame:
    if not hasattr(df, "sparkSession"):
        raise ValueError(
            f"Expected a Spark DataFrame, but got {type(df).__name__}. "
            "For local data, use sd.KmvSketch().update(values)."
        )
    return df
