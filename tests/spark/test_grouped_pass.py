"""Grouped counts with no jar: the accelerator's answers, from few rows in Python."""

from dataclasses import astuple, replace

import numpy as np
import pyarrow as pa
import pyspark
import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.sketches.kinds.table import KINDS, spec_for
from sparkdistinct.spark.passes import group_pilot, grouped
from sparkdistinct.spark.passes.group_counts import count_sorted
from sparkdistinct.values.canonical import fields_of, key_of


def skewed(spark, repeats):
    """Two groups of 40,000 values, one of 600, 2,000 small ones, and one of nulls."""
    return (
        spark.range(90_000 * repeats, numPartitions=3)
        .selectExpr("id % 90000 AS n")
        .selectExpr(
            "CASE WHEN n < 80000 THEN n % 2 WHEN n < 80600 THEN 2"
            " WHEN n < 89990 THEN 3 + n % 2000 END AS g",
            "IF(n < 89990, n, null) AS v",
        )
    )


def assert_same_as_with_the_jar(df, **options):
    counts = sd.count_distinct(df, "v", by="g", engine="pandas", **options)
    expected = sd.count_distinct(df, "v", by="g", engine="jvm", **options)
    assert sorted(counts.collect(), key=repr) == sorted(expected.collect(), key=repr)
    return counts


def rows_sent_to_python(counts):
    """Return the rows that each Python step of a finished query was given."""

    def walk(node):
        name = node.getClass().getSimpleName()
        if name == "ReusedExchangeExec":
            return
        if name.endswith("QueryStageExec"):
            yield from walk(node.plan())
        if "MapInArrow" in name:
            stage = node
            while not stage.children().isEmpty():
                stage = stage.children().head()
            if stage.nodeName() == "ShuffleQueryStage":  # and not an input known to be empty
                yield int(stage.getRuntimeStatistics().rowCount().get())
        for i in range(node.children().size()):
            yield from walk(node.children().apply(i))

    return list(walk(counts._jdf.queryExecution().executedPlan().executedPlan()))


@pytest.mark.smoke
@pytest.mark.parametrize("method", ["cvm", "mom"])
def test_grouped_counts_without_the_jar_equal_those_with_it(spark, method):
    size = {"copies": 10, "groups": 5} if method == "mom" else {"k": 50}
    df = spark.range(60_000, numPartitions=3).selectExpr(
        "CASE WHEN id % 2 = 0 THEN id % 6 WHEN id % 7 > 0 THEN id % 3001 END AS `a.b`",
        "IF(id % 4 = 0, -0.0D, 0.0D) AS zero",
        "IF(id % 3001 = 11 OR id % 5 = 0, null, id % 7000) AS v",
    )
    found, expected = (
        sd.count_distinct(df, "v", by=["`a.b`", "zero"], method=method, engine=e, **size)
        for e in ("pandas", "jvm")
    )
    assert (
        found.columns == expected.columns == ["a.b", "zero", "estimate", "lower", "upper", "exact"]
    )
    rows = set(found.collect())
    assert rows == set(expected.collect())
    assert {row.exact for row in rows} == {True, False}
    assert (11, 0.0, 0, 0, 0, True) in rows


def test_a_group_that_spans_batches_is_counted_once(spark):
    session = spark.newSession()
    session.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", 50)
    df = session.range(4000, numPartitions=2).selectExpr("id * id % 23 AS g", "id % 900 AS v")
    found, expected = (
        sd.count_distinct(df, "v", by="g", k=200, engine=e) for e in ("pandas", "jvm")
    )
    assert sorted(found.collect()) == sorted(expected.collect())


@pytest.mark.smoke
@pytest.mark.parametrize(("repeats", "small_rows"), [(1, 9400), (3, 0)])
def test_a_large_group_sends_python_few_more_hashes_than_it_keeps(spark, repeats, small_rows):
    counts = assert_same_as_with_the_jar(skewed(spark, repeats), k=500)
    (sent,) = rows_sent_to_python(counts)
    assert 2 * 500 < sent - 600 - small_rows < 2 * 750


@pytest.mark.smoke
@pytest.mark.parametrize("wanted", ["*", "estimate"])
def test_python_counts_each_group_once_whichever_columns_are_wanted(spark, monkeypatch, wanted):
    counted = spark.sparkContext.accumulator(0)

    def counting(batches, **options):
        for batch in count_sorted(batches, **options):
            counted.add(batch.num_rows)
            yield batch

    monkeypatch.setattr(grouped, "count_sorted", counting)
    counts = sd.count_distinct(skewed(spark, 1), "v", by="g", k=500, engine="pandas")
    assert len(counts.select(wanted).collect()) == counted.value == 2004


def test_median_of_means_is_bounded_too(spark):
    counts = assert_same_as_with_the_jar(skewed(spark, 2), method="mom", copies=60, groups=5)
    assert sum(rows_sent_to_python(counts)) < 10_000


def test_small_groups_of_repeated_values_need_no_python(spark):
    df = spark.range(50_000).selectExpr("id % 100 AS g", "id % 3000 AS v")
    assert rows_sent_to_python(assert_same_as_with_the_jar(df)) == []


@pytest.mark.parametrize(("repeats", "method"), [(1, "kmv"), (2, "mom")])
def test_a_bound_that_is_too_low_changes_no_answer(spark, monkeypatch, repeats, method):
    # As when a table shrinks between the pilot and the count. Group 0 keeps no row at all.
    real = grouped.run_pilot

    def misled(rows, spec):
        pilot = real(rows, spec)
        least = pilot.large.agg(F.min("bound")).first()[0]
        lowered = F.when(F.col("bound") == least, 0).otherwise(F.shiftright("bound", 3))
        return replace(pilot, large=pilot.large.withColumn("bound", lowered))

    monkeypatch.setattr(grouped, "run_pilot", misled)
    size = {"k": 500} if method == "kmv" else {"copies": 60, "groups": 5}
    counts = assert_same_as_with_the_jar(skewed(spark, repeats), method=method, **size)
    assert rows_sent_to_python(counts)[-1] == 80_600 * repeats


def test_the_bounds_of_very_many_large_groups_stay_on_the_cluster(spark, monkeypatch):
    monkeypatch.setattr(group_pilot, "MOST_COLLECTED", 2)
    monkeypatch.delattr(group_pilot, "_as_table")
    assert_same_as_with_the_jar(skewed(spark, 1), k=500)


@pytest.mark.smoke
def test_a_map_can_name_a_group(spark):
    df = spark.range(600).selectExpr("map(id % 2, 1) AS g", "id % 6 AS v")
    counts = sd.count_distinct(df, "v", by="g", engine="pandas").select("g", "estimate")
    assert sorted(counts.collect(), key=repr) == [({0: 1}, 3), ({1: 1}, 3)]


def test_no_rows_give_no_groups(spark):
    assert sd.count_distinct(spark.range(0), "id", by="id", engine="pandas").collect() == []


@pytest.mark.parametrize("method", [name for name in KINDS if not KINDS[name].hashing.in_spark])
def test_a_kind_whose_hash_spark_lacks_is_hashed_in_python(spark, method):
    df = skewed(spark, 1).withColumn("v", F.col("v").cast("string"))
    if pyspark.__version__ >= "4":
        df = df.withColumn("v", F.collate(F.concat(F.lit("User"), "v"), "UTF8_LCASE"))
    assert_same_as_with_the_jar(df, method=method, k=512)
    found, expected = (
        sd.sketch(df, "v", method=method, k=512, engine=e) for e in ("pandas", "jvm")
    )
    assert found == expected


@pytest.mark.parametrize("batch_rows", [1, 7, 1000])
def test_batches_may_end_anywhere(batch_rows):
    values = {0: [1, 1, 2], 1: list(range(90)) * 2, 2: [], 3: [5], 4: list(range(40))}
    hashing, spec = KINDS["kmv"].hashing, spec_for("kmv", {"k": 16})
    ids, hashes = [], []
    for group, own in values.items():
        key = key_of(fields_of(pa.StructArray.from_arrays([pa.array(own, pa.int64())], ["v"])))
        hashes += [None, *hashing.hash_keys(key, 0).hashes.view(np.int64).tolist()]
        ids += [group] * (1 + len(own))
    rows = pa.table(
        {"id": ids, "key": ids, "bound": pa.nulls(len(ids), pa.int64()), "hash": hashes}
    )
    found = pa.Table.from_batches(count_sorted(rows.to_batches(batch_rows), spec, 0.05))
    assert [tuple(row.values()) for row in found.to_pylist()] == [
        (group, group, *astuple(sd.KmvSketch(16).update(own).interval()))
        for group, own in values.items()
    ]
