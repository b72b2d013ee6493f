"""An application that holds exact counts to Spark's own. It ends by printing ALL EQUAL.

Its argument: "kill" to lose an executor mid-job, or the URL of a Connect server.
"""

import contextlib
import io
import os
import random
import signal
import sys
import tempfile
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import sparkdistinct as sd

sys.path.append(str(Path(__file__).parent.parent))
import random_queries as queries

SETTING = "spark.sparkdistinct.replaceCountDistinct"
SPILL_AT = "spark.sparkdistinct.test.spillAtBytes"
SHAPES = [queries.whole_table, queries.groups, queries.grouping_sets, queries.joined_counts]


def is_ours(query):
    with contextlib.redirect_stdout(io.StringIO()) as plan:
        query.explain()
    return "PartialExactCount" in plan.getvalue()


def check_the_column(spark):
    rows = spark.range(600, numPartitions=4).selectExpr(*queries.COLUMNS)
    ours, theirs = (
        rows.groupBy("g").agg(count("user"), count("page", "day"))
        for count in (sd.exact_distinct, F.count_distinct)
    )
    assert (is_ours(ours), is_ours(theirs)) == (True, False)
    assert (ours.dtypes, sorted(ours.collect())) == (theirs.dtypes, sorted(theirs.collect()))
    assert sd.count_distinct(rows, "id", method="exact").value == 600


def check_the_setting(spark):
    sd.register(spark)
    rows = spark.range(600, numPartitions=4).selectExpr(*queries.COLUMNS)
    for shape, spill_at in zip(SHAPES, [1, 1 << 40] * 2, strict=True):
        spark.conf.set(SPILL_AT, spill_at)
        answers = []
        for replace in (False, True):
            spark.conf.set(SETTING, replace)
            query = shape(rows, random.Random(shape.__name__), queries.exact)
            assert is_ours(query) == replace
            answers.append(sorted(map(repr, query.collect())))
        assert answers[0] == answers[1], shape.__name__


def lose_an_executor(spark):
    """It has written slices by then, so their tasks run again on the other."""
    killed = os.path.join(tempfile.mkdtemp(), "killed")

    def kill_once(batches):
        import pyspark

        if pyspark.TaskContext.get().partitionId() == 6 and not os.path.exists(killed):
            open(killed, "x").close()
            # This worker's parent is Python's daemon, and the daemon's is the executor.
            with open(f"/proc/{os.getppid()}/stat") as stat:
                os.kill(int(stat.read().rpartition(")")[2].split()[1]), signal.SIGKILL)
        yield from batches

    spark.conf.set(SPILL_AT, 100_000)
    rows = spark.range(400_000, numPartitions=8).mapInArrow(kill_once, "id long")
    counts = ["count(DISTINCT id % 150000)", "count(DISTINCT string(id % 90000))", "count(*)"]
    query = rows.groupBy(F.col("id") % 2).agg(*map(F.expr, counts))
    assert is_ours(query)
    assert sorted(query.collect()) == [(g, 75_000, 45_000, 200_000) for g in (0, 1)]


if __name__ == "__main__":
    how = sys.argv[1]
    builder = SparkSession.builder if how == "kill" else SparkSession.builder.remote(how)
    spark = builder.config("spark.sql.shuffle.partitions", 4).getOrCreate()
    check_the_column(spark)
    check_the_setting(spark)
    if how == "kill":
        lose_an_executor(spark)
    spark.stop()
    print("ALL EQUAL")
