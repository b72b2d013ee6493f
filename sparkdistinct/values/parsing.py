"""Reads keys that a person gave, as text or as Python values, as values of a known type family."""

import datetime
import json
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import pyarrow as pa

from sparkdistinct.values.canonical import Canonical, fields_of, key_of
from sparkdistinct.values.encoding import split_families
from sparkdistinct.values.errors import UnsupportedTypeError

# The type to which text is cast, and how to write it.
_SCALARS = {
    "string": (pa.string(), "ann"),
    "binary": (pa.binary(), "0x616e6e"),
    "integer": (pa.int64(), "42"),
    "float": (pa.float64(), "1.5"),
    "decimal": (pa.decimal256(76, 38), "1.50"),
    "boolean": (pa.bool_(), "true"),
    "date": (pa.date32(), "2026-01-31"),
    "timestamp": (pa.timestamp("us", "UTC"), "2026-01-31T09:00:00+00:00"),
    "timestamp_ntz": (pa.timestamp("us"), "2026-01-31T09:00:00"),
    "time": (pa.time64("us"), "09:00:00"),
}


def read_keys(keys: Iterable[Any], family: str) -> Canonical:
    """Return the keys in canonical form. A key of several columns is a tuple or a JSON array."""
    if isinstance(keys, str | bytes):
        raise ValueError(f"Expected a list of keys, but got one. Write [{keys!r}].")
    arrow_type = _arrow_type(family)
    column = pa.array([_read(key, family) for key in keys], arrow_type)
    return key_of(fields_of(pa.StructArray.from_arrays([column], ["key"])))


def _arrow_type(family: str) -> pa.DataType:
    container, parts = _parts(family)
    if container == "struct":
        return pa.struct([(f"f{i}", _arrow_type(part)) for i, part in enumerate(parts)])
    if container == "array":
        return pa.list_(_arrow_type(parts[0]))
    if family not in _SCALARS:
        raise UnsupportedTypeError(
            f"A key of type {family} cannot be looked up in a sketch. "
            "Rebuild the sketch from rows that lack the key."
        )
    return _SCALARS[family][0]


def _parts(family: str) -> tuple[str, list[str]]:
    container, _, inside = family.partition("<")
    return container, list(split_families(inside[:-1]))


def _read(key: Any, family: str) -> Any:
    try:
        return _parse(key, family)
    except (ValueError, TypeError, ArithmeticError, pa.ArrowException) as error:
        example = _SCALARS[family][1] if family in _SCALARS else 'a JSON array, ["ann", 42]'
        raise ValueError(
            f"The key {key!r} is not of the sketch's type, {family}. Write it like {example}."
        ) from error


def _parse(key: Any, family: str) -> Any:
    if key is None:
        return None
    container, parts = _parts(family)
    if family not in _SCALARS:
        items = json.loads(key, parse_float=Decimal) if isinstance(key, str) else key
        if not isinstance(items, list | tuple):
            raise TypeError
        if container == "array":
            return [_parse(item, parts[0]) for item in items]
        return tuple(_parse(item, part) for item, part in zip(items, parts, strict=True))
    if isinstance(key, bytes):
        return pa.scalar(key).cast(_SCALARS[family][0]).as_py()
    text = str(key)
    if family == "string":
        return text
    if family == "binary":
        return bytes.fromhex(text[2:]) if text.startswith("0x") else text.encode()
    if family == "time":
        return datetime.time.fromisoformat(text.strip())
    return pa.scalar(text.strip()).cast(_SCALARS[family][0]).as_py()
