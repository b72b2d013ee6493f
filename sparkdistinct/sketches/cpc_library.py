"""The way into and out of the CPC sketch of the `datasketches` package, which is native code.

The package reads only sketches of its default seed. Keys are hashed here, so it is told that every
sketch has that seed. It is imported where it is used.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparkdistinct.sketches.datasketches_kind import DEFAULT_SEED, corrupt, seed_hash
from sparkdistinct.sketches.precision import scatter
from sparkdistinct.values.datasketches_hashing import ROW_BITS
from sparkdistinct.values.limits import MAX_ENTRIES
from sparkdistinct.values.xxh64 import Hashes

FAMILY = 16
# The header's 4-byte words, version, family, log k, full columns, flags and the seed's hash.
HEADER = struct.Struct("<6BH")

_COMPRESSED, _HAS_HIP, _HAS_TABLE, _HAS_WINDOW = 2, 4, 8, 16
_MOST_SPARSE = 1 << 22  # coupons, which a sketch of ROW_BITS still lists one by one
# The format's prefix code for a column is the canonical one of these lengths, last bit first.
_CODE_LENGTHS = np.array([1, 2, 3, 4, 5, 7, 8, 8, 10, 10, 11] + [12] * 53)
_CODE_STARTS = np.cumsum(4096 >> _CODE_LENGTHS) - (4096 >> _CODE_LENGTHS)
_CODES = np.array([int(f"{start:012b}"[::-1], 2) for start in _CODE_STARTS], np.uint64)


def empty(k: int) -> bytes:
    return _header(2, k.bit_length() - 1, _HAS_HIP)


def with_seed_hash(data: bytes, hashed: int) -> bytes:
    return data[:6] + struct.pack("<H", hashed) + data[8:]


def full_columns(data: bytes) -> int:
    """Return how many of the first columns have every coupon, so that no value can add one."""
    return data[4]


def load(data: bytes) -> Any:
    from datasketches import cpc_sketch

    return cpc_sketch.deserialize(data)


def union(k: int, *sketches: bytes) -> bytes:
    from datasketches import cpc_union

    merged = cpc_union(k.bit_length() - 1)
    for data in sketches:
        merged.update(load(data))
    result = merged.get_result()
    try:
        return empty(k) if result.is_empty() else bytes(result.serialize())
    except RuntimeError as error:  # it finds no code table: see _may_overflow
        raise _too_large(k) from error


def sketches_of(hashes: Hashes, k: int) -> Iterator[bytes]:
    """List the hashes' coupons in the format's sparse form, for a union of k rows to take in.

    The package's own `update` takes one value a call, and neither bytes nor a hash. A coupon is
    listed as the code of its column, then the gap from the last row in a Golomb code.
    """
    words = hashes.astype(np.uint32).astype(np.int64)
    coupons = (words & (1 << ROW_BITS) - 1) << 6 | words >> ROW_BITS
    coupons = np.sort(coupons[np.unique(coupons & (k << 6) - 1, return_index=True)[1]])
    for start in range(0, len(coupons), _MOST_SPARSE):
        rows, columns = np.divmod(coupons[start : start + _MOST_SPARSE], 64)
        gaps, low_bits = np.diff(rows, prepend=0), ((1 << ROW_BITS) // len(rows)).bit_length() - 1
        columns = np.where(gaps == 0, np.diff(columns, prepend=-1) - 1, columns)
        before_stop = _CODE_LENGTHS[columns] + (gaps >> low_bits)
        ends = np.cumsum(before_stop + 1 + low_bits)
        stops = ends - 1 - low_bits
        fields = [_CODES[columns], ((gaps & (1 << low_bits) - 1) << 1 | 1).astype(np.uint64)]
        length = (int(ends[-1]) + 12) // 32 + 1  # the reader looks ahead by 12 bits
        table = scatter(np.concatenate(fields), np.append(stops - before_stop, stops), 4 * length)
        yield _header(4, ROW_BITS, _HAS_TABLE) + struct.pack("<II", len(rows), length) + table


def checked(data: bytes) -> tuple[int, bytes]:
    """Return k, and the bytes as the other functions take them. The library trusts a header."""
    _require(len(data) >= HEADER.size, "they are cut short")
    words, version, _, log_k, columns, flags, _ = HEADER.unpack_from(data)
    has_table, has_window = bool(flags & _HAS_TABLE), bool(flags & _HAS_WINDOW)
    parts, k = has_table + has_window, 1 << log_k
    hip = 4 * bool(parts and flags & _HAS_HIP)
    is_valid = version == 1 and log_k >= 4 and columns < 64 and flags & 0xE3 == _COMPRESSED
    _require(is_valid and words == 2 + 2 * parts + hip, "the header is not valid")
    _require(k <= MAX_ENTRIES, f"they pass the limit of {MAX_ENTRIES:,} rows")
    _require(len(data) >= 4 * words, "they are cut short")
    numbers = struct.unpack_from(f"<{words}I", data)
    # With both parts the running estimate comes before their lengths, and otherwise after.
    lengths = numbers[-2:] if parts == 2 else numbers[3:4]
    _require(len(data) >= 4 * (words + sum(lengths)), "they are cut short")
    _require(len(data) == 4 * (words + sum(lengths)), "there are bytes after the end")
    data = with_seed_hash(data, seed_hash(DEFAULT_SEED))
    if parts:
        coupons = numbers[2]
        listed = numbers[3] if parts == 2 else coupons * has_table
        is_valid = 0 < coupons <= 56 * k and has_window == (2 * coupons >= k)
        is_valid &= listed <= min(16 * lengths[0], 24 * k) and (listed > 0) == has_table
        _require(is_valid and 32 * lengths[-1] >= k * has_window, "the header is not valid")
        try:
            if not has_window and 32 * coupons >= 3 * k:
                load(_as_sparse(data, words, coupons))
            whole = _with_longest_window(data, words, k) if has_window else data
            _require(union(k, whole)[8:12] == data[8:12], "the number of coupons is wrong")
            _require(0 < load(data).get_upper_bound(3) < np.inf, "the header is not valid")
        except (ValueError, IndexError, RuntimeError) as error:
            if has_window and _may_overflow(k, coupons):
                raise _too_large(k) from error
            raise corrupt("CPC", "the coupons do not decode") from error
    return k, data


def _may_overflow(k: int, coupons: int) -> bool:
    """The library picks a code table by these products, in 32 bits. Java's has 64, and is right."""
    return max(2375 * k, 1000 * coupons) >= 1 << 32


def _too_large(k: int) -> ValueError:
    return ValueError(
        f"This CPC sketch, of k={k}, is too large for Python's datasketches package, which codes "
        "it differently from other engines. Read it in Spark with the accelerator, as with "
        'sketch_estimate(..., engine="jvm"), or build it again with a smaller k.'
    )


def _with_longest_window(data: bytes, words: int, k: int) -> bytes:
    """Add zeros to the window, up to the 12 bits a row that any code table could ask for.

    The library decodes it unchecked, so the wrong table makes it read outside its memory.
    """
    place = 4 * (words - 1) if data[5] & _HAS_TABLE else 12
    (length,) = struct.unpack_from("<I", data, place)
    end, longest = 4 * (words + length), max(length, 12 * k // 32 + 1)
    head = data[:place] + struct.pack("<I", longest) + data[place + 4 : end]
    return head + bytes(4 * (longest - length)) + data[end:]


def _as_sparse(data: bytes, words: int, coupons: int) -> bytes:
    """Mark a long list of coupons as a short one, whose rows the library checks before it writes.

    Without that, a damaged row makes it write outside its memory.
    """
    table = data[4 * words :]
    sizes = struct.pack("<4I", 1, coupons, len(table) // 4, 0)
    return _header(6, data[3], _HAS_TABLE | _HAS_WINDOW) + sizes + table


def _header(words: int, log_k: int, flags: int) -> bytes:
    return HEADER.pack(words, 1, FAMILY, log_k, 0, _COMPRESSED | flags, seed_hash(DEFAULT_SEED))


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise corrupt("CPC", otherwise)
