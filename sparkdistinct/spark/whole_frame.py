"""The functions that take a whole DataFrame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

from pyspark.sql import DataFrame

from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.fresh_coins import DOES_NOT_MERGE
from sparkdistinct.sketches.kinds.table import METHODS, kind_of, spec_for
from sparkdistinct.sketches.options import DELTA, Options
from sparkdistinct.sketches.sizing import Spec, check_choice, check_fraction
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark import exact, routes
from sparkdistinct.spark.call import ColumnOrName, to_columns
from sparkdistinct.spark.columns import is_fresh
from sparkdistinct.spark.engines.interface import RESULT_COLUMNS as RESULT_COLUMNS
from sparkdistinct.spark.frames import expand_stars, spark_frame
from sparkdistinct.spark.names import check_columns
from sparkdistinct.spark.options import Coins, Engine

if TYPE_CHECKING:
    from typing_extensions import Unpack

Columns: TypeAlias = ColumnOrName | Sequence[ColumnOrName]
COUNT_METHODS = (*METHODS, exact.METHOD)


def sketch(
    df: DataFrame,
    *cols: Columns,
    col: Columns | None = None,
    method: str = "kmv",
    coins: Literal["shared"] = "shared",
    engine: Engine = "auto",
    **options: Unpack[Options],
) -> Sketch:
    """Sketch each partition, and return the merged sketch on the driver.

    It needs no jar: without one, or with `engine="pandas"`, a short pilot read bounds the hashes
    that matter, and only those reach Python. The bytes are the same either way.

    >>> import sparkdistinct as sd
    >>> sd.sketch(spark.range(1000), "id", method="cvm")
    <CvmSketch(k=9604, seed=0) of exactly 1,000 distinct values>
    """
    if is_fresh(method, coins, "auto"):
        raise ValueError(DOES_NOT_MERGE)
    df, columns, _ = expand_stars(spark_frame(df), to_columns(cols, col), [])
    check_columns(df, columns)
    return routes.sketch(df, columns, spec_for(method, options), engine)


@overload
def count_distinct(
    df: DataFrame,
    *cols: Columns,
    col: Columns | None = None,
    by: None = None,
    method: str = ...,
    coins: Coins = ...,
    engine: Engine = ...,
    **options: Unpack[Options],
) -> Estimate: ...


@overload
def count_distinct(
    df: DataFrame,
    *cols: Columns,
    col: Columns | None = None,
    by: Columns,
    method: str = ...,
    coins: Coins = ...,
    engine: Engine = ...,
    **options: Unpack[Options],
) -> DataFrame: ...


def count_distinct(
    df: DataFrame,
    *cols: Columns,
    col: Columns | None = None,
    by: Columns | None = None,
    method: str = "cvm",
    coins: Coins = "shared",
    engine: Engine = "auto",
    **options: Unpack[Options],
) -> Estimate | DataFrame:
    """Count distinct values, with bounds that miss the truth with probability `delta`.

    Returns an `Estimate`; or with `by`, a DataFrame of the group columns, then `estimate`, `lower`,
    `upper` and `exact`. Like `sketch`, it scales without the jar. `coins="fresh"` runs Knuth's
    hash-free Algorithm D in each partition, and reads the data twice. `method="exact"` counts with
    `exact_distinct`, and takes no accuracy.

    >>> import sparkdistinct as sd
    >>> visits = spark.range(100).selectExpr("id % 2 AS page", "id % 10 AS user")
    >>> sd.count_distinct(visits, "user")
    Estimate(value=10, lower=10, upper=10, exact=True)
    >>> sd.count_distinct(visits, "user", by="page").orderBy("page").first()
    Row(page=0, estimate=5, lower=5, upper=5, exact=True)
    """
    df, columns, fresh = spark_frame(df), to_columns(cols, col), is_fresh(method, coins, engine)
    asked = options.get("delta")
    delta = DELTA if asked is None else check_fraction("delta", asked)
    spec = spec_to_count(method, options, fresh=fresh)
    df, columns, groups = expand_stars(df, columns, [] if by is None else to_columns((by,)))
    check_columns(df, [*columns, *groups])
    for name in df.select(*groups).columns if groups else []:
        if name.lower() in RESULT_COLUMNS:
            raise ValueError(f"The group column {name} has the name of a result column. Alias it.")
    if spec is None:
        return exact.count(df, columns, groups, engine)
    return routes.count(df, columns, groups, spec, delta, fresh=fresh, engine=engine)


def spec_to_count(method: str, options: Mapping[str, Any], *, fresh: bool) -> Spec | None:
    """Check the keywords of `count_distinct`. Return its sketch, or None for an exact count."""
    check_choice("method", method, COUNT_METHODS)
    if method == exact.METHOD:
        exact.check_options(options)
        return None
    if any(options.get(size) is not None for size in ("k", "copies", "groups", "rsd")):
        options = {**options, "delta": None}  # it still sets the interval, so it is no conflict
    spec = spec_for(method, options, fresh=fresh)
    return kind_of(spec).for_counting(spec)
