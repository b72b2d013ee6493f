"""The functions' SQL names."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyspark.sql import SparkSession

from sparkdistinct.sketches.sizing import DELTA, METHODS, Options
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.columns import count_call, sketch_call
from sparkdistinct.spark.engines import jvm
from sparkdistinct.spark.questions import question

if TYPE_CHECKING:
    from typing_extensions import Unpack

_QUESTIONS = ("estimate", "interval", "union", "intersection", "difference", "jaccard")


def register(spark: SparkSession, **options: Unpack[Options]) -> None:
    """Give every Column function its name in this session's SQL. It needs the JVM accelerator.

    In SQL every argument is a column, so accuracy and seed are set here. Call it again to change
    them. `k` sizes KMV and CVM, and `copies` and `groups` size median-of-means.

    >>> import sparkdistinct as sd
    >>> sd.register(spark, epsilon=0.01)
    >>> spark.sql("SELECT approx_distinct_cvm(id % 5) FROM range(100)").first()[0]
    5
    """
    calls = [Call("merge_sketches", "merge")]
    for method in METHODS:
        others = ("k",) if method == "mom" else ("copies", "groups")
        own = {name: value for name, value in options.items() if name not in others}
        calls += [count_call(method, own), sketch_call(method, own)]
    calls += [question(name, options.get("delta") or DELTA) for name in _QUESTIONS]
    obstacle = jvm.obstacle(spark)
    if obstacle:
        raise ValueError(f"SQL names need the JVM accelerator, but {obstacle}. Use the Columns.")
    for call in calls:
        jvm.register(spark, call)
