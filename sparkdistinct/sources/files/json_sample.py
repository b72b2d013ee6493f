"""Reads a few columns of JSON lines in one pass, with the types that the first lines suggest."""

import json
from collections.abc import Collection
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_groups import FileGroup, Load
from sparkdistinct.sources.files.formats import Coding, heads
from sparkdistinct.sources.files.json_files import (
    OPTIONS,
    check_json_length,
    may_hold_more,
    values_of,
)
from sparkdistinct.sources.files.text import TEXT, UNPARSED, is_garbled, parsed, read_text, unless
from sparkdistinct.sources.source import LogFile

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
    kinds = {name: _KINDS[kind] for name, (kind,) in seen.items()}
    schema = T.StructType([T.StructField(name, T.StringType()) for name in kinds])
    tests = {name: test for name, (_, test) in kinds.items()}
    plain = {name: kind for name, (kind, _) in kinds.items() if kind}
    return [FileGroup(files, schema, partial(_rows, spark, schema, tests), (), plain)]


def _rows(
    spark: SparkSession, schema: T.StructType, tests: dict[str, str], load: Load
) -> DataFrame:
    line, names = F.col(TEXT), [f"sparkdistinct_{place}" for place in range(len(schema))]
    record = F.from_json(line, T.StructType([*schema]).add(UNPARSED, "string"), OPTIONS)
    rows = parsed(read_text(spark, load, Coding()).where(F.trim(line) != ""), record)
    rows = rows.toDF(*names, *rows.columns[len(names) :])
    is_odd = F.col(UNPARSED).isNotNull() | is_garbled(spark, Coding())
    is_odd |= may_hold_more() & ~F.size(values_of(line)).eqNullSafe(1)
    for name, (key, test) in zip(names, tests.items(), strict=True):
        spelled = json.dumps(key, ensure_ascii=False)
        others = F.lower(F.replace(line, F.lit(spelled), F.lit("")))
        is_odd |= F.when(F.isnull(name), others.contains(spelled.lower())).otherwise(
            F.expr(test.format(name))
        )
    return unless(rows, is_odd)
