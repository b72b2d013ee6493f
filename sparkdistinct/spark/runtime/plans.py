"""What only a classic DataFrame's plan can tell or do."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyspark.sql import DataFrame

from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS


def partition_columns(df: DataFrame) -> list[str]:
    """Return the columns that have the name of a partition column of a table that `df` reads."""
    leaves = df._jdf.queryExecution().analyzed().collectLeaves()
    names: set[str] = set()
    for index in range(leaves.size()):
        with suppress(*SPARK_ERRORS):  # a relation of some other kind, such as JDBC's
            names.update(name.strip("`").lower() for name in _partitioning(leaves.apply(index)))
    return [name for name in df.columns if name.lower() in names]


def _partitioning(leaf: Any) -> list[str]:
    kind = leaf.getClass().getSimpleName()
    if kind == "LogicalRelation":
        return list(leaf.relation().partitionSchema().fieldNames())
    if kind == "HiveTableRelation":
        return list(leaf.tableMeta().partitionSchema().fieldNames())
    if kind == "DataSourceV2Relation":
        return [transform.describe() for transform in leaf.table().partitioning()]
    return []


@contextmanager
def computed(df: DataFrame) -> Iterator[DataFrame]:
    """Compute the rows once, and hold them on the executors. If they are lost, a use fails."""
    held = df.localCheckpoint(eager=True)
    try:
        yield held
    finally:
        with suppress(*SPARK_ERRORS):  # or else the garbage collector frees them
            held._jdf.queryExecution().analyzed().rdd().unpersist(False)
