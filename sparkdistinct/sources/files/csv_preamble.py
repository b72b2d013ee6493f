"""Finds the lines above a CSV file's header: a title, comments, `sep=;` or W3C's `#Fields`."""

import csv
import io
import re
from collections import Counter
from itertools import dropwhile, islice
from typing import NamedTuple

DELIMITERS = ",;\t|"
FIELDS = "#Fields:"
_MAX_LINES = 100


class Preamble(NamedTuple):
    lines: list[str]  # above the header
    delimiter: str | None = None  # where those lines name it
    fields: list[str] | None = None  # of a W3C log, which has no other header
    has_title: bool = False  # some of the lines are not marked as comments


def sample_rows(text: str, delimiter: str, most: int = 50) -> list[list[str]]:
    stream = io.StringIO(text.replace("\0", ""), newline=None)  # Python 3.10 refuses NUL
    rows = csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != " ")
    stripped = ([cell.strip() for cell in row] for row in rows)
    return list(islice((row for row in stripped if row not in ([], [""])), most)) or [[""]]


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
        return lines[n].startswith("# ") and (not is_last or _heads(rows.get(body), table))

    rest = list(dropwhile(lambda n: n < body and is_comment(n), filled))
    first = rest[0] if rest else len(lines)
    header = next((n for n in rest if _names_all(rows[n], table)), first)
    if header > first:
        is_apart = not lines[header - 1].strip()
        # Values such as a|b under the header `tags` are one column, not a table under a title.
        is_sure = between == (delimiter or usual) or len(rows[first]) > 1 or is_apart
        has_words = not any(re.fullmatch(r"[-+]?\d[\d.,:/ TZ-]*", cell) for cell in rows[header])
        spans_lines = lines[first].count('"') % 2 and '"' in lines[header]
        if spans_lines or not (has_words and (is_sure or _heads(rows[header], table))):
            header = first
    above = lines[:header] if any(map(str.strip, lines[:header])) else []
    return Preamble(above, delimiter, has_title=header > first)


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


def _heads(row: list[str] | None, table: list[list[str]]) -> bool:
    """Say whether the row has a word above a column of numbers or times."""
    return any(
        cell[:1].isalpha() and all(data[place][:1].isdigit() for data in table)
        for place, cell in enumerate((row or [])[: len(table[0])])
    )
