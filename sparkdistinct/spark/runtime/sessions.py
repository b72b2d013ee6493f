"""What differs between a classic session and a Spark Connect one."""

from typing import Any

from pyspark.sql import DataFrame, SparkSession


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


def owner(session: SparkSession) -> Any:
    """Return what holds the session's jars and Python files: its context, unless on Connect."""
    return session if is_connect(session) else session.sparkContext


def isolates_artifacts(session: SparkSession) -> bool:
    """Say whether a classic session's tasks are blind to its context's jars and Python files."""
    return (
        not is_connect(session)
        and session.version >= "4"
        and session.conf.get("spark.sql.artifact.isolation.enabled") == "true"
    )


def fixed_partition_count(df: DataFrame) -> int | None:
    """Return the number of partitions, if every read gives the same rows in each. Runs no job."""
    if is_connect(df.sparkSession):
        return None
    execution = df._jdf.queryExecution()
    plan = execution.executedPlan().toString()
    moves_rows = any(word in plan for word in ("Exchange", "Adaptive", "Limit", "TakeOrdered"))
    if moves_rows or not execution.analyzed().deterministic():
        return None
    return int(execution.toRdd().getNumPartitions())
