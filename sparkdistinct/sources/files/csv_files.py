"""CSV: every line is checked before any is counted, and every value is read as text.

Spark's own FAILFAST is not enough. It overlooks a row of the wrong length when only some columns
are wanted, a quote that is never closed, and bytes in another encoding.
"""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from pyspark.sql import Column, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from sparkdistinct.sources.files.batches import Batch
from sparkdistinct.sources.files.csv_layout import Layout, find_layout
from sparkdistinct.sources.files.formats import head, reader
from sparkdistinct.sources.files.lines import example, excerpt, is_not_utf8, read_lines
from sparkdistinct.sources.files.paths import from_metadata, parts, shown
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS

_UNPARSED = "sparkdistinct_unparsed"


def csv_batches(
    spark: SparkSession, files: list[str], delimiter: str | None, encoding: str | None
) -> list[Batch]:
    layouts: dict[Layout, list[str]] = {}
    with ThreadPoolExecutor(8) as pool:
        for file, start in zip(files, pool.map(partial(head, spark), files), strict=True):
            if layout := find_layout(file, start, delimiter, encoding):
                layouts.setdefault(layout, []).append(file)
    _check_related(layouts)
    return [batch for layout, some in layouts.items() for batch in _batches(spark, layout, some)]


def _check_related(layouts: dict[Layout, list[str]]) -> None:
    """A file with no header would pass for one with new columns, and its keys go uncounted."""
    first = next(iter(layouts), None)
    for layout, files in layouts.items():
        if first and not {n.lower() for n in first.names()} & {n.lower() for n in layout.names()}:
            raise ValueError(
                f"{shown(layouts[first][0])} and {shown(files[0])} have no column in common. "
                "Give each file a header, or choose the files with a glob."
            )


def _batches(spark: SparkSession, layout: Layout, files: list[str]) -> list[Batch]:
    findings = _scan(spark, layout, files)
    kinds: dict[tuple[bool, bool], list[str]] = {}
    for file in files:
        found = findings.get(parts(file))
        if found:
            _judge(spark, layout, file, found)
        spans_lines = layout.charset.startswith(("UTF-16", "UTF-32")) or bool(found and found.odd)
        has_filler = bool(found and (found.blanks or found.headers > 1))
        kinds.setdefault((spans_lines, has_filler), []).append(file)
    stored = _stored(layout)
    cells = [_decoded(F.col(name), layout) for name in stored.names]
    return [
        Batch(
            "csv",
            some,
            stored,
            _options(layout, spans_lines),
            dict(zip(layout.names(), cells, strict=True)),
            ~_is_filler(layout, cells) if has_filler or spans_lines else None,
        )
        for (spans_lines, has_filler), some in kinds.items()
    ]


def _scan(spark: SparkSession, layout: Layout, files: list[str]) -> dict[tuple[str, ...], Row]:
    """Read the files as lines, and sum up for each the lines that are not plain rows."""
    sep, width, line = _literal(layout.delimiter), len(layout.header), F.col("line")
    pad = rf"[\x00-\x20&&[^{sep}]]*+"
    quoted, bare = r'"(?:[^"]++|"")*+"', f'(?!")[^{sep}]*+'
    cell = f"{pad}(?:{quoted}{pad}|{bare})"
    names = (rf'{pad}"?{_literal(name)}"?{pad}' for name in layout.header)
    patterns = {
        "row": rf"{cell}(?:{sep}{cell}){{{width - 1}}}+\z",
        "blank": rf'(?:[\x00-\x20{sep}]|""(?!"))*+\z',
        "header": rf"\ufeff?{sep.join(names)}\z",
        "total": rf'(?i:"?(?:grand )?totals?:?"?)(?=.*{sep}(?:{sep}|\z))(?:{sep}[-\d., "]*+)++\z',
    }
    tests = {name: line.rlike(rf"\A{pattern}") for name, pattern in patterns.items()}
    tests["undecodable"] = is_not_utf8(line) if layout.charset == "UTF-8" else F.lit(False)
    # Nearly every line is a plain row, so one pattern decides that.
    others = "|".join(patterns[name] for name in ("blank", "header", "total"))
    others += r"|[^\ufffd]*+\ufffd" * (layout.charset == "UTF-8")
    unusual = ~line.rlike(rf"\A(?!{others}){patterns['row']}")
    quotes = F.octet_length(line) - F.octet_length(F.replace(line, F.lit('"'), F.lit("")))
    odd = ~tests["row"] & ~tests["blank"]
    found = (
        read_lines(spark, files, layout.charset)
        .where(unusual)
        .groupBy("file")
        .agg(
            example(line, odd).alias("odd"),
            example(line, odd & (quotes % 2 == 1)).alias("open"),
            F.sum(F.when(odd, quotes)).alias("quotes"),
            example(line, tests["undecodable"]).alias("undecodable"),
            example(line, tests["total"]).alias("total"),
            F.count_if(tests["total"]).alias("totals"),
            F.count_if(tests["header"]).alias("headers"),
            F.count_if(tests["blank"]).alias("blanks"),
        )
    )
    return {parts(from_metadata(row.file)): row for row in found.collect()}


def _judge(spark: SparkSession, layout: Layout, file: str, found: Row) -> None:
    name = shown(file)
    if found.undecodable:
        raise ValueError(
            f"{name} is not UTF-8: {excerpt(found.undecodable)}. "
            "Name its encoding, such as windows-1252."
        )
    if found.odd and not found.open:
        raise _malformed(layout, file, found.odd)
    if found.odd:
        if found.quotes % 2:
            raise _bad_quote(file, found.open)
        _check_records(spark, layout, file, found.open)
    if found.totals == 1:
        warnings.warn(
            f"A row of {name} looks like a total, but is counted as data: {excerpt(found.total)}. "
            "Remove it if it is none.",
            stacklevel=2,
        )


def _check_records(spark: SparkSession, layout: Layout, file: str, opening: bytes) -> None:
    """Check a file in which some values hold line breaks."""
    stored = _stored(layout)
    schema = StructType([*stored, StructField(_UNPARSED, StringType())])
    records = reader(spark, "csv").options(**_options(layout, True)).schema(schema).load(file)
    # Asking for every column keeps Spark from skipping the count of them.
    filled = F.coalesce(*stored.names).isNotNull()
    try:
        bad = records.where(F.col(_UNPARSED).isNotNull() & filled).first()
    except SPARK_ERRORS as error:
        if "nescaped quote" not in str(error):
            raise
        raise _bad_quote(file, opening) from error
    if bad:
        raise _malformed(layout, file, bad[_UNPARSED])


def _malformed(layout: Layout, file: str, line: str | bytes) -> ValueError:
    return ValueError(
        f"{shown(file)} has a row that does not fit its header, "
        f"{excerpt(layout.delimiter.join(layout.header))}: {excerpt(line)}. Each row needs "
        f"{len(layout.header)} field(s), with quotes around any that holds {layout.delimiter!r}, "
        "and quotes in those doubled."
    )


def _bad_quote(file: str, line: bytes) -> ValueError:
    return ValueError(
        f"{shown(file)} has a quote that is not closed or not doubled, perhaps in {excerpt(line)}. "
        'Write a quote inside a value as "".'
    )


def _stored(layout: Layout) -> StructType:
    places = range(len(layout.header))
    return StructType([StructField(f"sparkdistinct_{place}", StringType()) for place in places])


def _options(layout: Layout, spans_lines: bool) -> dict[str, Any]:
    return {
        "header": True,
        "sep": layout.delimiter.replace("\\", "\\\\"),
        "encoding": layout.charset,
        "escape": '"',
        "multiLine": spans_lines,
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


def _literal(text: str) -> str:
    """Return a Java pattern for the text."""
    return "".join(rf"\x{{{ord(character):x}}}" for character in text)
