"""From a name as a person types it to a column."""

import re
from collections.abc import Container, Iterable, Iterator, Sequence

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StructType

from sparkdistinct.values.spelling import suggestion

_Path = tuple[str, ...]

# Spark reads these names as calls when no column has them. Within an expression, such as
# `day < current_date`, the date and the time are meant as calls.
_FUNCTION_NAMES = re.compile(
    r"\b(?:current_|session_)?user\b|(?<=^Column<')current_(?:date|time|timestamp)(?='>$)", re.I
)


def quoted(*parts: str) -> str:
    """Return the name of a column, or of a field in it, as Spark must be given it."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def resolve_column(df: DataFrame, name: str) -> Column:
    """Return the column or nested field of that name, or raise a ValueError with the nearest."""
    return F.col(quoted(*resolve_path(df.schema, name)))


def resolve_path(schema: StructType, name: str) -> _Path:
    """The very name comes first, then the name in Spark's backticks, then either in any case."""
    if schema.names.count(name) == 1:
        return (name,)
    paths = list(_paths(schema, ()))
    unquoted = tuple(
        plain or ticked.replace("``", "`")
        for ticked, plain in re.findall(r"`((?:[^`]|``)*)`|([^.`]+)", name)
    )
    for fold in (str, str.lower):
        for found in (
            [path for path in paths if len(path) == 1 and fold(path[0]) == fold(name)],
            [path for path in paths if fold(".".join(path)) == fold(name)],
            [
                path
                for path in paths
                if "`" in name and fold(quoted(*path)) == fold(quoted(*unquoted))
            ],
        ):
            if len(found) == 1:
                _refuse_field_of_array(schema, found[0])
                return found[0]
            if found:
                choices = " or ".join(quoted(*path) for path in found)
                raise ValueError(f"The column {name!r} is ambiguous: it may be {choices}.")
    raise _no_column(schema, name)


def _refuse_field_of_array(kind: DataType, path: _Path) -> None:
    """Spark would give one array for each row, which would be counted as one value."""
    for depth, name in enumerate(path):
        if not isinstance(kind, StructType):
            array = ".".join(path[:depth])
            raise ValueError(
                f"{array!r} is an array, so {'.'.join(path)!r} has many values in a row. Make a "
                f"row of each item first, with a query such as SELECT inline({array}) FROM ..."
            )
        kind = kind[name].dataType


def _no_column(schema: StructType, name: str) -> ValueError:
    hint = suggestion(name, (".".join(path) for path in _paths(schema, ())))
    listed = ", ".join(map(repr, schema.names[:20])) + ", ..." * (len(schema) > 20)
    return ValueError(f"There is no column {name!r}.{hint} The columns are {listed or 'none'}.")


def checked_expr(df: DataFrame, sql: str) -> Column:
    """Return `F.expr(sql)`, unless Spark would take a missing column in it for a function."""
    column = F.expr(sql)
    _refuse_function_names(df, column, sql)
    return column


def check_columns(df: DataFrame, columns: Sequence[Column]) -> None:
    """Refuse a missing column that Spark would take for a function, such as `user`."""
    for column in columns:
        _refuse_function_names(df, column, str(column))


def _refuse_function_names(df: DataFrame, column: Column, text: str) -> None:
    for name in set(_FUNCTION_NAMES.findall(text)):
        is_strict = df.sparkSession.conf.get("spark.sql.caseSensitive") == "true"
        if name in df.columns or (not is_strict and name.lower() in map(str.lower, df.columns)):
            continue
        # The text may have the name in a string, a field or a call. Only a reference to a column
        # becomes ambiguous beside two columns of that name.
        twins = [F.lit(None).alias(name) for _ in range(2)]  # Spark 3.5 merges one given twice
        try:
            _ = df.select("*", *twins).select(column).schema
        except AnalysisException as error:
            if f"[AMBIGUOUS_REFERENCE] Reference `{name}`" in str(error):
                raise _no_column(df.schema, name) from None


def named_columns(
    df: DataFrame, words: Iterable[str], reserved: Container[str] = ()
) -> list[Column]:
    """Return each column under the name that was typed, with `by_` before a reserved one."""
    return [
        resolve_column(df, name).alias(f"by_{name}" if name.lower() in reserved else name)
        for name in column_names(df, words)
    ]


def column_names(df: DataFrame, words: Iterable[str]) -> list[str]:
    """Return names for `resolve_column`, each once. A word is a comma list unless it is a name."""
    paths = []
    for word in words:
        try:
            paths.append(resolve_path(df.schema, word))
        except ValueError:
            if "," not in word:
                raise
            paths += [resolve_path(df.schema, name.strip()) for name in word.split(",")]
    return [_plainest(df, path) for path in dict.fromkeys(paths)]


def _plainest(df: DataFrame, path: tuple[str, ...]) -> str:
    """Return the name without backticks, unless another column has that name."""
    try:
        is_clear = resolve_path(df.schema, ".".join(path)) == path
    except ValueError:
        is_clear = False
    return ".".join(path) if is_clear else quoted(*path)


def _paths(kind: DataType, above: _Path) -> Iterator[_Path]:
    if isinstance(kind, ArrayType):
        kind = kind.elementType
    if isinstance(kind, StructType):
        for field in kind:
            yield (*above, field.name)
            yield from _paths(field.dataType, (*above, field.name))
