"""Makes a Pandas UDAF into a Column that has a readable name and still goes everywhere."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd
from pyspark import util
from pyspark.sql import Column
from pyspark.sql.pandas.functions import pandas_udf

_HAS_ITERATOR_FORM = hasattr(
    getattr(util, "PythonEvalType", None), "SQL_GROUPED_AGG_PANDAS_ITER_UDF"
)


def udaf_column(
    aggregate: Callable[[Iterable[tuple[pd.Series, ...]]], Any],
    returns: str,
    inputs: list[Column],
    name: str,
) -> Column:
    """`aggregate` takes a group as batches, each with a Series for every input."""

    def whole(*batch: pd.Series) -> Any:
        return aggregate([batch])

    def streamed(batches: Iterator[tuple[pd.Series, ...]]) -> Any:
        return aggregate(b if isinstance(b, tuple) else (b,) for b in batches)

    udf: Any = pandas_udf
    return _named(
        udf(whole, returns)(*inputs),
        udf(streamed, returns)(*inputs) if _HAS_ITERATOR_FORM else None,
        name,
    )


def _named(whole: Column, streamed: Column | None, name: str) -> Column:
    """Spark takes no window over an alias, and takes the iterator form, which keeps a large group
    out of memory, only as the one aggregate of a query. So choose the form where it is used."""
    aliased = whole.alias(name)

    class UdafColumn(type(aliased)):  # type: ignore[misc]
        def over(self, window: Any) -> Column:
            return whole.over(window)

        def alias(self, *alias: str, **options: Any) -> Column:
            if len(alias) == 1 and not options:
                return _named(whole, streamed, alias[0])
            return whole.alias(*alias, **options)

        @property
        def _jc(self) -> Any:
            if "_jc" not in vars(aliased):
                return aliased._jc  # Spark Connect: raises what its own Column raises
            user = sys._getframe(1)
            alone = user.f_code.co_name == "agg" and len(user.f_locals.get("exprs", ())) == 1
            return (streamed.alias(name) if alone and streamed is not None else aliased)._jc

    made: Column = object.__new__(UdafColumn)
    vars(made).update(vars(aliased))
    return made
