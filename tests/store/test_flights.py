"""The store against a year of real departures, whose files are months."""

import pandas as pd
import pytest

import sparkdistinct as sd

NEW_YORK = "America/New_York"


@pytest.fixture(scope="module")
def flights(shared_data):
    rows = pd.read_parquet(shared_data / "flights")
    return rows.assign(local=rows["time_hour"].dt.tz_convert(NEW_YORK))


@pytest.fixture(scope="module")
def new_site(site_at, shared_data, tmp_path_factory):
    def make(**changes):
        site = site_at(tmp_path_factory.mktemp("flights"))
        keys = {
            "source__path": str(shared_data / "flights"),
            "source__time_column": "time_hour",
            "time_zone": NEW_YORK,
            "dimensions": ["origin"],
            "metrics__users": "tailnum",
            "metrics__routes": ["tailnum", "dest"],
        }
        site.configure(**keys | changes)
        return site

    return make


@pytest.fixture(scope="module")
def year(new_site):
    site = new_site()
    assert site.update()["days_written"] == ["2013-01-01/2013-12-31"]
    return site


def day_by_day(site, days):
    for day in days:
        assert site.update(start=day, end=day)["days_written"] == [day]
    return site.rows()


@pytest.mark.slow
def test_day_by_day_gives_the_same_sketches_as_all_at_once(year, new_site):
    days = ["2013-11-03", "2013-03-10", "2013-01-31", "2013-02-01", "2013-12-31"]
    at_once = year.rows()
    assert day_by_day(new_site(), days) == {day: at_once[day] for day in days}


@pytest.mark.slow
def test_every_day_of_the_year_by_itself_gives_the_same_store(year, new_site):
    at_once = year.rows()
    assert day_by_day(new_site(), sorted(at_once)) == at_once


def test_months_and_the_year_equal_the_raw_counts(year, flights):
    store = year.open()
    months = store.count("users", every="month").collect()
    raw = flights.groupby(flights["local"].dt.month)["tailnum"].nunique()
    assert {row.period.month: row.estimate for row in months} == raw.to_dict()
    assert all(row.exact for row in months)
    assert store.count("users").first() == (4043, 4043, 4043, True, 0)
    pairs = {row[:2]: row.estimate for row in store.overlap("users", by="origin").collect()}
    assert pairs["JFK", "LGA"] == 1310


def test_a_merged_sketch_past_its_size_is_that_of_the_raw_rows(year, spark, shared_data):
    raw = sd.sketch(spark.read.parquet(str(shared_data / "flights")), "tailnum", "dest")
    merged = year.open().sketches().agg(sd.merge_sketches("routes")).first()[0]
    assert sd.from_bytes(merged) == raw
    assert not raw.interval().exact


@pytest.mark.parametrize(("day", "planes"), [("2013-03-10", 685), ("2013-11-03", 679)])
def test_days_when_the_clocks_change_are_right(year, day, planes):
    assert year.open().count("users", start=day, end=day).first().estimate == planes


def test_the_same_day_in_utc_differs(new_site):
    site = new_site(time_zone="UTC")
    site.update(start="2013-11-03", end="2013-11-03")
    assert site.counts() == {3: 619}


@pytest.mark.filterwarnings("ignore:The store has no data")
def test_hours_on_a_day_of_25_equal_the_raw_counts(new_site, flights):
    site = new_site(grain="hour")
    site.update(start="2013-11-03", end="2013-11-03")
    hours = site.open().count("users", every="hour").collect()
    raw = flights[flights["local"].dt.strftime("%F") == "2013-11-03"].groupby("local")["tailnum"]
    assert len(hours) == 25
    assert {r.period: r.estimate for r in hours if r.estimate is not None} == {
        hour.isoformat(timespec="minutes"): planes for hour, planes in raw.nunique().items()
    }
    assert site.open().count("users").first().estimate == 679
