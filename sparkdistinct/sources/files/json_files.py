"""JSON lines: every line is checked, and every value is read as it is written."""

from functools import partial

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.batches import Batch, by_schema
from sparkdistinct.sources.files.formats import head, reader
from sparkdistinct.sources.files.lines import example, excerpt, is_not_utf8, read_lines
from sparkdistinct.sources.files.paths import from_metadata, shown
from sparkdistinct.spark.runtime.error_causes import root_cause

_MAX_DEPTH = 40
_UNPARSED = "sparkdistinct_unparsed"


def json_batches(spark: SparkSession, files: list[str]) -> list[Batch]:
    head(spark, files[0])  # names an archive for what it is
    line = F.col("line")
    # Spark would read the first of two objects on a line, and drop the second without a word.
    _refuse(read_lines(spark, files), ~line.rlike(_one_value()) | is_not_utf8(line))
    return [
        Batch(
            "json",
            some,
            T.StructType([T.StructField(f.name, _as_text(f.dataType)) for f in schema]),
            {"mode": "FAILFAST", "columnNameOfCorruptRecord": _UNPARSED},
            plain_types={
                f.name: f.dataType
                for f in schema
                if isinstance(f.dataType, T.LongType | T.BooleanType)
            },
        )
        for schema, some in by_schema(files, partial(_infer, spark))
        if len(schema)
    ]


def _one_value() -> str:
    """Return a pattern for a blank line, or one whose first bracket closes at its end."""
    flat = r'[^\[\]{}"]++|"(?:[^"\\]++|\\.)*+"'
    inside = f"(?:{flat})*+"
    for _ in range(_MAX_DEPTH - 1):
        inside = rf"(?:{flat}|[\[{{]{inside}[\]}}])*+"
    return rf"\A\s*+(?:[\[{{]{inside}[\]}}]\s*+)?\z"


def _infer(spark: SparkSession, files: list[str]) -> T.StructType | None:
    try:
        inferring = reader(spark, "json").option("columnNameOfCorruptRecord", _UNPARSED)
        schema = inferring.load(files).schema
    except AnalysisException as error:
        if "COLUMN_ALREADY_EXISTS" not in str(error):
            raise
        if len(files) > 1:
            return None
        raise ValueError(
            f"{shown(files[0])} has keys that repeat, or differ only in case. Set "
            f"spark.sql.caseSensitive=true to keep the latter apart. {root_cause(str(error))}"
        ) from error
    if _UNPARSED in schema.names:
        options = {"columnNameOfCorruptRecord": _UNPARSED}
        parsed = F.from_json("line", f"array<struct<{_UNPARSED}: string>>", options)
        _refuse(read_lines(spark, files), parsed.isNull() & F.col("line").rlike(r"\S"))
        raise ValueError(f"A line in {shown(files[0])}, or in a file beside it, is no JSON object.")
    return schema


def _refuse(lines: DataFrame, is_bad: Column) -> None:
    line = F.col("line")
    found = lines.where(is_bad).limit(1).groupBy("file")
    for file, text, undecodable in found.agg(
        example(line, F.lit(True)), F.max(is_not_utf8(line))
    ).collect():
        name = shown(from_metadata(file))
        if undecodable or b"\0" in text:
            raise ValueError(f"{name} is not UTF-8, as JSON must be. Convert it with iconv.")
        raise ValueError(
            f"{name} has a line that is not one whole JSON object: {excerpt(text)}. Mend or remove "
            "it. If the file is one indented document, convert it with jq -c '.[]'."
        )


def _as_text(kind: T.DataType) -> T.DataType:
    """A float among long ids would make Spark round them all."""
    if isinstance(kind, T.StructType):
        return T.StructType([T.StructField(f.name, _as_text(f.dataType)) for f in kind])
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(_as_text(kind.elementType))
    return T.StringType()
