"""From the config's names and SQL to Columns of the source. An error names the config's key."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import reduce
from itertools import pairwise
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.numbers import counted_as, sql_without_point_zero
from sparkdistinct.spark.hashing import keyed
from sparkdistinct.spark.names import checked_expr, quoted, resolve_column, resolve_path
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, is_out_of_memory, root_cause
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.update.event_time import (
    microsecond_column,
    second_column,
    slot_columns,
    within_days,
)

# The types that a dimension may have: Spark spells their values alike in every session.
_LABELS = (T.StringType, T.NumericType, T.BooleanType, T.DateType, T.NullType)
_MOST_RANGES = 32  # in one condition


@contextmanager
def blaming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise type(error)(f"{key}: {error}") from None
    except SPARK_ERRORS as error:
        raise ValueError(f"{key}: {root_cause(str(error))}") from None


@contextmanager
def blaming_expressions(settings: Settings, source_key: str | None) -> Iterator[None]:
    """If SQL fails on a row, name its config key. Blame other failures on `source_key`."""
    try:
        yield
    except SPARK_ERRORS as error:
        trace = str(error)
        if (cause := root_cause(trace)).startswith("metrics."):  # one of our own refusals
            raise ValueError(cause) from None
        written = {"filter": settings.filter} | {
            f"columns.{k}": v for k, v in settings.columns.items()
        }
        written |= {
            f"metrics.{name}.filter": each.filter for name, each in settings.metrics.items()
        }
        # Spark quotes the line that failed, or only the part around the failure.
        quote = re.search(r"== SQL ?\(line.*\n(?:\.\.\.)?(.+?)(?:\.\.\.)?\n", trace)
        keys = [key for key, sql in written.items() if sql and quote and quote[1] in sql]
        if (key := keys[0] if keys else source_key) is None or is_out_of_memory(trace):
            raise
        raise ValueError(f"{key}: {cause}") from None


def derived(logs: DataFrame, settings: Settings, texts: Iterable[str | None]) -> DataFrame:
    """Add the derived columns that these names and expressions use."""
    for name, sql in settings.derived_for(texts).items():
        with blaming(f"columns.{name}"):
            logs = logs.withColumn(name, checked_expr(logs, sql))
            _ = logs.schema  # Spark Connect looks at a plan only when it is asked something
    return logs


def with_columns_for(logs: DataFrame, settings: Settings, names: Iterable[str]) -> DataFrame:
    texts = [text for name in names for text in settings.texts_of(name)]
    return derived(logs, settings, [settings.time_column, settings.filter, *texts])


def timed(logs: DataFrame, settings: Settings, columns: dict[str, Column]) -> DataFrame:
    """Return these columns, and each row's `slot`, `offset`, `second` and `microsecond`."""
    with blaming("source.time_column"):
        slot, offset = slot_columns(logs, settings)
        times = {"slot": slot, "offset": offset, "second": second_column(logs, settings)}
        times["microsecond"] = microsecond_column(logs, settings)
    return logs.select(*(column.alias(name) for name, column in (columns | times).items()))


def of_days(logs: DataFrame, settings: Settings, ranges: list[tuple[date, date]]) -> DataFrame:
    """Keep the rows of these days, those with no time, and perhaps more. Spark can push it down."""
    # A condition on a derived column cannot be pushed down.
    if ranges == [(FIRST_DAY, LAST_DAY)] or settings.derived_for([settings.time_column]):
        return logs
    if len(ranges) > _MOST_RANGES:  # bridge the shortest gaps
        gaps = sorted(range(1, len(ranges)), key=lambda n: ranges[n - 1][1] - ranges[n][0])
        cuts = [0, *sorted(gaps[: _MOST_RANGES - 1]), len(ranges)]
        ranges = [(ranges[start][0], ranges[end - 1][1]) for start, end in pairwise(cuts)]
    with blaming("source.time_column"):
        time = resolve_column(logs, settings.time_column)
        if isinstance(logs.select(time).schema[0].dataType, T.StringType):
            time = slot_columns(logs, settings)[0]
        days = (within_days(logs, settings, *each) for each in ranges)
        return logs.where(reduce(or_, days, time.isNull()))


def condition(logs: DataFrame, key: str, sql: str | None) -> Column:
    if sql is None:
        return F.lit(True)
    with blaming(key):
        # A client of Spark Connect knows a filter's schema without asking the server.
        _ = logs.where(wanted := checked_expr(logs, sql)).select(wanted).schema
        return F.coalesce(wanted, F.lit(False))


def label(logs: DataFrame, name: str) -> tuple[Column, bool]:
    """A dimension is stored as text, so that widening its column changes nothing.

    Also says if it holds numbers, in which 1.0 is spelled 1.
    """
    with blaming("dimensions"):
        sql = quoted(*resolve_path(logs.schema, name))
        kind = logs.selectExpr(sql).schema[0].dataType
        if not isinstance(kind, _LABELS):
            raise ValueError(
                f"{name!r} is of type {kind.simpleString()}. "
                "A dimension must be text, a number, a boolean or a date."
            )
    text = f"CAST({sql} AS string)"
    text = sql_without_point_zero(text) if isinstance(kind, T.FractionalType) else text
    return F.expr(text), isinstance(kind, T.NumericType)


def key_columns(logs: DataFrame, settings: Settings, names: Iterable[str]) -> list[Column]:
    read = counted_as if settings.trims_point_zero else resolve_column
    return [read(logs, name) for name in names]


def metric_inputs(
    logs: DataFrame, settings: Settings, name: str
) -> tuple[list[Column], Column, str | None]:
    """Return the metric's columns, its filter, and its type, which is None if all is null."""
    metric, key = settings.metrics[name], f"metrics.{name}"
    wanted = condition(logs, f"{key}.filter", metric.filter)
    with blaming(key):
        columns: list[Column]
        if metric.kind == "count":
            columns, kind = [F.lit(1).cast("long")], "bigint"
        elif metric.kind == "sum":
            addend, kind = _addend(logs, key, metric.columns[0])
            columns = [addend]
        else:
            columns = key_columns(logs, settings, metric.columns)
            kind = keyed(logs, columns, settings.seed).family
    return columns, wanted, None if "void" in kind else kind


def is_unknown(logs: DataFrame, settings: Settings, name: str | None) -> Column:
    """Tell if a row's value is null for a metric or a dimension. None stands for the filter."""
    metric = settings.metrics.get(name or "")
    passes = F.expr(settings.filter or "true")
    if name is None:
        return passes.isNull()
    wanted = F.expr(metric.filter if metric and metric.filter else "true")
    nulls = (resolve_column(logs, column).isNull() for column in settings.inputs_of(name))
    return passes & (wanted.isNull() | (wanted & reduce(or_, nulls, F.lit(False))))


def can_build(logs: DataFrame, settings: Settings, name: str) -> bool:
    try:
        logs = derived(logs, settings, settings.texts_of(name))
        if name in settings.metrics:
            metric_inputs(logs, settings, name)
        else:
            label(logs, settings.labels[name])
    except ValueError:
        return False
    return True


def _addend(logs: DataFrame, key: str, name: str) -> tuple[Column, str]:
    sql = quoted(*resolve_path(logs.schema, name))
    column = F.col(sql)
    kind = logs.select(column).schema[0].dataType
    if isinstance(kind, T.IntegralType | T.NullType):
        return column.cast("long"), "void" if isinstance(kind, T.NullType) else "bigint"
    if isinstance(kind, T.DecimalType):
        return column.cast(f"decimal(38,{kind.scale})"), f"decimal(38,{kind.scale})"
    if isinstance(kind, T.FractionalType):
        return column.cast("double"), "double"
    if isinstance(kind, T.StringType):
        number = F.expr(f"try_cast({sql} AS double)")
        advice = "' is not a number. Correct it, or sum a derived column that uses try_cast."
        refusal = F.raise_error(F.concat(F.lit(f"{key}: '"), column, F.lit(advice)))
        return F.when(number.isNull() & (F.trim(column) != ""), refusal).otherwise(number), "double"
    raise ValueError(f"{name!r} is of type {kind.simpleString()}, but a sum needs numbers.")
