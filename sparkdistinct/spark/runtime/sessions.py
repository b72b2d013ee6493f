"""What differs between classic sessions and Spark Connect, and between Spark's versions."""

import re
from collections.abc import Iterator
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas import functions as udfs

HAS_ARROW_UDF = hasattr(udfs, "arrow_udf")  # from Spark 4.1

_EXECUTION = "org.apache.spark.sql.execution."
_MOVE_ROWS = (
    "exchange.Exchange",
    "exchange.ReusedExchangeExec",
    "adaptive.AdaptiveSparkPlanExec",
    "LimitExec",
    "TakeOrderedAndProjectExec",
)


def current_session() -> SparkSession:
    """Return this thread's session, or else the process's."""
    try:
        return SparkSession.active()
    except RuntimeError as error:
        raise RuntimeError(
            "There is no Spark session yet. Call SparkSession.builder.getOrCreate() first."
        ) from error


def is_connect(session: SparkSession) -> bool:
    return hasattr(session, "_client")


def is_at_least(session: SparkSession, *version: int) -> bool:
    return tuple(map(int, re.findall(r"\d+", session.version))) >= version


def java_of(session: SparkSession) -> Any:
    """Return a classic session's view of its JVM, as in `java_of(spark).java.io.File`."""
    return session._jvm


def hadoop_conf(session: SparkSession) -> Any:
    """Return a new Hadoop configuration, with a classic session's own settings in it."""
    return session._jsparkSession.sessionState().newHadoopConf()


def owner(session: SparkSession) -> Any:
    """Return what holds the session's jars and Python files: its context, unless on Connect."""
    return session if is_connect(session) else session.sparkContext


def isolates_artifacts(session: SparkSession) -> bool:
    """Say whether a classic session's tasks are blind to its context's jars and Python files."""
    return (
        not is_connect(session)
        and is_at_least(session, 4)
        and session.conf.get("spark.sql.artifact.isolation.enabled") == "true"
    )


def fixed_partition_count(df: DataFrame) -> int | None:
    """Return the number of partitions, if every read gives the same rows in each. Runs no job."""
    if is_connect(df.sparkSession):
        return None
    java, execution = java_of(df.sparkSession), df._jdf.queryExecution()
    asked = execution.analyzed()
    # A limit that a source takes over leaves no operator behind.
    limited = asked.containsPattern(java.org.apache.spark.sql.catalyst.trees.TreePattern.LIMIT())
    if limited or not asked.deterministic():
        return None
    moving = [java.java.lang.Class.forName(_EXECUTION + name) for name in _MOVE_ROWS]
    for node in _nodes(execution.executedPlan()):
        if any(operator.isInstance(node) for operator in moving):
            return None
    return int(execution.toRdd().getNumPartitions())


def _nodes(plan: Any) -> Iterator[Any]:
    """The inner children are a plan's subqueries, and the plan that a cache was filled from."""
    yield plan
    for children in (plan.children(), plan.innerChildren()):
        for i in range(children.size()):
            yield from _nodes(children.apply(i))


def parallelism(session: SparkSession) -> int:
    """Return how many tasks run at once. A client of Spark Connect sees that only in a query."""
    if not is_connect(session):
        return session.sparkContext.defaultParallelism
    return session.range(10_000).selectExpr("spark_partition_id()").distinct().count()


def local_property(session: SparkSession, key: str) -> str | None:
    """Return a property of this thread's jobs. A client of Spark Connect has none."""
    return None if is_connect(session) else session.sparkContext.getLocalProperty(key)
