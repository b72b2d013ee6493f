"""Exact counts give what Spark's own plan gives, and leave alone what they should."""

import re

import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import Window
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.spark.runtime import accelerator
from sparkdistinct.spark.runtime.sessions import is_at_least

SETTING = "spark.sparkdistinct.replaceCountDistinct"
SPILL_AT = "spark.sparkdistinct.test.spillAtBytes"
OURS = "PartialExactCount"
SPILLS = {SPILL_AT: "1", "spark.sql.TungstenAggregate.testFallbackStartsAt": "1,20"}
INTERPRETED = {"spark.sql.codegen.wholeStage": "false", "spark.sql.adaptive.enabled": "false"}

# Zero has two signs, and NaN several patterns of bits.
DOUBLE = """element_at(array(0d, -0d, double('NaN'), double('inf') - double('inf'), -double('NaN'),
    double('inf'), double('-inf'), 1.5d, 4.9e-324d, NULL), int(n % 10) + 1)"""
TYPES = [
    "n % 3 = 0",
    "tinyint(n - 20)",
    "smallint(n * -700)",
    "int(n * 100003 - 2000000)",
    f"element_at(array({-(2**63)}, {2**63 - 1}, 0, -1, xxhash64(n)), int(n % 5) + 1)",
    DOUBLE,
    f"float({DOUBLE})",
    "cast(n / 8 - 2 AS decimal(18, 2))",
    "cast(n * 1e20 AS decimal(38, 4))",
    "date_add(date'1969-12-20', int(n))",
    "timestamp_micros(n - 9)",
    "cast(timestamp_micros(n) AS timestamp_ntz)",
    "make_ym_interval(0, int(n))",
    "make_dt_interval(int(n))",
    "repeat('é ', int(n))",
    "cast(repeat(char(0), int(n % 20)) AS binary)",
    f"array({DOUBLE}, n % 2)",
    "array_repeat(nullif(string(n % 2), '0'), int(n % 3))",
    f"named_struct('x', {DOUBLE}, 'y', named_struct('z', nullif(n % 2, 0)))",
]


def session_with(spark, settings=(), rows=400, tasks=3):
    session = spark.newSession()
    sd.register(session)
    for name, value in dict(settings).items():
        session.conf.set(name, value)
    columns = ["id", "nullif(id % 5, 0) AS g", "nullif(id * id % 41, 1) AS n"]
    session.range(0, rows, 1, tasks).selectExpr(*columns).createOrReplaceTempView("t")
    return session


def run(session, query, replace):
    session.conf.set(SETTING, str(replace))
    found = session.sql(query)
    rows = sorted(map(repr, found.collect()))
    return rows, found.schema, found._jdf.queryExecution().executedPlan().toString()


def check(session, query, taken=True):
    """Return our plan, having seen that it gives Spark's rows, names and types."""
    *expected, theirs = run(session, query, replace=False)
    *found, plan = run(session, query, replace=True)
    assert found == expected
    assert OURS not in theirs
    assert (OURS in plan) == taken
    return plan


FORMS = {
    "alone": ["count(DISTINCT {})"],
    "conditions": [f"count(DISTINCT {{}}) FILTER (WHERE id {test} 30)" for test in "<>"],
    "tuples": ["count(DISTINCT {}, id % 2)"],
}


@pytest.mark.parametrize(
    "form",
    [form if form == "alone" else pytest.param(form, marks=pytest.mark.slow) for form in FORMS],
)
def test_every_type_is_counted_as_spark_counts_it(spark, form):
    """Spilling and interpreted, and then in generated code, which reads values its own way."""
    session = session_with(spark)
    columns = ", ".join(f"IF(id % 7 = 0, NULL, {each}) AS c{i}" for i, each in enumerate(TYPES))
    rows = session.sql(f"SELECT id, g, {columns} FROM t").localCheckpoint()
    rows.createOrReplaceTempView("typed")
    counts = [count.format(name) for name in rows.columns[2:] for count in FORMS[form]]
    query = f"SELECT g, {', '.join(counts)} FROM typed GROUP BY g"
    for name, value in (INTERPRETED | SPILLS).items():
        session.conf.set(name, value)
    expected = run(session, query, replace=False)[:2]
    *spilled, plan = run(session, query, replace=True)
    for name in INTERPRETED | SPILLS:
        session.conf.unset(name)
    assert tuple(spilled) == run(session, query, replace=True)[:2] == expected
    assert OURS in plan
    assert "Expand" not in plan


@pytest.mark.parametrize("settings", [{}, SPILLS | INTERPRETED], ids=["plain", "spilling"])
@pytest.mark.parametrize(
    "beside",
    [
        "count(*), sum(n), avg(g) FILTER (WHERE n > 9), bool_and(n > 0), approx_count_distinct(n)",
        "max(string(n)), min_by(id, id)",
        "sort_array(collect_set(n)), percentile(id, 0.5), sum(decimal(n))",
        "kmv_sketch(id, k => 8), sum(id), approx_distinct_cvm(n) FILTER (WHERE id > 9)",
    ],
    ids=["hashed", "sorted", "objects", "sketches"],
)
def test_other_functions_are_counted_once_however_a_group_is_sliced(spark, beside, settings):
    counts = "count(DISTINCT xxhash64(id % 90)), count(DISTINCT string(n))"
    query = f"SELECT g, {beside}, {counts} FROM t GROUP BY g"
    assert "Expand" not in check(session_with(spark, settings), query)


@pytest.mark.smoke
def test_conditional_counts_of_a_column_share_a_set_up_to_64(spark):
    forms = [
        "count(DISTINCT n) FILTER (WHERE id % {0} = 0)",
        "count(DISTINCT CASE WHEN g * id > 9 * {0} THEN n END)",
        "count(DISTINCT IF(id < 3 * {0}, n, NULL)) FILTER (WHERE g > 1)",
    ]
    session = session_with(spark, INTERPRETED | {"spark.sql.debug.maxToStringFields": "999"})
    counts = ["count(DISTINCT n)", *(forms[i % 3].format(i + 2) for i in range(69))]
    rows = session.table("t").collect()
    conditions = [
        lambda row, i: row.id % i == 0,
        lambda row, i: row.g is not None and row.g * row.id > 9 * i,
        lambda row, i: row.id < 3 * i and (row.g or 0) > 1,
    ]
    expected = [{row.n for row in rows}]
    expected += [{row.n for row in rows if conditions[i % 3](row, i + 2)} for i in range(69)]
    session.conf.set(SETTING, "true")
    found = session.sql(f"SELECT {', '.join(counts)} FROM t")
    assert list(found.collect()[0]) == [len(values - {None}) for values in expected]
    plan = found._jdf.queryExecution().executedPlan().toString()
    assert len(re.findall(r"distinct_values\(values", plan)) == 2


def test_a_value_is_not_computed_where_its_condition_guards_it(spark):
    session = session_with(spark, {"spark.sql.ansi.enabled": "true"})
    guarded = "count(DISTINCT CASE WHEN n > {} THEN id div n END)"
    check(session, f"SELECT {guarded.format(0)}, {guarded.format(5)} FROM t")
    check(session, f"SELECT {guarded.format(0)} FROM t")


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(DISTINCT n), count(DISTINCT g), sum(n) FROM t WHERE id * id < 0",
        "SELECT g, count(DISTINCT IF(g = 1, n, NULL)), count(*) FROM t GROUP BY g",
        "SELECT count(DISTINCT g) AS c FROM t GROUP BY g HAVING count(DISTINCT n) > 3",
        f"SELECT count(DISTINCT id) FROM t GROUP BY {DOUBLE}",
        "SELECT g, count(DISTINCT n) FROM (SELECT /*+ REPARTITION(3, g) */ * FROM t) GROUP BY g",
        "SELECT id, (SELECT count(DISTINCT n) FROM t WHERE t.g = o.id) FROM range(7) o",
        "SELECT (SELECT count(DISTINCT n) FROM t), (SELECT count(DISTINCT g) FROM t)",
    ],
)
def test_corners_of_sql(spark, query):
    check(session_with(spark), query)


def test_a_subquery_that_spark_merges_with_one_that_we_decline_is_still_right(spark):
    session = session_with(spark)
    query = "SELECT (SELECT count(DISTINCT n) FROM t), (SELECT sum(DISTINCT g) FROM t)"
    assert run(session, query, replace=True)[:2] == run(session, query, replace=False)[:2]


@pytest.mark.parametrize("spill_at", [pytest.param(1 << 40, marks=pytest.mark.slow), 9 << 20])
def test_large_sets_are_packed_merged_and_told_apart_by_their_bytes(spark, spill_at):
    """Among 600,000 texts some 40 pairs share their 32-bit hash. Tasks overlap, and repeat."""
    session = session_with(spark, {SPILL_AT: str(spill_at), SETTING: "true"}, 1_400_000, 2)
    found = session.sql(
        """SELECT count(DISTINCT v), count(DISTINCT xxhash64(v)), count(DISTINCT string(v)),
            count(DISTINCT v * 99) FILTER (WHERE id < 500000),
            count(DISTINCT v * 99) FILTER (WHERE v % 3 = 0), count(DISTINCT string(v % 5000))
        FROM (SELECT id, id * 7919 % 600000 AS v FROM t)"""
    )
    assert found.collect()[0] == (600_000, 600_000, 600_000, 500_000, 200_000, 5000)


@pytest.mark.parametrize("keys", ["g", "string(g), g / 2", "array(g)"])
def test_the_slices_of_a_group_go_to_neighbouring_partitions(spark, keys):
    settings = {"spark.sql.adaptive.enabled": "false", "spark.sql.shuffle.partitions": "50"}
    session = session_with(spark, settings | {SETTING: "true"}, rows=2000)
    query = f"SELECT count(DISTINCT xxhash64(id)) FROM t WHERE g = 3 GROUP BY {keys}"
    plan = session.sql(query)._jdf.queryExecution().executedPlan()
    while plan.nodeName() != "FinalExactCount":
        plan = plan.children().head()
    partitions = plan.execute().toJavaRDD().glom().collect()
    used = {number for number, rows in enumerate(partitions) if len(rows)}
    assert len(used) == max(8, spark.sparkContext.defaultParallelism)
    assert sum((number - 1) % 50 not in used for number in used) == 1


def sent_rows(session, query):
    """What each task gives the first shuffle, byte for byte."""
    plan = session.sql(query)._jdf.queryExecution().executedPlan()
    while plan.nodeName() != OURS:
        plan = plan.children().head()
    return [bytes(row.getBytes()) for row in plan.executeCollect()]


def test_a_task_gives_the_same_bytes_whenever_it_spills(spark):
    query = """SELECT g, count(*), count(DISTINCT id * id % 9001), count(DISTINCT n),
        count(DISTINCT n) FILTER (WHERE id < 99), count(DISTINCT string(id % 7000))
        FROM t GROUP BY g"""
    settings = {SETTING: "true", "spark.sql.adaptive.enabled": "false"}
    first, *retries = (
        sent_rows(session_with(spark, settings | {SPILL_AT: str(limit)}, 60_000, 2), query)
        for limit in (1 << 40, 400_000, 70_000)
    )
    assert len(first) > 5 * 2 * 4  # each group is shared among reducers
    assert retries == [first, first]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(DISTINCT n), sum(DISTINCT g) FROM t",
        "SELECT count(DISTINCT 1) FROM t",
        "SELECT count(DISTINCT n) FROM t GROUP BY session_window(timestamp(id), '5 seconds'), g",
        "SELECT count(DISTINCT IF(g = 1, 'a', 'A') COLLATE UTF8_LCASE), count(DISTINCT n) FROM t",
        "SELECT count(DISTINCT array(IF(g = 1, 'a', 'a ') COLLATE UTF8_BINARY_RTRIM)) FROM t",
        "SELECT count(DISTINCT n) FROM t GROUP BY IF(g = 1, 'a', 'A') COLLATE UNICODE_CI",
    ],
)
def test_these_plans_are_left_alone(spark, query):
    if "COLLATE" in query and not is_at_least(spark, 4):
        pytest.skip("Spark 3 has no collations")
    check(session_with(spark), query, taken=False)


def test_buckets_and_the_fast_paths_switch_keep_sparks_plan(spark):
    session = session_with(spark)
    session.table("t").write.bucketBy(2, "n").saveAsTable("exact_buckets")
    try:
        check(session, "SELECT count(DISTINCT n) FROM exact_buckets", taken=False)
    finally:
        session.sql("DROP TABLE exact_buckets")
    session.conf.set("spark.sparkdistinct.fastPath", "false")
    check(session, "SELECT count(DISTINCT n) FROM t", taken=False)


def test_a_plan_with_no_partial_step_goes_back_to_sparks_own(spark):
    if not is_at_least(spark, 4, 3):
        pytest.skip("this Spark always has a partial step")
    session = session_with(spark, {"spark.sql.execution.bypassPartialAggregation": "true"})
    query = "SELECT g, count(DISTINCT n), count(DISTINCT id) FILTER (WHERE n > 9) FROM t GROUP BY g"
    check(session, query, taken=False)


def plan_of(df):
    return df._jdf.queryExecution().executedPlan().toString()


@pytest.mark.smoke
def test_the_column_needs_no_setting_and_changes_no_other_query_or_session(spark):
    def rules_of_the_parent():
        return spark._jsparkSession.extensions().buildPreCBORules(spark._jsparkSession).size()

    session, before = spark.newSession(), rules_of_the_parent()
    rows = session.range(50).selectExpr("id % 2 AS g", "id % 7 AS n", "id")
    ours, theirs = (
        rows.groupBy("g").agg(count("n"), count("n", "id"))
        for count in (sd.exact_distinct, F.count_distinct)
    )
    assert (ours.dtypes, sorted(ours.collect())) == (theirs.dtypes, sorted(theirs.collect()))
    assert OURS in plan_of(ours)
    assert OURS not in plan_of(theirs)
    assert rules_of_the_parent() == before


@pytest.mark.smoke
def test_a_missing_column_named_user_is_not_counted_as_one_user(spark):
    session = session_with(spark)
    for ask in (
        lambda: session.table("t").groupBy("g").agg(sd.exact_distinct("user")),
        lambda: session.sql("SELECT exact_distinct(n, user) FROM t"),
    ):
        with pytest.raises(AnalysisException, match="There is no column `user`"):
            ask()
    assert session.range(5).toDF("user").agg(sd.exact_distinct("user")).first()[0] == 5


@pytest.mark.smoke
def test_the_sql_name_takes_a_filter_and_is_refused_where_sparks_own_is(spark):
    session = session_with(spark)
    found = session.sql("SELECT exact_distinct(n) FILTER (WHERE id < 4) FROM t")
    assert found.first()[0] == 3
    assert OURS in plan_of(found)
    with pytest.raises(AnalysisException, match=r"(?i)distinct window"):
        session.table("t").select(sd.exact_distinct("n").over(Window.partitionBy("g")))


def test_a_bad_setting_is_refused_and_can_be_corrected(spark):
    session = session_with(spark, {SETTING: "yes"})
    with pytest.raises(AnalysisException, match="must be true or false, but is yes"):
        session.sql("SELECT count(DISTINCT n) FROM t").collect()
    session.sql(f"SET {SETTING}=true")
    assert OURS in plan_of(session.sql("SELECT count(DISTINCT n) FROM t"))


def test_the_operators_show_their_rows_groups_and_spills(spark):
    settings = {SETTING: "true", SPILL_AT: "1", "spark.sql.adaptive.enabled": "false"}
    found = session_with(spark, settings).sql("SELECT count(DISTINCT n) FROM t GROUP BY g")
    found.collect()
    plan, shown = found._jdf.queryExecution().executedPlan(), {}
    while not plan.children().isEmpty():
        shown[plan.nodeName()], plan = plan.metrics(), plan.children().head()
    partial, final = shown[OURS], shown["FinalExactCount"]
    assert [partial.apply(name).value() for name in ("numInputRows", "numGroups")] == [400, 15]
    for metrics in (partial, final):
        assert all(metrics.apply(name).value() > 0 for name in ("numSpills", "peakMemory"))


@pytest.mark.parametrize("has_jar", [True, False])
def test_the_method_gives_exact_bounds_with_the_jar_or_without(spark, monkeypatch, has_jar):
    if not has_jar:
        monkeypatch.setattr(accelerator, "obstacle", lambda session: "there is no jar")
    rows = spark.range(50_000).selectExpr("id % 2 AS g", "id")
    assert sd.count_distinct(rows, "id", method="exact") == sd.Estimate(*[50_000] * 3, exact=True)
    groups = sd.count_distinct(rows, "id", by="g", method="exact")
    assert groups.columns == ["g", "estimate", "lower", "upper", "exact"]
    assert sorted(groups.collect()) == [(g, 25_000, 25_000, 25_000, True) for g in (0, 1)]
    assert (OURS in plan_of(groups)) == has_jar
    with pytest.raises(ValueError, match="takes no epsilon"):
        sd.count_distinct(rows, "id", method="exact", epsilon=0.01)
