"""From a name as a person types it to a column."""

import re
from collections.abc import Container, Iterable, Iterator

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, StructType

from sparkdistinct.values.spelling import suggestion

_Path = tuple[str, ...]


def quoted(*parts: str) -> str:
    """Return the name of a column, or of a field in it, as Spark must be given it."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def resolve_column(df: DataFrame, name: str) -> Column:
    """Return the column or nested field of that name, or raise a ValueError with the nearest."""
    return F.col(quoted(*resolve_path(df.schema, name)))


def resolve_path(schema: StructType, name: str) -> _Path:
    """The very name comes first, then the name in Spark's backticks, then either in any case."""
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
                return found[0]
            if found:
                choices = " or ".join(quoted(*path) for path in found)
                raise ValueError(f"The column {name!r} is ambiguous: it may be {choices}.")
    hint = suggestion(name, (".".join(path) for path in paths))
    listed = ", ".join(map(repr, schema.names[:20])) + ", ..." * (len(schema) > 20)
    raise ValueError(f"There is no column {name!r}.{hint} The columns are {listed or 'none'}.")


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
    if isinstance(kind, ArrayType):  # a field of an array of structs is the array of that field
        kind = kind.elementType
    if isinstance(kind, StructType):
        for field in kind:
            yield (*above, field.name)
            yield from _paths(field.dataType, (*above, field.name))
