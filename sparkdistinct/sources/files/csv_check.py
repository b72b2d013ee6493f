"""Checks every line of CSV files before any is counted.

Spark's own FAILFAST is not enough. It overlooks a row of the wrong length when only some columns
are wanted, a quote that is never closed, and bytes in another encoding.
"""

import warnings

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from sparkdistinct.sources.files.csv_layout import Layout
from sparkdistinct.sources.files.lines import example, excerpt
from sparkdistinct.sources.files.paths import from_metadata, parts, shown

_QUOTED = r'"(?:[^"]++|"")*+"'


def scan(lines: DataFrame, layout: Layout) -> dict[tuple[str, ...], Row]:
    """Sum up for each file the lines that are not plain rows.

    `lines` has the columns `file`, `line` and `garbled`, which is true if it may not be UTF-8.
    """
    sep, width, line = _literal(layout.delimiter), len(layout.header), F.col("line")
    pad = rf"[\x00-\x20&&[^{sep}]]*+"
    cell = f'{pad}(?:{_QUOTED}{pad}|(?!")[^{sep}]*+)'
    names = (rf'{pad}"?{_literal(name)}"?{pad}' for name in layout.header)
    patterns = {
        "row": rf"{cell}(?:{sep}{cell}){{{width - 1}}}+\z",
        "blank": rf'(?:[\x00-\x20{sep}]|""(?!"))*+\z',
        "header": rf"\ufeff?{sep.join(names)}\z",
        "directive": "#" if layout.is_w3c else "(?!)",
        "total": rf'(?i:"?(?:grand )?totals?:?"?)(?=.*{sep}(?:{sep}|\z))(?:{sep}[-\d., "]*+)++\z',
    }
    tests = {name: line.rlike(rf"\A{pattern}") for name, pattern in patterns.items()}
    tests["undecodable"] = line.rlike("\ufffd") & F.col("garbled")
    # Nearly every line is a plain row, so one pattern decides that.
    others = "|".join(patterns[name] for name in ("blank", "header", "directive", "total"))
    others += r"|[^\ufffd]*+\ufffd" * (layout.charset == "UTF-8")
    unusual = ~line.rlike(rf"\A(?!{others}){patterns['row']}")
    quotes = count_quotes(line)
    odd = ~tests["row"] & ~tests["blank"]
    found = (
        lines.where(unusual)
        .groupBy("file")
        .agg(
            example(line, odd).alias("odd"),
            example(line, odd & (quotes % 2 == 1)).alias("open"),
            F.sum(F.when(odd, quotes)).alias("quotes"),
            example(line, tests["undecodable"]).alias("undecodable"),
            example(line, tests["directive"]).alias("directive"),
            example(line, tests["total"]).alias("total"),
            F.count_if(tests["total"]).alias("totals"),
            F.count_if(tests["header"]).alias("headers"),
            F.count_if(tests["blank"]).alias("blanks"),
        )
    )
    return {parts(from_metadata(row.file)): row for row in found.collect()}


def count_quotes(line: Column) -> Column:
    return F.octet_length(line) - F.octet_length(F.replace(line, F.lit('"'), F.lit("")))


def record_pattern(layout: Layout) -> str:
    """Return a pattern for a row and its line end, which is not one of those inside quotes."""
    sep = _literal(layout.delimiter)
    pad = rf"[\x00-\x20&&[^{sep}\n]]*+"
    cell = rf"(?>{pad}{_QUOTED}{pad}(?![^{sep}\n])|[^{sep}\n]*+)"
    return rf"({cell}(?:{sep}{cell})*+)(?:\n|\z)"


def judge(layout: Layout, file: str, found: Row) -> None:
    """Raise for a malformed file. Any `odd` lines that pass may be parts of longer rows."""
    name = shown(file)
    if found.undecodable:
        raise ValueError(
            f"{name} is not UTF-8: {excerpt(found.undecodable)}. "
            "Name its encoding, such as windows-1252."
        )
    if found.directive:
        raise ValueError(
            f"The fields of {name} change part-way, at {excerpt(found.directive)}. "
            "Split the file in two above that line."
        )
    if found.odd and not found.open:
        raise malformed(layout, file, found.odd)
    if found.totals == 1:
        warnings.warn(
            f"A row of {name} looks like a total, but is counted as data: {excerpt(found.total)}. "
            "Remove it if it is none.",
            stacklevel=2,
        )


def malformed(layout: Layout, file: str, line: str | bytes) -> ValueError:
    return ValueError(
        f"{shown(file)} has a row that does not fit its header, "
        f"{excerpt(layout.delimiter.join(layout.header))}: {excerpt(line)}. Each row needs "
        f"{len(layout.header)} field(s), with quotes around any that holds {layout.delimiter!r}, "
        "and quotes in those doubled."
    )


def bad_quote(file: str, line: bytes) -> ValueError:
    return ValueError(
        f"{shown(file)} has a quote that is not closed or not doubled, perhaps in {excerpt(line)}. "
        'Write a quote inside a value as "".'
    )


def _literal(text: str) -> str:
    """Return a Java pattern for the text."""
    return "".join(rf"\x{{{ord(character):x}}}" for character in text)
