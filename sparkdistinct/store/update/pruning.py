"""The condition by which Spark reads only some days of a table, and only their partitions.

A table is often partitioned by a date that is not the time column. Spark knows of no tie between
the two, so each run notes how far that date has been from a row's own day, and the next run asks
for the partitions that are no further off.
"""

import operator
from collections.abc import Iterable, Mapping
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.spark.names import quoted, resolve_column
from sparkdistinct.spark.runtime.plans import partition_columns
from sparkdistinct.store.format.periods import DAY
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.update.event_time import slot_columns, within_days
from sparkdistinct.store.update.lookback import Span, at_most

_MOST_SPANS = 32
_MOST_LAG = 3660  # days; a column that is further off says nothing of the time


def partition_days(logs: DataFrame) -> dict[str, Column]:
    """Return each date that the partition columns spell, by their names."""
    names, days = {name.lower(): name for name in partition_columns(logs)}, {}
    if "year" in names and "month" in names:
        parts = [names.pop(part) for part in ("year", "month", "day") if part in names]
        spelled = (
            f"concat_ws('-', {', '.join(f'cast({quoted(part)} AS string)' for part in parts)})"
        )
        days[",".join(parts)] = F.expr(f"try_cast({spelled} AS date)")
    for name in names.values():
        kind, text = logs.schema[name].dataType, f"cast({quoted(name)} AS string)"
        if isinstance(kind, T.DateType):
            days[name] = F.col(quoted(name))
        elif isinstance(kind, T.StringType | T.IntegralType):
            dashed = f"regexp_replace({text}, '^([0-9]{{4}})([0-9]{{2}})([0-9]{{2}})$', '$1-$2-$3')"
            is_date = f"{dashed} RLIKE '^(19|20|21)[0-9]{{2}}-[0-9]{{2}}'"
            days[name] = F.expr(f"if({is_date}, try_cast({dashed} AS date), NULL)")
    return days


def within(
    logs: DataFrame,
    settings: Settings,
    spans: list[Span],
    days: Mapping[str, Column],
    lags: Mapping[str, tuple[int, int]],
) -> Column:
    """Return a condition that every row of these days meets, and every row with no time."""
    spans = at_most(spans, _MOST_SPANS)
    time = resolve_column(logs, settings.time_column)
    if isinstance(logs.select(time).schema[0].dataType, T.StringType):
        time = slot_columns(logs, settings)[0]
    condition = _any([time.isNull(), *(within_days(logs, settings, *span) for span in spans)])
    # Partitions are often cut on another clock than the store's.
    margin = 0 if settings.time_zone == settings.source_time_zone == "UTC" else 1
    for key, day in days.items():
        if key in lags and max(map(abs, lags[key])) <= _MOST_LAG:
            early, late = min(lags[key][0], -margin) * DAY, max(lags[key][1], margin) * DAY
            near = (day.between(first + early, last + late) for first, last in spans)
            condition &= day.isNull() | _any(near)
    return condition


def _any(conditions: Iterable[Column]) -> Column:
    return reduce(operator.or_, conditions)
