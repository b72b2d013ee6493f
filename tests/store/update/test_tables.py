"""Sources with no files to watch: tables, queries, DataFrames and a stream's batches."""

import shutil

import pytest

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:Logs of")


def events(spark, users_by_day):
    rows = [
        f"(timestamp'2026-01-{d:02} 12:00:00', {u})" for d, us in users_by_day.items() for u in us
    ]
    return spark.sql(f"VALUES {', '.join(rows)}").toDF("time", "user").coalesce(1)


@pytest.fixture
def table(spark, site):
    """Appends to a table that is partitioned by what the SQL expressions give."""

    def append(users_by_day, **partitions):
        rows = events(spark, users_by_day).selectExpr(
            "*", *(f"{v} AS {k}" for k, v in partitions.items())
        )
        writer = rows.write.mode("append").option("path", str(site.logs / "table"))
        writer.partitionBy(*partitions).saveAsTable("store_events")

    site.configure(source__path=(), source__table="store_events")
    yield append
    spark.sql("DROP TABLE IF EXISTS store_events")


@pytest.mark.parametrize(
    "partitions",
    [
        pytest.param({"dt": "to_date(time)"}, marks=pytest.mark.smoke),
        {"dt": "date_format(time + INTERVAL 1 DAY, 'yyyyMMdd')"},
        {"year": "year(time)", "month": "month(time)", "day": "day(time)"},
    ],
    ids=["date", "text, a day late", "parts"],
)
def test_a_run_opens_only_the_partitions_of_missing_and_recent_days(site, table, partitions):
    table({day: [1] for day in (1, 2, 4, 5, 6, 7)}, **partitions)
    site.update()
    min(site.logs.rglob("*.parquet")).write_bytes(b"no run may open this")
    table({3: [1], 4: [2], 6: [2], 8: [1]}, **partitions)
    assert site.update()["days_written"] == ["2026-01-03", "2026-01-06", "2026-01-08"]
    assert site.counts() == {1: 1, 2: 1, 3: 1, 4: 1, 5: 1, 6: 2, 7: 1, 8: 1}


def test_the_rules_of_history_hold_for_a_table(spark, site):
    def run(users_by_day, **options):
        return site.update(source=events(spark, users_by_day), **options)

    site.configure(source__lookback_days=2)
    run({1: [1, 2], 2: [1, 2], 3: [1, 2], 4: [1, 2]})
    before = site.files()
    assert run({2: [1], 3: [1, 2], 4: [1, 2]})["days_written"] == []
    assert site.files() == before
    with pytest.warns(UserWarning, match="2026-01-04 shrank"):
        run({2: [1], 3: [1, 2], 4: [1]})

    site.configure(source__lookback_days=2, metrics__events__count=True)
    summary = run({2: [1], 3: [1, 2], 4: [1]})
    assert (summary["days_written"], summary["days_shrunk"]) == (["2026-01-03/2026-01-04"], [])
    assert site.counts() == {1: 2, 2: 2, 3: 2, 4: 1}
    assert run({2: [9]}, start="2026-01-02", end="2026-01-02")["days_written"] == ["2026-01-02"]
    assert site.counts()[2] == 3


def test_a_bad_table_query_or_expression_is_one_line_that_names_its_key(site):
    rows = "SELECT '2026-01-01' AS time, CAST(id AS string) || 'x' AS user FROM range(2)"
    for change, message in [
        ({"source__table": "no_such"}, r"source\.table: .*no_such"),
        ({"source__query": "SELECT usr FROM range(1)"}, r"source\.query: .*usr"),
        ({"source__query": f"{rows} WHERE raise_error('down') IS NULL"}, r"source\.query: .*down"),
        ({"source__query": rows, "columns__user": "to_number(user, '9')"}, "does not match"),
        ({"source__query": rows, "source__time_column": "user"}, "None of the 2 rows"),
        ({}, "'source.path' is missing"),
    ]:
        site.configure(source__path=(), **change)
        with pytest.raises(ValueError, match=message) as error:
            site.update()
        assert "job.toml" in str(error.value)
        assert "\n" not in str(error.value)
    assert not site.store.exists()


def totals(site):
    return {int(name[8:]): sum(row["events"] for row in rows) for name, rows in site.rows().items()}


def test_a_batch_is_added_once_however_often_it_is_replayed(spark, site):
    def merge(users_by_day, batch_id):
        return site.update(source=events(spark, users_by_day), mode="merge", batch_id=batch_id)

    site.configure(source__path=(), metrics__events__count=True)
    merge({1: [1, 2]}, 5)
    assert merge({1: [2, 3], 2: [1]}, 3)["days_written"] == ["2026-01-01/2026-01-02"]
    before = site.files()
    assert merge({1: [1, 2]}, 5)["days_written"] == []
    with pytest.warns(UserWarning, match="batch 3 is in the store already.*id of their own"):
        merge({3: [1]}, 3)
    assert site.files() == before

    merge({2: [7]}, None)
    with pytest.warns(UserWarning, match="These very rows were merged before"):
        merge({2: [7]}, None)
    shutil.rmtree(site.store / "_log")
    sd.repair_store(spark, site.uri)
    merge({1: [2, 3], 2: [1]}, 3)
    assert (site.counts(), totals(site)) == ({1: 3, 2: 2}, {1: 4, 2: 2})


def test_a_stream_with_a_new_checkpoint_may_use_the_same_ids_for_new_rows(spark, site):
    site.configure(source__path=(), metrics__events__count=True)
    for attempt, users in enumerate([[1], [2, 3]]):
        site.write(f"{attempt}/a", {1: users})
        stream = spark.readStream.schema("time timestamp, user long").parquet(
            str(site.logs / f"{attempt}")
        )
        writer = stream.writeStream.foreachBatch(
            lambda rows, number: site.update(source=rows, mode="merge", batch_id=number)
        )
        checkpoint = str(site.folder / f"checkpoint{attempt}")
        writer.trigger(availableNow=True).start(checkpointLocation=checkpoint).awaitTermination()
    assert (site.counts(), totals(site)) == ({1: 3}, {1: 3})


def test_keywords_that_do_not_go_together_are_refused(spark, site):
    rows = spark.range(1)
    for options, message in [
        ({"mode": "append"}, "mode must be"),
        ({"batch_id": 1}, "applies only to"),
        ({"mode": "merge"}, "Pass it as source=df"),
        ({"mode": "merge", "source": rows, "force": True}, "does not go with"),
        ({"mode": "merge", "source": rows, "batch_id": 1.5}, "whole number or a string"),
    ]:
        with pytest.raises(ValueError, match=message):
            site.update(**options)
