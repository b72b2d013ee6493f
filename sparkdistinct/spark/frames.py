"""From the frame and columns that a caller passes to the plain ones that the routes take."""

from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.runtime.column_text import is_star


def spark_frame(given: Any) -> DataFrame:
    """Accept a Spark DataFrame or a pandas-on-Spark one, whose named index becomes columns."""
    kinds = {f"{kind.__module__}.{kind.__name__}" for kind in type(given).__mro__}
    if "pyspark.pandas.frame.DataFrame" in kinds:
        levels = list(given.index.names)
        named = all(isinstance(name, str) and name not in given.columns for name in levels)
        given = given.spark.frame(index_col=levels if named else None)
    elif not hasattr(type(given), "sparkSession"):
        package = ".".join(type(given).__module__.split(".")[:2]).removesuffix(".core")
        raise ValueError(
            f"Expected a Spark DataFrame, but got {package}.{type(given).__name__}. "
            "For local data, use sd.KmvSketch().update(values)."
        )
    frame: DataFrame = given
    return frame


def expand_stars(
    df: DataFrame, columns: list[Column], by: list[Column]
) -> tuple[DataFrame, list[Column], list[Column]]:
    """Return the same three, with no star. Names may repeat, so columns are taken by position."""
    if not any(map(is_star, [*columns, *by])):
        return df, columns, by
    labels, chosen = df.select(*by).columns, df.select(*by, *columns)
    places = [f"column{i}" for i in range(len(chosen.columns))]
    groups = [F.col(place).alias(label) for place, label in zip(places, labels, strict=False)]
    return chosen.toDF(*places), [F.col(place) for place in places[len(labels) :]], groups
