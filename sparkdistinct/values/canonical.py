"""Bring values to the one form in which equal values are equal bytes.

In canonical form a value is a 64-bit word, a run of bytes, or a container of such values. Its
*family* names what it was, leaving out whatever may be widened: `integer`, `array<float>`,
`struct<string,date>`. docs/internals/sketch-format.md is the definition.
"""

import sys
from collections.abc import Iterable, Sized
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparkdistinct.values.errors import UnsupportedTypeError
from sparkdistinct.values.limits import MAX_DEPTH

_MONTHS = "month_interval"  # PyArrow carries this type but has no array class for it
_CONTAINERS = (list, tuple, set, dict, np.ndarray)


@dataclass(frozen=True)
class Canonical:
    """A column of values. `parts` are a struct's fields, an array's items or a map's two sides."""

    family: str
    valid: NDArray[np.bool_]
    words: NDArray[np.uint64] | None = None
    blobs: pa.LargeBinaryArray | None = None
    parts: tuple["Canonical", ...] = ()
    offsets: NDArray[np.int64] | None = None
    arrow_type: pa.DataType | None = None  # of a scalar, before it was widened


def columns_of(values: Any) -> pa.Table:
    """Return what a user passed to `update` as a table with one column for each part of the key."""
    if _is_from("polars", "LazyFrame", values):
        raise UnsupportedTypeError("Expected values, but got a LazyFrame. Call collect() first.")
    if isinstance(values, str | bytes | dict) or not (
        isinstance(values, Iterable) or hasattr(values, "num_rows")
    ):
        raise UnsupportedTypeError(
            f"Expected a column of values, but got one {type(values).__name__}. "
            "Put a single value in a list, and several columns in a DataFrame."
        )
    if _is_from("pandas", "DataFrame", values):
        columns = [values.iloc[:, i] for i in range(values.shape[1])]
    elif _is_from("polars", "DataFrame", values):
        columns = values.get_columns()
    else:
        columns = values.columns if isinstance(values, pa.Table | pa.RecordBatch) else [values]
    if not columns:
        raise UnsupportedTypeError("The table has no columns. Select the columns to count.")
    try:
        arrays = [_as_arrow(column) for column in columns]
    except (pa.ArrowException, OverflowError) as error:
        raise UnsupportedTypeError(
            f"Cannot read the values as a column of one type ({error}). "
            "Convert them to one type, such as str."
        ) from error
    return pa.table(arrays, names=[f"c{i}" for i in range(len(arrays))])


def fields_of(rows: pa.StructArray) -> list[Canonical]:
    """Return each field of the rows in canonical form."""
    try:
        plain = rows.view(_plain(rows.type)) if "_interval" in str(rows.type) else rows
        return list(_canonical(plain, rows.type, 0).parts)
    except pa.ArrowInvalid as error:
        raise UnsupportedTypeError(
            f"Cannot count these values as Spark would hold them ({error}). Round times to "
            "microseconds, and view unsigned 64-bit integers as int64."
        ) from error


def key_of(columns: list[Canonical]) -> Canonical:
    """Return the key that the columns make together. It is null where any of them is."""
    if len(columns) == 1:
        return columns[0]
    return _struct(columns, np.logical_and.reduce([column.valid for column in columns]))


def offsets_of(array: pa.Array) -> NDArray[np.int64]:
    """Return the n + 1 offsets of a large binary array."""
    if len(array) == 0:
        return np.zeros(1, np.int64)
    return np.frombuffer(array.buffers()[1], np.int64, len(array) + 1, 8 * array.offset)


def data_of(array: pa.Array) -> NDArray[np.uint8]:
    """Return the bytes that the offsets of a large binary array point into."""
    return np.frombuffer(array.buffers()[2] or b"", np.uint8)


def _as_arrow(column: Any) -> pa.Array | pa.ChunkedArray:
    if _is_from("polars", "Series", column):
        # Polars exports a column of Python objects as their addresses.
        objects = str(column.dtype) == "Object"
        column = column.to_list() if objects else column.to_arrow()
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if str(getattr(column, "dtype", "object")) == "object":
        column = column if isinstance(column, Sized) else list(column)
        _check_depth(column)
    return pa.array(column)


def _check_depth(values: Iterable[Any]) -> None:
    """Arrow infers a type by recursion in C++, so deep nesting would abort the process."""
    for _ in range(MAX_DEPTH + 1):
        if not any(issubclass(kind, _CONTAINERS) for kind in set(map(type, values))):
            return
        # Each is opened once, or a list that holds itself twice would double at every level.
        containers = {id(each): each for each in values if isinstance(each, _CONTAINERS)}
        values = list(chain.from_iterable(map(_items, containers.values())))
    raise _too_deep()


def _items(container: Any) -> Iterable[Any]:
    if isinstance(container, np.ndarray):
        return container.flat if container.dtype == object else ()
    items: Iterable[Any] = container.values() if isinstance(container, dict) else container
    return items


def _too_deep() -> UnsupportedTypeError:
    return UnsupportedTypeError(
        f"Cannot count a type nested more than {MAX_DEPTH} deep. Count its fields instead."
    )


def _is_from(library: str, class_name: str, value: object) -> bool:
    """Test for a library's class without importing it: whoever made the value has done that."""
    return isinstance(value, getattr(sys.modules.get(library), class_name, ()))


def _plain(kind: pa.DataType) -> pa.DataType:
    """Return a type of the same layout, with intervals as the integers that they are."""
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _plain(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(_plain(kind.key_type), _plain(kind.item_type))
    if pa.types.is_list(kind):
        return pa.list_(_plain(kind.value_type))
    return {_MONTHS: pa.int32(), "month_day_nano_interval": pa.binary(16)}.get(str(kind), kind)


def _canonical(array: pa.Array, kind: pa.DataType, depth: int) -> Canonical:
    is_ = pa.types
    if is_.is_dictionary(kind):
        return _canonical(array.dictionary_decode(), kind.value_type, depth)
    valid = np.ones(len(array), bool)
    if array.null_count:
        valid = array.is_valid().to_numpy(zero_copy_only=False)
    if not is_.is_nested(kind):
        return replace(_scalar(array, kind, valid), arrow_type=kind)
    if depth > MAX_DEPTH:
        raise _too_deep()
    if is_.is_struct(kind):
        fields = zip(array.flatten(), kind, strict=True)
        return _struct([_canonical(a, field.type, depth + 1) for a, field in fields], valid)
    if is_.is_union(kind):
        raise _unsupported(kind)
    if is_.is_map(kind):
        lists = pa.ListArray.from_arrays(array.offsets, array.values)
        array = lists.take(pa.array(np.arange(len(valid)), mask=~valid))
        name, kinds, items = "map", [kind.key_type, kind.item_type], array.flatten().flatten()
    else:
        name, kinds, items = "array", [kind.value_type], [array.flatten()]
    parts = tuple(_canonical(a, k, depth + 1) for a, k in zip(items, kinds, strict=True))
    sizes = pc.list_value_length(array).fill_null(0).to_numpy()
    offsets = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
    return Canonical(_name(name, parts), valid, parts=parts, offsets=offsets)


def _struct(fields: list[Canonical], valid: NDArray[np.bool_]) -> Canonical:
    return Canonical(_name("struct", fields), valid, parts=tuple(fields))


def _name(container: str, parts: Iterable[Canonical]) -> str:
    return f"{container}<{','.join(part.family for part in parts)}>"


def _scalar(array: pa.Array, kind: pa.DataType, valid: NDArray[np.bool_]) -> Canonical:
    is_ = pa.types

    def words(family: str, *steps: pa.DataType) -> Canonical:
        longs = array
        for step in (*steps, pa.int64()):
            longs = longs.cast(step)
        filled = longs.fill_null(0) if longs.null_count else longs
        return Canonical(family, valid, words=filled.to_numpy().view(np.uint64))

    if is_.is_integer(kind):
        return words("integer")
    if is_.is_floating(kind):
        floats = array.to_numpy(zero_copy_only=False).astype(np.float64)
        floats[np.isnan(floats)] = np.nan
        floats[floats == 0] = 0.0
        return Canonical("float", valid, words=floats.view(np.uint64))
    if str(kind) in ("string", "large_string", "string_view"):
        return Canonical("string", valid, blobs=array.cast(pa.large_binary()))
    if str(kind) in ("binary", "large_binary", "binary_view") or is_.is_fixed_size_binary(kind):
        return Canonical("binary", valid, blobs=array.cast(pa.large_binary()))
    if is_.is_decimal(kind):
        return Canonical("decimal", valid, blobs=_decimal_text(array))
    if is_.is_boolean(kind):
        return words("boolean")
    if is_.is_date(kind):
        return words("date", pa.date32(), pa.int32())
    if is_.is_timestamp(kind):
        return words("timestamp" if kind.tz else "timestamp_ntz", pa.timestamp("us", kind.tz))
    if is_.is_time(kind):
        return words("time", pa.time64("ns"))
    if is_.is_duration(kind):
        return words("duration", pa.duration("us"))
    if is_.is_null(kind):
        return words("void")
    if str(kind) == _MONTHS:
        return words("months")
    if is_.is_interval(kind):
        layout = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanos", "<i8")])
        raw = np.frombuffer(array.buffers()[1] or b"", layout, len(array), 16 * array.offset)
        three = (raw["months"], raw["days"], raw["nanos"] // 1000)
        parts = (Canonical("", valid, words=n.astype(np.int64).view(np.uint64)) for n in three)
        return Canonical("interval", valid, parts=tuple(parts))
    raise _unsupported(kind)


def _decimal_text(array: pa.Array) -> pa.LargeBinaryArray:
    """Spell each decimal the same at any scale: 1.50 is `15e-1`, 200 is `2e2`, zero is `0e0`."""
    scale = array.type.scale
    wide = array.cast(pa.decimal256(76, scale)).view(pa.decimal256(76, 0))
    unscaled = wide.cast(pa.string())
    digits = pc.utf8_rtrim(unscaled, "0")
    zeros = pc.subtract(pc.binary_length(unscaled), pc.binary_length(digits))
    text = pc.binary_join_element_wise(digits, pc.subtract(zeros, scale).cast(pa.string()), "e")
    return pc.if_else(pc.equal(digits, ""), "0e0", text).cast(pa.large_binary())


def _unsupported(kind: pa.DataType) -> UnsupportedTypeError:
    return UnsupportedTypeError(f"Cannot count values of type {kind}. Cast them to string first.")
