"""The Columns that take sketches."""

from pyspark.sql import Column

from sparkdistinct.sketches.sizing import DELTA, check_fraction
from sparkdistinct.spark.call import Call, ColumnOrName, to_columns
from sparkdistinct.spark.engines.choice import build
from sparkdistinct.spark.functions import OF_SKETCHES
from sparkdistinct.spark.options import Engine


def merge_sketches(col: ColumnOrName, *, engine: Engine = "auto") -> Column:
    """Merge each group's sketches into one. Null is skipped; no sketches give an empty one.

    >>> import sparkdistinct as sd
    >>> days = spark.range(100).selectExpr("id % 7 AS day", "id % 10 AS user")
    >>> daily = days.groupBy("day").agg(sd.kmv_sketch("user").alias("s"))
    >>> daily.agg(sd.sketch_estimate(sd.merge_sketches("s"))).first()[0]
    10
    """
    return build(question("merge_sketches"), to_columns(([col],)), engine)


def sketch_estimate(col: ColumnOrName, *, engine: Engine = "auto") -> Column:
    """Return a sketch's distinct count, as bigint. Null gives null.

    Like `sketch_interval`, it also takes the HLL sketches of Spark's `hll_sketch_agg`.

    >>> import sparkdistinct as sd
    >>> spark.range(10).agg(sd.sketch_estimate(sd.kmv_sketch("id"))).first()[0]
    10
    """
    return build(question("sketch_estimate"), to_columns(([col],)), engine)


def sketch_interval(col: ColumnOrName, *, delta: float = DELTA, engine: Engine = "auto") -> Column:
    """Return a sketch's count with bounds that miss the truth with probability `delta`.

    >>> import sparkdistinct as sd
    >>> spark.range(10).agg(sd.sketch_interval(sd.kmv_sketch("id"))).first()[0]
    Row(estimate=10, lower=10, upper=10, exact=True)
    """
    return build(question("sketch_interval", delta), to_columns(([col],)), engine)


def sketch_union(
    a: ColumnOrName, b: ColumnOrName, *more: ColumnOrName, engine: Engine = "auto"
) -> Column:
    """Return the sketch of the values in any of them. Null is skipped, as in `merge_sketches`.

    >>> import sparkdistinct as sd
    >>> a, b = sd.kmv_sketch("id"), sd.kmv_sketch("later")
    >>> ids = spark.range(10).selectExpr("id", "id + 4 AS later")
    >>> ids.agg(sd.sketch_estimate(sd.sketch_union(a, b))).first()[0]
    14
    """
    return build(question("sketch_union"), to_columns((a, b, *more)), engine)


def sketch_intersection(
    a: ColumnOrName, b: ColumnOrName, *more: ColumnOrName, engine: Engine = "auto"
) -> Column:
    """Return the sketch of the values in all of these KMV or CVM sketches. Null gives null.

    A small overlap of large sets has a wide error: ask `sketch_interval`, not only the estimate.

    >>> import sparkdistinct as sd
    >>> a, b = sd.kmv_sketch("id"), sd.kmv_sketch("later")
    >>> ids = spark.range(10).selectExpr("id", "id + 4 AS later")
    >>> ids.agg(sd.sketch_estimate(sd.sketch_intersection(a, b))).first()[0]
    6
    """
    return build(question("sketch_intersection"), to_columns((a, b, *more)), engine)


def sketch_difference(a: ColumnOrName, b: ColumnOrName, *, engine: Engine = "auto") -> Column:
    """Return the sketch of the values in `a` and not in `b`, both KMV or CVM. Null gives null.

    >>> import sparkdistinct as sd
    >>> a, b = sd.kmv_sketch("id"), sd.kmv_sketch("later")
    >>> ids = spark.range(10).selectExpr("id", "id + 4 AS later")
    >>> ids.agg(sd.sketch_estimate(sd.sketch_difference(a, b))).first()[0]
    4
    """
    return build(question("sketch_difference"), to_columns((a, b)), engine)


def sketch_jaccard(
    a: ColumnOrName, b: ColumnOrName, *, delta: float = DELTA, engine: Engine = "auto"
) -> Column:
    """Return the share of all values that are in both, with its bounds. Null gives null.

    >>> import sparkdistinct as sd
    >>> a, b = sd.kmv_sketch("id"), sd.kmv_sketch("later")
    >>> spark.range(6).selectExpr("id", "id + 2 AS later").agg(sd.sketch_jaccard(a, b)).first()[0]
    Row(estimate=0.5, lower=0.5, upper=0.5, exact=True)
    """
    return build(question("sketch_jaccard", delta), to_columns((a, b)), engine)


def sketch_change(
    a: ColumnOrName, b: ColumnOrName, *, delta: float = DELTA, engine: Engine = "auto"
) -> Column:
    """Return the count of `b` less that of `a`, with its bounds. Null gives null.

    The change is real if its bounds exclude 0. Where the sets mostly overlap, they are far
    narrower than those of either count.

    >>> import sparkdistinct as sd
    >>> a, b = sd.kmv_sketch("id"), sd.kmv_sketch("later")
    >>> spark.range(6).selectExpr("id", "id % 4 AS later").agg(sd.sketch_change(a, b)).first()[0]
    Row(estimate=-2, lower=-2, upper=-2, exact=True)
    """
    return build(question("sketch_change", delta), to_columns((a, b)), engine)


def sketch_share(
    a: ColumnOrName, b: ColumnOrName, *, delta: float = DELTA, engine: Engine = "auto"
) -> Column:
    """Return the part of `a` that is also in `b`, from 0 to 1, with its bounds. Null gives null.

    >>> import sparkdistinct as sd
    >>> a, b = sd.kmv_sketch("id"), sd.kmv_sketch("later")
    >>> spark.range(8).selectExpr("id", "id + 2 AS later").agg(sd.sketch_share(a, b)).first()[0]
    Row(estimate=0.75, lower=0.75, upper=0.75, exact=True)
    """
    return build(question("sketch_share", delta), to_columns((a, b)), engine)


def intersect_sketches(col: ColumnOrName, *, engine: Engine = "auto") -> Column:
    """Return the sketch of the values that are in every one of a group's sketches.

    Null is skipped, so a day with no row or a null sketch rules nobody out. No sketches give an
    empty one. The bytes do not depend on the order or the partitioning of the rows.

    >>> import sparkdistinct as sd
    >>> visits = spark.range(12).selectExpr("id DIV 4 AS day", "id % 4 + id DIV 4 AS user")
    >>> daily = visits.groupBy("day").agg(sd.kmv_sketch("user").alias("s"))
    >>> daily.agg(sd.sketch_estimate(sd.intersect_sketches("s"))).first()[0]
    2
    """
    return build(question("intersect_sketches"), to_columns(([col],)), engine)


def question(name: str, delta: float = DELTA) -> Call:
    return Call(name, OF_SKETCHES[name].operation, delta=check_fraction("delta", delta))
