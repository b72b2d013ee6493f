"""Finds the lines above a CSV file's header: a title, comments, `sep=;` or W3C's `#Fields`."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import dropwhile, islice
from typing import NamedTuple

DELIMITERS = ",;\t|"
FIELDS = "#Fields:"
NUMBER = re.compile(r"[-+]?\d[\d.,:/ TZ+-]*(?:[AP]M|UTC|GMT)?")  # or a time
_NULLS = {"", "na", "n/a", "nan", "null", "none", "-"}
_MAX_LINES = 100


class Preamble(NamedTuple):
    lines: list[str]  # above the header
    delimiter: str | None = None  # where those lines name it
    fields: list[str] | None = None  # of a W3C log, which has no other header
    has_title: bool = False  # some of the lines are not marked as comments
    is_apart: bool = False  # a blank line follows the header, as it would a title


def sample_rows(text: str, delimiter: str, most: int = 50) -> list[list[str]]:
    """Where a backslash may escape quotes, take the reading that gives more rows of one width."""
    texts = [text]
    if '\\"' in text:
        texts.append(re.sub(r'"(?:[^"\\]|\\.)*"', _with_doubled_quotes, text, flags=re.DOTALL))
    readings = (_rows(each, delimiter, most) for each in texts)
    return min(readings, key=lambda rows: -max(Counter(map(len, rows)).values()))


def _with_doubled_quotes(value: re.Match[str]) -> str:
    return re.sub(r'\\(["\\])', lambda found: found[1].replace('"', '""'), value[0])


def _rows(text: str, delimiter: str, most: int) -> list[list[str]]:
    stream = io.StringIO(text.replace("\0", ""), newline=None)  # Python 3.10 refuses NUL
    rows = csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != " ")
    stripped, found = ([cell.strip() for cell in row] for row in rows), list[list[str]]()
    with suppress(csv.Error):  # at a very long value
        found += islice((row for row in stripped if row not in ([], [""])), most)
    return found or [[""]]


def find_preamble(lines: list[str], delimiter: str | None, usual: str) -> Preamble:
    start = next(place for place, line in enumerate(lines) if line.strip())
    if hint := re.fullmatch(r'"?sep=(.)"?[,;]* *', lines[start]):
        delimiter, start = delimiter or hint[1], start + 1
    body = next(
        (n for n in range(start, len(lines)) if lines[n].strip()[:1] not in "#"), len(lines)
    )
    if declared := [line for line in lines[start:body] if line.startswith(FIELDS)]:
        between = "\t" if any("\t" in line for line in lines[body : body + 1]) else " "
        return Preamble([], delimiter or between, declared[-1].removeprefix(FIELDS).split())

    between, table = _table("\n".join(lines[body : body + _MAX_LINES]), delimiter, usual)
    filled = [n for n in range(start, min(len(lines), body + _MAX_LINES)) if lines[n].strip()]
    rows = {n: sample_rows(lines[n], between)[0] for n in filled}

    def is_comment(n: int) -> bool:
        """A header may start with # too, as in `#,name` and `# x,y`."""
        if not _names_all(rows[n], table):
            return True
        if len(rows[n]) == 1:
            return " " in lines[n].strip() or not lines[n].strip("# ")
        is_last = not any(n < other < body for other in filled)
        return lines[n].startswith("# ") and (
            not is_last or is_header_of(rows.get(body, []), table)
        )

    rest = list(dropwhile(lambda n: n < body and is_comment(n), filled))
    first = rest[0] if rest else len(lines)
    header = next((n for n in rest if _names_all(rows[n], table)), first)
    if header > first:
        is_apart = not lines[header - 1].strip()
        # Values such as a|b under the header `tags` are one column, not a table under a title.
        is_sure = between == (delimiter or usual) or len(rows[first]) > 1 or is_apart
        has_words = not any(map(NUMBER.fullmatch, rows[header]))
        spans_lines = lines[first].count('"') % 2 and '"' in lines[header]
        if spans_lines or not (has_words and (is_sure or is_header_of(rows[header], table))):
            header = first
    # A title may be as wide as the table. A blank line then sets it apart.
    below = [n for n in rest if n > header and any(rows[n])]
    is_apart = len(below) > 1 and header + 1 < below[0] == below[1] - 1 and all(rows[below[0]])
    is_apart = is_apart and not any(map(NUMBER.fullmatch, rows[below[0]]))
    if is_apart and is_header_of(rows[below[0]], [rows[n] for n in below[1:]]):
        header = below[0]
    is_apart = is_apart and not any(cell[0].isdigit() for cell in rows[below[0]])
    above = lines[:header] if any(map(str.strip, lines[:header])) else []
    return Preamble(above, delimiter, has_title=header > first, is_apart=is_apart)


def _table(text: str, delimiter: str | None, usual: str) -> tuple[str, list[list[str]]]:
    """Return the delimiter that fits the most rows, and the later rows, which are surely data."""
    best, between, table = 0, delimiter or usual, [[""]]
    for each in delimiter or usual + DELIMITERS:
        rows = sample_rows(text, each, _MAX_LINES)
        later = rows[len(rows) // 2 :]
        width = Counter(map(len, later)).most_common(1)[0][0]
        fit = sum(len(row) == width for row in rows)
        if width > 1 and fit > best:
            best, between, table = fit, each, [row for row in later if len(row) == width]
    return between, table


def _names_all(row: list[str], table: list[list[str]]) -> bool:
    """The first column may have no name: pandas and R write their index so."""
    used = [place for place in range(1, len(table[0])) if any(data[place] for data in table)]
    return len(row) >= len(table[0]) and any(row) and all(row[place] for place in used)


def is_header_of(row: list[str], table: list[list[str]]) -> bool:
    """Say whether the row has no number, but a word above a column of numbers or times."""
    columns = ({*column} - _NULLS for column in zip(*table, strict=False))
    return not any(map(NUMBER.fullmatch, row)) and any(
        _is_word(cell) and values and all(value[0].isdigit() for value in values)
        for cell, values in zip(row, columns, strict=False)
    )


def _is_word(cell: str) -> bool:
    return cell.lower() not in _NULLS and not any(map(str.isdigit, cell))
