"""Tables, queries, DataFrames and a stream's batches."""

import os
import shutil

import pytest
from msgspec.structs import replace

import sparkdistinct as sd
from sparkdistinct.store.format.commit import amend
from sparkdistinct.store.format.manifest import Batched
from sparkdistinct.store.format.old_formats import UNKNOWN_BATCHES
from sparkdistinct.store.format.storage import Storage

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


@pytest.mark.smoke
def test_a_table_misses_no_row_and_opens_only_the_files_that_changed(site, table):
    table({day: [1] for day in range(1, 9)}, dt="to_date(time)")
    site.update()
    first = min(site.logs.rglob("*.parquet"))
    status = first.stat()
    first.write_bytes(bytes(status.st_size))  # no run may open this
    os.utime(first, ns=(status.st_atime_ns, status.st_mtime_ns))
    table({2: [2], 9: [1]}, dt="date'2026-01-09'")
    assert site.update()["days_written"] == ["2026-01-02", "2026-01-09"]
    assert site.counts() == dict.fromkeys(range(1, 10), 1) | {2: 2}


def test_a_source_with_no_files_misses_no_change_unless_it_has_a_lookback(spark, site):
    def run(users_by_day, **options):
        return site.update(source=events(spark, users_by_day), **options)["days_written"]

    days = {day: [1, 2] for day in range(1, 8)}
    site.configure(source__expire_after_days="never")
    run(days)
    before = site.files()
    assert run(days) == []
    assert site.files() == before
    days |= {1: [1, 2, 3], 2: [1, 9]}
    with pytest.warns(UserWarning, match="2026-01-02 shrank"):
        assert run(days) == ["2026-01-01/2026-01-02"]

    site.configure(source__lookback_days=2)
    days |= {day: [1, 2, 3] for day in (5, 6, 8)}
    assert run(days) == ["2026-01-06", "2026-01-08"]
    assert run(days, start="2026-01-05", end="2026-01-05") == ["2026-01-05"]


def test_a_dataframe_of_only_new_rows_replaces_nothing(spark, site):
    site.update(source=events(spark, {1: [1, 2, 3]}))
    with pytest.warns(UserWarning, match="in doubt"):
        site.update(source=events(spark, {1: [4, 5, 6, 7]}))
    assert site.answer("users", 1) == (7, False)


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


def test_a_batch_is_added_once_or_refused(spark, site):
    def merge(users_by_day, batch_id):
        return site.update(source=events(spark, users_by_day), mode="merge", batch_id=batch_id)

    site.configure(source__path=(), metrics__events__count=True)
    merge({1: [1, 2]}, 5)
    assert merge({1: [2, 3], 2: [1]}, 3)["days_written"] == ["2026-01-01/2026-01-02"]
    merge({2: [7]}, None)
    before = site.files()
    assert merge({1: [1, 2]}, 5)["days_written"] == []
    for rows in ({3: [1]}, {1: [1, 9]}):
        with pytest.raises(ValueError, match=r"batch 5 is in the store already.*of their own"):
            merge(rows, 5)
    with pytest.raises(ValueError, match="These very rows were merged before"):
        merge({2: [7]}, None)
    assert site.files() == before

    shutil.rmtree(site.store / "_delta_log")
    sd.repair_store(spark, site.uri)
    site.configure(source__path=(), metrics__events__count=True, metrics__times="time")
    merge({1: [2, 3], 2: [1]}, 3)
    assert (site.counts(), site.values("events")) == ({1: 3, 2: 2}, {1: 4, 2: 2})
    assert site.answer("events", 1) == (4, True)


def test_totals_are_exact_again_only_when_the_files_have_just_the_rows_of_the_batches(spark, site):
    site.configure(metrics__events__count=True)
    site.write("a", {1: range(10), 2: range(10)})
    site.update()
    site.update(source=events(spark, {1: range(5), 2: range(5)}), mode="merge", batch_id=0)
    site.write("late", {1: range(10), 2: range(5)})
    with pytest.warns(UserWarning, match="events of 2026-01-01 may lack"):
        site.update()
    assert [site.answer("events", day) for day in (1, 2)] == [(20, False), (15, True)]


def test_a_new_checkpoint_may_send_rows_again_so_totals_are_not_exact(spark, site):
    def stream(checkpoint, **options):
        reader = spark.readStream.schema("time timestamp, user long").options(**options)
        writer = reader.parquet(str(site.logs)).writeStream.foreachBatch(
            lambda rows, number: site.update(source=rows, mode="merge", batch_id=number)
        )
        location = str(site.folder / checkpoint)
        writer.trigger(availableNow=True).start(checkpointLocation=location).awaitTermination()

    site.configure(source__path=(), metrics__events__count=True)
    site.write("a", {1: [1]})
    site.write("b", {1: [2, 3]})
    stream("first", maxFilesPerTrigger=1)
    assert site.answer("events", 1) == (3, True)
    stream("second")
    assert (site.answer("users", 1), site.answer("events", 1)) == ((3, True), (6, False))


def test_a_batch_with_no_id_may_replay_one_of_an_old_format_so_totals_are_not_exact(spark, site):
    def as_migrated(manifest):
        old = Batched(has_rows=True, streams=(UNKNOWN_BATCHES,))
        periods = {k: replace(v, batched=old) for k, v in manifest.periods.items()}
        return replace(manifest, periods=periods, ledger=())

    site.configure(source__path=(), metrics__events__count=True)
    site.update(source=events(spark, {1: [1, 2]}), mode="merge")
    site.update(source=events(spark, {1: [3]}), mode="merge")
    assert site.answer("events", 1) == (3, True)
    amend(Storage(site.uri), as_migrated)
    site.update(source=events(spark, {1: [3]}), mode="merge")
    assert (site.answer("users", 1), site.answer("events", 1)) == ((3, True), (4, False))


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
