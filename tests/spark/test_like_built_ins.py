"""The Columns behave as Spark's own aggregates do, in the ways that programs use those."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import Observation
from pyspark.sql import functions as F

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


@pytest.fixture(scope="module")
def pairs(spark):
    """12 pairs, of which the 3 with a null are not counted."""
    return spark.range(100).selectExpr("id % 3 AS a", "nullif(id % 4, 0) AS b")


@pytest.mark.smoke
@pytest.mark.parametrize("engine", ["jvm", "pandas"])
def test_a_star_is_every_column(spark, pairs, engine):
    if engine == "pandas" and spark.version < "4.1":
        with pytest.raises(sd.UnsupportedTypeError, match=r"sd\.count_distinct"):
            sd.approx_distinct_cvm("*", engine=engine)
        return
    df = pairs.withColumn("s", F.struct("a"))
    stars = sd.cvm_sketch("*", engine=engine), sd.approx_distinct_kmv("s.*", "b", engine=engine)
    named = sd.cvm_sketch("a", "b", "s"), F.count_distinct("*")
    assert df.agg(*stars).first() == df.agg(*named).first()


@pytest.mark.parametrize("how", [{}, {"engine": "pandas"}, {"coins": "fresh"}], ids=str)
def test_a_star_is_every_column_of_a_whole_frame(pairs, how):
    assert sd.count_distinct(pairs.select("a", "b", "a"), "*", **how).value == 9
    counts = sd.count_distinct(pairs, pairs["*"], by="a", **how)
    assert sorted(counts.select("a", "estimate").collect()) == [(0, 3), (1, 3), (2, 3)]


def test_the_column_may_be_given_by_sparks_keyword(pairs):
    assert pairs.agg(sd.approx_distinct_cvm(col="b", rsd=0.05)).first()[0] == 3
    assert sd.count_distinct(pairs, col="b").value == sd.sketch(pairs, col="b").estimate() == 3
    with pytest.raises(ValueError, match="both by position and as col="):
        sd.kmv_sketch("a", col="b")


@pytest.mark.smoke
def test_a_pandas_on_spark_frame_is_counted(spark, pairs, monkeypatch):
    # Spark 3.5 uses these names, which NumPy 2 dropped.
    dropped = {"NaN": np.nan, "string_": np.bytes_, "unicode_": np.str_, "float_": np.float64}
    for name, value in dropped.items():
        monkeypatch.setattr(np, name, value, raising=False)
    pytest.importorskip("pyspark.pandas", exc_type=ImportError)
    before = spark.conf.get("spark.sql.ansi.enabled")
    spark.conf.set("spark.sql.ansi.enabled", "false")  # or Spark 4.0 makes no such frame
    try:
        assert sd.count_distinct(pairs.pandas_api(), "*").value == 9
        indexed = pairs.pandas_api(index_col="a")
        assert sd.count_distinct(indexed, "b", by="a").count() == 3
        assert sd.sketch(indexed, "b") == sd.sketch(pairs, "b")
    finally:
        spark.conf.set("spark.sql.ansi.enabled", before)
    with pytest.raises(ValueError, match=r"got pandas\.DataFrame\. For local data"):
        sd.count_distinct(pd.DataFrame({"sparkSession": [1]}), "a")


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
