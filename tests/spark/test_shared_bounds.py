"""A pilot's bounds shrink the shuffle, and change no byte of any answer."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
from pyspark.sql import Observation
from pyspark.sql import functions as F

import sparkdistinct as sd

K = 20
TASKS, PILOT_TASKS, ROWS = 6, 3, 12_000


def session_with(spark, **settings):
    session = spark.newSession()
    settings = {"sparkdistinct_test_pilotTasks": PILOT_TASKS, **settings}
    for name, value in settings.items():
        session.conf.set(f"spark.{name.replace('_', '.')}", str(value))
    return session


def pilot_of(query):
    """The pilot's tasks and bounds, as the plan of a query that has run shows them."""
    plan = query._jdf.queryExecution().executedPlan().toString()
    found = re.search(r"PartialSketchAggregate pilotTasks=(\d+), sharedBounds=(\d+)", plan)
    return found and tuple(map(int, found.groups()))


def step(query, name="PartialSketchAggregate"):
    """Of a plan without adaptive execution."""
    node = query._jdf.queryExecution().executedPlan()
    while node.nodeName() != name:
        node = node.children().head()
    return node


def assert_bounds_change_nothing(spark, query_of, **settings):
    bounded = query_of(session_with(spark, **settings))
    plain = query_of(session_with(spark, **settings, sparkdistinct_sharedBounds=False))
    assert sorted(map(repr, bounded.collect())) == sorted(map(repr, plain.collect()))
    assert pilot_of(bounded)[1] > 0
    assert pilot_of(plain) is None


def sketches(key="id"):
    return (
        sd.kmv_sketch(key, k=K),
        sd.cvm_sketch(key, k=K, seed=3),
        sd.theta_sketch(key, k=K),
        sd.approx_distinct_kmv(F.col(key) % 30, k=K),  # the same call as the next, but for its key
        sd.approx_distinct_kmv(F.col(key) % 3000, k=K),
        sd.mom_sketch(key, copies=3, groups=3),
        F.count("*"),
    )


GROUPS = {
    "no groups": [],
    "groups around the size of a sketch": ["int(pow(id * 7919 % 12000, 0.5))"],
    "sorted input, with groups that the pilot never sees": ["id div 1500"],
    # A hash of the keys would take (null, x) for (x, null).
    "a small group with the keys of a large one, swapped": [
        "IF(id % 500 = 0, 'x', NULL)",
        "IF(id % 500 = 0, NULL, 'x')",
    ],
    "nested keys, zeros and NaN": ["array(-0.0D, 0.0D, double('nan'))[id % 3]", "array(id % 2)"],
}


@pytest.mark.smoke
@pytest.mark.parametrize("name", GROUPS)
def test_sketches_have_the_same_bytes_with_bounds_on_and_off(spark, name):
    def query(session):
        rows = session.range(ROWS, numPartitions=TASKS)
        return rows.groupBy(*map(F.expr, GROUPS[name])).agg(*sketches())

    assert_bounds_change_nothing(spark, query)


def test_values_whose_hashes_are_not_spread_evenly_change_no_byte(spark):
    """Values that a sketch has sampled have only small hashes, and so look like many more."""
    sampled = sd.CvmSketch(k=60).update(np.arange(100_000)).sample().tolist()

    def query(session):
        value = F.element_at(F.lit(sampled), (F.col("id") / 10 % len(sampled) + 1).cast("int"))
        rows = session.range(600, numPartitions=TASKS).select(value.cast("long").alias("v"))
        return rows.agg(sd.kmv_sketch("v", k=K), sd.kmv_sketch("v", k=len(sampled)))

    assert_bounds_change_nothing(spark, query)


IN_SQL = {
    "filters and the replaced built-in": (
        "kmv_sketch(id) FILTER (WHERE id > 7000), kmv_sketch(nullif(id, id)), "
        "approx_count_distinct(id, 0.3)",
        {"sparkdistinct_replaceApproxCountDistinct": True},
    ),
    "beside a DISTINCT and an ordered list": (
        "kmv_sketch(id), count(DISTINCT id % 2), collect_list(IF(id % 1000 = 0, id, NULL))",
        {"sql_shuffle_partitions": 1},
    ),
    "spilling": (
        "kmv_sketch(id), cvm_sketch(string(id)), sum(id * 1.5)",
        {
            "sparkdistinct_test_spillAtBytes": 1,
            "sql_TungstenAggregate_testFallbackStartsAt": "1,900",
        },
    ),
    "no generated code": (
        "kmv_sketch(id), max(string(id))",
        {"sql_codegen_wholeStage": False, "sql_codegen_factoryMode": "NO_CODEGEN"},
    ),
}


@pytest.mark.smoke
@pytest.mark.parametrize("name", IN_SQL)
def test_bounds_change_no_answer_in_sql(spark, name):
    select, settings = IN_SQL[name]

    def query(session):
        sd.register(session, k=K)
        return session.sql(f"SELECT {select} FROM range(0, {ROWS}, 1, {TASKS}) GROUP BY id % 3")

    assert_bounds_change_nothing(spark, query, **settings)


@pytest.mark.smoke
def test_many_tasks_share_bounds_unasked_and_shuffle_far_less(spark):
    def run(tasks, **settings):
        session = session_with(
            spark, sparkdistinct_test_pilotTasks=0, sql_adaptive_enabled=False, **settings
        )
        rows = session.range(4000 * tasks, numPartitions=tasks)
        query = rows.groupBy(F.col("id") % 2).agg(sd.kmv_sketch("id", k=1000))
        sent = sum(row.getSizeInBytes() for row in step(query).executeCollect())
        return pilot_of(query), sent, step(query).metrics().apply("numInputRows").value()

    pilot, sent, rows_read = run(32)
    assert (pilot, rows_read) == ((8, 2), 4000 * 32)
    none, sent_by_two, _ = run(2)
    assert none is None
    assert sent < 16 * sent_by_two / 5


@contextmanager
def bounds_in_the_ui(spark):
    """Gives a list that ends up with the SQL tab's number of bounds, for each operator with one."""
    store, shown = spark._jsparkSession.sharedState().statusStore(), []
    spark._jsc.sc().listenerBus().waitUntilEmpty()
    earlier = store.executionsList()
    first = 0 if earlier.isEmpty() else earlier.last().executionId() + 1
    yield shown
    spark._jsc.sc().listenerBus().waitUntilEmpty()
    for execution in range(first, store.executionsList().last().executionId() + 1):
        found = store.execution(execution)
        if found.isDefined():
            metrics, values = found.get().metrics().mkString(), store.executionMetrics(execution)
            for metric in set(re.findall(r"number of shared bounds,(\d+)", metrics)):
                shown += re.findall(rf"^{metric} -> ([1-9]\d*)$", values.mkString("\n"), re.M)


def test_the_ui_shows_the_bounds_and_nothing_stays_cached(spark):
    before = spark._jsc.sc().getPersistentRDDs().size()
    groups = session_with(spark).range(ROWS, numPartitions=TASKS).groupBy(F.col("id") % 7)
    with bounds_in_the_ui(spark) as shown:
        groups.agg(sd.approx_distinct_kmv("id", k=K)).collect()
    assert shown == ["7"]
    assert spark._jsc.sc().getPersistentRDDs().size() <= before


def test_a_stores_run_shares_bounds(spark, tmp_path):
    session = session_with(spark, sql_files_openCostInBytes="1g")
    rows = session.range(ROWS, numPartitions=TASKS)
    rows.selectExpr("id", "timestamp'2026-01-01 12:00' AS time").write.parquet(f"{tmp_path}/logs")
    config = {
        "store": f"{tmp_path}/store",
        "source": {"path": f"{tmp_path}/logs", "time_column": "time"},
        "metrics": {"users": "id"},
        "accuracy": {"k": K},
    }
    with bounds_in_the_ui(spark) as shown:
        sd.update_store(session, config)
    assert "1" in shown
    stored = sd.open_store(config["store"]).count("users", start="2026-01-01", end="2026-01-01")
    assert stored["estimate"].item() == sd.KmvSketch(k=K).update(np.arange(ROWS)).estimate()


@pytest.mark.parametrize(
    ("partitioned_by", "is_cached", "has_pilot"),
    [("id", False, False), ("id", True, True), ("g", True, False)],
)
def test_no_pilot_runs_straight_after_a_shuffle_or_where_none_follows(
    spark, partitioned_by, is_cached, has_pilot
):
    rows = session_with(spark, sql_adaptive_enabled=False).range(ROWS)
    rows = rows.withColumn("g", F.col("id") % 9).repartition(TASKS, partitioned_by)
    rows = rows.localCheckpoint() if is_cached else rows
    query = rows.groupBy("g").agg(sd.approx_distinct_kmv("id", k=K))
    assert len(query.collect()) == 9
    assert bool(pilot_of(query)) == has_pilot


@pytest.mark.smoke
def test_each_task_keeps_its_partition_number(spark):
    number = "int(java_method('org.apache.spark.TaskContext', 'getPartitionId')) AS number"
    rows = session_with(spark).range(ROWS, numPartitions=TASKS).selectExpr("id", number)
    query = rows.agg(sd.kmv_sketch("id", k=K), F.collect_set("number"))
    assert sorted(query.collect()[0][1]) == list(range(TASKS))
    assert pilot_of(query) == (PILOT_TASKS, 1)


@pytest.mark.smoke
def test_an_observed_input_is_observed_in_full(spark):
    seen = Observation()
    rows = session_with(spark).range(ROWS, numPartitions=TASKS)
    rows.observe(seen, F.count("*").alias("rows")).agg(sd.kmv_sketch("id", k=K)).collect()
    assert seen.get == {"rows": ROWS}


@pytest.mark.smoke
def test_a_streams_batch_and_a_cache_are_observed_in_full(spark):
    """Neither shows the observation in its plan."""
    session, sketch = session_with(spark), sd.kmv_sketch("id", k=K)
    options = {"rowsPerBatch": ROWS, "numPartitions": TASKS}
    rows = session.readStream.format("rate-micro-batch").options(**options).load()
    observed = rows.selectExpr("value AS id").observe("seen", F.count("*").alias("rows"))
    writer = observed.writeStream.foreachBatch(lambda batch, _: batch.agg(sketch).collect())
    stream = writer.trigger(once=True).start()
    stream.awaitTermination()
    assert stream.lastProgress["observedMetrics"]["seen"]["rows"] == ROWS

    cached = session.range(ROWS, numPartitions=TASKS).observe("seen", F.count("*")).cache()
    query = cached.agg(sketch)
    query.collect()
    cached.unpersist()
    assert "pilotTasks" not in query._jdf.queryExecution().executedPlan().toString()


def lose_the_shuffle(query):
    """Make the partial step run again under the same bounds, with the pilot's output gone too."""
    query.sparkSession._jsc.sc().listenerBus().waitUntilEmpty()
    step(query, "Exchange").execute().cleanShuffleDependencies(True)


@pytest.mark.smoke
def test_a_task_that_runs_again_shuffles_the_same_bytes(spark):
    session = session_with(spark, sql_adaptive_enabled=False)
    query = session.range(ROWS, numPartitions=TASKS).groupBy(F.col("id") % 3).agg(*sketches())

    def shuffled():
        return [bytes(row.getBytes()) for row in step(query, "Exchange").executeCollect()]

    first = shuffled()
    lose_the_shuffle(query)
    assert shuffled() == first
    assert step(query).metrics().apply("numInputRows").value() == 2 * ROWS
    assert pilot_of(query)[1] > 0


def test_input_that_shrinks_after_the_pilot_gives_a_wide_interval_and_no_false_exact(spark):
    system, name = spark._jvm.java.lang.System, "sparkdistinct.test.values"
    rows = session_with(spark, sql_adaptive_enabled=False).range(ROWS, numPartitions=TASKS)
    values = f"int(java_method('java.lang.System', 'getProperty', '{name}'))"
    query = rows.selectExpr(f"id % {values} AS v").agg(sd.kmv_sketch("v", k=K))
    system.setProperty(name, str(ROWS))
    query.collect()
    system.setProperty(name, "10")
    lose_the_shuffle(query)
    thin = sd.from_bytes(query.collect()[0][0]).interval()
    system.clearProperty(name)
    assert not thin.exact
    assert thin.lower <= 10 < thin.upper


def test_an_error_in_the_pilot_is_the_querys_own_and_leaves_nothing_cached(spark):
    before = spark._jsc.sc().getPersistentRDDs().size()
    rows = session_with(spark).range(ROWS, numPartitions=TASKS)
    key = F.when(F.col("id") < ROWS / 2, F.col("id")).otherwise(F.raise_error("a bad row"))
    with pytest.raises(Exception, match="a bad row"):
        rows.agg(sd.kmv_sketch(key, k=K)).collect()
    assert spark._jsc.sc().getPersistentRDDs().size() <= before
