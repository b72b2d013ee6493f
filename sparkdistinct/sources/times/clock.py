"""A time zone's clock, as Spark expressions on seconds since 1970.

Python and the JVM each have a time zone database, and one may be older. Days are named and checked
in Python, so its rules hold. Spark's own, faster functions serve wherever the two agree.
"""

import time
import warnings
from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from functools import cache
from zoneinfo import ZoneInfo

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS

_DAY = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_START, _END = -71 * 365 * _DAY, 231 * 365 * _DAY  # a little more than 1900 to 2199

_disputes: dict[ZoneInfo, tuple[int, int] | None] = {}


def let(value: Column, body: Callable[[Column], Column]) -> Column:
    """Return `body(value)`, with the value computed once however often the body uses it."""
    return F.transform(F.array(value), lambda each: body(each))[0]


def clock_seconds(shown: Column) -> Column:
    """Return a `timestamp_ntz` as seconds since its own clock showed 1970."""
    day = F.unix_date(shown.cast("date")).cast("long")
    return day * _DAY + F.hour(shown) * 3600 + F.minute(shown) * 60 + F.second(shown)


class Clock:
    def __init__(self, spark: SparkSession, zone: str) -> None:
        self._zone = zone
        self._disputed = None if zone == "UTC" else _disputed(spark, ZoneInfo(zone))

    def shown_at(self, second: Column) -> Column:
        """Return what the clock shows at that Unix time."""
        return self._convert(second, to_clock=True)

    def when_it_shows(self, shown: Column) -> Column:
        """Return the Unix time at which the clock shows this; the earlier one, if twice."""
        return self._convert(shown, to_clock=False)

    def _convert(self, value: Column, to_clock: bool) -> Column:
        if self._zone == "UTC":
            return value

        def by_spark(second: Column) -> Column:
            shift = F.from_utc_timestamp if to_clock else F.to_utc_timestamp
            return F.unix_seconds(shift(F.timestamp_seconds(second), self._zone))

        if self._disputed is None:
            return by_spark(value)
        zone, (since, until) = ZoneInfo(self._zone), self._disputed
        changes = [at for at in _changes(zone) if since - _DAY < at < until + _DAY]
        offsets = [_offset(zone, at) for at in (since - _DAY, *changes)]
        if not to_clock:
            changes = [at + max(offsets[n : n + 2]) for n, at in enumerate(changes)]

        def by_python(second: Column) -> Column:
            shifted = second + _look_up(second, changes, offsets) * (1 if to_clock else -1)
            if since == _START:
                return shifted
            return F.when(second.between(since, until), shifted).otherwise(by_spark(second))

        return let(value, by_python)


def _look_up(second: Column, changes: Sequence[int], offsets: Sequence[int]) -> Column:
    """A binary search. `offsets[n]` holds until `changes[n]`."""
    steps = [1 << bit for bit in reversed(range(len(changes).bit_length() or 1))]
    padded = _array([*changes, *[2**62] * 2 * steps[0]][: 2 * steps[0]])
    passed = F.aggregate(
        F.array(*map(F.lit, steps)),
        F.lit(0),
        lambda n, step: F.when(padded[n + step - 1] <= second, n + step).otherwise(n),
    )
    return _array(offsets)[passed]


def _array(numbers: Sequence[int]) -> Column:
    """One literal, where `F.array` would make a node of the plan for each number."""
    return F.split(F.lit(",".join(map(str, numbers))), ",").cast("array<long>")


def _offset(zone: ZoneInfo, second: int) -> int:
    offset = (_EPOCH + timedelta(seconds=second)).astimezone(zone).utcoffset()
    return int((offset or timedelta()).total_seconds())


@cache
def _changes(zone: ZoneInfo) -> list[int]:
    """Return each Unix time at which the zone's offset changes. ZoneInfo does not list them."""
    found, step, offset = [], 3 * _DAY, _offset(zone, _START)
    for start in range(_START, _END, step):
        if (after := _offset(zone, start + step)) != offset:
            seconds = range(start, start + step)
            found.append(
                start + bisect_left(seconds, True, key=lambda s: _offset(zone, s) == after)
            )
            offset = after
    return found


def _disputed(spark: SparkSession, zone: ZoneInfo) -> tuple[int, int] | None:
    """Return a span that holds every time since 1970 at which Spark's rules are not Python's."""
    if zone in _disputes:
        return _disputes[zone]
    step = 14 * _DAY
    edges = (at - before for at in _changes(zone) if at > 0 for before in (0, 1))
    probes = sorted({*range(0, _END, step), *edges})
    sparks = F.transform(
        _array(probes),
        lambda at: F.unix_seconds(F.from_utc_timestamp(F.timestamp_seconds(at), zone.key)) - at,
    )
    try:
        offsets = spark.range(0, 1, 1, 1).select(sparks).collect()[0][0]
    except SPARK_ERRORS:  # a zone that is newer than the JVM
        return _START, _END
    wrong = [at for at, offset in zip(probes, offsets, strict=True) if offset != _offset(zone, at)]
    if recent := [at for at in wrong if abs(at - time.time()) < 365 * _DAY]:
        warnings.warn(
            f"Python and Java have different rules for {zone.key}, as on "
            f"{_EPOCH + timedelta(seconds=recent[0]):%Y-%m-%d}. Periods follow Python's. Keep the "
            "time zone data (tzdata) of both up to date.",
            stacklevel=2,
        )
    _disputes[zone] = (wrong[0] - step - _DAY, wrong[-1] + step + _DAY) if wrong else None
    return _disputes[zone]
