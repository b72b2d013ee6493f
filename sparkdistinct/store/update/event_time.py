"""From a log's time column to each row's period. The session's time zone plays no part."""

import re
from datetime import date

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.spark.names import quoted, resolve_path
from sparkdistinct.store.format.periods import DAY, FIRST_DAY, LAST_DAY
from sparkdistinct.store.format.settings import Settings

_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_EARLIEST, _LATEST = ((day - date(1970, 1, 1)).days * 86_400 for day in (FIRST_DAY, LAST_DAY))

_ISO_DATE = r"^\d{4}-\d\d?-\d\d?"
_WITHOUT_ZONE = _ISO_DATE + r"([ T]\d\d?(:\d\d?(:\d\d?(\.\d*)?)?)?)?$"


def slot_columns(logs: DataFrame, settings: Settings) -> tuple[Column, Column]:
    """Return both parts of each row's `periods.Slot`. With no usable time, the first is null."""
    second = _unix_second(logs, settings)
    local = second
    if settings.time_zone != "UTC":
        instant = F.timestamp_seconds(second)
        local = F.unix_seconds(F.from_utc_timestamp(instant, settings.time_zone))
    if settings.hourly:
        return F.floor(local / 3600), local - second
    return F.floor(local / 86_400), F.lit(0).cast("long")


def within_days(logs: DataFrame, settings: Settings, first: date, last: date) -> Column:
    """Return the condition that a row is of these days, in a form that Spark can push down."""
    start, end = ((day - date(1970, 1, 1)).days for day in (first, last))
    slot = slot_columns(logs, settings)[0]
    exactly = (
        slot.between(start * 24, end * 24 + 23) if settings.hourly else slot.between(start, end)
    )
    time = F.col(quoted(*resolve_path(logs.schema, settings.time_column)))
    kind, unit = logs.select(time).schema[0].dataType, _UNITS.get(settings.time_format or "")
    # An hour more on each side, for a clock that changes at midnight.
    low, high = (
        F.unix_seconds(F.to_utc_timestamp(F.timestamp_seconds(F.lit(second)), settings.time_zone))
        for second in (start * 86_400 - 3600, (end + 1) * 86_400 + 3600)
    )
    if settings.time_zone == "UTC":
        low, high = low + 3600, high - 3601
    if isinstance(kind, T.DateType):
        return time.between(first, last)
    if isinstance(kind, T.TimestampType):
        return exactly & (time >= F.timestamp_seconds(low)) & (time < F.timestamp_seconds(high + 1))
    if isinstance(kind, T.TimestampNTZType):
        margin = DAY * (0 if settings.source_time_zone == settings.time_zone else 2)
        since, until = (
            F.expr(f"timestamp_ntz'{day}'") for day in (first - margin, last + margin + DAY)
        )
        return exactly & (time >= since) & (time < until)
    if isinstance(kind, T.IntegralType) and unit:
        return exactly & (time >= low * unit) & (time < (high + 1) * unit)
    return exactly


def _unix_second(logs: DataFrame, settings: Settings) -> Column:
    name, pattern, zone = settings.time_column, settings.time_format, settings.source_time_zone
    # try_cast, which gives null for bad text in ANSI mode too, is only in SQL before Spark 4.
    sql = quoted(*resolve_path(logs.schema, name))
    time = F.col(sql)
    kind = logs.select(time).schema[0].dataType
    if isinstance(kind, T.TimestampType):
        second = F.unix_seconds(time)
    elif isinstance(kind, T.TimestampNTZType):
        second = _on_clock(time, zone)
    elif isinstance(kind, T.DateType) and not settings.hourly:
        second = _on_clock(time.cast("timestamp_ntz"), settings.time_zone)
    elif isinstance(kind, T.NumericType | T.StringType) and pattern in _UNITS:
        second = _from_number(f"try_cast({sql} AS decimal(30, 9))", _UNITS[pattern])
    elif isinstance(kind, T.IntegralType | T.StringType) and pattern:
        second = _from_pattern(F.trim(time.cast("string")), pattern, zone)
    elif isinstance(kind, T.StringType | T.NullType):
        second = _from_iso(f"trim(cast({sql} AS string))", zone)
    elif isinstance(kind, T.NumericType):
        raise ValueError(
            f"The time column {name!r} holds numbers. Set source.time_format to their unit since "
            f"1970: {', '.join(_UNITS)}."
        )
    else:
        raise ValueError(
            f"The time column {name!r} is of type {kind.simpleString()}, which gives no "
            f"{settings.grain}. Set source.time_column to a timestamp, a string or a number."
        )
    return F.when(second.between(_EARLIEST + 86_400, _LATEST), second)


def _from_number(sql: str, per_second: int) -> Column:
    return F.expr(f"try_cast(floor({sql} / {per_second}) AS bigint)")


def _from_pattern(text: Column, pattern: str, zone: str) -> Column:
    if not re.search("[VzOXxZ]", re.sub("'[^']*'", "", pattern)):
        text, pattern = F.concat(text, F.lit(f" {zone}")), f"{pattern} VV"
    return F.unix_seconds(F.try_to_timestamp(text, F.lit(pattern)))


def _from_iso(sql: str, zone: str) -> Column:
    # Spark alone would also take "2026" for a year, and "10:30" for a time today.
    text = F.expr(sql)
    bare = _on_clock(F.expr(f"try_cast({sql} AS timestamp_ntz)"), zone)
    zoned = F.unix_seconds(F.expr(f"try_cast({sql} AS timestamp)"))
    return F.when(text.rlike(_WITHOUT_ZONE), bare).when(text.rlike(_ISO_DATE), zoned)


def _on_clock(shown: Column, zone: str) -> Column:
    """Return the Unix time at which that zone's clock shows this; the earlier one, if twice."""
    day = F.unix_date(shown.cast("date")).cast("long")
    second = day * 86_400 + F.hour(shown) * 3600 + F.minute(shown) * 60 + F.second(shown)
    if zone == "UTC":
        return second
    return F.unix_seconds(F.to_utc_timestamp(F.timestamp_seconds(second), zone))
