"""The Columns that count or sketch values: `approx_distinct_<kind>` and `<kind>_sketch`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from pyspark.sql import Column

from sparkdistinct.sketches.fresh_coins import DOES_NOT_MERGE
from sparkdistinct.sketches.kinds.table import KINDS
from sparkdistinct.sketches.options import Options
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.spark.call import Call, ColumnOrName, to_columns
from sparkdistinct.spark.engines import pandas_engine
from sparkdistinct.spark.engines.choice import build, check_engine
from sparkdistinct.spark.functions import OF_VALUES, OfValues
from sparkdistinct.spark.options import Coins, Engine
from sparkdistinct.spark.runtime.sessions import current_session

if TYPE_CHECKING:
    from typing_extensions import Unpack

_COUNT_DOC = """Count distinct values, or distinct tuples, with {title}. Null is skipped.

The count is within `epsilon=0.02` in all but `delta=0.05` of runs.{note}

>>> import sparkdistinct as sd
>>> spark.range(10).agg(sd.{name}("id")).collect()
[Row({name}(id)=10)]
"""
_SKETCH_DOC = """Build a {title} sketch of each group, as binary: store it, merge it, ask it.{note}

>>> import sparkdistinct as sd
>>> sd.from_bytes(spark.range(10).agg(sd.{name}("id", rsd=0.05)).first()[0]).estimate()
10
"""
_FRESH_NOTE = """

With `coins="shared"` it is the same estimator as `approx_distinct_kmv`. With `coins="fresh"` it is
Knuth's Algorithm D as published, in a Pandas UDAF, which is far slower."""
_EXACT_NOTE = "\n\nIt is exact while the sketch has room for every value."
_VALUES_NOTE = "\n\nIt holds a sample of the raw keys."


class ColumnOfValues(Protocol):
    def __call__(
        self,
        *cols: ColumnOrName,
        col: ColumnOrName | None = None,
        coins: Coins = "shared",
        engine: Engine = "auto",
        **options: Unpack[Options],
    ) -> Column:
        """Count or sketch the distinct values, or distinct tuples, of each group."""


def is_fresh(method: str, coins: str, engine: str) -> bool:
    check_choice("coins", coins, ("shared", "fresh"))
    check_engine(engine)
    able = next(kind for kind in KINDS.values() if kind.has_fresh_coins)
    if coins == "fresh" and not (method in KINDS and KINDS[method].has_fresh_coins):
        raise ValueError(
            f'coins="fresh" belongs to {able.title}, not {method}. Pass method="{able.name}".'
        )
    if coins == "fresh" and engine == "jvm":
        raise ValueError('coins="fresh" can be finished only in Python. Drop engine="jvm".')
    return coins == "fresh"


def _call(function: OfValues, options: Mapping[str, Any]) -> Call:
    spec = function.kind.spec(options)
    counts = function.operation == "count"
    return Call(
        function.name, function.operation, function.kind.for_counting(spec) if counts else spec
    )


def _column_function(function: OfValues) -> ColumnOfValues:
    kind, counts = function.kind, function.operation == "count"

    def column(
        *cols: ColumnOrName,
        col: ColumnOrName | None = None,
        coins: Coins = "shared",
        engine: Engine = "auto",
        **options: Unpack[Options],
    ) -> Column:
        columns = to_columns(cols, col)
        if not is_fresh(kind.name, coins, engine if counts else "auto"):
            return build(_call(function, options), columns, engine)
        if not counts:
            raise ValueError(DOES_NOT_MERGE)
        return pandas_engine.fresh_count(current_session(), kind.spec(options, fresh=True), columns)

    note = _VALUES_NOTE * kind.keeps_values
    if counts:
        note = _EXACT_NOTE * kind.counts_exactly + _FRESH_NOTE * kind.has_fresh_coins
    column.__name__ = column.__qualname__ = function.name
    column.__doc__ = (_COUNT_DOC if counts else _SKETCH_DOC).format(
        name=function.name, title=kind.title, note=note
    )
    return column


_COLUMNS = {name: _column_function(function) for name, function in OF_VALUES.items()}


def __getattr__(name: str) -> ColumnOfValues:
    if name not in _COLUMNS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _COLUMNS[name]
