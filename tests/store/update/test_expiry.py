"""The accidents of a normal year, in which logs go away and no stored day may go with them."""

import shutil
from datetime import datetime, timezone

import pytest

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings(
    "ignore:Logs of", "ignore:The source has lost", "ignore:.*no longer exact"
)

HUNDRED = range(100)


def test_rotated_logs_lose_no_day(site, set_day):
    site.configure(source__expire_after_days=2)
    for day in range(1, 7):
        set_day(day)
        for age in (2, 1):
            if (site.logs / f"app.{age}.csv").exists():
                (site.logs / f"app.{age}.csv").replace(site.logs / f"app.{age + 1}.csv")
        rows = "".join(f"2026-01-0{day},{day}-{n}\n" for n in range(day))
        (site.logs / "app.1.csv").write_text(f"time,user\n{rows}")
        assert site.update()["days_written"] == [f"2026-01-0{day}"]
    assert site.counts() == {day: day for day in range(1, 7)}
    assert len(site.manifest().paths) == 6, "a renamed file changes no sketch"


def test_an_export_that_is_overwritten_emptied_or_moved_on_loses_no_day(site):
    def export(folder, days):
        rows = "".join(f"2026-01-0{day},{n}\n" for day in days for n in range(day))
        (folder / "export.csv").write_text(f"time,user\n{rows}")
        return site.update()

    export(site.logs, [1, 2, 3])
    with pytest.warns(UserWarning, match="Logs of 2026-01-01 are gone"):
        export(site.logs, [2, 3, 4])
    export(site.logs, [])
    (site.folder / "next").mkdir()
    site.configure(source__path=str(site.folder / "next"))
    assert export(site.folder / "next", [5])["days_kept"] == ["2026-01-01/2026-01-04"]
    assert site.counts() == {day: day for day in range(1, 6)}


@pytest.mark.smoke
def test_a_day_that_loses_rows_is_in_doubt_until_the_user_says_why(site):
    site.write("old", {1: HUNDRED, 2: HUNDRED, 3: HUNDRED})
    site.write("stragglers", {1: [100], 2: [100], 3: [100]})
    site.update()
    (site.logs / "old.parquet").unlink()
    with pytest.warns(UserWarning, match="in doubt.*expire_after_days.*--force"):
        summary = site.update()
    assert (summary["days_in_doubt"], len(summary["to_settle"])) == (["2026-01-01/2026-01-03"], 2)
    assert site.answer("users", 1) == (101, False)

    with pytest.warns(UserWarning, match="2026-01-03 shrank"):
        site.update(start="2026-01-03", end="2026-01-03", force=True)
    site.configure(source__expire_after_days=7)
    site.update(end="2026-01-01")
    site.configure(source__expire_after_days="never")
    with pytest.warns(UserWarning, match="2026-01-02 shrank"):
        assert site.update()["days_in_doubt"] == []
    assert [site.answer("users", day) for day in (1, 2, 3)] == [(101, True), (1, True), (1, True)]


def test_a_segment_keeps_its_users_though_the_day_still_has_them_elsewhere(site):
    site.configure(dimensions=["device"], source__expire_after_days=7)
    site.write("a", {1: [1, 2, 3]}, device=["phone"] * 3)
    site.update()
    (site.logs / "a.parquet").unlink()
    site.write("late", {1: [1, 2, 3, 4]}, device=["tv"] * 4)
    site.update()
    found = {row["device"]: sd.from_bytes(row["users"]) for row in site.rows()["2026-01-01"]}
    assert {device: each.estimate() for device, each in found.items()} == {"phone": 3, "tv": 4}


def test_a_correction_applies_whatever_became_of_the_day_before(site):
    site.configure(source__expire_after_days=3650)
    site.write("a", {1: range(11)})
    site.write("b", {2: range(11), 3: range(11)})
    site.update()
    (site.logs / "a.parquet").unlink()
    site.write("b", {2: range(10), 3: range(10)})
    with pytest.warns(UserWarning, match="2026-01-02 to 2026-01-03 shrank"):
        site.update()
    assert site.counts() == {1: 11, 2: 10, 3: 10}


def test_force_with_an_open_range_loses_no_day(site):
    site.write("old", {1: [1], 2: [1]})
    site.write("new", {2: [2], 3: [1]})
    site.update()
    (site.logs / "old.parquet").unlink()
    assert site.update(end="yesterday", force=True)["days_dropped"] == []
    assert site.counts() == {1: 1, 2: 2, 3: 1}


def test_totals_stay_exact_when_logs_expire_and_nothing_comes_late(site, set_day):
    set_day(3)
    site.configure(source__expire_after_days=7, metrics__events__count=True)
    site.write("a", {1: [1, 2]})
    site.write("b", {1: [3], 2: [1]})
    site.update()
    set_day(20)
    (site.logs / "a.parquet").unlink()
    assert site.update()["days_kept"] == ["2026-01-01"]
    assert site.answer("events", 1) == (3, True)
    site.write("late", {1: [3]})
    site.update()
    assert (site.answer("events", 1), site.answer("users", 1)) == ((3, False), (3, True))


@pytest.mark.parametrize("method", ["kmv", "mom"])
def test_a_file_under_two_names_does_not_pass_for_the_half_that_has_expired(site, method):
    site.configure(accuracy__method=method, source__expire_after_days=0)
    site.write("a", {1: [1], 2: HUNDRED})
    site.write("b", {2: range(100, 200)})
    site.update()
    before = site.rows()
    (site.logs / "a.parquet").unlink()
    shutil.copy(site.logs / "b.parquet", site.logs / "compacted.parquet")
    site.update()
    assert site.rows() == before
    (site.logs / "b.parquet").unlink()
    site.update()
    assert site.rows() == before


def test_a_source_that_is_half_away_gets_a_warning_whose_command_undoes_it(site, set_day):
    set_day(3)
    site.configure(source__expire_after_days="never")
    site.write("east/a", {1: range(50), 2: range(50)})
    site.write("west/a", {1: range(50, 100), 2: range(50, 100)})
    site.update()
    shutil.rmtree(site.logs / "west")
    with pytest.warns(UserWarning, match="2026-01-01 to 2026-01-02 shrank") as told:
        assert site.update()["days_shrunk"] == ["2026-01-01/2026-01-02"]
    assert site.counts() == {1: 50, 2: 50}

    set_day(100)  # long after keep_history_days
    site.write("east/b", {3: [1]})
    site.update()
    site.follow(told[0].message)
    assert site.update()["days_written"] == []
    assert site.counts() == {1: 100, 2: 100, 3: 1}


def test_a_renamed_key_column_is_refused_though_an_old_file_lends_the_name(site):
    site.write("a", {1: [1, 2]})
    site.update()
    site.write("late", {1: [3]})
    before = site.files()
    for day in (2, 1):  # a day of its own, or beside files of the old layout
        noon = datetime(2026, 1, day, 12, tzinfo=timezone.utc)
        site.write_table("renamed", {"time": [noon], "user_id": [4]})
        with pytest.raises(ValueError, match=r"metrics\.users: renamed\.parquet lacks a column"):
            site.update()
    assert site.files() == before
