"""Files that can be read with one schema and one set of options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql.types import DataType, StructType

from sparkdistinct.sources.files.file_system import reader

# Loads some files, given a format, a schema and options. It may add the columns of their folders.
Load: TypeAlias = Callable[[str, StructType, Mapping[str, Any]], DataFrame]


@dataclass(frozen=True)
class Batch:
    files: list[str]
    schema: StructType
    # If its rows no longer come straight from a scan, they must have the column `FILE`.
    rows: Callable[[Load], DataFrame]
    # The columns of `schema`, from those of `rows`, where they are not simply those.
    columns: dict[str, Column] | None = None
    # Columns that are read as text, but hold only values of this type.
    plain_types: dict[str, DataType] = field(default_factory=dict)


def scanned(format: str, schema: StructType, **options: Any) -> Callable[[Load], DataFrame]:
    return lambda load: load(format, schema, options)


def loader(spark: SparkSession, files: list[str]) -> Load:
    return lambda format, schema, options: (
        reader(spark, format).options(**options).schema(schema).load(files)
    )


def by_schema(
    files: list[str], infer: Callable[[list[str]], StructType | None]
) -> list[tuple[StructType, list[str]]]:
    """Group the files. `infer` returns None for files that share no schema, and raises for one.

    Schemas change rarely and names sort by time, so halving finds each change in a few steps.
    """
    groups: dict[str, tuple[StructType, list[str]]] = {}
    waiting = [files]
    while waiting:
        some = waiting.pop()
        if (schema := infer(some)) is None:
            waiting += [some[len(some) // 2 :], some[: len(some) // 2]]
        else:
            groups.setdefault(schema.json(), (schema, []))[1].extend(some)
    return list(groups.values())
