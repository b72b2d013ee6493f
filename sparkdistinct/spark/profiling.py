"""`profile`: every column's distinct count, and the columns by which two tables may join."""

import warnings
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from itertools import product

import pandas as pd
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sketches.bottom_k import BottomK
from sparkdistinct.sketches.building import as_sample, family_of
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.kinds.table import from_bytes, spec_for
from sparkdistinct.sketches.options import DELTA
from sparkdistinct.sketches.sizing import Spec, check_fraction
from sparkdistinct.sketches.sketch import IDENTITY, Sketch
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines import jvm
from sparkdistinct.spark.engines.choice import uses_jvm
from sparkdistinct.spark.frames import spark_frame
from sparkdistinct.spark.hashing import Hasher
from sparkdistinct.spark.options import Engine
from sparkdistinct.spark.passes.each_column import sketch_columns
from sparkdistinct.values.errors import UnsupportedTypeError

_KEY_DELTA = 1e-4  # a true key goes unmarked less often than this
_JOIN_SHARE = 0.9  # real foreign keys have some orphans
_COUNTS = ["column", "type", "rows", "estimate", "lower", "upper", "exact", "likely_key"]
_OVERLAPS = [
    *("table", "column", "found_in", "share", "lower", "upper", "exact"),
    *("distinct", "found_in_distinct", "likely_join"),
]


@dataclass(frozen=True)
class _Profiled:
    name: str
    type: str
    rows: int
    sketch: BottomK
    count: Estimate
    likely_key: bool


def profile(
    df: DataFrame,
    other: DataFrame | None = None,
    *,
    epsilon: float | None = None,
    delta: float | None = None,
    k: int | None = None,
    seed: int = 0,
    engine: Engine = "auto",
) -> pd.DataFrame:
    """Count every column's distinct values in one pass, and mark the likely keys.

    Returns a pandas DataFrame with a row for each column. Given `other` too, it has a row for each
    column whose values are found in a column of the other table, with the likely joins first.

    >>> import sparkdistinct as sd
    >>> orders = spark.range(100).selectExpr("id + 1000 AS order", "id % 7 AS buyer")
    >>> sd.profile(orders)[["column", "estimate", "likely_key"]]
      column  estimate  likely_key
    0  order       100        True
    1  buyer         7       False
    >>> sd.profile(orders, spark.range(10))[["table", "column", "found_in", "share", "likely_join"]]
        table column found_in  share  likely_join
    0   first  buyer       id    1.0         True
    1  second     id    buyer    0.7        False
    """
    spec = profile_spec(epsilon=epsilon, delta=delta, k=k, seed=seed)
    delta = DELTA if delta is None else delta
    tables = [_batch(table) for table in ([df] if other is None else [df, other])]
    first = _profile_columns(tables[0], spec, delta, engine)
    if other is None:
        counts = [(c.name, c.type, c.rows, *astuple(c.count), c.likely_key) for c in first]
        return pd.DataFrame(counts, columns=_COUNTS)
    second = _profile_columns(tables[1], spec, delta, engine)
    overlaps = [
        *_overlaps("first", first, second, delta),
        *_overlaps("second", second, first, delta),
    ]
    # Small integers lie within any range of ids, so more values are the better evidence.
    order = ["likely_join", "lower", "distinct"]
    found = pd.DataFrame(overlaps, columns=_OVERLAPS)
    return found.sort_values(order, ascending=False, ignore_index=True)


def profile_spec(
    *, epsilon: float | None = None, delta: float | None = None, k: int | None = None, seed: int = 0
) -> Spec:
    """Check the keywords. Beside `k`, `delta` sets only the bounds."""
    if delta is not None:
        check_fraction("delta", delta)
    sizes = {"epsilon": epsilon, "delta": delta if k is None else None, "k": k, "seed": seed}
    return spec_for(IDENTITY.method, sizes)


def _batch(table: DataFrame) -> DataFrame:
    table = spark_frame(table)
    if table.isStreaming:
        raise ValueError("A stream cannot be profiled. Read its source as a batch DataFrame.")
    return table


def _profile_columns(df: DataFrame, spec: Spec, delta: float, engine: Engine) -> list[_Profiled]:
    accelerated = uses_jvm(df.sparkSession, engine)
    # Names may repeat or hold any character, so the columns are taken by position.
    fields = {f"column{place}": field for place, field in enumerate(df.schema)}
    df = df.toDF(*fields)
    for name in _uncountable(df, spec, accelerated):
        field = fields.pop(name)
        warnings.warn(
            f"The column {field.name} is left out, because values of type "
            f"{field.dataType.simpleString()} cannot be counted. Cast it to string to include it.",
            stacklevel=3,
        )
    if not fields:
        return []
    columns = [F.col(name) for name in fields]
    rows, sketches = (_sketch_in_jvm if accelerated else sketch_columns)(df, columns, spec)
    return [
        _profiled(field.name, field.dataType.simpleString(), rows, sketch, delta)
        for field, sketch in zip(fields.values(), sketches, strict=True)
    ]


def _uncountable(df: DataFrame, spec: Spec, accelerated: bool) -> Iterator[str]:
    for field in df.schema:
        if isinstance(field.dataType, T.NumericType) or field.dataType == T.StringType():
            continue  # asking Spark about each of hundreds of columns would take seconds
        try:
            if accelerated:
                _ = df.agg(_sketch_column(df, F.col(field.name), spec)).schema
            else:
                Hasher(df.sparkSession, spec.seed).of(F.col(field.name), field.dataType)
        except (AnalysisException, UnsupportedTypeError):
            yield field.name


def _sketch_column(df: DataFrame, column: Column, spec: Spec) -> Column:
    return jvm.column(df.sparkSession, Call(f"{spec.method}_sketch", "sketch", spec), [column])


def _sketch_in_jvm(df: DataFrame, columns: list[Column], spec: Spec) -> tuple[int, list[Sketch]]:
    sketches = (_sketch_column(df, column, spec) for column in columns)
    rows, *found = df.agg(F.count("*"), *sketches).collect()[0]
    return rows, [from_bytes(data) for data in found]


def _profiled(name: str, type: str, rows: int, sketch: Sketch, delta: float) -> _Profiled:
    found = sketch.interval(delta)
    # No column has more values than rows.
    value, lower, upper = (min(n, rows) for n in (found.value, found.lower, found.upper))
    likely_key = 0 < rows <= sketch.interval(_KEY_DELTA).upper
    count = Estimate(value, lower, upper, found.exact)
    return _Profiled(name, type, rows, as_sample(sketch), count, likely_key)


def _overlaps(
    table: str, columns: list[_Profiled], targets: list[_Profiled], delta: float
) -> Iterator[tuple[object, ...]]:
    for column, target in product(columns, targets):
        if family_of(column.sketch) != family_of(target.sketch) or column.count.upper == 0:
            continue
        share = column.sketch.share(target.sketch, delta)
        # A few values may all miss the sample of a huge key. That rules out no join.
        undecided = target.likely_key and share.upper >= _JOIN_SHARE
        if share.value > 0 or undecided:
            likely = target.likely_key and share.value >= _JOIN_SHARE
            sizes = (column.count.value, target.count.value)
            yield (table, column.name, target.name, *astuple(share), *sizes, likely)
