"""Has Spark's parser check CSV files, and finds the way in which each of them quotes."""

import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.csv_layout import Layout, check_one_table
from sparkdistinct.sources.files.csv_preamble import FIELDS, sample_rows
from sparkdistinct.sources.files.file_groups import Load, loader
from sparkdistinct.sources.files.paths import parts, shown
from sparkdistinct.sources.files.text import (
    TEXT,
    UNPARSED,
    by_file,
    example,
    excerpt,
    is_garbled,
    is_unfinished,
    java_charset,
    parsed,
    read_text,
)
from sparkdistinct.sources.source import LogFile
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS
from sparkdistinct.spark.runtime.error_classes import error_classes

_PADDING = " \t\r\ufeff"
_TOTAL = r'(?i)\A[{0}" ]*+(?:(?:grand |sub)?totals?|sum):?"?(?= *{0})\P{{L}}*+\z'


class Dialect(NamedTuple):
    escape: str = '"'  # what stands before a quote inside quotes; "" if a quote is plain text
    spans_lines: bool = False
    has_filler: bool = True  # lines that are no rows, other than one header


class CsvReader:
    """Reads files of one layout. `top_lines` are their headers and the lines above those."""

    def __init__(self, spark: SparkSession, layout: Layout, top_lines: set[str]) -> None:
        self._spark, self._layout, self._width = spark, layout, len(layout.header)
        self._top_lines = sorted({line.strip(_PADDING) for line in top_lines})
        self._cells = [f"sparkdistinct_{place}" for place in range(self._width)]
        self._line = F.col(TEXT)

    def rows(self, dialect: Dialect, load: Load) -> DataFrame:
        """Return the cells first, and then the other columns that `load` gives."""
        layout = self._layout
        if dialect.has_filler or layout.coding.codecs is not None:
            return self._records(dialect, load).where(F.col(UNPARSED).isNull())
        return load("csv", self._schema(), self._options(dialect) | self._options_of_file(dialect))

    def dialects(self, files: list[LogFile]) -> Iterator[tuple[Dialect, list[LogFile]]]:
        """Check every line. Most files need this one pass, which parses only some of them."""
        layout, line = self._layout, self._line
        is_blank, is_top = self._is_blank, self._is_top
        fits_unquoted = _count(line, layout.delimiter) == self._width - 1
        fits = F.when(line.contains('"'), self._record(Dialect())[UNPARSED].isNull())
        tests = {
            "misfits": ~fits.otherwise(fits_unquoted) & ~is_blank & ~is_top,
            "backslashes": line.contains('"') & line.contains("\\"),
            "garbled": is_garbled(self._spark, layout.coding),
            "blanks": is_blank,
            "tops": is_top,
            "totals": self._is_total,
        }
        # Most lines are cleared without the parser, whose mere presence slows a filter down.
        is_plain = F.when(line.contains('"'), self._is_all_quoted).otherwise(fits_unquoted)
        may_be_odd = reduce(
            or_, [test for name, test in tests.items() if name != "misfits"], ~is_plain
        )
        tested = F.struct(*(test.alias(f"is_{name}") for name, test in tests.items()))
        lines = parsed(self._lines(files).where(may_be_odd), tested)
        tests = {name: F.col(f"is_{name}") for name in tests}
        names = F.trim(F.regexp_replace(line, r"\s+", " "))
        is_new = line.startswith(FIELDS) & (names != " ".join([FIELDS, *layout.header]))
        findings = by_file(
            lines.where(reduce(or_, tests.values())),
            files,
            **{name: F.count_if(test) for name, test in tests.items()},
            ragged=F.count_if(tests["misfits"] & ~fits_unquoted),
            misfit=example(tests["misfits"]),
            not_text=example(tests["garbled"]),
            total=example(tests["totals"]),
            fields=example(is_new & F.lit(layout.is_w3c)),
        )
        known: dict[Dialect, list[LogFile]] = {}
        doubtful: dict[tuple[Dialect, ...], list[LogFile]] = {}
        for file in files:
            found = findings.get(file)
            has_filler = layout.has_preamble or bool(
                found and self._width > 1 and (found.blanks or found.tops > 1)
            )
            if found and self._is_unfinished(file, found):
                known.setdefault(Dialect(), []).append(file)
            elif found and (found.misfits or found.backslashes):
                doubtful.setdefault(self._choices(file, found, has_filler), []).append(file)
            else:
                known.setdefault(Dialect(has_filler=has_filler), []).append(file)
        for choices, some in doubtful.items():
            for dialect, fitting in self._by_trial(choices, some, findings):
                known.setdefault(dialect, []).extend(fitting)
        by_line = [file for dialect in known if not dialect.spans_lines for file in known[dialect]]
        self._check_tables([file for file in by_line if file in findings and findings[file].blanks])
        yield from known.items()

    def _is_unfinished(self, file: LogFile, found: Row) -> bool:
        """Raise for what no dialect explains. Say whether only the last line is amiss."""
        layout, name = self._layout, shown(file.path)
        is_short = found.misfits == 1 and (
            b'"' in found.misfit or found.misfit.count(layout.delimiter.encode()) < self._width - 1
        )
        is_cut = (
            is_short and not found.backslashes and is_unfinished(self._spark, file, found.misfit)
        )
        if found.garbled > (is_cut and found.not_text == found.misfit):
            raise ValueError(
                f"{name} is not {layout.coding.encoding}: {excerpt(found.not_text)}. "
                "Name its encoding, such as windows-1252."
            )
        if found.fields:
            raise ValueError(
                f"The fields of {name} change part-way, at {excerpt(found.fields)}. "
                "Split the file in two above that line."
            )
        if found.totals == 1:
            warnings.warn(
                f"A row of {name} looks like a total, but is counted as data: "
                f"{excerpt(found.total)}. Remove it if it is none.",
                stacklevel=2,
            )
        return is_cut

    def _choices(self, file: LogFile, found: Row, has_filler: bool) -> tuple[Dialect, ...]:
        """Return the dialects that the file may have, the likeliest first."""
        escapes = ['"', "\\"] if found.backslashes else ['"']
        if parts(file.path)[-1].startswith("part-"):  # Spark wrote it
            escapes.reverse()
        in_line = [escape for escape in escapes if escape != '"' or not found.misfits]
        # Those who join values with tabs or pipes seldom quote them.
        if not found.ragged and self._width > 1 and self._layout.delimiter in "\t|":
            in_line.append("")
        return (
            *(Dialect(escape, False, has_filler) for escape in in_line),
            *(Dialect(escape, True) for escape in escapes),
        )

    def _by_trial(
        self, choices: tuple[Dialect, ...], files: list[LogFile], findings: dict[LogFile, Row]
    ) -> Iterator[tuple[Dialect, list[LogFile]]]:
        """Files that came together mostly have one dialect, so they are tried together."""
        found, name, misfit = findings[files[0]], shown(files[0].path), None
        for dialect in choices:
            if (misfit := self._misfit(dialect, files)) is None:
                if dialect.spans_lines and found.misfits and not found.ragged and self._width > 1:
                    warnings.warn(
                        f"A quoted value of {name} runs over lines that look like rows, from "
                        f"{excerpt(found.misfit)}. If they are rows, put that value in quotes and "
                        "double its own quote.",
                        stacklevel=2,
                    )
                yield dialect, files
                return
        if len(files) > 1:
            for some in (files[: len(files) // 2], files[len(files) // 2 :]):
                yield from self._by_trial(choices, some, findings)
        elif not found.misfits:  # it has text after a closing quote, which Spark keeps
            yield Dialect(), files
        elif misfit:
            delimiter = self._layout.delimiter
            raise ValueError(
                f"{name} has a row that does not fit its header, "
                f"{excerpt(delimiter.join(self._layout.header))}: {excerpt(misfit)}. Each row "
                f"needs {self._width} field(s), with quotes around any that holds {delimiter!r}. "
                "A second table needs a file of its own."
            )
        else:
            raise ValueError(
                f"{name} has a quote that is not closed or not doubled, perhaps in "
                f'{excerpt(found.misfit)}. Write a quote inside a quoted value as "".'
            )

    def _misfit(self, dialect: Dialect, files: list[LogFile]) -> str | None:
        """Return a row of the wrong length, "" for a misplaced quote, or None if all is well."""
        load = loader(self._spark, files)
        rows = self._records(dialect, load, strict=True)
        if dialect.spans_lines:  # Spark takes the end of a file for a closing quote
            bare = F.regexp_replace(TEXT, r"\\.", "") if dialect.escape == "\\" else self._line
            lines = self._lines(files).where(~self._is_top)
            counts = by_file(lines, files, quotes=F.sum(_count(bare, '"')))
            if any(row.quotes % 2 for row in counts.values()):
                return ""
        try:
            bad = rows.where(F.col(UNPARSED).isNotNull()).first()
        except SPARK_ERRORS as error:
            if "TextParsingException" not in error_classes(error):
                raise
            return ""
        return str(bad[TEXT if TEXT in rows.columns else UNPARSED]) if bad else None

    def _check_tables(self, files: list[LogFile]) -> None:
        """Look for the header of a second table below each blank line."""
        if not files:
            return
        lines = self._lines(files).withColumn("place", F.monotonically_increasing_id())
        below = lines.where(self._is_blank).select((F.col("place") + 1).alias("place"))
        # Only a line with no number among its cells can be a header.
        has_number = self._line.rlike(rf'(?:\A|{self._separator})[ "]*-?\d')
        found = lines.where(~has_number & ~self._is_blank).join(below, "place").limit(1000)
        for file, row in by_file(found, files, lines=F.collect_set(TEXT)).items():
            check_one_table(file, self._layout, row.lines)

    def _lines(self, files: list[LogFile]) -> DataFrame:
        return read_text(self._spark, loader(self._spark, files), self._layout.coding)

    def _records(self, dialect: Dialect, load: Load, strict: bool = False) -> DataFrame:
        """Return the cells and `UNPARSED` of each row, without the lines that are no rows."""
        coding = self._layout.coding
        if dialect.spans_lines and coding.codecs is None:
            options = self._options(dialect, strict) | self._options_of_file(dialect)
            rows = load("csv", self._schema(UNPARSED), options)
            # The lines are gone, so the cells must tell which of them were no rows.
            cells = F.expr(f"concat_ws(chr(0), {', '.join(self._cells)})")
            tops = [sample_rows(line, self._layout.delimiter)[0] for line in self._top_lines]
            tops = tops if self._width > 1 or self._layout.has_preamble else []
            joined = ["\0".join(filter(None, row[: self._width])) for row in tops]
            return rows.where(~F.btrim(cells, F.lit("\ufeff")).isin("", *joined))
        rows = read_text(self._spark, load, coding, dialect.spans_lines)
        if dialect.spans_lines:  # a record ends at a line break that is outside quotes
            inside = r'(?:[^"\\]++|\\.)*+' if dialect.escape == "\\" else '[^"]*+'
            pattern = F.lit(rf'(?:[^"\n]++|"{inside}"|")++')
            rows = rows.withColumn(TEXT, F.explode(F.regexp_extract_all(TEXT, pattern, 0)))
        rows = rows.where(~self._is_blank & ~self._is_top)
        return parsed(rows, self._record(dialect, strict))

    def _record(self, dialect: Dialect, strict: bool = False) -> Column:
        """Parse the line with one more field, which a quote that is left open would swallow."""
        longer = F.concat(self._line, F.lit(f"{self._layout.delimiter}x"))
        schema = ", ".join(
            f"{name} string" for name in [*self._cells, "sparkdistinct_end", UNPARSED]
        )
        return F.from_csv(longer, schema, self._options(dialect, strict))

    def _schema(self, *others: str) -> T.StructType:
        return T.StructType(
            [T.StructField(name, T.StringType()) for name in (*self._cells, *others)]
        )

    def _options(self, dialect: Dialect, strict: bool = False) -> dict[str, str]:
        return {
            "sep": self._layout.delimiter.replace("\\", "\\\\"),
            "quote": '"' if dialect.escape else "",
            "escape": dialect.escape,
            "nullValue": "-" if self._layout.is_w3c else "",
            "ignoreLeadingWhiteSpace": "true",
            "ignoreTrailingWhiteSpace": "true",
            "unescapedQuoteHandling": "RAISE_ERROR" if strict else "STOP_AT_DELIMITER",
            "columnNameOfCorruptRecord": UNPARSED,
        }

    def _options_of_file(self, dialect: Dialect) -> dict[str, str]:
        layout = self._layout
        return {
            "header": str(layout.has_header),
            "encoding": java_charset(self._spark, layout.coding.encoding),
            "multiLine": str(dialect.spans_lines or layout.coding.encoding != "utf-8"),
        }

    @cached_property
    def _is_all_quoted(self) -> Column:
        """Each field of a full row is in quotes, and holds none."""
        line, between = self._line, f'"{self._layout.delimiter}"'
        rest = F.replace(line, F.lit(between), F.lit(""))
        size = F.octet_length(line) - (self._width - 1) * len(between.encode())
        ends = line.startswith('"') & line.endswith('"')
        ends &= ~line.startswith(between) & ~line.endswith(between)
        before_second_quote = F.octet_length(F.substring_index(rest, '"', 2))
        return ends & (F.octet_length(rest) == size) & (before_second_quote + 1 == size)

    @cached_property
    def _is_blank(self) -> Column:
        """An empty row, or one of bare delimiters. The regular expression sees few lines."""
        starts_blank = _starts_with_any(f'{_PADDING}"{self._layout.delimiter}\0')
        return starts_blank & self._line.rlike(rf'\A(?:[\s{self._separator}]|""(?!"))*+\z')

    @cached_property
    def _is_top(self) -> Column:
        """The header again, as where files were joined end to end, or a line from above it."""
        if self._layout.is_w3c:
            return self._line.startswith("#")
        # Trimming is slow, so it sees only lines that start like one of them, or with padding.
        tops = list(filter(None, self._top_lines))
        length = min([16, *map(len, tops)])
        may_be = F.substring(self._line, 1, length).isin(sorted({top[:length] for top in tops}))
        may_be |= F.ascii(self._line).isin(*map(ord, _PADDING))
        return may_be & F.btrim(self._line, F.lit(_PADDING)).isin(self._top_lines)

    @cached_property
    def _is_total(self) -> Column:
        may_be = _starts_with_any(f'TtGgSs"{self._layout.delimiter}')
        return may_be & self._line.rlike(_TOTAL.format(self._separator))

    @cached_property
    def _separator(self) -> str:
        return rf"\x{{{ord(self._layout.delimiter):x}}}"


def _starts_with_any(characters: Iterable[str]) -> Column:
    """Look past an opening quote. An empty line starts with NUL."""
    first = f"IF(ascii({TEXT}) = 34, ascii(substring({TEXT}, 2, 1)), ascii({TEXT}))"
    return F.expr(f"{first} IN ({', '.join(str(ord(each)) for each in characters)})")


def _count(text: Column, character: str) -> Column:
    shorter = F.replace(text, F.lit(character), F.lit(""))
    return (F.octet_length(text) - F.octet_length(shorter)) / len(character.encode())
