import os

import pyarrow as pa
import pytest

from sparkdistinct.cli.failures import EXPECTED, describe
from sparkdistinct.store.update import writer


@pytest.mark.smoke
def test_late_corrected_and_deleted_files_replace_exactly_their_days(site):
    site.configure(source__expire_after_days="never")
    site.write("a", {1: [1, 2], 2: [1]})
    site.write("b", {2: [2, 3], 3: [1], 4: [4]})
    assert site.update()["days_written"] == ["2026-01-01/2026-01-04"]
    assert site.counts() == {1: 2, 2: 3, 3: 1, 4: 1}

    untouched = site.files()
    assert site.update()["files_scanned"] == 0
    assert site.files() == untouched

    site.write("late", {3: [7, 8]})
    summary = site.update()
    assert (summary["days_written"], summary["files_scanned"]) == (["2026-01-03"], 2)
    assert site.counts() == {1: 2, 2: 3, 3: 3, 4: 1}
    assert [period.version for period in site.manifest().stored.values()].count(1) == 3

    site.write("a", {2: [1], 5: [1, 2]})  # the first day's rows had the wrong date
    with pytest.warns(UserWarning, match="Logs of 2026-01-01 are gone"):
        summary = site.update()
    assert (summary["days_added"], summary["days_kept"]) == (["2026-01-05"], ["2026-01-01"])
    with pytest.warns(UserWarning, match="2026-01-01 was dropped"):
        assert site.update(start="2026-01-01", end="2026-01-01", force=True)["days_dropped"] == [
            "2026-01-01"
        ]

    (site.logs / "late.parquet").unlink()
    with pytest.warns(UserWarning, match="2026-01-03 shrank"):
        assert site.update()["days_shrunk"] == ["2026-01-03"]
    assert site.counts() == {2: 3, 3: 1, 4: 1, 5: 2}
    site.assert_tidy()


def test_files_that_did_not_change_are_not_opened(site):
    site.write("a", {1: [1, 2]})
    site.update()
    old = site.logs / "a.parquet"
    status = old.stat()
    old.write_bytes(bytes(status.st_size))
    os.utime(old, ns=(status.st_atime_ns, status.st_mtime_ns))
    site.write("b", {2: [3]})
    site.update()
    assert site.counts() == {1: 2, 2: 1}


def test_a_change_outside_the_asked_days_waits_for_a_later_run(site):
    site.write("a", {1: [1], 2: [1, 2], 4: [3]})
    summary = site.update(start="2026-01-02", end="2026-01-03")
    assert (summary["days_written"], summary["days_missing"]) == (["2026-01-02"], ["2026-01-03"])
    with pytest.raises(ValueError, match=r"no row on 2026-01-03\. They hold 2026-01-01 to"):
        site.update(start="2026-01-03", end="2026-01-03")
    assert site.update()["days_written"] == ["2026-01-01", "2026-01-04"]


@pytest.mark.parametrize("damage", ["footer", "page"])
def test_a_corrupt_log_fails_the_run_by_name_and_changes_nothing(site, damage):
    site.write("a", {1: [1]})
    site.update()
    before = site.files()
    site.write("good", {2: [1]})
    site.write("bad", {2: range(5000)})
    data = bytearray((site.logs / "bad.parquet").read_bytes())
    # Damage to a page of the user column is met only in the pass that writes the sketches.
    data[slice(-20, None) if damage == "footer" else slice(400, 20_000)] = b"\xff" * (
        20 if damage == "footer" else 19_600
    )
    (site.logs / "bad.parquet").write_bytes(data)
    with pytest.raises(EXPECTED) as failure:
        site.update()
    assert "bad.parquet" in describe(failure.value)
    assert site.files() == before


def test_a_config_that_does_not_fit_is_refused_with_the_way_out(site):
    site.write("a", {1: [1]}, country=["de"])
    site.update()
    before = site.files()
    for change, message in [
        ({"accuracy__seed": 1}, r"accuracy\.seed is 1, but the store has 0"),
        ({"accuracy__epsilon": 0.1}, "the sketch size"),
        ({"columns__user": "user + 1"}, r'columns\.user is "user \+ 1", but the store has none'),
        ({"time_zone": "Asia/Tokyo"}, 'time_zone is "Asia/Tokyo", but the store has "UTC"'),
        ({"grain": "hour"}, "grain is"),
        ({"filter": "user > 0"}, "but the store has none"),
        ({"metrics__users": "country"}, 'metrics.users is "country", but the store has "user"'),
        ({"metrics__users": (), "metrics__Users": "user"}, "has the name of the store's metric"),
    ]:
        site.configure(**change)
        with pytest.raises(ValueError, match=f"job.toml does not fit.*{message}.*a new folder"):
            site.update()
    site.configure()
    site.write("b", {2: ["1"]})
    with pytest.raises(ValueError, match=r"users is of type string in the logs, but of type integ"):
        site.update()
    assert site.files() == before


def test_a_mistake_about_the_logs_names_the_key_and_writes_nothing(site):
    site.write("a", {1: [1]}, country=["de"], tags=[["x"]])
    for change, message in [
        ({"metrics__users": "usr"}, r"job.toml: metrics\.users: .*Did you mean 'user'"),
        ({"dimensions": ["contry"]}, "job.toml: dimensions: .*Did you mean 'country'"),
        ({"dimensions": ["tags"]}, "must be text, a number"),
        ({"source__time_column": "tim"}, r"job.toml: source\.time_column: .*Did you mean 'time'"),
        ({"source__time_column": "user"}, r"holds numbers\. Set source\.time_format"),
        ({"source__time_column": "country"}, "None of the 1 rows .* has a usable time"),
        ({"filter": "user >"}, "job.toml: filter: .*Syntax error"),
        ({"filter": "usr > 1"}, "job.toml: filter: .*usr"),
        ({"columns__unused": "lower("}, r"job.toml: columns\.unused: .*Syntax error"),
        ({"columns__x": "usr", "dimensions": ["x"]}, r"job.toml: columns\.x: .*usr"),
        ({"metrics__n__sum": "tags"}, r"job.toml: metrics\.n: .*a sum needs numbers"),
        ({"metrics__n__sum": "country"}, r"job.toml: metrics\.n: 'de' is not a number"),
        ({"metrics__n__count": True, "metrics__n__filter": "usr"}, r"metrics\.n\.filter: .*usr"),
        ({"source__path": f"file://{site.logs}", "store": str(site.logs / "in")}, "takes in the"),
        ({"store": str(site.logs)}, "is not a sketch store, and holds other files"),
        ({"store": str(site.logs / "in")}, "takes in the store"),
    ]:
        site.configure(**change)
        with pytest.raises(ValueError, match=message):
            site.update()
    assert sorted(path.name for path in site.folder.rglob("*")) == ["a.parquet", "job.toml", "logs"]


def test_widened_and_added_columns_give_the_same_store_in_any_order(site):
    site.configure(dimensions=["level", "country"])
    narrow = {"user": pa.array([1, 2], pa.int32()), "level": pa.array([7, 7], pa.int8())}
    site.write("a", {1: [1, 2]}, **narrow)
    site.write("b", {2: [1, 2]}, level=[7, 7], country=["de", "de"])
    site.update(end="2026-01-01")
    site.update()
    rows = site.open().count(by=["level", "country"]).collect()
    assert [row[:3] for row in rows] == [("7", None, 2), ("7", "de", 2)]
    assert site.open().count().first().estimate == 2


def test_rows_without_a_time_are_reported_and_keys_stay_text(site):
    (site.logs / "a.csv").write_text("time,user\n2026-01-01,007\n2026-01-01,7\n,8\nsoon,9\n")
    with pytest.warns(UserWarning, match=r"no usable time .*: 2, most of them in a\.csv"):
        summary = site.update()
    assert (summary["rows_scanned"], summary["rows_without_time"]) == (2, 2)
    assert site.counts() == {1: 2}


@pytest.mark.smoke
def test_odd_names_work(site_at, tmp_path):
    site = site_at(tmp_path / "a b[1]{x}+é")
    site.configure(
        grain="hour",
        time_zone="Asia/Kolkata",
        dimensions=["geo.city", "o'dd `name", "app"],
        metrics__pairs=["user", "geo.city"],
        filter="user < 3",
    )
    columns = {"geo": [{"city": "=x/y"}] * 3, "o'dd `name": [True] * 3}
    site.write("app=007/x%41 [y]+", {1: [1, 2, 3]}, **columns)
    site.update()
    ((row,),) = site.rows().values()
    assert list(row) == ["hour", "geo.city", "o'dd `name", "app", "users", "pairs"]
    assert (f"{row['hour']:%H:%M}", row["app"], site.values("pairs")) == ("11:30", "007", {1: 2})
    where = {"o'dd `name": True, "APP": "007"}
    with pytest.warns(UserWarning, match="23 hours of 2026-01-01"):
        answer = site.open().count("users", by="geo.city", where=where)
    assert answer.first()[:2] == ("=x/y", 2)


def test_a_day_that_the_filter_empties_is_zero_and_not_missing(site):
    site.configure(filter="user > 5")
    site.write("a", {1: [1]})
    site.update()
    assert site.open().count().first() == (0, 0, 0, True, 0)


def test_both_engines_write_the_same_sketches(site):
    site.configure(accuracy__method="cvm", accuracy__k=16, metrics__pairs=["user", "time"])
    site.write("a", {1: range(100), 2: [1, None]})
    site.update(engine="jvm")
    expected = site.rows()
    assert site.update(engine="pandas", force=True)["periods_written"] == 2
    assert site.rows() == expected


def test_a_lost_sketch_file_is_an_error_until_its_day_is_rebuilt(site):
    site.write("a", {1: [1], 2: [2]})
    site.update()
    site.data_file(2).unlink()
    with pytest.raises(ValueError, match=r"files of 2026-01-02 are gone"):
        site.open().count().collect()
    site.update()
    assert site.counts() == {1: 1, 2: 1}


def test_a_dry_run_says_what_a_run_would_do_and_writes_nothing(site):
    site.write("a", {1: [1, 2]})
    site.write("b", {2: [1, 2]})
    site.write("c", {3: [1, 2]})
    site.update()
    site.write("a", {1: [1]})
    site.write("b", {2: [1, 2, 3], 4: [1]})
    (site.logs / "c.parquet").unlink()
    before, forced = site.files(), {"start": "2026-01-01", "end": "2026-01-09", "force": True}
    with pytest.warns(UserWarning, match="would (shrink|be dropped)"):
        told = site.update(dry_run=True, **forced)
    assert site.files() == before
    assert (told["version"], told["days_written"]) == (1, ["2026-01-01/2026-01-02", "2026-01-04"])
    days = [told[f"days_{what}"] for what in ("added", "shrunk", "dropped")]
    assert days == [["2026-01-04"], ["2026-01-01"], ["2026-01-03"]]
    with pytest.warns(UserWarning, match="To undo that"):
        done = site.update(**forced)
    assert {key for key in done if done[key] != told[key]} <= {"version", "dry_run", "seconds"}


def test_labels_that_look_alike_get_a_warning(site):
    site.configure(dimensions=["country"])
    site.write("a", {1: [1, 2]}, country=["US", "us "])
    with pytest.warns(UserWarning, match="'US' and 'us ' of 'country' differ only"):
        site.update()


def test_a_stray_time_gets_a_warning_and_one_from_the_future_waits_for_its_day(site, set_day):
    set_day(2)
    site.write("a", {1: [1, 2], 31: [3]})
    site.write_table("b", {"time": pa.array([0], pa.timestamp("s", "UTC")), "user": [4]})
    with pytest.warns(UserWarning, match="stray times.*1970-01-01|future.*1 on 2026-01-31") as told:
        assert site.update(dry_run=True)["days_missing"] == ["1970-01-02/2025-12-31"]
    assert len(told) == 2
    site.configure(source__earliest="2020-01-01")
    with pytest.warns(UserWarning, match="from the future"):
        summary = site.update()
    assert (summary["days_written"], summary["rows_set_aside"]) == (["2026-01-01"], 2)
    set_day(40)
    assert site.update()["days_written"] == ["2026-01-31"]


def test_a_day_is_not_exact_until_a_run_has_seen_it_end(site, set_day):
    set_day(2)
    site.write("a", {1: [1, 2], 2: [1]})
    assert site.update()["days_unfinished"] == ["2026-01-02"]
    set_day(3)
    assert (site.answer("users", 1), site.answer("users", 2)) == ((2, True), (1, False))
    assert site.update()["days_written"] == []
    assert site.answer("users", 2) == (1, True)


def test_a_word_that_spark_takes_for_a_function_is_no_column(spark, site):
    rows = spark.sql("VALUES ('2026-01-01', 'Ann')").toDF("time", "user_id")
    site.configure(columns__person="lower(user)", metrics__users="person")
    with pytest.raises(ValueError, match=r"columns\.person: There is no column 'user'"):
        site.update(source=rows)


def test_sketches_that_an_executor_has_lost_are_built_again(spark, site, monkeypatch):
    def write_after_a_loss(*arguments):
        cached = spark.sparkContext._jsc.getPersistentRDDs()
        assert cached
        for rows in cached.values():
            rows.unpersist(True)
        return write(*arguments)

    write = writer.write
    monkeypatch.setattr(writer, "write", write_after_a_loss)
    site.write("a", {1: [1, 2]})
    site.update()
    assert site.counts() == {1: 2}


def test_a_large_period_is_written_by_several_tasks(site, monkeypatch):
    monkeypatch.setattr(writer, "FILE_BYTES", 5000)
    site.configure(dimensions=["page"])
    site.write("a", {1: range(200), 2: [1]}, page=range(201))
    site.update()
    large, small = (len(period.files) for _, period in sorted(site.manifest().stored.items()))
    assert (large > 2, small, site.counts()) == (True, 1, {1: 200, 2: 1})


@pytest.mark.parametrize("seed", [0, 7])
def test_a_run_that_another_overtakes_plans_again(site, monkeypatch, seed):
    def write_too_late(*arguments):
        monkeypatch.undo()
        files = writer.write(*arguments)
        site.configure(metrics__events__count=True, accuracy__seed=seed)
        site.update()
        return files

    monkeypatch.setattr(writer, "write", write_too_late)
    site.configure(metrics__events__count=True)
    site.write("a", {1: [1, 2]})
    if seed:
        with pytest.raises(ValueError, match=r"accuracy\.seed is 0, but the store has 7"):
            site.update()
    else:
        assert site.update()["days_written"] == []
    assert (site.counts(), site.values("events")) == ({1: 2}, {1: 2})
    site.assert_tidy()
