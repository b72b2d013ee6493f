"""From a log's time column to each row's period. No setting of the session plays a part."""

from dataclasses import replace
from datetime import date, datetime

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.source import NANOSECONDS
from sparkdistinct.sources.times.advice import SPREADSHEET, UNITS, advice
from sparkdistinct.sources.times.clock import Clock, clock_seconds, let
from sparkdistinct.sources.times.spellings import SINCE_1970, from_any_spelling, from_pattern
from sparkdistinct.spark.names import quoted, resolve_column, resolve_path
from sparkdistinct.store.format.periods import DAY, FIRST_DAY, LAST_DAY, zone_info
from sparkdistinct.store.format.settings import Settings

_EARLIEST, _LATEST = ((day - date(1970, 1, 1)).days * 86_400 for day in (FIRST_DAY, LAST_DAY))
_SERIAL_OF_1970 = 25_569
_FRACTION = rf"(?:(?::\d\d?:\d\d?|T\d{{6}})[.,]|(?={SINCE_1970})\d{{10}}\.?)(\d+)"


def slot_columns(logs: DataFrame, settings: Settings) -> tuple[Column, Column]:
    """Return both parts of each row's `periods.Slot`. With no usable time, the first is null."""
    clock = Clock(settings.time_zone)

    def number(second: Column) -> Column:
        return F.floor(clock.shown_at(_usable(second)) / (3600 if settings.hourly else 86_400))

    def offset(second: Column) -> Column:
        return clock.shown_at(_usable(second)) - second

    second, is_parsed = _unix_second(logs, settings)
    parts = (number, offset) if settings.hourly else (number,)
    slot = [let(second, part) if is_parsed else part(second) for part in parts]
    return slot[0], slot[1] if settings.hourly else F.lit(0).cast("long")


def second_column(logs: DataFrame, settings: Settings) -> Column:
    """Return each row's time in seconds since 1970."""
    return _unix_second(logs, settings)[0].cast("long")


def microsecond_column(logs: DataFrame, settings: Settings) -> Column:
    """Return the microseconds from each row's second to its time. No time zone changes them."""
    sql, pattern = quoted(*resolve_path(logs.schema, settings.time_column)), settings.time_format
    field, text = logs.select(F.col(sql)).schema[0], F.trim(F.col(sql).cast("string"))
    unit = 10**9 if NANOSECONDS in field.metadata else UNITS.get(pattern or "")
    if isinstance(field.dataType, T.TimestampType | T.TimestampNTZType):
        found = F.pmod(F.unix_micros(F.col(sql).cast("timestamp_ltz")), F.lit(10**6))
    elif isinstance(field.dataType, T.IntegralType) and unit:
        found = F.expr(f"pmod({sql}, {unit}L) * 1000000 div {unit}")
    elif isinstance(field.dataType, T.NumericType | T.StringType) and unit:
        number = f"try_cast({sql} AS decimal(30, 9))"
        fraction = f"pmod({number}, {unit}) * 1000000 div {unit}"
        found = F.expr(f"IF({number} <= {_LATEST * unit}BD, {fraction}, NULL)")
    elif pattern and "S" in pattern:
        found = F.date_part(F.lit("second"), F.try_to_timestamp(text, F.lit(pattern))) % 1 * 10**6
    else:
        found = F.lit(None)
    if isinstance(field.dataType, T.StringType):
        spelled = F.rpad(F.regexp_extract(text, _FRACTION, 1), 6, "0")
        found = F.coalesce(found.cast("int"), spelled.cast("int"))
    return F.coalesce(found.cast("int"), F.lit(0))


def within_days(logs: DataFrame, settings: Settings, first: date, last: date) -> Column:
    """Return the condition that a row is of these days, in a form that Spark can push down."""
    start, end = ((day - date(1970, 1, 1)).days for day in (first, last + DAY))
    per_day = 24 if settings.hourly else 1
    exactly = slot_columns(logs, settings)[0].between(start * per_day, end * per_day - 1)
    time = F.col(quoted(*resolve_path(logs.schema, settings.time_column)))
    field, unit = logs.select(time).schema[0], UNITS.get(settings.time_format or "")
    low, high = (
        int(
            datetime(day.year, day.month, day.day, tzinfo=zone_info(settings.time_zone)).timestamp()
        )
        for day in (first, last + DAY)
    )
    since, until = (F.timestamp_seconds(F.lit(second)) for second in (low, high))
    if isinstance(field.dataType, T.DateType):
        return time.between(first, last)
    if isinstance(field.dataType, T.TimestampNTZType):
        margin = DAY * (0 if settings.source_time_zone == settings.time_zone else 2)
        days = (first - margin, last + DAY + margin)
        since, until = (F.expr(f"timestamp_ntz'{day}'") for day in days)
    elif isinstance(field.dataType, T.IntegralType) and unit and NANOSECONDS not in field.metadata:
        since, until = F.lit(low * unit), F.lit(high * unit)
    elif not isinstance(field.dataType, T.TimestampType):
        return exactly
    return exactly & (time >= since) & (time < until)


def why_no_time(logs: DataFrame, settings: Settings) -> str:
    """Return a sentence with a value that gives no period and the format that reads it, or ""."""
    return _advice(logs.where(slot_columns(logs, settings)[0].isNull()), settings)


def _advice(rows: DataFrame, settings: Settings) -> str:
    time = F.col(quoted(*resolve_path(rows.schema, settings.time_column)))
    texts = rows.select(F.trim(time.cast("string")).alias("text")).where("text != ''")
    values = [row.text for row in texts.limit(2000).collect()]
    return advice(values, settings.time_format) if values else ""


def idle_zone(logs: DataFrame, settings: Settings) -> str:
    """Return a warning if the config names a zone for times that are instants already, or ""."""
    if settings.source_time_zone == settings.time_zone:
        return ""
    field = logs.select(resolve_column(logs, settings.time_column)).schema[0]
    kind = field.metadata.get(NANOSECONDS) or field.dataType.simpleString()
    if kind == "timestamp_ntz" or (kind != "timestamp" and settings.time_format not in UNITS):
        return ""
    what = "timestamps" if kind == "timestamp" else f"{settings.time_format} since 1970"
    return (
        f"source.time_zone has no effect on {settings.time_column!r}, whose {what} are the same "
        f"instants in every zone. Days start at midnight in time_zone, {settings.time_zone}. For "
        f"the days of {settings.source_time_zone}, build a new store with that as its time_zone."
    )


def _usable(second: Column) -> Column:
    return F.when(second.between(_EARLIEST + 86_400, _LATEST), second)


def _unix_second(logs: DataFrame, settings: Settings) -> tuple[Column, bool]:
    """Also says if the time is parsed from text, which is too slow to do more than once.

    A log may change its spelling, where a store cannot change its `time_format`. So text that the
    format does not read is still read if it has only one meaning.
    """
    second, is_text = _by_format(logs, settings)
    time = logs.select(resolve_column(logs, settings.time_column)).schema[0]
    if settings.time_format and isinstance(time.dataType, T.StringType):
        spelled = _by_format(logs, replace(settings, time_format=None))[0]
        return F.coalesce(let(second, _usable), spelled), True
    return second, is_text


def _by_format(logs: DataFrame, settings: Settings) -> tuple[Column, bool]:
    name, pattern, spark = settings.time_column, settings.time_format, logs.sparkSession
    sql = quoted(*resolve_path(logs.schema, name))
    time, clock = F.col(sql), Clock(settings.source_time_zone)
    date_clock = Clock(settings.time_zone)  # a date is the same day in every zone
    field = logs.select(time).schema[0]
    kind, nanoseconds = field.dataType, field.metadata.get(NANOSECONDS)
    if isinstance(kind, T.TimestampType):
        return F.unix_seconds(time), False
    if isinstance(kind, T.TimestampNTZType):
        return clock.when_it_shows(clock_seconds(time)), False
    if isinstance(kind, T.LongType) and nanoseconds:
        second = _whole_seconds(sql, 10**9)
        return second if nanoseconds == "timestamp" else clock.when_it_shows(second), False
    if isinstance(kind, T.DateType) and not settings.hourly:
        midnight = F.unix_date(time).cast("long") * 86_400
        return date_clock.when_it_shows(midnight), False
    if isinstance(kind, T.IntegralType) and pattern in UNITS:
        return _whole_seconds(sql, UNITS[pattern]), False
    number, is_text = f"try_cast({sql} AS decimal(30, 9))", isinstance(kind, T.StringType)
    if isinstance(kind, T.NumericType | T.StringType) and pattern in UNITS:
        return F.expr(f"try_cast(floor({number} / {UNITS[pattern]}) AS bigint)"), is_text
    if isinstance(kind, T.NumericType | T.StringType) and pattern == SPREADSHEET:
        # A spreadsheet saves 11:00 with too few digits, as 10:59:59.99997.
        days = F.expr(number).cast("double") - _SERIAL_OF_1970
        shown = F.when(F.abs(days) < 100_000, F.floor(days * 86_400 + 0.5))
        as_date = F.when(days % 1 == 0, date_clock.when_it_shows(shown))
        return as_date.otherwise(clock.when_it_shows(shown)), is_text
    if isinstance(kind, T.IntegralType | T.StringType) and pattern:
        return from_pattern(spark, F.trim(time.cast("string")), pattern, clock, date_clock), True
    if isinstance(kind, T.StringType | T.NullType):
        return from_any_spelling(f"trim(cast({sql} AS string))", clock, date_clock), True
    if isinstance(kind, T.NumericType):
        raise ValueError(
            f"The time column {name!r} holds numbers. Set source.time_format to their unit since "
            f"1970: {', '.join(UNITS)}. {_advice(logs, settings)}".strip()
        )
    raise ValueError(
        f"The time column {name!r} is of type {kind.simpleString()}, which gives no "
        f"{settings.grain}. Set source.time_column to a timestamp, a string or a number."
    )


def _whole_seconds(sql: str, per_second: int) -> Column:
    return F.expr(f"{sql} div {per_second} - IF({sql} % {per_second} < 0, 1, 0)")
