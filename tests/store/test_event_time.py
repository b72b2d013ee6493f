from dataclasses import replace
from datetime import date

import pytest
from pyspark.sql import functions as F

from sparkdistinct.store.format.periods import day_ranges, name_of, periods_in, slot_of
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.update.event_time import slot_columns, within_days

NEW_YORK = "America/New_York"
HOURLY = Settings("hour", NEW_YORK, "t", None, NEW_YORK, None, [], {}, "kmv", 16, 1, 0)
FIRST, SECOND = "2013-11-03T01:00-04:00", "2013-11-03T01:00-05:00"  # the hour that repeats


@pytest.fixture(scope="module", params=["true", "false"], ids=["ansi", "legacy"])
def elsewhere(spark, request):
    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    session.conf.set("spark.sql.ansi.enabled", request.param)
    return session


def periods_of(session, values, **changes):
    settings = replace(HOURLY, **changes)
    logs = session.sql(f"SELECT explode(array({', '.join(values)})) AS t")
    slots = logs.select(*slot_columns(logs, settings)).collect()
    return [None if slot[0] is None else name_of(slot, settings.hourly) for slot in slots]


@pytest.mark.parametrize(
    ("changes", "cases"),
    [
        (
            {},
            {
                "timestamp'2013-11-03 05:59:59.999999Z'": FIRST,
                "timestamp'2013-11-03 06:00:00Z'": SECOND,
                "timestamp'0001-01-01 00:00:00Z'": None,
                "null": None,
            },
        ),
        ({}, {"timestamp_ntz'2013-11-03 01:30:00'": FIRST}),
        ({"source_time_zone": "UTC"}, {"timestamp_ntz'2013-11-03 06:30:00'": SECOND}),
        ({"grain": "day", "source_time_zone": "UTC"}, {"date'2013-11-03'": "2013-11-03"}),
        (
            {},
            {
                "'2013-11-03T06:30:00Z'": SECOND,
                "'2013-11-03 01:30:00.5-05:00'": SECOND,
                "' 2013-11-03 01:30 '": FIRST,
                "'2013-11-03'": "2013-11-03T00:00-04:00",
                **dict.fromkeys(["''", "'2013'", "'10:30'", "'2013-02-30'", "'now'", "null"]),
            },
        ),
        (
            {"time_format": "milliseconds"},
            {"'1383458399999'": FIRST, "'1383458400000'": SECOND, "'x'": None, "'1e30'": None},
        ),
        ({"time_format": "seconds"}, {"1383458399.9D": FIRST, "1383458400000D": None}),
        (
            {"time_format": "nanoseconds"},
            {"1383458399999999999": FIRST, "9223372036854775807": None},
        ),
        ({"time_format": "dd/MMM/yyyy:HH:mm:ss Z"}, {"'03/Nov/2013:06:30:00 +0000'": SECOND}),
        ({"time_format": "dd.MM.yyyy HH:mm"}, {"'03.11.2013 01:30'": FIRST, "'?'": None}),
        ({"time_format": "yyyyMMdd", "grain": "day"}, {"20131103": "2013-11-03"}),
    ],
)
def test_a_time_has_one_period_whatever_the_session(elsewhere, changes, cases):
    assert periods_of(elsewhere, cases, **changes) == list(cases.values())


def test_a_date_gives_no_hour(spark):
    with pytest.raises(ValueError, match="of type date, which gives no hour"):
        periods_of(spark, ["date'2013-11-03'"])


@pytest.mark.smoke
@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        (NEW_YORK, date(2013, 3, 10), 23),
        (NEW_YORK, date(2013, 11, 3), 25),
        ("America/Sao_Paulo", date(2017, 10, 15), 23),  # no midnight
        ("Australia/Lord_Howe", date(2013, 4, 7), 25),  # half an hour back
        ("Australia/Lord_Howe", date(2013, 10, 6), 24),
        ("Asia/Kathmandu", date(2013, 1, 1), 24),
    ],
)
def test_spark_and_the_calendar_agree_on_the_hours_of_a_day(spark, zone, day, hours):
    settings = replace(HOURLY, time_zone=zone)
    midnight = slot_of(str(day))[0] * 86_400
    logs = spark.range(midnight - 86_400, midnight + 2 * 86_400, 300)
    logs = logs.select(F.timestamp_seconds("id").alias("t"))
    names = {name_of(slot, True) for slot in logs.select(*slot_columns(logs, settings)).collect()}
    expected = periods_in(day, settings)
    assert {name for name in names if name.startswith(str(day))} == set(expected)
    assert len(expected) == hours


def test_runs_of_days_become_ranges():
    days = [date(2026, 1, 31), date(2026, 2, 1), date(2026, 2, 3), date(2026, 1, 31)]
    assert day_ranges(days) == ["2026-01-31/2026-02-01", "2026-02-03"]


@pytest.mark.parametrize("zone", ["UTC", NEW_YORK])
def test_the_condition_for_some_days_keeps_just_their_rows_in_every_type(elsewhere, zone):
    day = date(2013, 11, 3)
    midnight = slot_of(str(day))[0] * 86_400
    seconds = elsewhere.range(midnight - 86_400, midnight + 2 * 86_400, 900, 1)
    times = ["timestamp_seconds(id)", "cast(timestamp_seconds(id) AS timestamp_ntz)", "id * 1000"]
    logs = seconds.selectExpr(*(f"{time} AS t{n}" for n, time in enumerate(times)))
    base = replace(
        HOURLY, time_zone=zone, source_time_zone="Asia/Tokyo", time_format="milliseconds"
    )
    kept = [within_days(logs, replace(base, time_column=t), day, day) for t in logs.columns]
    assert set(logs.agg(*map(F.count_if, kept)).first()) == {4 * (24 if zone == "UTC" else 25)}
