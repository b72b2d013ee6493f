"""The fast path gives what Spark's own plan for our aggregates gives, byte for byte."""

import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd

OPERATOR = "PartialSketchAggregate"

QUERIES = {
    "no groups": lambda df: df,
    "no rows": lambda df: df.where("id * id < 0"),
    "null and long keys": lambda df: df.groupBy("text", F.expr("nullif(id % 3, 0)")),
    "zeros and NaN": lambda df: df.groupBy(F.expr("array(-0.0D, 0.0D, double('nan'))[id % 3]")),
    "the key is counted": lambda df: df.groupBy("id"),
    "cube": lambda df: df.cube("text", F.col("id") % 2),
    "already partitioned": lambda df: df.repartition("text").groupBy("text"),
    "after a join": lambda df: df.join(df.select("text").distinct().hint("merge"), "text").groupBy(
        "text"
    ),
    "after a limit": lambda df: df.coalesce(1).limit(700).groupBy("text"),
    "after a union": lambda df: df.union(df).groupBy("text"),
}


def answer(session, grouping):
    df = session.range(2000, numPartitions=2).selectExpr("id", "repeat('x', id % 150) AS text")
    query = grouping(df).agg(
        sd.cvm_sketch("id", "text", k=9),
        sd.approx_distinct_mom(F.col("id") % 50, copies=3, groups=3) + 1,
        sd.kmv_sketch(F.lit("same")),
    )
    rows = sorted(map(repr, query.collect()))
    return rows, query._jdf.queryExecution().executedPlan().toString()


def session_with(spark, **settings):
    session = spark.newSession()
    for name, value in settings.items():
        session.conf.set(f"spark.{name.replace('_', '.')}", value)
    return session


@pytest.mark.smoke
@pytest.mark.parametrize("name", QUERIES)
def test_the_operator_changes_no_answer(spark, name):
    expected, plan = answer(session_with(spark, sparkdistinct_fastPath="false"), QUERIES[name])
    assert OPERATOR not in plan
    found, plan = answer(spark, QUERIES[name])
    assert OPERATOR in plan
    assert found == expected


@pytest.mark.parametrize("name", ["no groups", "null and long keys"])
def test_the_operator_runs_without_generated_code(spark, name):
    found, plan = answer(session_with(spark, sql_codegen_wholeStage="false"), QUERIES[name])
    assert OPERATOR in plan
    assert found == answer(spark, QUERIES[name])[0]


def steps(query):
    """The operators of a plan that was run without adaptive execution, from the top down."""
    node = query._jdf.queryExecution().executedPlan()
    while True:
        yield node
        if node.children().isEmpty():
            return
        node = node.children().head()


def metrics(query, name):
    found = next(step for step in steps(query) if step.nodeName() == name).metrics()
    names = ("numInputRows", "numGroups", "peakMemory", "spillSize", "numSpills")
    return {name: found.apply(name).value() for name in names}


def events(session):
    return session.range(3000, numPartitions=2).selectExpr(
        "id", "int(pow(id, 0.5)) % 40 AS g", "string(nullif(id % 700, 3)) AS text"
    )


def ours_in_sql(session):
    sd.register(session, k=50, copies=7, groups=3)
    events(session).createOrReplaceTempView("events")
    return (
        "kmv_sketch(id), cvm_sketch(text) FILTER (WHERE id % 3 = 0), mom_sketch(id / 7), "
        "approx_distinct_kmv(text) FILTER (WHERE id > 2000)"
    )


# Each neighbour, and the operator that Spark then runs ours in.
NEIGHBOURS = {
    "count(*), avg(id), sum(id * 1.5) FILTER (WHERE id < 99), stddev(g * 0)": "HashAggregate",
    "sum(id), count(DISTINCT text), min(id)": "HashAggregate",
    "count(DISTINCT text), count(DISTINCT id % 9)": "HashAggregate",
    "approx_distinct_kmv(DISTINCT text), sum(id)": "HashAggregate",
    "approx_count_distinct(id), max(id), approx_count_distinct(text, 0.3)": "HashAggregate",
    "sort_array(collect_set(id % 5)), max(text), count(DISTINCT id)": "ObjectHashAggregate",
}


@pytest.mark.smoke
@pytest.mark.parametrize("neighbours", NEIGHBOURS)
def test_the_fast_path_runs_beside_other_aggregates(spark, neighbours):
    def run(fast):
        session = session_with(spark, sparkdistinct_fastPath=fast, sql_adaptive_enabled="false")
        columns = f"{ours_in_sql(session)}, {neighbours}, approx_distinct_cvm(g, id % 2)"
        query = session.sql(f"SELECT g, {columns} FROM events GROUP BY g")
        return sorted(query.collect()), [step.nodeName() for step in steps(query)]

    found, names = run("true")
    assert found == run("false")[0]
    below = names[names.index(OPERATOR) :]
    assert next(name for name in below[1:] if "Aggregate" in name) == NEIGHBOURS[neighbours]


@pytest.mark.smoke
def test_count_and_sum_beside_ours_run_in_one_generated_loop(spark):
    session = session_with(spark, sql_adaptive_enabled="false", sql_codegen_fallback="false")
    query = (
        events(session).groupBy("g").agg(sd.approx_distinct_cvm("id"), F.count("*"), F.sum("id"))
    )
    assert all(row[1] == row[2] for row in query.collect())
    names = [step.nodeName() for step in steps(query)]
    below = names[names.index("Exchange") + 1 :]
    assert below[1].startswith("WholeStageCodegen")
    assert below[2:4] == ["Project", "HashAggregate"]
    assert "InputAdapter" not in below


@pytest.mark.smoke
def test_stored_sketches_merge_on_the_fast_path(spark):
    def merged(session):
        parts = events(session).groupBy("g", (F.col("id") % 7).alias("part"))
        stored = parts.agg(sd.cvm_sketch("text", k=30).alias("s")).localCheckpoint()
        some = F.when(F.col("g") > 5, F.col("s"))
        query = stored.rollup("g").agg(
            sd.merge_sketches("s"), sd.merge_sketches(some), F.count("s")
        )
        return sorted(query.collect(), key=str), query._jdf.queryExecution().toString()

    found, plan = merged(spark)
    assert OPERATOR in plan
    assert found == merged(session_with(spark, sparkdistinct_fastPath="false"))[0]


SPILLS = {
    "ours": {"sparkdistinct_test_spillAtBytes": "45000"},
    "ours and Spark's map": {
        "sparkdistinct_test_spillAtBytes": "45000",
        "sql_TungstenAggregate_testFallbackStartsAt": "2,30",
    },
    "both, with no generated code": {
        "sparkdistinct_test_spillAtBytes": "45000",
        "sql_TungstenAggregate_testFallbackStartsAt": "2,30",
        "sql_codegen_wholeStage": "false",
        "sql_codegen_factoryMode": "NO_CODEGEN",
    },
}


@pytest.mark.smoke
@pytest.mark.parametrize("what", SPILLS)
def test_spills_change_neither_the_answer_nor_the_rows_that_are_shuffled(spark, what):
    def run(**settings):
        session = session_with(spark, sql_adaptive_enabled="false", **settings)
        query = session.sql(f"SELECT {ours_in_sql(session)}, sum(id) FROM events GROUP BY id % 41")
        rows = sorted(query.collect())
        partial = next(step for step in steps(query) if step.nodeName() == OPERATOR)
        sent = sorted(bytes(row.getBytes()) for row in partial.executeCollect())
        return rows, sent, metrics(query, OPERATOR), metrics(query, "FinalSketchAggregate")

    rows, sent, *sides = run(**SPILLS[what])
    assert all(side["numSpills"] > 2 and side["spillSize"] > 0 for side in sides)
    assert (rows, sent) == run()[:2]


def test_the_ui_gets_rows_groups_and_peak_memory(spark):
    session = session_with(spark, sql_adaptive_enabled="false")
    rows = session.range(50_000, numPartitions=2)
    query = rows.groupBy(F.col("id") % 10).agg(sd.approx_distinct_kmv("id"), sd.kmv_sketch("id"))
    query.collect()
    partial, final = metrics(query, OPERATOR), metrics(query, "FinalSketchAggregate")
    assert (partial["numInputRows"], partial["numGroups"]) == (50_000, 20)
    assert (final["numInputRows"], final["numGroups"]) == (20, 10)
    assert 2 * 8 * 50_000 < partial["peakMemory"] < 8 * 8 * 50_000
    assert partial["numSpills"] == 0


@pytest.mark.smoke
def test_a_bucketed_table_is_read_by_bucket_only_where_that_saves_a_shuffle(spark, tmp_path):
    session = session_with(spark, sql_adaptive_enabled="false")
    rows = session.range(400, numPartitions=1).selectExpr("id", "id % 3 AS g")
    rows.write.bucketBy(16, "id").saveAsTable("by_id", path=str(tmp_path / "table"))

    def tasks(count, *keys):
        query = session.table("by_id").groupBy(*keys).agg(count("id"))
        *_, scan = steps(query)
        return scan.inputRDD().getNumPartitions()

    try:
        for keys in [], ["g"]:
            assert tasks(sd.approx_distinct_cvm, *keys) == tasks(F.count, *keys) < 16
        assert tasks(sd.approx_distinct_cvm, "id") == 16
    finally:
        session.sql("DROP TABLE by_id")


@pytest.mark.smoke
def test_one_task_may_compute_an_aggregate_twice_at_once(spark):
    # On Spark 3.5 each side is read by a thread of its own.
    groups = spark.range(60_000, numPartitions=1).groupBy(F.col("id") % 3000)
    counts = groups.agg(sd.approx_distinct_kmv("id")).rdd
    pairs = counts.map(lambda row: row[1]).zip(counts.map(lambda row: -row[1]))
    assert pairs.countByValue() == {(20, -20): 3000}


def test_session_windows_keep_sparks_own_plan(spark):
    rows = spark.range(40).selectExpr("id", "timestamp_seconds(id + 100 * (id div 10)) AS time")
    query = rows.groupBy(F.lit(1), F.session_window("time", "5 seconds"))
    assert [row[-1] for row in query.agg(sd.approx_distinct_kmv("id")).collect()] == [10] * 4


def test_groups_on_either_side_of_a_cells_room_give_the_same_bytes(spark):
    def sketches(session):
        # Group g has g distinct values, with repeats and nulls.
        df = session.sql(
            "SELECT g.id g, nullif(v.id % (g.id + 1), 0) v "
            "FROM range(0, 20, 1, 1) g, range(0, 40, 1, 1) v"
        )
        calls = sd.kmv_sketch("v"), sd.kmv_sketch("v", k=2), sd.mom_sketch("v", copies=2, groups=1)
        return sorted(df.groupBy("g").agg(sd.approx_distinct_kmv("v"), *calls).collect())

    found = sketches(spark)
    assert [row[1] for row in found] == list(range(20))
    assert found == sketches(session_with(spark, sparkdistinct_fastPath="false"))


def test_an_equal_shuffle_is_reused(spark):
    counts = spark.range(99).groupBy((F.col("id") % 9).alias("g")).agg(sd.approx_distinct_kmv("id"))
    twice = counts.union(counts)
    assert len(twice.collect()) == 18
    assert "ReusedExchange" in twice._jdf.queryExecution().executedPlan().toString()


def test_keys_hashed_in_generated_code_give_the_same_bytes(spark):
    def sketches(session):
        df = session.range(3000).selectExpr(
            "int(id) a", "string(nullif(id % 500, 7)) b", "tinyint(id % 9) c"
        )
        keys = [["a"], ["b"], ["c"], ["b", "a", "c"], [F.lit(None).cast("string")]]
        return df.agg(
            *(f(*k, rsd=0.1, seed=-9) for k in keys for f in (sd.kmv_sketch, sd.mom_sketch))
        ).first()

    assert sketches(spark) == sketches(session_with(spark, sparkdistinct_fastPath="false"))
