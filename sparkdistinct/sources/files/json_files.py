"""JSON: every object is checked, and every value is read as it is written."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.batches import Batch, Load, by_schema, loader, scanned
from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.sources.files.formats import HEAD_BYTES, head
from sparkdistinct.sources.files.lines import example, excerpt, is_not_utf8, read_lines
from sparkdistinct.sources.files.paths import from_metadata, parts, shown
from sparkdistinct.sources.files.pieces import TEXT, parsed, read_pieces
from sparkdistinct.sources.source import FILE
from sparkdistinct.spark.runtime.error_causes import root_cause
from sparkdistinct.spark.runtime.error_classes import error_classes
from sparkdistinct.spark.runtime.json_schema import infer_json_schema

_MAX_DEPTH = 40
_UNPARSED = "sparkdistinct_unparsed"
_OPTIONS = {"mode": "FAILFAST", "columnNameOfCorruptRecord": _UNPARSED}

_STRING = r'"(?:[^"\\]++|\\.)*+"'


def _inside_brackets() -> str:
    flat = rf'[^\[\]{{}}"]++|{_STRING}'
    inside = f"(?:{flat})*+"
    for _ in range(_MAX_DEPTH - 1):
        inside = rf"(?:{flat}|[\[{{]{inside}[\]}}])*+"
    return inside


_OBJECT = rf"\{{{_inside_brackets()}\}}"
_ONE_VALUE = rf"\A\s*+(?:[\[{{]{_inside_brackets()}[\]}}]\s*+)?\z"
_JOINED_OBJECTS = rf"\A\s*+(?:{_OBJECT}\s*+)*+\z"
_LEADING_OBJECTS = rf"\A(?:[\s,\[\]\ufeff]++|{_OBJECT})*+"
_NEXT_FRACTION = rf'\G((?:{_STRING}|[^"\d-]++|-?\d++(?![.eE]))*+)(-?\d[-+\d.eE]*+)'


def json_batches(spark: SparkSession, files: list[str]) -> list[Batch]:
    """Most files have an object on each line, and Spark's own reader takes those."""
    head(spark, files[0])  # names an archive for what it is
    line = F.col("line")
    # Spark would read the first of two objects on a line, and drop the second without a word.
    odd = read_lines(spark, files).where(~line.rlike(_ONE_VALUE) | is_not_utf8(line))
    found = odd.groupBy("file").agg(F.bool_and(line.rlike(_JOINED_OBJECTS))).collect()
    by_line = {parts(from_metadata(uri)): is_joined for uri, is_joined in found}
    plain = [file for file in files if parts(file) not in by_line]
    batches = [
        _batch(some, schema, scanned("json", _as_text(schema), **_OPTIONS))
        for schema, some in (by_schema(plain, partial(_infer, spark, None)) if plain else ())
    ]
    others = [file for file in files if parts(file) in by_line]
    kinds: dict[tuple[bool, bool], list[str]] = {}
    with ThreadPoolExecutor(8) as pool:
        for file, start in zip(others, pool.map(partial(head, spark), others), strict=True):
            whole = not (start.packed or by_line[parts(file)]) and _may_span_lines(start.start)
            kinds.setdefault((whole, start.packed), []).append(file)
    for (whole, packed), some in kinds.items():
        pieces = partial(read_pieces, whole=whole, packed=packed, cut_at=rb"\}\r?\n(?=\{)")
        batches += _cut_into_objects(spark, some, pieces)
    return [batch for batch in batches if len(batch.schema)]


def _may_span_lines(start: bytes) -> bool:
    """A long file of JSON lines with a broken one must not be loaded whole to say so."""
    return len(start) < HEAD_BYTES or not start.lstrip().partition(b"\n")[0].rstrip().endswith(b"}")


def _cut_into_objects(
    spark: SparkSession, files: list[str], pieces: Callable[[Load], DataFrame]
) -> list[Batch]:
    """Read objects that share a line, as Firehose joins them, or that span several."""
    _check_pieces(pieces(loader(spark, files)))

    def objects(load: Load) -> DataFrame:
        each = F.regexp_extract_all(F.col(TEXT), F.lit(_OBJECT), 0)
        return pieces(load).withColumn(TEXT, F.explode(each))

    def rows(schema: T.StructType, load: Load) -> DataFrame:
        # In quotes, a fraction keeps its spelling. from_json would round it to a double.
        text = F.regexp_replace(TEXT, _NEXT_FRACTION, '$1"$2"')
        return parsed(objects(load), F.from_json(text, _as_text(schema), _OPTIONS))

    groups = by_schema(files, partial(_infer, spark, objects))
    return [_batch(some, schema, partial(rows, schema)) for schema, some in groups]


def _check_pieces(pieces: DataFrame) -> None:
    text = F.col(TEXT)
    rest = F.regexp_replace(text, _LEADING_OBJECTS, "")
    is_unclosed = text.rlike(r"\A[\s\ufeff]*+\[") & ~text.rlike(r"\]\s*+\z")
    wrong = (
        F.when(is_not_utf8(text) | text.contains("\0"), F.lit("\0"))
        .when(rest != "", rest)
        .when(is_unclosed, F.substring(text, -60, 60))
    )
    _refuse(pieces.select(F.col(FILE).alias("file"), wrong.alias("line")), F.col("line") != "")


def _batch(files: list[str], schema: T.StructType, rows: Callable[[Load], DataFrame]) -> Batch:
    plain = {f.name: f.dataType for f in schema if f.dataType in (T.LongType(), T.BooleanType())}
    return Batch(files, _as_text(schema), rows, plain_types=plain)


def _infer(
    spark: SparkSession, objects: Callable[[Load], DataFrame] | None, files: list[str]
) -> T.StructType | None:
    if objects is None:
        lines = read_lines(spark, files)
    else:
        lines = objects(loader(spark, files)).select(FILE, TEXT).toDF("file", "line")
    try:
        if objects is None:
            inferring = reader(spark, "json").option("columnNameOfCorruptRecord", _UNPARSED)
            schema = inferring.load(files).schema
        else:
            schema = infer_json_schema(lines.select("line"), _UNPARSED)
    except AnalysisException as error:
        if "COLUMN_ALREADY_EXISTS" not in error_classes(error):
            raise
        if len(files) > 1:
            return None
        raise ValueError(
            f"{shown(files[0])} has keys that repeat, or differ only in case. Set "
            f"spark.sql.caseSensitive=true to keep the latter apart. {root_cause(str(error))}"
        ) from error
    if _UNPARSED in schema.names:
        options = {"columnNameOfCorruptRecord": _UNPARSED}
        array = F.from_json("line", f"array<struct<{_UNPARSED}: string>>", options)
        _refuse(lines, array.isNull() & F.col("line").rlike(r"\S"))
        raise ValueError(f"A line in {shown(files[0])}, or in a file beside it, is no JSON object.")
    return schema


def _refuse(lines: DataFrame, is_bad: Column) -> None:
    found = lines.where(is_bad).limit(1).groupBy("file")
    for file, text in found.agg(example(F.col("line"), F.lit(True))).collect():
        name, start = shown(from_metadata(file)), excerpt(b" ".join(text.split()))
        if b"\0" in text:
            raise ValueError(f"{name} is not UTF-8, as JSON must be. Convert it with iconv.")
        raise ValueError(
            f"{name} has text that is not one whole JSON object: {start}. "
            "If the file is cut short, copy it again; otherwise mend that place."
        )


def _as_text(schema: T.StructType) -> T.StructType:
    """A float among long ids would make Spark round them all."""

    def convert(kind: T.DataType) -> T.DataType:
        if isinstance(kind, T.StructType):
            return _as_text(kind)
        if isinstance(kind, T.ArrayType):
            return T.ArrayType(convert(kind.elementType))
        return T.StringType()

    return T.StructType([T.StructField(field.name, convert(field.dataType)) for field in schema])
