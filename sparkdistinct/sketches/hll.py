"""Estimates of Spark's HLL sketches, from the DataSketches library. `Hll.java` is its twin.

The library trusts the lengths in a header, and is native code, so they are checked here first.
"""

import struct
from typing import Any

import numpy as np

from sparkdistinct.sketches import foreign, intervals
from sparkdistinct.sketches.estimate import Estimate, exactly
from sparkdistinct.values.errors import CorruptSketchError

_LIST, _SET, _REGISTERS = range(3)  # the forms that a sketch takes as it grows
_HEADER_BYTES = (8, 12, 40)
_EMPTY, _COMPACT = 4, 8
_LIST_SLOTS = 8


def is_hll(data: object) -> bool:
    return isinstance(data, bytes | bytearray) and foreign.family_of(bytes(data[:3])) == foreign.HLL


def estimate(data: bytes) -> int:
    return intervals.to_count(_read(bytes(data)).get_estimate())


def interval(data: bytes, delta: float) -> Estimate:
    sketch = _read(bytes(data))
    if sketch.is_empty():
        return exactly(0)
    return intervals.of_library(sketch, delta)


def _read(data: bytes) -> Any:
    from datasketches import hll_sketch, tgt_hll_type

    _require(len(data) >= 8, "they are cut short")
    header_ints, version, _, log_k, _, _, _, mode = data[:8]
    form, width = mode & 3, mode >> 2
    valid = version == 1 and 4 <= log_k <= 21 and form <= _REGISTERS and width <= 2
    _require(valid and 4 * header_ints == _HEADER_BYTES[form], "the header is not valid")
    _require(len(data) >= _HEADER_BYTES[form], "they are cut short")
    if form == _REGISTERS:
        usual = hll_sketch.get_max_updatable_serialization_bytes(log_k, tgt_hll_type(width))
        _check_registers(data, width, usual)
    else:
        _check_coupons(data, form)
    try:
        sketch = hll_sketch.deserialize(data)
        sketch.get_upper_bound(3)
    except (ValueError, IndexError, RuntimeError) as error:
        raise _corrupt(f'the library says "{error}"') from error
    return sketch


def _check_coupons(data: bytes, form: int) -> None:
    """A small sketch is a list or a hash set of coupons: 4 bytes that stand for one value."""
    log_k, log_slots, flags, count = data[3:7]
    if form == _LIST:
        slots = _LIST_SLOTS
        _require(count < slots, "there are too many entries")
    else:
        (count,), slots = struct.unpack_from("<I", data, 8), 1 << log_slots
        _require(5 <= log_slots <= log_k - 3, "the header is not valid")
        _require(_LIST_SLOTS <= count <= slots * 3 // 4, "the number of entries is wrong")
    _require(bool(flags & _EMPTY) == (count == 0), "the number of entries is wrong")
    _check_table(data, _HEADER_BYTES[form], count if flags & _COMPACT else slots, count)


def _check_registers(data: bytes, width: int, usual_length: int) -> None:
    """Registers have 4, 6 or 8 bits. Those of 4 are followed by the values that do not fit."""
    log_k, log_slots, flags, least = data[3:7]
    k = 1 << log_k
    running, *sums, at_least, overflows = struct.unpack_from("<dddII", data, 8)
    plausible = 0 <= running < 2.0**70 and min(sums) >= 0 and k / 2.0**64 <= sum(sums) <= k
    _require(plausible and least < 64 and at_least <= k, "the header is not valid")
    _require(overflows <= (0 if width else k), "there are too many entries")
    end = _HEADER_BYTES[_REGISTERS] + (k // 2, k * 3 // 4 + 1, k)[width]
    if flags & _COMPACT:
        slots = overflows
    elif overflows:
        slots = 1 << log_slots
        _require(2 <= log_slots <= log_k + 1 and overflows < slots, "the header is not valid")
    else:
        slots = (usual_length - end) // 4
    _check_table(data, end, slots, overflows)


def _check_table(data: bytes, start: int, slots: int, count: int) -> None:
    _require(len(data) >= start + 4 * slots, "they are cut short")
    _require(len(data) == start + 4 * slots, "there are bytes after the end")
    table = np.frombuffer(data, "<u4", offset=start)
    used = table[table != 0]
    _require(len(used) == len(np.unique(used)) == count, "the number of entries is wrong")


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise _corrupt(otherwise)


def _corrupt(why: str) -> CorruptSketchError:
    return CorruptSketchError(
        f"These bytes are not a whole HLL sketch: {why}. "
        "Pass the whole output of hll_sketch_agg, or rebuild it from the source rows."
    )
