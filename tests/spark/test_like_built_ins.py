"""The Columns behave as Spark's own aggregates do, in the ways that programs use those."""

import subprocess
import sys

import pytest
from pyspark.sql import Observation

import sparkdistinct as sd

RESTARTS = """
import warnings
from pyspark.sql import SparkSession, functions as F
import sparkdistinct as sd

warnings.filterwarnings("error", "sparkdistinct")
kept = None
for rows in range(1, 6):
    spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", False).getOrCreate()
    kept = sd.approx_distinct_cvm("id") if kept is None else kept
    print(*spark.range(rows).agg(kept, sd.approx_distinct_kmv("id"), F.count("*")).first())
    spark.stop()
"""


@pytest.mark.smoke
@pytest.mark.parametrize(
    "make",
    [sd.approx_distinct_cvm, lambda key: sd.sketch_estimate(sd.kmv_sketch(key))],
    ids=["count", "estimate of a sketch"],
)
def test_a_reused_column_counts_each_input_on_its_own(spark, make):
    df = spark.range(1000).selectExpr("id AS user")
    n = make("user")
    few, tens = df.where("user < 100"), df.selectExpr("user % 10 AS user")
    assert df.agg(n).crossJoin(few.agg(n)).crossJoin(tens.agg(n)).first() == (1000, 100, 10)
    # Spark 3.5 confuses two uses of one alias(), whatever is under it, so each use has its own.
    a, b, c = (each.agg(n.alias("n")) for each in (df, few, tens))
    subqueries = "SELECT (SELECT n FROM {a}), (SELECT n FROM {b}), (SELECT n FROM {c})"
    assert spark.sql(subqueries, a=a, b=b, c=c).first() == (1000, 100, 10)
    if hasattr(df, "scalar"):
        assert spark.range(1).select(df.agg(n).scalar(), few.agg(n).scalar()).first() == (1000, 100)


@pytest.mark.smoke
def test_a_batch_can_be_observed(spark):
    seen = Observation()
    metrics = sd.approx_distinct_cvm("id").alias("n"), sd.kmv_sketch("id", k=20).alias("s")
    assert len(spark.range(0, 500, 1, 3).observe(seen, *metrics).collect()) == 500
    assert seen.get == {"n": 500, "s": sd.KmvSketch(20).update(range(500)).to_bytes()}


@pytest.mark.smoke
def test_a_stream_can_be_observed(spark, tmp_path):
    spark.range(0, 500, 1, 2).write.parquet(str(tmp_path / "in"))
    events = spark.readStream.schema("id long").parquet(str(tmp_path / "in"))
    writer = events.observe("seen", sd.approx_distinct_cvm("id").alias("n")).writeStream
    writer = writer.format("noop").option("checkpointLocation", str(tmp_path / "checkpoint"))
    query = writer.trigger(availableNow=True).start()
    query.awaitTermination()
    assert query.recentProgress[0]["observedMetrics"]["seen"]["n"] == 500


@pytest.mark.smoke
def test_the_accelerator_and_an_old_column_serve_each_new_session_after_a_stop():
    done = subprocess.run([sys.executable, "-c", RESTARTS], capture_output=True, text=True)
    assert done.stdout.splitlines() == [f"{n} {n} {n}" for n in range(1, 6)], done.stderr[-3000:]


def test_a_passing_failure_to_load_is_tried_again(spark, monkeypatch):
    session = spark.newSession()
    df = session.range(7)
    with monkeypatch.context() as patch:
        patch.setattr(session, "range", lambda _: open("/no/such/folder/file"))  # noqa: SIM115
        with pytest.raises(ValueError, match=r"would not load it.*No such file"):
            sd.count_distinct(df, "id", engine="jvm")
    assert sd.count_distinct(df, "id", engine="jvm").value == 7


@pytest.mark.smoke
def test_partitions_are_judged_by_the_plans_operators_and_not_by_names_in_it(spark):
    from sparkdistinct.spark.runtime.sessions import fixed_partition_count

    df = spark.range(0, 100, 1, 3).selectExpr("id AS creditLimit", "'Adaptive' AS stockExchange")
    assert fixed_partition_count(df.where("creditLimit > 5")) == 3
    cached = df.repartition(2).cache()
    moving = [df.limit(5), df.orderBy("creditLimit").limit(5), df.offset(5), df.distinct(), cached]
    assert [fixed_partition_count(each) for each in moving] == [None] * 5
    cached.unpersist()
