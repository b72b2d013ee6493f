"""A time zone's clock, as Spark expressions on seconds since 1970."""

from collections.abc import Callable
from typing import NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F


def let(value: Column, body: Callable[[Column], Column]) -> Column:
    """Return `body(value)`, with the value computed once however often the body uses it."""
    return F.transform(F.array(value), lambda each: body(each))[0]


def clock_seconds(shown: Column) -> Column:
    """Return a `timestamp_ntz` as seconds since its own clock showed 1970."""
    day = F.unix_date(shown.cast("date")).cast("long")
    return day * 86_400 + F.hour(shown) * 3600 + F.minute(shown) * 60 + F.second(shown)


class Clock(NamedTuple):
    zone: str

    def shown_at(self, second: Column) -> Column:
        """Return what the clock shows at that Unix time."""
        return self._shifted(second, F.from_utc_timestamp)

    def when_it_shows(self, shown: Column) -> Column:
        """Return the Unix time at which the clock shows this; the earlier one, if twice."""
        return self._shifted(shown, F.to_utc_timestamp)

    def _shifted(self, second: Column, shift: Callable[[Column, str], Column]) -> Column:
        if self.zone == "UTC":
            return second
        return F.unix_seconds(shift(F.timestamp_seconds(second), self.zone))
