"""Ordinary changes to the logs give the right answer, or one that is not called exact."""

import gzip
from datetime import date, datetime, timedelta, timezone

import pandas as pd
import pytest

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def times(day, count, hours=24):
    """Spread times over the first hours of a day of January 2026."""
    start = datetime(2026, 1, day, tzinfo=timezone.utc)
    return [start + timedelta(seconds=(n + 1) * hours * 3600 // count - 7) for n in range(count)]


def daily(site, metric="users", **options):
    rows = sd.open_store(site.uri).count(metric, every="day", **options).itertuples()
    return {r.period.day: (None if pd.isna(r.estimate) else r.estimate, r.exact) for r in rows}


def test_rewritten_keys_are_a_correction_even_in_an_expired_day(site, set_day):
    def write(users):
        site.write_table("fine", {"time": times(1, 100), "user": users})
        site.write("coarse", {2: users})
        site.write_table("with a late row", {"time": times(3, 100), "user": users})

    set_day(4)
    site.configure(source__expire_after_days=5)
    write(range(100))
    site.update()
    set_day(20)
    write([n + 1000 * (n < 60) for n in range(100)])
    site.write("late", {3: [7777]})
    site.write("stragglers", {5: [1, 2, 3]})
    with pytest.warns(sd.StoreWarning, match="2026-01-05 were past.*in doubt"):
        site.update()
    found = daily(site)
    assert [found[day] for day in (1, 2, 3, 5)] == [
        (100, True),
        (160, False),
        (161, False),
        (3, False),
    ]
    site.update(start="2026-01-02", end="2026-01-05", force=True)
    assert [daily(site)[day] for day in (2, 3, 5)] == [(100, True), (101, True), (3, True)]


@pytest.mark.parametrize(("zone", "hours"), [("UTC", 6), ("America/New_York", 24)])
def test_a_last_day_that_stops_short_is_unfinished_until_a_later_row_comes(site, zone, hours):
    site.configure(time_zone=zone)
    for day in (2, 3, 4):
        count = 48 if day < 4 else 2 * hours
        site.write_table(day, {"time": times(day, count, count // 2), "user": range(count)})
    assert site.update()["days_unfinished"] == ["2026-01-04"]
    assert [daily(site)[day][1] for day in (3, 4)] == [True, False]
    site.write_table(5, {"time": times(5, 48), "user": range(48)})
    assert "2026-01-04" not in site.update()["days_unfinished"]


@pytest.mark.parametrize("kind", ["parquet", "csv", "json"])
def test_what_needs_a_column_that_some_files_lack_is_not_exact(site, kind):
    def write(name, day, first=0, without=None):
        users = {"user": range(first, first + 10), "is_bot": False, "country": "no"}
        rows = pd.DataFrame({"time": f"2026-01-0{day}", **users}).drop(columns=without or [])
        options = {"orient": "records", "lines": True} if kind == "json" else {"index": False}
        getattr(rows, f"to_{kind}")(site.logs / f"{name}.{kind}", **options)

    site.configure(filter="NOT CAST(is_bot AS boolean)", dimensions=["country"])
    write("1", 1, without="is_bot")
    for n, without in enumerate([None, "user", None]):
        write(f"2-{n}", 2, 10 * n, without)
    write("3", 3, without="country")
    write("4", 4)
    with pytest.warns(sd.StoreWarning, match="files of 2026-01-01 to 2026-01-03 lack a column"):
        site.update()
    assert daily(site) == {1: (0, False), 2: (20, False), 3: (10, True), 4: (10, True)}
    by_country = daily(site, where={"country": "no"})
    assert (by_country[3], by_country[4]) == ((0, False), (10, True))


def test_a_renamed_column_that_the_config_allows_for_does_no_harm(site):
    site.configure(columns__place="coalesce(country, land)", dimensions=["place"])
    site.write("a", {1: [1]}, land=["no"])
    site.write("b", {2: [1]}, country=["no"])
    site.update()
    assert daily(site, where={"place": "no"}) == {1: (1, True), 2: (1, True)}


def test_a_whole_number_is_one_value_of_a_dimension_however_it_is_typed(site):
    site.configure(dimensions=["tier"], metrics__visits__count=True)
    site.write("a", {1: range(10), 2: range(10)}, tier=[1] * 20)
    site.update()
    site.write("b", {2: [10], 3: range(10)}, tier=[1.0] * 11)
    site.update(force=True)
    assert daily(site, where={"tier": 1}) == {1: (10, True), 2: (11, True), 3: (10, True)}
    assert {row["tier"] for rows in site.rows().values() for row in rows} == {"1"}


def test_batches_with_no_id_and_the_same_times_all_count(spark, site):
    for n in range(4):
        batch = spark.range(1000 * n, 1000 * n + 1000).selectExpr(
            "date'2026-01-01' time", "id user"
        )
        site.update(source=batch, mode="merge")
        if n == 1:
            sd.open_store(site.uri).erase([5])
    assert daily(site) == {1: (3999, True)}


def test_a_batch_is_listed_once_and_can_be_merged_again_after_a_restore(spark, site):
    def merge(n):
        batch = spark.range(n, n + 1).selectExpr("date'2026-01-01' time", "id user")
        site.update(source=batch, mode="merge", batch_id=f"web-{n}")

    site.configure(metrics__visits__count=True)
    for n in range(3):
        merge(n)
    (manifest,) = (site.store / "data" / "_manifests").iterdir()
    assert gzip.decompress(manifest.read_bytes()).count(b"web-0") == 1
    sd.open_store(site.uri).restore(1)
    for n in (0, 1):
        merge(n)
    assert daily(site, "visits") == {1: (2, True)}


def test_an_erased_key_is_in_nothing_that_is_added_later(site):
    site.write("a", {1: range(20)}, country=["no"] * 20)
    site.update()
    sd.open_store(site.uri).erase([3, *range(1000, 101_000)])
    sd.open_store(site.uri).erase([3, 4])
    site.configure(
        columns__text="CAST(user AS string)",
        columns__mixed="hash(user)",
        metrics__pairs=["user", "country"],
        metrics__texts="text",
        metrics__hashes="mixed",
        metrics__rows__count=True,
        metrics__rows__dimensions=["text"],
    )
    summary = site.update()
    assert [daily(site, name)[1] for name in ("users", "pairs", "texts", "hashes")] == [
        (18, True)
    ] * 4
    assert daily(site, "rows") == {1: (20, True)}
    assert {row["text"] for row in site.rows()["2026-01-01"]}.isdisjoint({"3", "4"})
    assert set(summary["rows_without_key"].values()) == {0}


def test_days_past_keep_days_leave_the_disk_after_keep_history_days(site, set_day):
    set_day(4)
    site.configure(keep_days=3, keep_history_days=0)
    site.write("a", {day: [1] for day in range(1, 5)})
    site.update()
    set_day(6)
    assert site.update()["days_dropped"] == ["2026-01-01/2026-01-02"]
    folders = {path.parent.name for path in site.store.glob("data/*/day=*/*.parquet")}
    assert folders == {"day=2026-01-03", "day=2026-01-04"}


def test_a_metric_gains_and_loses_dimensions_of_its_own(site):
    def run(*dimensions):
        site.configure(metrics__buyers__column="user", metrics__buyers__dimensions=dimensions or [])
        return site.update()

    site.write("a", {1: [1, 2]}, country=["no", "se"], device=["tv", "tv"])
    site.write("b", {2: [1, 2]}, country=["no", "se"], device=["tv", "tv"])
    run("device")
    (site.logs / "a.parquet").unlink()
    assert run("device", "country")["days_written"] == ["2026-01-02"]
    site.write("c", {3: [1, 2]}, country=["no", "se"], device=["tv", "tv"])
    run("country")
    assert daily(site, "buyers") == dict.fromkeys((1, 2, 3), (2, True))
    assert daily(site, "buyers", where={"country": "no"}) == {
        1: (None, False),
        2: (1, True),
        3: (1, True),
    }
    assert daily(site, "buyers", where={"device": "tv"}) == {
        1: (2, True),
        2: (2, True),
        3: (None, False),
    }


def test_a_run_tells_when_the_data_is_off(site, set_day):
    set_day(14)
    site.configure(metrics__buyers__column="user", metrics__buyers__filter="bought")
    site.write("a", {3: [1, None, None]}, bought=[True, True, False])
    with pytest.warns(sd.StoreWarning, match="ends in days with no rows: 2026-01-04 to 2026-01-13"):
        summary = site.update(end=date(2026, 1, 13))
    assert summary["rows_without_key"] == {"users": 2, "buyers": 1}

    site.configure(source__stale_after_days=9)
    site.write("b", {4: [1]}, bought=[True])
    with pytest.raises(ValueError, match="newest row is of 2026-01-04, 10 days ago") as stale:
        site.update()
    assert (stale.value.summary["days_added"], site.counts()) == (["2026-01-04"], {3: 1, 4: 1})
    set_day(13)
    assert site.update()["days_written"] == []
