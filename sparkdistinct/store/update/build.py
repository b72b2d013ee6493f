"""The one pass over the logs that builds every metric's sketches."""

from collections.abc import Collection

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.choice import build
from sparkdistinct.spark.hashing import keyed
from sparkdistinct.spark.names import quoted, resolve_column
from sparkdistinct.spark.runtime.error_causes import root_cause
from sparkdistinct.store.format.periods import slot_of
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.update.event_time import slot_columns

# Their text is the same in every session.
_LABELS = (T.StringType, T.NumericType, T.BooleanType, T.DateType, T.NullType)


def sketch_periods(
    logs: DataFrame, settings: Settings, periods: Collection[str], engine: str
) -> DataFrame:
    """Return the store's rows, with the column `period` by which `commit.move_in` finds them."""
    slot, offset = slot_columns(logs, settings)
    labels = [_label(logs, name).alias(f"d{i}") for i, name in enumerate(settings.dimensions)]
    keys = _keys(logs, settings)
    rows = _filtered(logs, settings.filter).select(
        slot.alias("slot"),
        offset.alias("offset"),
        *labels,
        *(key.alias(f"k{m}_{i}") for m, of in enumerate(keys) for i, key in enumerate(of)),
    )
    wanted = ",".join(sorted({f"{slot_of(period)[0]}L" for period in periods}))
    call = Call(f"{settings.method}_sketch", "sketch", settings.spec)
    sketches = [
        build(call, [F.col(f"k{m}_{i}") for i in range(len(of))], engine).alias(f"m{m}")
        for m, of in enumerate(keys)
    ]
    dimensions = [f"d{i}" for i in range(len(labels))]
    grouped = rows.where(f"slot IN ({wanted})").groupBy("slot", "offset", *dimensions)
    start = F.timestamp_seconds(F.col("slot") * 3600 - F.col("offset"))
    table = grouped.agg(*sketches).select(
        F.concat_ws("_", F.col("slot").cast("string"), F.col("offset").cast("string")).alias(
            "period"
        ),
        *[start.alias("hour")] * settings.hourly,
        *(F.col(f"d{i}").alias(name) for i, name in enumerate(settings.dimensions)),
        *(F.col(f"m{m}").alias(name) for m, name in enumerate(settings.metrics)),
    )
    order = map(quoted, ["period", *settings.dimensions])
    return table.repartition("period").sortWithinPartitions(*order)


def key_types(logs: DataFrame, settings: Settings) -> dict[str, str]:
    """Return each metric's type family. That of a column with only nulls is not known yet."""
    families = (keyed(logs, keys, settings.seed).family for keys in _keys(logs, settings))
    named = zip(settings.metrics, families, strict=True)
    return {name: family for name, family in named if "void" not in family}


def _keys(logs: DataFrame, settings: Settings) -> list[list[Column]]:
    return [
        [_column(logs, f"metrics.{metric}", name) for name in names]
        for metric, names in settings.metrics.items()
    ]


def _label(logs: DataFrame, name: str) -> Column:
    """A dimension is stored as text, so that widening its column changes nothing."""
    column = _column(logs, "dimensions", name)
    kind = logs.select(column).schema[0].dataType
    if not isinstance(kind, _LABELS):
        raise ValueError(
            f"dimensions: {name!r} is of type {kind.simpleString()}. "
            "A dimension must be text, a number, a boolean or a date."
        )
    return column.cast("string")


def _column(logs: DataFrame, key: str, name: str) -> Column:
    try:
        return resolve_column(logs, name)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _filtered(logs: DataFrame, condition: str | None) -> DataFrame:
    if condition is None:
        return logs
    try:
        return logs.where(condition)
    except AnalysisException as error:
        raise ValueError(f"filter: {root_cause(str(error))}") from None
