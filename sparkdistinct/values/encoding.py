"""The values that a CVM sketch keeps: canonical values to bytes, and bytes back to Python."""

import datetime
import struct
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparkdistinct.values.canonical import Canonical
from sparkdistinct.values.errors import CorruptSketchError
from sparkdistinct.values.hashing import hash_items

# Made from buffers because pa.scalar would import pandas.
_NOTHING = pa.Array.from_buffers(
    pa.large_binary(), 1, [None, pa.py_buffer(bytes(16)), pa.py_buffer(b"")]
)[0]
_EPOCH = datetime.datetime(1970, 1, 1)

_FROM_WORD: dict[str, Callable[[int], Any]] = {
    "integer": int,
    "months": int,
    "boolean": bool,
    "date": lambda days: _EPOCH.date() + datetime.timedelta(days),
    "duration": lambda micros: datetime.timedelta(microseconds=micros),
    "time": lambda nanos: (_EPOCH + datetime.timedelta(microseconds=nanos // 1000)).time(),
    "timestamp_ntz": lambda micros: _EPOCH + datetime.timedelta(microseconds=micros),
    "timestamp": lambda micros: (
        _EPOCH.replace(tzinfo=datetime.timezone.utc) + datetime.timedelta(microseconds=micros)
    ),
}


def encode(column: Canonical, seed: int) -> pa.LargeBinaryArray:
    """Return the bytes of every row. Those of a null row mean nothing."""
    if column.words is not None:
        return _fixed(column.words.astype("<u8"))
    if column.blobs is not None:
        return column.blobs.fill_null(_NOTHING)
    if not column.parts:
        return pa.repeat(_NOTHING, len(column.valid))
    joined = pc.binary_join_element_wise(*(_framed(p, seed) for p in column.parts), _NOTHING)
    if column.offsets is None:
        return joined
    if len(column.parts) == 2:
        # A map has no order of its own, so its entries go in the order of their hashes.
        rows = np.repeat(np.arange(len(column.valid)), np.diff(column.offsets))
        joined = joined.take(np.lexsort((hash_items(column, seed), rows)))
    return pc.binary_join(pa.LargeListArray.from_arrays(column.offsets, joined), _NOTHING)


def decode(family: str, values: list[bytes]) -> list[Any]:
    """Return kept values as Python objects: a struct as a tuple, a map as a list of pairs."""
    try:
        read = _reader(family)
        return [read(value) for value in values]
    except (ValueError, ArithmeticError, LookupError, RecursionError, struct.error) as error:
        raise CorruptSketchError(
            f"Cannot give the sketch's values as Python {family} objects ({error}). "
            "Rebuild it from the source rows, cast to string if they are out of Python's range."
        ) from error


def _fixed(numbers: NDArray[Any]) -> pa.LargeBinaryArray:
    offsets = np.arange(len(numbers) + 1, dtype=np.int64) * numbers.itemsize
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(numbers)]
    return pa.Array.from_buffers(pa.large_binary(), len(numbers), buffers)


def _framed(column: Canonical, seed: int) -> pa.LargeBinaryArray:
    """Put each row's length before it. Null is the length -1."""
    body = pc.if_else(column.valid, encode(column, seed), _NOTHING)
    lengths = np.where(column.valid, pc.binary_length(body).to_numpy(), -1)
    return pc.binary_join_element_wise(_fixed(lengths.astype("<i4")), body, _NOTHING)


def _reader(family: str) -> Callable[[bytes], Any]:
    if family == "interval":
        family = "struct<integer,integer,integer>"
    container, _, inside = family.partition("<")
    if inside:
        readers = [_reader(part) for part in split_families(inside[:-1])]

        def parts(data: bytes) -> list[Any]:
            return [
                None if frame is None else readers[i % len(readers)](frame)
                for i, frame in enumerate(_frames(data))
            ]

        if container == "map":
            return lambda data: list(zip(*[iter(parts(data))] * 2, strict=True))
        return parts if container == "array" else lambda data: tuple(parts(data))
    if family.startswith("string"):
        return lambda data: data.decode(errors="surrogateescape")
    if family == "decimal":
        return lambda data: Decimal(data.decode())
    if family == "float":
        return lambda data: struct.unpack("<d", data)[0]
    if family in ("binary", "void"):
        return bytes
    convert = _FROM_WORD[family]
    return lambda data: convert(struct.unpack("<q", data)[0])


def _frames(data: bytes) -> Iterator[bytes | None]:
    at = 0
    while at < len(data):
        (length,) = struct.unpack_from("<i", data, at)
        at += 4 + max(length, 0)
        yield None if length < 0 else data[at - length : at]


def split_families(families: str) -> Iterator[str]:
    """Split at the commas that are outside every bracket."""
    depth = start = 0
    for at, letter in enumerate(families):
        depth += (letter == "<") - (letter == ">")
        if letter == "," and depth == 0:
            yield families[start:at]
            start = at + 1
    if families:
        yield families[start:]
