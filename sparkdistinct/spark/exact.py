"""Exact distinct counts: on the accelerator's packed sets where it can, and else Spark's own."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sketches.estimate import Estimate, exactly
from sparkdistinct.spark.call import Call, ColumnOrName, to_columns
from sparkdistinct.spark.engines import jvm
from sparkdistinct.spark.engines.choice import uses_jvm
from sparkdistinct.spark.engines.interface import RESULT_COLUMNS, with_result_columns
from sparkdistinct.spark.options import Engine
from sparkdistinct.spark.runtime.sessions import current_session

METHOD = "exact"


def exact_distinct(
    *cols: ColumnOrName, col: ColumnOrName | None = None, engine: Engine = "auto"
) -> Column:
    """Count distinct values, or distinct tuples, exactly. Null is skipped.

    It gives what Spark's `count_distinct` gives, under the same name, and is as a rule several
    times as fast. With no jar, with `engine="pandas"`, or for a query that the accelerator does not
    take, it is Spark's own function. The plan shows `PartialExactCount` when it is not.

    >>> import sparkdistinct as sd
    >>> spark.range(10).agg(sd.exact_distinct("id").alias("ids")).collect()
    [Row(ids=10)]
    """
    columns = to_columns(cols, col)
    return _column(current_session(), columns, engine)


def check_options(options: Mapping[str, object]) -> None:
    """Refuse the keywords that choose a sketch. `delta` may stay: exact bounds meet any."""
    if given := [name for name, value in options.items() if value is not None and name != "delta"]:
        raise ValueError(
            f'method="{METHOD}" uses no sketch, so it takes no {given[0]}=. Leave that out.'
        )


def count(
    df: DataFrame, columns: list[Column], by: list[Column], engine: str
) -> Estimate | DataFrame:
    """Return what `count_distinct` returns, with both bounds equal to the count."""
    name = RESULT_COLUMNS[-1]
    counts = df.groupBy(*by).agg(_column(df.sparkSession, columns, engine).alias(name))
    if not by:
        return exactly(counts.collect()[0][0])
    return with_result_columns(counts, [counts[name], counts[name], counts[name], F.lit(True)])


def _column(session: SparkSession, columns: list[Column], engine: str) -> Column:
    if uses_jvm(session, engine):
        return jvm.column(session, Call("exact_distinct", "exact"), columns)
    return F.count_distinct(*columns)
