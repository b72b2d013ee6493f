"""CSV, with every value read as text."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from sparkdistinct.sources.files.batches import Batch, Load, loader
from sparkdistinct.sources.files.csv_check import (
    bad_quote,
    count_quotes,
    judge,
    malformed,
    record_pattern,
    scan,
)
from sparkdistinct.sources.files.csv_layout import Layout, find_layout
from sparkdistinct.sources.files.csv_preamble import FIELDS
from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.sources.files.formats import head
from sparkdistinct.sources.files.lines import is_not_utf8, read_lines
from sparkdistinct.sources.files.paths import parts, shown
from sparkdistinct.sources.files.pieces import TEXT, parsed, read_pieces
from sparkdistinct.sources.source import FILE
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS
from sparkdistinct.spark.runtime.error_classes import error_classes

_UNPARSED, _GARBLED = "sparkdistinct_unparsed", "sparkdistinct_garbled"
_PADDING = " \t\ufeff"


def csv_batches(
    spark: SparkSession, files: list[str], delimiter: str | None, encoding: str | None
) -> list[Batch]:
    layouts: dict[Layout, list[str]] = {}
    top_lines: dict[Layout, set[str]] = {}
    with ThreadPoolExecutor(8) as pool:
        for file, start in zip(files, pool.map(partial(head, spark), files), strict=True):
            if layout := find_layout(file, start, delimiter, encoding):
                layouts.setdefault(layout, []).append(file)
                top_lines.setdefault(layout, set()).update(layout.top_lines)
    _check_related(layouts)
    return [
        batch
        for layout, some in layouts.items()
        for batch in (
            _by_spark(spark, layout, some)
            if layout.suits_spark
            else _by_record(spark, layout, some, top_lines[layout])
        )
    ]


def _check_related(layouts: dict[Layout, list[str]]) -> None:
    """A file with no header would pass for one with new columns, and its keys go uncounted."""
    first = next(iter(layouts), None)
    for layout, files in layouts.items():
        if first and not {n.lower() for n in first.names()} & {n.lower() for n in layout.names()}:
            raise ValueError(
                f"{shown(layouts[first][0])} and {shown(files[0])} have no column in common. "
                "Give each file a header, or choose the files with a glob."
            )


def _by_spark(spark: SparkSession, layout: Layout, files: list[str]) -> list[Batch]:
    lines = read_lines(spark, files, layout.charset)
    findings = scan(lines.withColumn("garbled", _is_garbled(layout, F.col("line"))), layout)
    kinds: dict[tuple[bool, bool], list[str]] = {}
    for file in files:
        if found := findings.get(parts(file)):
            judge(layout, file, found)
            if found.odd:
                _check_records(spark, layout, file, found)
        spans_lines = layout.is_wide or bool(found and found.odd)
        has_filler = spans_lines or bool(found and (found.blanks or found.headers > 1))
        kinds.setdefault((spans_lines, has_filler), []).append(file)

    def rows(spans_lines: bool, has_filler: bool, load: Load) -> DataFrame:
        options = {**_options(layout), "header": True, "multiLine": spans_lines}
        found = load("csv", _stored(layout), options)
        return found.where(~_is_filler(layout, _cells(layout))) if has_filler else found

    return [_batch(layout, some, partial(rows, *kind)) for kind, some in kinds.items()]


def _by_record(
    spark: SparkSession, layout: Layout, files: list[str], top_lines: Collection[str]
) -> list[Batch]:
    """Read as text what Spark's CSV reader cannot: it skips no lines, and unpacks only by name."""

    def rows(spans_lines: bool, load: Load) -> DataFrame:
        options = {key: str(value) for key, value in _options(layout).items() if key != "encoding"}
        columns = ", ".join(f"{name} string" for name in _stored(layout).names)
        records = _records(layout, top_lines, spans_lines, load)
        found = parsed(records, F.from_csv(TEXT, columns, options))
        return found.where(~_is_filler(layout, _cells(layout)))

    batches = []
    for spans_lines in (False, True):
        if not files:
            break
        records = _records(layout, top_lines, spans_lines, loader(spark, files))
        lines = records.select(FILE, TEXT, _GARBLED).toDF("file", "line", "garbled")
        findings, sound, odd = scan(lines, layout), list[str](), list[str]()
        for file in files:
            if found := findings.get(parts(file)):
                judge(layout, file, found)
                if found.odd and spans_lines:
                    raise bad_quote(file, found.open)
            (odd if found and found.odd else sound).append(file)
        batches += [_batch(layout, sound, partial(rows, spans_lines))] if sound else []
        files = odd
    return batches


def _records(
    layout: Layout, top_lines: Collection[str], spans_lines: bool, load: Load
) -> DataFrame:
    """Return the text of each row in `TEXT`, with none of the lines that are no rows."""
    whole, text = spans_lines or layout.is_wide, F.col(TEXT)
    rows = read_pieces(load, whole=whole, packed=layout.packed, cut_at=b"\n")
    rows = rows.withColumn(_GARBLED, _is_garbled(layout, text))
    if layout.charset != "UTF-8":
        rows = rows.withColumn(TEXT, F.decode(text.cast("binary"), layout.charset))
    if whole or layout.packed:
        plain = F.regexp_replace(text, r"\A\ufeff|\r(?=\n)", "")
        plain = F.replace(plain, F.lit("\r"), F.lit("\n"))
        by_quotes = F.regexp_extract_all(plain, F.lit(record_pattern(layout)), 1)
        rows = rows.withColumn(TEXT, F.explode(by_quotes if spans_lines else F.split(plain, "\n")))
    if layout.is_w3c:
        names = F.trim(F.regexp_replace(text, r"\s+", " "))
        is_new = text.startswith(FIELDS) & (names != " ".join([FIELDS, *layout.header]))
        rows = rows.where(~text.startswith("#") | is_new)
    if layout.charset == "ISO-8859-1":
        top_lines = [
            each.encode(layout.encoding, "replace").decode("latin-1") for each in top_lines
        ]
    skipped = sorted({"", *(line.strip(_PADDING) for line in top_lines)})
    return rows.where(~F.btrim(text, F.lit(_PADDING)).isin(skipped))


def _batch(layout: Layout, files: list[str], rows: Callable[[Load], DataFrame]) -> Batch:
    schema = StructType([StructField(name, StringType()) for name in layout.names()])
    return Batch(files, schema, rows, dict(zip(schema.names, _cells(layout), strict=True)))


def _cells(layout: Layout) -> list[Column]:
    cells = [_decoded(F.col(name), layout) for name in _stored(layout).names]
    return [F.when(cell != "-", cell) for cell in cells] if layout.is_w3c else cells


def _is_garbled(layout: Layout, text: Column) -> Column:
    return is_not_utf8(text) if layout.charset == "UTF-8" else F.lit(False)


def _check_records(spark: SparkSession, layout: Layout, file: str, found: Row) -> None:
    """Check a file in which some values hold line breaks."""
    if found.quotes % 2:
        # The quote may close on a line that also looks like a whole row.
        lines = read_lines(spark, [file], layout.charset)
        if lines.agg(F.sum(count_quotes(F.col("line")))).collect()[0][0] % 2:
            raise bad_quote(file, found.open)
    stored = _stored(layout)
    schema = StructType([*stored, StructField(_UNPARSED, StringType())])
    records = (
        reader(spark, "csv")
        .options(**_options(layout), header=True, multiLine=True)
        .schema(schema)
        .load(file)
    )
    # Asking for every column keeps Spark from skipping the count of them.
    filled = F.coalesce(*stored.names).isNotNull()
    try:
        bad = records.where(F.col(_UNPARSED).isNotNull() & filled).first()
    except SPARK_ERRORS as error:
        if "TextParsingException" not in error_classes(error):
            raise
        raise bad_quote(file, found.open) from error
    if bad:
        raise malformed(layout, file, bad[_UNPARSED])


def _stored(layout: Layout) -> StructType:
    places = range(len(layout.header))
    return StructType([StructField(f"sparkdistinct_{place}", StringType()) for place in places])


def _options(layout: Layout) -> dict[str, Any]:
    return {
        "sep": layout.delimiter.replace("\\", "\\\\"),
        "encoding": layout.charset,
        "escape": '"',
        "ignoreLeadingWhiteSpace": True,
        "ignoreTrailingWhiteSpace": True,
        "unescapedQuoteHandling": "RAISE_ERROR",
        "columnNameOfCorruptRecord": _UNPARSED,
    }


def _decoded(cell: Column, layout: Layout) -> Column:
    if layout.charset != "ISO-8859-1":
        return cell
    # A byte that the encoding leaves undefined keeps its own code, so that it merges with no other.
    meant = (
        bytes([byte]).decode(layout.encoding, "ignore") or chr(byte) for byte in range(128, 256)
    )
    return F.translate(cell, "".join(map(chr, range(128, 256))), "".join(meant))


def _is_filler(layout: Layout, cells: list[Column]) -> Column:
    """An empty row, or the header again, as where files were joined end to end."""
    empty = F.coalesce(*cells).isNull()
    if len(cells) == 1:
        return empty
    # Only the first cell can hold a byte-order mark, after which its quotes are no quotes.
    row = F.array(F.btrim(cells[0], F.lit('\ufeff"')), *cells[1:])
    header = F.array(*(F.lit(name or None).cast("string") for name in layout.header))
    return empty | (row == header)
