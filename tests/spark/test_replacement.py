"""Spark's approx_count_distinct on our aggregate. test_differential.py has more query shapes."""

import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import functions as F

import sparkdistinct as sd

pytestmark = pytest.mark.smoke
SETTING = "spark.sparkdistinct.replaceApproxCountDistinct"
BUILT_IN = 1026  # what Spark makes of range(1000)


@pytest.fixture
def session(spark):
    session = spark.newSession()
    sd.register(session)
    session.conf.set(SETTING, "true")
    return session


def test_it_keeps_the_name_and_the_type_and_is_off_by_default(session):
    def query():
        counts = F.approx_count_distinct("id"), F.approx_count_distinct("id", 0.02)
        return session.range(1000).agg(*counts, F.count_distinct("id"))

    replaced = query()
    assert replaced.first() == (sd.KmvSketch(k=578).update(range(1000)).estimate(), 1000, 1000)
    session.conf.unset(SETTING)
    assert query().first()[0] == BUILT_IN
    assert query().schema == replaced.schema


@pytest.mark.parametrize("values", [700, 5000])
def test_it_is_no_less_accurate_than_the_call_that_it_replaces(session, values):
    def error():
        # For this rsd the built-in rounds up the most, from 129 registers to 256.
        count = F.approx_count_distinct("id", 0.0974).alias("n")
        groups = session.range(600 * values, numPartitions=1).groupBy(F.col("id") % 600).agg(count)
        return groups.agg(F.sqrt(F.avg(F.pow(F.col("n") / values - 1, 2)))).first()[0]

    replaced = error()
    session.conf.unset(SETTING)
    assert 0 < replaced < error()


def test_it_reaches_sql_with_its_filters_and_subqueries(session):
    found = session.sql("""
        SELECT approx_count_distinct(id) FILTER (WHERE id < 300),
               (SELECT approx_count_distinct(id) FROM range(399))
        FROM range(1000)
    """)
    assert found.first() == (300, 399)


def test_exact_counts_and_what_we_refuse_are_left_alone(session):
    too_deep = "array(" * 33 + "id" + ")" * 33
    for select in ("count(DISTINCT id)", f"approx_count_distinct({too_deep})"):
        plan = session.sql(f"SELECT {select} FROM range(9)")._jdf.queryExecution().optimizedPlan()
        assert "approx_distinct_" not in plan.toString()


def test_a_stream_goes_on_from_the_built_ins_checkpoint(session, tmp_path):
    session.conf.set("spark.sql.shuffle.partitions", "1")

    def run(ids, replaced):
        session.conf.set(SETTING, replaced)
        ids.write.mode("append").parquet(str(tmp_path / "in"))
        events = session.readStream.schema("id long").parquet(str(tmp_path / "in"))
        writer = events.agg(F.approx_count_distinct("id")).writeStream.outputMode("complete")
        writer = writer.format("memory").queryName("counts").trigger(availableNow=True)
        writer.option("checkpointLocation", str(tmp_path / "state")).start().awaitTermination()

    run(session.range(0, 600, 1, 1), "false")
    run(session.range(400, 1000, 1, 1), "true")
    assert session.table("counts").first()[0] == BUILT_IN


def test_a_setting_that_is_not_true_or_false_is_refused_and_can_be_corrected(session):
    query = "SELECT approx_count_distinct(id) FROM range(300)"
    session.sql(f"SET {SETTING}=yes")
    with pytest.raises(AnalysisException, match="must be true or false, but is yes"):
        session.sql(query).first()
    session.sql(f"SET {SETTING}=TRUE")
    assert session.sql(query).first()[0] == 300
