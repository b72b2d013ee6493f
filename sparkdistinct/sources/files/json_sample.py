"""Reads a few columns of JSON lines with the types that the first lines suggest."""

import json
from collections.abc import Collection

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_groups import FileGroup, Load, loader
from sparkdistinct.sources.files.formats import Coding, heads
from sparkdistinct.sources.files.json_files import (
    OPTIONS,
    check_json_length,
    is_flat,
    may_hold_more,
    values_of,
)
from sparkdistinct.sources.files.text import (
    TEXT,
    UNPARSED,
    is_garbled,
    naming_the_file,
    read_text,
    unless,
)
from sparkdistinct.sources.source import LogFile
from sparkdistinct.spark.names import quoted

# For each type in the sample: its type in Spark, and the test of a value that would change that.
_KINDS: dict[type, tuple[T.DataType | None, str]] = {
    int: (T.LongType(), "NOT {0} <=> CAST(try_cast({0} AS bigint) AS string)"),
    bool: (T.BooleanType(), "{0} NOT IN ('true', 'false')"),
    str: (
        None,
        "ascii({0}) IN (91, 123) OR {0} LIKE '%.%' AND try_cast({0} AS double) IS NOT NULL",
    ),
}


def sampled_groups(
    spark: SparkSession, files: list[LogFile], encoding: str | None, columns: Collection[str]
) -> list[FileGroup]:
    """Return nothing unless each column is a top-level key with values of one simple type."""
    seen: dict[str, set[type]] = {name: set() for name in columns}
    for head in heads(spark, files, encoding):
        if head.coding != Coding():
            return []
        try:
            for record in map(json.loads, filter(str.strip, head.text.split("\n")[:-1][:100])):
                for name in seen.keys() & record.keys():
                    seen[name] |= {type(record[name])} - {type(None)}
        except (ValueError, AttributeError, RecursionError):
            return []
        check_json_length(spark, head, one_piece=False)
    if not all(len(kinds) == 1 and kinds <= _KINDS.keys() for kinds in seen.values()):
        return []
    lines = read_text(spark, loader(spark, files), Coding())
    with naming_the_file():
        if not lines.where(_misleads(spark, columns)).isEmpty():
            return []
    kinds = {name: _KINDS[kind] for name, (kind,) in seen.items()}
    schema = T.StructType([T.StructField(name, T.StringType()) for name in kinds])
    tests = [test.format(quoted(name)) for name, (_, test) in kinds.items()]
    plain = {name: kind for name, (kind, _) in kinds.items() if kind}

    def rows(load: Load) -> DataFrame:
        found = load("json", T.StructType([*schema]).add(UNPARSED, "string"), OPTIONS)
        return unless(found, F.expr(" OR ".join([f"{UNPARSED} IS NOT NULL", *tests])))

    return [FileGroup(files, schema, rows, (), plain)]


def _misleads(spark: SparkSession, columns: Collection[str]) -> Column:
    """What Spark's reader would pass over: bad bytes, a second object, or a key in another case."""
    line = F.col(TEXT)
    is_plain, is_odd = is_flat(), may_hold_more() & ~F.size(values_of(line)).eqNullSafe(1)
    for name in columns:
        key = json.dumps(name, ensure_ascii=False)
        is_plain &= line.contains(f"{key}:")
        is_odd |= F.lower(F.replace(line, F.lit(key), F.lit(""))).contains(key.lower())
    return is_garbled(spark, Coding()) | ~is_plain & (F.trim(line) != "") & is_odd
