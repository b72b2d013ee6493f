import zoneinfo
from dataclasses import replace
from datetime import date
from importlib import resources

import pytest
from pyspark.sql import functions as F

from sparkdistinct.sources.times.advice import advice
from sparkdistinct.store.format.periods import day_ranges, missing_in, name_of, periods_in, slot_of
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.update.event_time import (
    idle_zone,
    microsecond_column,
    slot_columns,
    why_no_time,
    within_days,
)

NEW_YORK, VANCOUVER = "America/New_York", "America/Vancouver"
HOURLY = Settings("hour", NEW_YORK, "t", None, NEW_YORK, None, [], {}, "kmv", 16, 1, 0)
FIRST, SECOND = "2013-11-03T01:00-04:00", "2013-11-03T01:00-05:00"  # the hour that repeats


SESSIONS = {
    "ansi": {"ansi.enabled": "true", "legacy.timeParserPolicy": "EXCEPTION"},
    "legacy": {
        "ansi.enabled": "false",
        "timestampType": "TIMESTAMP_NTZ",
        "parser.escapedStringLiterals": "true",
    },
}


@pytest.fixture(scope="module", params=SESSIONS)
def elsewhere(spark, request):
    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    for key, value in SESSIONS[request.param].items():
        session.conf.set(f"spark.sql.{key}", value)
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
                "timestamp_ltz'2013-11-03 05:59:59.999999Z'": FIRST,
                "timestamp_ltz'2013-11-03 06:00:00Z'": SECOND,
                "timestamp_ltz'0001-01-01 00:00:00Z'": None,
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
        (
            {"time_format": "seconds"},
            {"'1383458399'": FIRST, "'1383458400000'": SECOND, "'2013-11-03T06:30:00Z'": SECOND},
        ),
        ({"time_format": "seconds"}, {"1383458399.9D": FIRST, "1383458400000D": None}),
        (
            {"time_format": "nanoseconds"},
            {"1383458399999999999": FIRST, "9223372036854775807": None},
        ),
        ({"time_format": "dd/MMM/yyyy:HH:mm:ss Z"}, {"'03/Nov/2013:06:30:00 +0000'": SECOND}),
        ({"time_format": "dd.MM.yyyy HH:mm"}, {"'03.11.2013 01:30'": FIRST, "'?'": None}),
        (
            {"time_format": "yyyy-MM-dd HH:mm:ss[XXX]"},
            {"'2013-11-03 01:30:00'": FIRST, "'2013-11-03 06:30:00Z'": SECOND},
        ),
        (
            {"time_format": "dd/MM/yyyy", "grain": "day"},
            {"'3/11/2013'": None, "'03/11/2013 x'": None},
        ),
        ({"time_format": "spreadsheet"}, {"'41581.0416666666'": FIRST, "'1e20'": None}),
        ({"time_format": "yyyyMMdd", "grain": "day"}, {"20131103": "2013-11-03"}),
    ],
)
def test_a_time_has_one_period_whatever_the_session(elsewhere, changes, cases):
    assert periods_of(elsewhere, cases, **changes) == list(cases.values())


SPELLINGS = {
    "2026-01-10T10:30:01Z": "10T10",
    "2026-01-10T23:00:00-08:00": "11T07",
    "2026-01-10T10:30Z": "10T10",
    "2026-01-10T10Z": "10T10",
    "2026-01-10T10:30+01:00": "10T09",
    "2026-01-10T10:30+01:00[Europe/Paris]": "10T09",
    "2026-01-10 10:30:00 +0100": "10T09",
    "2026-01-10 10:30:00+01": "10T09",
    "2026-01-10 10:30:00.5 Europe/Paris": "10T09",
    "2026-01-10t10:30:00z": "10T10",
    "2026-01-10T10:30:00,123Z": "10T10",
    "20260110T103000Z": "10T10",
    "20260110T1030-0100": "10T11",
    "Sat, 10 Jan 2026 10:30:00 GMT": "10T10",
    "Sat Jan 10 10:30:00 UTC 2026": "10T10",
    "[10/Jan/2026:10:30:00 -0700]": "10T17",
    **dict.fromkeys(
        ["1768041000", "1768041000.5", "1768041000123", "1768041000123456789"], "10T10"
    ),
    **dict.fromkeys(["2026011010", "20260110103000", "17680410001"]),
    # With no zone, these are in New York. A date starts when it does in the store.
    "2026-01-10 10:30:00,123": "10T15",
    "2026-01-10T": "10T00",
    "2026-01-10 10": "10T15",
    "2026/01/10 10:30:00": "10T15",
    "2026.1.10": "10T00",
    "20260110": "10T00",
    "10 Jan 2026": "10T00",
    "10-JAN-2026 10:30": "10T15",
    "January 10, 2026 12:30 AM": "10T05",
    "Jan 10, 2026, 12:30:00\u202fPM": "10T17",
    "2026-01-10 1:30:00 pm": "10T18",
    **dict.fromkeys(["10/01/2026", "10 Foo 2026", "2026-01-10 10:30:00 BST", "2026-01-10 25:00"]),
}


@pytest.mark.smoke
def test_a_spelling_with_one_meaning_needs_no_pattern(elsewhere):
    found = periods_of(elsewhere, [f"'{text}'" for text in SPELLINGS], time_zone="UTC")
    assert dict(zip(SPELLINGS, [p and p[8:13] for p in found], strict=True)) == SPELLINGS


@pytest.mark.parametrize(
    ("values", "pattern"),
    [
        (["'31/01/2026'"], "dd/MM/yyyy"),
        (["'1/31/2026 9:05 PM'", "'1/2/2026 11:05 AM'"], "M/d/yyyy h:mm a"),
        (["'31.01.2026 09:05:00'"], "dd.MM.yyyy HH:mm:ss"),
        (["'46053.5'"], "spreadsheet"),
        (["1769860800000"], "milliseconds"),
        (["20260131"], "yyyyMMdd"),
    ],
)
def test_any_other_spelling_is_shown_with_the_format_that_reads_it(spark, values, pattern):
    logs = spark.sql(f"SELECT explode(array({', '.join(values)})) AS t")
    try:
        said = why_no_time(logs, HOURLY)
    except ValueError as error:  # for a column of numbers
        said = str(error)
    assert values[0] in said
    assert f'time_format = "{pattern}" reads' in said
    assert periods_of(spark, values, time_format=pattern, grain="day")[0] == "2026-01-31"


def test_a_time_keeps_its_fraction_when_its_spelling_changes(spark):
    texts = ["1768041000.25", "1768041000250", "2026-01-10T10:30:00.25Z"]
    logs = spark.createDataFrame([(text,) for text in texts], "t string")
    formats = (replace(HOURLY, time_format=each) for each in (None, "seconds"))
    found = logs.select(*(microsecond_column(logs, settings) for settings in formats)).collect()
    assert {each for row in found for each in row} == {250_000}


@pytest.mark.parametrize(
    ("value", "pattern", "is_idle"),
    [
        ("1768041000", "seconds", True),
        ("timestamp_ltz'2026-01-10'", None, True),
        ("timestamp_ntz'2026-01-10'", "seconds", False),
        ("'2026-01-10 10:30'", None, False),
    ],
)
def test_a_source_time_zone_that_has_no_effect_is_pointed_out(spark, value, pattern, is_idle):
    logs, settings = spark.sql(f"SELECT {value} AS t"), replace(HOURLY, time_format=pattern)
    assert idle_zone(logs, settings) == ""
    said = idle_zone(logs, replace(settings, source_time_zone="Asia/Tokyo"))
    assert ("source.time_zone has no effect" in said) == is_idle


def test_day_and_month_are_not_guessed():
    said = advice(["01/02/2026"], None)
    assert '"dd/MM/yyyy" reads if the day comes first, and "MM/dd/yyyy" if the month' in said


@pytest.fixture
def newer_rules(tmp_path):
    """Gives Python rules for Vancouver that no JVM has: those of Denver."""
    rules = (
        resources.files(pytest.importorskip("tzdata.zoneinfo"))
        .joinpath("America/Denver")
        .read_bytes()
    )
    (tmp_path / "America").mkdir()
    (tmp_path / VANCOUVER).write_bytes(rules)
    zoneinfo.reset_tzpath([str(tmp_path)])
    zoneinfo.ZoneInfo.clear_cache()
    yield
    zoneinfo.reset_tzpath()
    zoneinfo.ZoneInfo.clear_cache()


@pytest.mark.parametrize(
    ("pattern", "dates", "times"),
    [
        (None, ["2026-01-10", "2026/1/10", "20260110", "Jan 10, 2026"], ["2026-01-10 00"]),
        ("dd/MM/yyyy[ HH:mm]", ["10/01/2026"], ["10/01/2026 00:00"]),
        ("yyyyMMdd", ["20260110"], []),
        ("spreadsheet", ["46032"], ["46032.01"]),
    ],
)
def test_a_date_with_no_time_is_that_day_in_any_zone(spark, pattern, dates, times):
    values = [f"'{text}'" for text in dates + times]
    found = periods_of(spark, values, grain="day", source_time_zone="UTC", time_format=pattern)
    assert found == ["2026-01-10"] * len(dates) + ["2026-01-09"] * len(times)


def test_a_day_stored_under_other_rules_lacks_only_the_hours_that_it_lacks(newer_rules):
    stored = [f"2026-12-10T{hour:02}:00-08:00" for hour in range(23)]
    missing = missing_in(date(2026, 12, 10), replace(HOURLY, time_zone=VANCOUVER), stored)
    assert missing == ["2026-12-10T23:00-07:00"]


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
    times = [
        "timestamp_seconds(id)",
        "timestamp_ntz'1970-01-01' + make_dt_interval(0, 0, 0, id)",
        "id * 1000",
    ]
    logs = seconds.selectExpr(*(f"{time} AS t{n}" for n, time in enumerate(times)))
    base = replace(
        HOURLY, time_zone=zone, source_time_zone="Asia/Tokyo", time_format="milliseconds"
    )
    kept = [within_days(logs, replace(base, time_column=t), day, day) for t in logs.columns]
    assert set(logs.agg(*map(F.count_if, kept)).first()) == {4 * (24 if zone == "UTC" else 25)}
