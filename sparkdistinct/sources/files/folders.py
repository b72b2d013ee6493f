"""Columns from Hive-style folders, such as `month=1`."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import date
from urllib.parse import unquote

from pyspark.sql import types as T

from sparkdistinct.sources.files.paths import parts

_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Tree:
    """Where some files' folder columns come from. Files with equal trees are read together."""

    base: str | None  # below it, Spark finds the values of `keys` itself
    keys: tuple[str, ...]
    escaped: tuple[str, ...]  # those of them that are escaped UTF-8, which Spark takes for Latin-1
    fixed: tuple[tuple[str, str | None], ...]  # the other keys, and their values


def folder_values(file: str, depth: int) -> dict[str, str | None]:
    """Return the keys and values of a file's folders, leaving out the first `depth` folders."""
    return dict(filter(None, map(_pair, parts(file)[depth:-1])))


def tree_of(file: str, depth: int, stored: Collection[str], fold: Callable[[str], str]) -> Tree:
    """A column that the file itself holds, one of `stored`, is never taken from a folder."""
    values = {k: v for k, v in folder_values(file, depth).items() if fold(k) not in stored}
    folders, keys, climbed = parts(file)[depth:-1], list[str](), 0
    escaped: list[str] = []
    # Spark reads the last unbroken run of key=value folders.
    for folder in reversed(folders):
        pair = _pair(folder)
        if pair and pair[0] in values and pair[0] not in keys and _is_for_spark(folder, *pair):
            keys.insert(0, pair[0])
            escaped += [pair[0]] * (pair[1] not in (None, _as_spark(folder)[1]))
        elif keys or "=" in folder:
            break
        climbed += 1
    fixed = tuple((key, value) for key, value in values.items() if key not in keys)
    base = file.rsplit("/", climbed + 1)[0] if keys else None
    return Tree(base, tuple(keys), tuple(escaped), fixed)


def folder_type(values: Iterable[str | None]) -> T.DataType:
    """Return a number or a date only where that gives back every folder's very spelling."""
    present = {value for value in values if value is not None}
    if present and all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in present):
        return T.LongType()
    return T.DateType() if present and all(map(_is_date, present)) else T.StringType()


def _pair(folder: str) -> tuple[str, str | None] | None:
    key, equals, value = folder.partition("=")
    if not key or not equals:
        return None
    return _unescaped(key), None if value == _NULL else _unescaped(value)


def _unescaped(text: str) -> str:
    """Arrow, DuckDB and Delta escape the bytes of UTF-8, and Hive and Spark only ASCII."""
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return unquote(text, "latin-1")


def _as_spark(folder: str) -> list[str]:
    """Spark decodes each escape as one character."""
    return [unquote(text, "latin-1") for text in folder.split("=", 1)]


def _is_for_spark(folder: str, key: str, value: str | None) -> bool:
    """Say whether the key and the value can be had from what Spark makes of the folder."""
    seen = _as_spark(folder)
    return value != "" and seen[0] == key and (value in (None, seen[1]) or folder.isascii())


def _is_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False
