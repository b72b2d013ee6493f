"""Learns a CSV file's encoding, delimiter and header from its first lines."""

import codecs
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field

from sparkdistinct.sources.files.csv_preamble import DELIMITERS, find_preamble, sample_rows
from sparkdistinct.sources.files.formats import HEAD_BYTES, Head, suffix
from sparkdistinct.sources.files.lines import excerpt
from sparkdistinct.sources.files.paths import shown

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNICODE = {
    "utf-8": "UTF-8",
    "utf-16": "UTF-16",
    "utf-16-le": "UTF-16LE",
    "utf-16-be": "UTF-16BE",
    "utf-32": "UTF-32",
}
_NUMBER = re.compile(r"[-+]?[\d.,]+")


@dataclass(frozen=True)
class Layout:
    encoding: str  # Python's name
    delimiter: str
    header: tuple[str, ...]
    packed: bool = False  # see Head
    has_preamble: bool = False
    is_w3c: bool = False  # lines that start with # are no rows, and - is null
    # The header's line and those above it. Files that differ only in these are read together.
    top_lines: tuple[str, ...] = field(default=(), compare=False)

    @property
    def suits_spark(self) -> bool:
        return not (self.packed or self.has_preamble or self.is_w3c)

    @property
    def is_wide(self) -> bool:
        return self.charset.startswith(("UTF-16", "UTF-32"))

    @property
    def charset(self) -> str:
        """Spark 4 knows few encodings, so a one-byte one is read as Latin-1 and then translated."""
        return _UNICODE.get(self.encoding, "ISO-8859-1")

    def names(self) -> list[str]:
        """A column with no name, or with another's, is told apart by its place."""
        uses = Counter(name.lower() for name in self.header)
        return [
            name if name and uses[name.lower()] == 1 else f"{name}#{place}"
            for place, name in enumerate(self.header, 1)
        ]


def check_delimiter(delimiter: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise ValueError(f"The delimiter must be one character, or tab, but got {delimiter!r}.")
    return delimiter


def check_encoding(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name.removesuffix("-sig").replace("ascii", "utf-8")
        b"a".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise ValueError(f"Unknown encoding {encoding!r}. Try utf-8 or windows-1252.") from None
    if name not in _UNICODE:
        decoder = codecs.getincrementaldecoder(name)("replace")
        each = [decoder.decode(bytes([byte])) for byte in range(256)]
        if not all(each) or each[:128] != list(map(chr, range(128))):
            raise ValueError(
                f"Spark cannot read {encoding}. Convert the files: iconv -f {encoding} -t utf-8."
            )
    return name


def find_layout(
    file: str, head: Head, delimiter: str | None, encoding: str | None
) -> Layout | None:
    """Return None for a file of blank lines."""
    name, start = shown(file), head.start
    marked = next((codec for mark, codec in _MARKS.items() if start.startswith(mark)), None)
    encoding = marked or encoding or "utf-8"
    text = start.decode(encoding, "replace").removeprefix("\ufeff")
    if not text.strip():
        return None
    first = re.split(r"[\r\n]", text.lstrip("\r\n "))[0]
    if text.startswith("PAR1") and "\0" in text:
        raise ValueError(f"{name} is a Parquet file, not CSV. Name the input format.")
    if "\0" in first:
        raise ValueError(f"{name} is not {encoding} text. Name its encoding, such as utf-16-le.")
    if len(start) == HEAD_BYTES and first == text:
        raise ValueError(f"The header of {name} is longer than the limit of {HEAD_BYTES:,} bytes.")
    lines = re.split(r"\r\n?|\n", text)
    above = find_preamble(lines, delimiter, _usual_delimiter(file))
    if above.fields:
        return Layout(encoding, above.delimiter or " ", (*above.fields,), head.packed, is_w3c=True)
    if not (text := "\n".join(lines[len(above.lines) :])).strip():
        return None
    header_line = text.lstrip("\n ").partition("\n")[0]
    delimiter = above.delimiter or _find_delimiter(file, text)
    header, *rows = sample_rows(text, delimiter)
    rows = rows[:-1] if len(start) == HEAD_BYTES else rows  # the last may be cut
    # The first column may have no name: pandas and R write their index so.
    unnamed = [place for place, cell in enumerate(header) if place and not cell]
    has_gaps = any(row[place] for row in rows for place in unnamed if place < len(row))
    if has_gaps or first.startswith("```"):
        raise ValueError(
            f"The first line of {name} is not a header that names every column: {excerpt(first)}. "
            "Remove the lines above the header, or name the columns."
        )
    if above.has_title:
        warnings.warn(
            f"The header of {name} is taken to be {excerpt(header_line)}. The lines above it, "
            f"from {excerpt(first)}, are not counted.",
            stacklevel=2,
        )
    if _holds_units(rows):
        warnings.warn(
            f"The row below the header of {name} looks like units, but is counted as data: "
            f"{excerpt(delimiter.join(rows[0]))}. Remove it if it is none.",
            stacklevel=2,
        )
    top = (*above.lines, header_line)
    return Layout(encoding, delimiter, (*header,), head.packed, bool(above.lines), top_lines=top)


def _usual_delimiter(file: str) -> str:
    return "\t" if suffix(file) == ".tsv" else ","


def _find_delimiter(file: str, text: str) -> str:
    samples = {each: sample_rows(text, each) for each in DELIMITERS}
    splitting = [each for each, rows in samples.items() if len(rows[0]) > 1]
    usual = _usual_delimiter(file)
    if not splitting or (usual == "\t" and usual in splitting):
        return usual
    fit = {d: sum(len(row) == len(samples[d][0]) for row in samples[d]) for d in splitting}
    best = [each for each in splitting if fit[each] == max(fit.values())]
    if len(best) > 1:
        choices = " or ".join(map(repr, best))
        raise ValueError(f"The delimiter of {shown(file)} may be {choices}. Name the delimiter.")
    return best[0]


def _holds_units(rows: list[list[str]]) -> bool:
    """Say whether the first row has words above columns of numbers, and nothing else."""
    filled = [place for place, cell in enumerate(rows[0]) if cell] if len(rows) > 2 else []
    return 0 < len(filled) < len(rows[0] if rows else ()) and all(
        not _NUMBER.fullmatch(rows[0][place])
        and all(place < len(row) and _NUMBER.fullmatch(row[place]) for row in rows[1:])
        for place in filled
    )
