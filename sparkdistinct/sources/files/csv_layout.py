"""Learns a CSV file's delimiter and header from its first lines."""

import codecs
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import mode

from sparkdistinct.config.reading import INPUT_FORMATS, Reading
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.files.csv_preamble import (
    DELIMITERS,
    NUMBER,
    Preamble,
    find_preamble,
    is_header_of,
    sample_rows,
)
from sparkdistinct.sources.files.formats import MIB, Coding, Head, suffix
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.sources.files.text import MAX_COLUMNS, excerpt, too_wide
from sparkdistinct.sources.numbers import INTEGER
from sparkdistinct.sources.source import LogFile

_HEADER_LINE, _COLUMN_NAMES = "header_line (--header-line)", "column_names (--column-names)"


@dataclass(frozen=True)
class Layout:
    """Files with equal layouts are read together."""

    coding: Coding
    delimiter: str
    header: tuple[str, ...]
    has_header: bool = True  # or else the names were given
    has_preamble: bool = False
    is_w3c: bool = False  # lines that start with # are no rows, and - is null
    top_lines: tuple[str, ...] = field(default=(), compare=False)  # the header and all above it
    sample: list[list[str]] = field(default_factory=list, compare=False)  # the first rows

    def names(self) -> list[str]:
        """A column with no name, or with another's, is told apart by its place."""
        uses = Counter(name.lower() for name in self.header)
        return [
            name if name and uses[name.lower()] == 1 else f"{name}#{place}"
            for place, name in enumerate(self.header, 1)
        ]

    @property
    def integers(self) -> list[bool | None]:
        """Say of each column whether its sample holds only integers; None if it holds nothing."""
        columns = zip(self.header, *self.sample, strict=True)
        values = ({*column[1:]} - {"", column[0]} for column in columns)
        return [all(map(INTEGER.fullmatch, some)) if some else None for some in values]


def checked_options(options: Reading) -> Reading:
    """Return the options in their one spelling."""
    options = options.copy()
    if "format" in options:
        check_choice("format", options["format"], INPUT_FORMATS)
    if (delimiter := options.get("delimiter")) is not None:
        delimiter = options["delimiter"] = {"tab": "\t", "\\t": "\t"}.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n\0':
            raise ValueError(f"The delimiter must be one character, or tab, but got {delimiter!r}.")
    if (encoding := options.get("encoding")) is not None:
        try:
            b"a".decode(encoding, "replace")
        except (LookupError, UnicodeError):
            raise ValueError(f"Unknown encoding {encoding!r}. Try utf-8 or windows-1252.") from None
        name = codecs.lookup(encoding).name
        options["encoding"] = name.removesuffix("-sig").replace("ascii", "utf-8")
    if not isinstance(line := options.get("header_line", 1), int) or line < 1:
        raise ValueError(f"{_HEADER_LINE} must be a line's number, from 1, but got {line!r}.")
    if isinstance(names := options.get("column_names", ["any"]), str) or not (names and all(names)):
        raise ValueError(f"{_COLUMN_NAMES} must list a name for each column, but got {names!r}.")
    return options


def find_layout(head: Head, options: Reading) -> Layout | None:
    """Return None for a file of blank lines."""
    name, lines = shown(head.file.path), re.split(r"\r\n?|\n", head.text)
    if not (first := next(filter(str.strip, lines), "")):
        return None
    if first.startswith("PAR1") and "\0" in head.text:
        raise ValueError(f"{name} is a Parquet file, not CSV. Name the input format.")
    if "\0" in first:
        raise ValueError(f"{name} is not {head.coding.encoding} text. Name its encoding.")
    if first.startswith("```"):
        raise ValueError(f"{name} starts with a code fence, not a header. Remove the fences.")
    if len(first) > MIB:
        raise ValueError(f"The header of {name} is longer than the limit of 1 MiB.")
    usual, given = "\t" if suffix(name) == ".tsv" else ",", options.get("column_names")
    has_header = not given or "header_line" in options
    if given or "header_line" in options:
        above = Preamble(lines[: options.get("header_line", 1) - 1], options.get("delimiter"))
    else:
        above = find_preamble(lines, options.get("delimiter"), usual)
    if above.fields:
        return Layout(head.coding, above.delimiter or " ", (*above.fields,), False, True, True)
    lines = lines[len(above.lines) : None if head.is_all or len(lines) < 3 else -1]
    if not (text := "\n".join(lines).lstrip("\n ")).strip():
        if "header_line" in options:
            raise ValueError(f"{name} has no header at line {options['header_line']}.")
        return None
    delimiter = above.delimiter or _find_delimiter(name, text, usual, len(given or ()))
    rows = sample_rows(text, delimiter, 1000)
    if given and not has_header:
        given = _names_of_fields(name, given, rows if "\n" in text else [])
    header = rows.pop(0) if has_header else list(given or ())
    if given and has_header and len(given) != len(header):
        raise ValueError(f"{name} has {len(header)} columns, but {_COLUMN_NAMES} has {len(given)}.")
    if len(header) > MAX_COLUMNS:
        raise too_wide(head.file, len(header))
    header_text = "\n".join(text.split("\n")[: 1 + "".join(header).count("\n")])
    rows = [row for row in rows if len(row) == len(header) and any(row)]
    if not given and "header_line" not in options:
        _check_header(name, above, header, header_text, rows)
    top = (*above.lines, *[header_text] * has_header)
    layout = Layout(
        head.coding,
        delimiter,
        (*(given or header),),
        has_header,
        bool(above.lines),
        False,
        top,
        rows,
    )
    if text.count('"') < 2:  # where values may span lines, the reader looks for this
        kept = (line.strip(f"{delimiter} ") for line in text.split("\n") if line[:1] != "#")
        check_one_table(head.file, layout, (line for up, line in pairwise(kept) if line and not up))
    return layout


def _names_of_fields(name: str, given: list[str], rows: list[list[str]]) -> list[str]:
    """A log with no header gains fields at its end, so an older file takes the first names."""
    width = mode([*map(len, rows)] or [len(given)])
    if width > len(given):
        raise ValueError(
            f"The rows of {name} have {width} fields, but {_COLUMN_NAMES} has {len(given)}. Name "
            "them all. A file with fewer fields takes the first names."
        )
    return given[:width] if 2 * width > len(given) else given


def check_one_table(file: LogFile, layout: Layout, lines: Iterable[str]) -> None:
    """Refuse the file if one of these lines, each of which follows a blank one, is a header."""
    for line in lines:
        row = sample_rows(line, layout.delimiter)[0]
        first_rows = layout.sample[: layout.sample.index(row) if row in layout.sample else None]
        repeats = any(map(str.__eq__, row, layout.header)) and not any(map(NUMBER.fullmatch, row))
        is_header = repeats or is_header_of(row, first_rows[:50])
        if is_header and all(row) and (*row,) != layout.header and line not in layout.top_lines:
            raise ValueError(
                f"{shown(file.path)} has a second table, from {excerpt(line)}. Give each table a "
                f"file of its own. If the first is only a title, give {_HEADER_LINE}."
            )


def _check_header(
    name: str, above: Preamble, header: list[str], text: str, rows: list[list[str]]
) -> None:
    # The first column may have no name: pandas and R write their index so.
    unnamed = [place for place, cell in enumerate(header) if place and not cell]
    if any(row[place] for row in rows for place in unnamed):
        raise ValueError(
            f"The first line of {name} is not a header that names every column: {excerpt(text)}. "
            f"Give {_HEADER_LINE}, or {_COLUMN_NAMES}."
        )
    doubt = ""
    if above.has_title:
        doubt = f"The lines above it are not counted. If that is wrong, give {_HEADER_LINE}."
    elif len(rows) > 2 and (is_header_of(rows[0], rows[1:50]) or _holds_units(rows)):
        doubt = (
            f"The row below looks like units or a header, but is counted as data. If it is the "
            f"header, give {_HEADER_LINE}."
        )
    elif above.is_apart:
        doubt = f"A blank line follows it. If it is a title, give {_HEADER_LINE}."
    elif rows and any(
        a and (a == b or NUMBER.fullmatch(a)) for a, b in zip(header, rows[0], strict=True)
    ):
        doubt = f"It looks like data. If the file has no header, give {_COLUMN_NAMES}."
    if doubt:
        warnings.warn(f"The header of {name} is taken to be {excerpt(text)}. {doubt}", stacklevel=2)


def _holds_units(rows: list[list[str]]) -> bool:
    """Say whether the first row alone has neither a first cell nor a number."""
    first, *others = rows
    return not (first[0] or any(map(NUMBER.fullmatch, first))) and all(row[0] for row in others)


def _find_delimiter(name: str, text: str, usual: str, named: int) -> str:
    """`named` is the number of columns, if they are given. A space may then be the delimiter."""
    samples = {each: sample_rows(text, each) for each in DELIMITERS}
    if all(2 * len(rows[0]) <= named for rows in samples.values()):
        spaced = {len(row) for row in sample_rows(text, " ")}
        if len(spaced) == 1 and 2 * min(spaced) > named:
            return " "
    splitting = [each for each, rows in samples.items() if len(rows[0]) > 1]
    if not splitting or (usual == "\t" and usual in splitting):
        return usual
    fit = {d: sum(len(row) == len(samples[d][0]) for row in samples[d]) for d in splitting}
    best = [each for each in splitting if fit[each] == max(fit.values())]
    if len(best) > 1:
        choices = " or ".join(map(repr, best))
        raise ValueError(f"The delimiter of {name} may be {choices}. Name the delimiter.")
    return best[0]
