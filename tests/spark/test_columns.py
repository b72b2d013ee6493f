from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import Window
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.spark.runtime import udaf_column

both_engines = pytest.mark.parametrize("engine", ["jvm", "pandas"])
COUNTS = [sd.approx_distinct_cvm, sd.approx_distinct_kmv, sd.approx_distinct_mom]


@pytest.fixture(scope="module")
def visits(spark):
    return spark.range(600, numPartitions=3).selectExpr(
        "id", "id % 3 AS g", "id % 2 AS h", "nullif(id * id % 101, 1) AS user"
    )


def plan_of(df):
    return df._jdf.queryExecution().executedPlan().toString()


def rows_of(df):
    return sorted(map(tuple, df.collect()), key=repr)


@pytest.mark.smoke
def test_the_plan_has_a_partial_aggregate_and_no_python(visits):
    plan = plan_of(visits.groupBy("g").agg(sd.approx_distinct_cvm("user"), F.sum("id")))
    assert "partial_approx_distinct_cvm" in plan
    assert not any(word in plan for word in ("Python", "Pandas", "Arrow"))


@pytest.mark.smoke
@pytest.mark.parametrize(
    "grouping",
    [
        lambda df: df,
        lambda df: df.groupBy("g"),
        lambda df: df.rollup("g", "h"),
        lambda df: df.cube("g", "h"),
        lambda df: df.groupBy("g").pivot("h"),
        lambda df: df.groupBy(F.col("id") % 250),  # past the 128 keys at which Spark sorts
    ],
    ids=["agg", "groupBy", "rollup", "cube", "pivot", "many groups"],
)
def test_the_columns_stand_beside_built_ins_in_every_grouping(visits, grouping):
    beside = [F.sum("id"), F.count_distinct("id")]
    ours = grouping(visits).agg(*(count("user") for count in COUNTS), *beside)
    assert rows_of(ours) == rows_of(grouping(visits).agg(*[F.count_distinct("user")] * 3, *beside))


@both_engines
def test_the_columns_work_over_windows(visits, engine):
    whole = Window.partitionBy("g")
    frames = [whole, whole.orderBy("id"), whole.orderBy("id").rowsBetween(-9, 0)]
    few = visits.where("id < 90")
    ours = (sd.approx_distinct_cvm("user", engine=engine).over(frame) for frame in frames)
    exact = (F.size(F.collect_set("user").over(frame)) for frame in frames)
    assert rows_of(few.select("id", *ours)) == rows_of(few.select("id", *exact))


def test_a_running_merge_is_the_sketch_so_far(spark):
    days = spark.range(4000).groupBy((F.col("id") % 4).alias("day"))
    daily = days.agg(sd.kmv_sketch("id", k=50).alias("s"))
    running = daily.select(sd.merge_sketches("s").over(Window.orderBy("day"))).collect()
    ids = np.arange(4000)
    assert [row[0] for row in running] == [
        sd.KmvSketch(50).update(ids[ids % 4 <= day]).to_bytes() for day in range(4)
    ]


@both_engines
def test_counts_are_bigint_with_readable_names(visits, engine):
    counts = visits.agg(
        sd.approx_distinct_cvm("user", engine=engine),
        sd.approx_distinct_mom(F.col("g"), visits.h, engine=engine),
        sd.approx_distinct_kmv("user", engine=engine).alias("n"),
    )
    names = ["approx_distinct_cvm(user)", "approx_distinct_mom(g, h)", "n"]
    assert counts.dtypes == [(name, "bigint") for name in names]
    assert counts.first() == (50, 6, 50)


@both_engines
def test_only_nulls_count_as_zero(visits, engine):
    nulls = visits.where("user IS NULL")
    assert nulls.agg(*(count("user", engine=engine) for count in COUNTS)).first() == (0, 0, 0)


def test_no_rows_count_as_zero(visits):
    none = visits.where("id < 0")
    assert none.agg(*(count("user") for count in COUNTS)).first() == (0, 0, 0)
    for options in ({}, {"engine": "pandas"}, {"coins": "fresh"}):
        assert sd.count_distinct(none, "user", **options) == sd.Estimate(0, 0, 0, exact=True)


def test_columns_that_differ_only_in_size_or_seed_are_not_confused(spark):
    options = [{"k": 20}, {"k": 30}, {"k": 20, "seed": 1}, {"k": 20}]
    found = spark.range(5000).agg(*(sd.approx_distinct_kmv("id", **o) for o in options)).first()
    assert list(found) == [sd.KmvSketch(**o).update(range(5000)).estimate() for o in options]


def test_one_column_serves_other_sessions_and_threads(spark):
    column = sd.approx_distinct_cvm("id")

    def count(n):
        session = spark.newSession() if n % 2 else spark
        return session.range(n).agg(column, sd.approx_distinct_kmv("id", k=100 + n)).first()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(count, range(8))) == [(n, n) for n in range(8)]


def test_the_users_settings_are_left_alone(spark):
    session = spark.newSession()
    before = session.sql("SET").collect()
    sd.register(session)
    sd.count_distinct(session.range(500), "id", by=F.col("id") % 200).collect()
    assert session.sql("SET").collect() == before


def test_a_plan_with_the_columns_can_be_written_as_json(visits):
    # Lineage listeners do this to every query.
    query = visits.agg(sd.sketch_estimate(sd.kmv_sketch("user")))
    assert "SketchAggregate" in query._jdf.queryExecution().optimizedPlan().toJSON()
    assert "UnresolvedCall" in query._jdf.queryExecution().logical().toJSON()


@pytest.mark.skipif(not udaf_column._HAS_ITERATOR_FORM, reason="this Spark has no iterator UDAF")
def test_a_lone_pandas_aggregate_takes_its_group_in_batches(spark):
    def longest(batches):
        return max(len(series) for (series,) in batches)

    column = udaf_column.udaf_column(longest, "long", [F.col("id")], "longest")
    assert spark.range(25_000).agg(column.alias("n")).first().n == 10_000
    assert spark.range(25_000).agg(column, column + 1).first() == (25_000, 25_001)


def test_fresh_coins_are_algorithm_d_in_each_group(spark):
    from sparkdistinct.classic import algorithm_d

    stream = np.arange(3000) % 700
    draws = np.random.default_rng([5, 0]).random(len(stream))
    df = spark.range(3000, numPartitions=1).selectExpr("id % 700 AS v")
    found = df.agg(sd.approx_distinct_cvm("v", coins="fresh", k=60, seed=5)).first()[0]
    assert found == round(algorithm_d(stream.tolist(), 60, draws=draws.tolist()).estimate)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sd.approx_distinct_cvm(), "No column"),
        (lambda: sd.approx_distinct_cvm("a", 0.05), "by keyword"),
        (lambda: sd.approx_distinct_cvm("a", epsilon=2), "epsilon"),
        (lambda: sd.approx_distinct_cvm("a", engine="gpu"), "auto, jvm, pandas"),
        (lambda: sd.approx_distinct_cvm("a", coins="old"), "shared, fresh"),
        (lambda: sd.approx_distinct_cvm("a", coins="fresh", engine="jvm"), "only in Python"),
        (lambda: sd.approx_distinct_cvm("a", coins="fresh", sizing="proven"), "max_rows"),
        (lambda: sd.cvm_sketch("a", coins="fresh"), "does not merge"),
        (lambda: sd.mom_sketch("a", k=5), "copies="),
        (lambda: sd.sketch_interval("a", delta=95), "delta"),
        (lambda: sd.merge_sketches(["a", "b"]), "column name"),
    ],
)
def test_a_bad_argument_is_refused_at_the_call(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@both_engines
def test_a_missing_column_is_refused_at_analysis(visits, engine):
    with pytest.raises(AnalysisException, match="usr"):
        visits.agg(sd.approx_distinct_cvm("usr", engine=engine))


def test_a_column_that_is_no_sketch_is_refused(visits):
    with pytest.raises(AnalysisException, match="A sketch is binary, but got bigint"):
        visits.agg(sd.merge_sketches("id"))
    with pytest.raises(Exception, match="A sketch is bytes, but got int"):
        visits.agg(sd.merge_sketches("id", engine="pandas")).collect()


def test_without_the_jar_auto_warns_once_and_counts(visits, monkeypatch):
    from sparkdistinct.spark.engines import choice
    from sparkdistinct.spark.runtime import accelerator

    monkeypatch.setattr(accelerator, "obstacle", lambda session: "it was lost")
    monkeypatch.setattr(choice, "_warned", set())
    with pytest.warns(RuntimeWarning, match="because it was lost.*slower") as warned:
        columns = [count("user") for count in COUNTS]
    assert [w.filename for w in warned if w.category is RuntimeWarning] == [__file__]
    assert visits.agg(*columns).first() == (50, 50, 50)
    with pytest.raises(ValueError, match="not available: it was lost"):
        sd.approx_distinct_cvm("user", engine="jvm")
