"""The paths that need no jar."""

from dataclasses import astuple

import numpy as np
import pyspark
import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.spark.passes import two_pass, whole

KINDS = {"kmv": sd.KmvSketch, "cvm": sd.CvmSketch, "mom": sd.MomSketch}
every_method = pytest.mark.parametrize("method", KINDS)


def sized(method, size):
    return {"copies": size // 5, "groups": 5} if method == "mom" else {"k": size}


@pytest.mark.smoke
@every_method
@pytest.mark.parametrize("distinct", [40, 50_000, 600_000], ids=["few", "repeats", "many"])
def test_the_partition_pass_gives_the_local_bytes(spark, method, distinct):
    df = spark.range(600_000, numPartitions=3).select((F.col("id") % distinct).alias("v"))
    found = sd.sketch(df, "v", method=method, engine="pandas", seed=2, **sized(method, 1000))
    assert found == KINDS[method](seed=2, **sized(method, 1000)).update(np.arange(distinct))


def test_the_pilot_keeps_nearly_every_row_from_python(spark, monkeypatch):
    sent, real = [], whole.map_batches

    def counting(df, *rest):
        sent.append(df.count())
        return real(df, *rest)

    monkeypatch.setattr(whole, "map_batches", counting)
    sd.sketch(spark.range(2_000_000, numPartitions=2), "id", method="cvm", k=1000, engine="pandas")
    assert len(sent) == 1
    assert 1000 < sent[0] < 10_000


@pytest.mark.skipif(pyspark.__version__ < "4", reason="toArrow needs Spark 4")
@pytest.mark.parametrize(("room", "python_stages"), [(20_000, 0), (1000, 1)])
def test_low_hashes_come_to_the_driver_only_if_they_fit(spark, monkeypatch, room, python_stages):
    stages, real = [], whole.map_batches
    monkeypatch.setattr(whole, "map_batches", lambda *a: stages.append(a) or real(*a))
    monkeypatch.setattr(whole, "_DRIVER_HASHES", room)
    found = sd.sketch(spark.range(2_000_000, numPartitions=2), "id", k=1000, engine="pandas")
    assert found == sd.KmvSketch(1000).update(np.arange(2_000_000))
    assert len(stages) == python_stages


@every_method
def test_a_misled_pilot_changes_no_bit(spark, monkeypatch, method):
    # As when a non-deterministic source shows the pilot more values than it gives afterwards.
    monkeypatch.setattr(whole, "_pilot", lambda *_: 1e7)
    found = sd.sketch(spark.range(5000), "id", method=method, engine="pandas", **sized(method, 100))
    assert found == KINDS[method](**sized(method, 100)).update(range(5000))


def test_the_driver_collects_few_sketches_from_many_partitions(spark, monkeypatch):
    stages, real = [], whole.map_batches

    def recording(*arguments):
        stages.append(real(*arguments))
        return stages[-1]

    monkeypatch.setattr(whole, "map_batches", recording)
    found = sd.sketch(spark.range(800_000, numPartitions=36), "id", k=500, engine="pandas")
    assert found == sd.KmvSketch(500).update(np.arange(800_000))
    assert stages[-1].count() <= 6


@every_method
def test_a_pandas_udaf_for_each_partition_merges_on_the_driver(spark, method):
    df = spark.range(30_000, numPartitions=4).select((F.col("id") % 20_000).alias("v"))
    build = getattr(sd, f"{method}_sketch")("v", engine="pandas", **sized(method, 500))
    parts = [
        sd.from_bytes(row[1]) for row in df.groupBy(F.spark_partition_id()).agg(build).collect()
    ]
    a, b, c, d = parts
    assert a | b | c | d == KINDS[method](**sized(method, 500)).update(np.arange(20_000))


@pytest.mark.parametrize(
    ("key", "distinct"),
    [("id", 80_000), ("concat('u', id % 30000)", 30_000), ("array(id % 20000)", 20_000)],
    ids=["no overlap", "partial overlap", "total overlap"],
)
@pytest.mark.parametrize("engine", ["auto", "pandas"])
def test_two_pass_cvm_counts_a_shared_value_once_without_a_shuffle(
    spark, monkeypatch, key, distinct, engine
):
    monkeypatch.delattr(two_pass, "_shuffled")
    df = spark.range(80_000, numPartitions=4)
    found = sd.count_distinct(df, F.expr(key), coins="fresh", k=2000, delta=0.001, engine=engine)
    assert 0.9 * distinct < found.lower <= distinct <= found.upper < 1.1 * distinct


def test_the_accelerators_algorithm_d_is_unbiased_with_the_known_spread(spark):
    # 400 partitions run one stream each: 1,000 values, the first 100 of them ten times over.
    stream = spark.range(400 * 1900, numPartitions=400).selectExpr(
        "IF(id % 1900 < 1000, id % 1900, id % 100)"
    )
    spec = sd.CvmSketch(50)._spec
    samples = two_pass._first_pass(stream.toDF("c0"), spec, accelerated=True)
    estimates = np.array([len(sample.values) / sample.p for sample in samples])
    assert len(estimates) == 400
    assert estimates.mean() == pytest.approx(1000, abs=3 * 150 / 20)
    assert 125 < estimates.std() < 165  # 139 with no repeats


def test_fresh_coins_shuffle_by_value_when_partitions_may_change(spark, monkeypatch):
    monkeypatch.delattr(two_pass, "_two_passes")
    df = spark.range(80_000).repartition(4).selectExpr("id % 20000 AS v")
    found = sd.count_distinct(df, "v", coins="fresh", k=2000, delta=0.001)
    assert 18_000 < found.lower <= 20_000 <= found.upper < 22_000


def test_two_pass_cvm_notices_a_source_that_changes_between_reads(spark):
    import os

    # It claims to be deterministic, and gives other values at every read.
    noise = F.udf(lambda _: os.urandom(8), "binary")
    df = spark.range(6000, numPartitions=2).select(noise("id").alias("v"))
    found = sd.count_distinct(df, "v", coins="fresh", k=2000, delta=1e-9)
    assert 4800 < found.lower <= 6000 <= found.upper < 7500


def test_fresh_coins_count_by_group(spark):
    df = spark.range(9000).selectExpr("id < 10 AS small", "id")
    counts = sd.count_distinct(df, "id", by="small", coins="fresh", k=500, delta=0.001)
    large, small = sorted(counts.collect())
    assert small == (True, 10, 10, 10, True)
    assert 7000 < large.lower <= 8990 <= large.upper < 11_500


def test_delta_sets_the_interval_beside_a_given_size(spark):
    found = sd.count_distinct(spark.range(9000), "id", k=100, delta=0.3)
    assert astuple(found) == astuple(sd.KmvSketch(100).update(range(9000)).interval(0.3))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda df: sd.sketch(df, "id", method="hll"), "kmv, cvm, mom"),
        (lambda df: sd.sketch(df, "id", method="cvm", coins="fresh"), "does not merge"),
        (lambda df: sd.sketch([1, 2], "id"), "KmvSketch"),
        (lambda df: sd.count_distinct(df, "id", method="kmv", coins="fresh"), "belongs to CVM"),
        (lambda df: sd.count_distinct(df, "id", by=F.col("id").alias("exact")), "Alias it"),
    ],
)
def test_a_bad_argument_is_refused_before_any_job(spark, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(spark.range(1))
