"""The aggregate Columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from pyspark.sql import Column

from sparkdistinct.sketches.fresh_coins import DOES_NOT_MERGE
from sparkdistinct.sketches.sizing import Options, Spec, check_choice, spec_for
from sparkdistinct.spark.call import Call, ColumnOrName, to_columns
from sparkdistinct.spark.engines import pandas_engine
from sparkdistinct.spark.engines.choice import Engine, build, check_engine
from sparkdistinct.spark.runtime.sessions import current_session

if TYPE_CHECKING:
    from typing_extensions import Unpack

Coins: TypeAlias = Literal["shared", "fresh"]


def approx_distinct_cvm(
    *cols: ColumnOrName,
    coins: Coins = "shared",
    engine: Engine = "auto",
    **options: Unpack[Options],
) -> Column:
    """Count distinct values, or distinct tuples, with the CVM algorithm. Null is skipped.

    The count is within `epsilon=0.02` in all but `delta=0.05` of runs, and exact up to `k` values.
    With `coins="shared"` it is the same estimator as `approx_distinct_kmv`. With `coins="fresh"` it
    is Knuth's Algorithm D as published, in a Pandas UDAF, which is far slower.

    >>> import sparkdistinct as sd
    >>> spark.range(1000).agg(sd.approx_distinct_cvm("id")).collect()
    [Row(approx_distinct_cvm(id)=1000)]
    """
    columns = to_columns(cols)
    if is_fresh("cvm", coins, engine):
        spec = spec_for("cvm", options, fresh=True)
        return pandas_engine.fresh_count(current_session(), spec, columns)
    return build(count_call("cvm", options), columns, engine)


def approx_distinct_kmv(
    *cols: ColumnOrName, engine: Engine = "auto", **options: Unpack[Options]
) -> Column:
    """Count distinct values, or distinct tuples, from their k smallest hashes. Null is skipped.

    >>> import sparkdistinct as sd
    >>> spark.range(1000).agg(sd.approx_distinct_kmv("id", epsilon=0.01)).collect()
    [Row(approx_distinct_kmv(id)=1000)]
    """
    return build(count_call("kmv", options), to_columns(cols), engine)


def approx_distinct_mom(
    *cols: ColumnOrName, engine: Engine = "auto", **options: Unpack[Options]
) -> Column:
    """Count distinct values, or distinct tuples, by a median of means of minima. Null is skipped.

    >>> import sparkdistinct as sd
    >>> pairs = spark.range(1000).selectExpr("id % 3 AS a", "id % 4 AS b")
    >>> pairs.agg(sd.approx_distinct_mom("a", "b")).collect()
    [Row(approx_distinct_mom(a, b)=12)]
    """
    return build(count_call("mom", options), to_columns(cols), engine)


def kmv_sketch(*cols: ColumnOrName, engine: Engine = "auto", **options: Unpack[Options]) -> Column:
    """Build a KMV sketch of each group, as binary: store it, merge it, ask it.

    >>> import sparkdistinct as sd
    >>> sd.from_bytes(spark.range(10).agg(sd.kmv_sketch("id", k=64)).first()[0])
    <KmvSketch(k=64, seed=0) of exactly 10 distinct values>
    """
    return build(sketch_call("kmv", options), to_columns(cols), engine)


def cvm_sketch(
    *cols: ColumnOrName,
    coins: Literal["shared"] = "shared",
    engine: Engine = "auto",
    **options: Unpack[Options],
) -> Column:
    """Build a CVM sketch of each group, as binary. It holds a sample of the raw keys.

    >>> import sparkdistinct as sd
    >>> sorted(sd.from_bytes(spark.range(3).agg(sd.cvm_sketch("id")).first()[0]).sample())
    [0, 1, 2]
    """
    if is_fresh("cvm", coins, "auto"):
        raise ValueError(DOES_NOT_MERGE)
    return build(sketch_call("cvm", options), to_columns(cols), engine)


def mom_sketch(*cols: ColumnOrName, engine: Engine = "auto", **options: Unpack[Options]) -> Column:
    """Build a median-of-means sketch of each group, as binary.

    >>> import sparkdistinct as sd
    >>> sd.from_bytes(spark.range(10).agg(sd.mom_sketch("id", copies=20, groups=3)).first()[0])
    <MomSketch(copies=20, groups=3, seed=0) of exactly 10 distinct values>
    """
    return build(sketch_call("mom", options), to_columns(cols), engine)


def merge_sketches(col: ColumnOrName, *, engine: Engine = "auto") -> Column:
    """Merge each group's sketches into one. Null is skipped; no sketches give an empty one.

    >>> import sparkdistinct as sd
    >>> days = spark.range(100).selectExpr("id % 7 AS day", "id % 10 AS user")
    >>> daily = days.groupBy("day").agg(sd.kmv_sketch("user").alias("s"))
    >>> daily.agg(sd.sketch_estimate(sd.merge_sketches("s"))).first()[0]
    10
    """
    return build(Call("merge_sketches", "merge"), to_columns(([col],)), engine)


def is_fresh(method: str, coins: str, engine: str) -> bool:
    check_choice("coins", coins, ("shared", "fresh"))
    check_engine(engine)
    if coins == "fresh" and method != "cvm":
        raise ValueError(f'coins="fresh" belongs to CVM, not {method}. Pass method="cvm".')
    if coins == "fresh" and engine == "jvm":
        raise ValueError('coins="fresh" can be finished only in Python. Drop engine="jvm".')
    return coins == "fresh"


def without_values(spec: Spec) -> Spec:
    """A count has no use for the values that set a CVM sketch apart from a KMV sketch."""
    return replace(spec, method="kmv") if spec.method == "cvm" else spec


def count_call(method: str, options: Mapping[str, Any]) -> Call:
    return Call(f"approx_distinct_{method}", "count", without_values(spec_for(method, options)))


def sketch_call(method: str, options: Mapping[str, Any]) -> Call:
    return Call(f"{method}_sketch", "sketch", spec_for(method, options))
