"""Files that can be read with one schema and one set of options."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import DataType, StructType

from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.sources.source import LogFile

# Loads some files, given a format, a schema and options. It may add the columns of their folders.
Load: TypeAlias = Callable[[str, StructType, Mapping[str, Any]], DataFrame]


class FileGroup(NamedTuple):
    files: list[LogFile]
    schema: StructType
    # Its first columns are those of `schema`, under any names. It keeps the others of `Load`.
    rows: Callable[[Load], DataFrame]
    numbers: Collection[tuple[str, ...]] = ()  # the fields of text in which 101.0 is 101
    plain_types: Mapping[str, DataType] = {}  # columns of text that hold only values of this type
    # Names of fields that a file is known to have, in lower case. `schema` is that of them all.
    known: Mapping[LogFile, frozenset[str]] = {}


def scanned(format: str, schema: StructType, **options: Any) -> Callable[[Load], DataFrame]:
    return lambda load: load(format, schema, options)


def loader(spark: SparkSession, files: list[LogFile]) -> Load:
    return lambda format, schema, options: (
        reader(spark, format).options(**options).schema(schema).load([f.path for f in files])
    )


def by_schema(
    files: list[LogFile], infer: Callable[[list[LogFile]], StructType | None]
) -> list[tuple[StructType, list[LogFile]]]:
    """Group the files. `infer` returns None for files that share no schema, and raises for one.

    Schemas change rarely and names sort by time, so halving finds each change in a few steps.
    """
    groups: dict[str, tuple[StructType, list[LogFile]]] = {}
    waiting = [files]
    while waiting:
        some = waiting.pop()
        if (schema := infer(some)) is None:
            waiting += [some[len(some) // 2 :], some[: len(some) // 2]]
        else:
            groups.setdefault(schema.json(), (schema, []))[1].extend(some)
    return list(groups.values())
