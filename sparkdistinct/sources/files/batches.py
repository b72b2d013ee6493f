"""Files that Spark can read with one schema and one set of options."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import Column
from pyspark.sql.types import DataType, StructType


@dataclass(frozen=True)
class Batch:
    format: str
    files: list[str]
    stored: StructType  # what Spark is told to read
    options: dict[str, Any] = field(default_factory=dict)
    # The table's columns, from the stored ones, where they are not simply those.
    columns: dict[str, Column] | None = None
    keep: Column | None = None
    # Columns that are read as text, but hold only values of this type.
    plain_types: dict[str, DataType] = field(default_factory=dict)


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
