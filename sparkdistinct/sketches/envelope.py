"""The byte format, as docs/format.md defines it. The accelerator's `Wire` is its twin."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.sketches import precision
from sparkdistinct.values.canonical import data_of, offsets_of
from sparkdistinct.values.errors import CorruptSketchError
from sparkdistinct.values.limits import MAX_BYTES, MAX_ENTRIES, MAX_FAMILY_BYTES
from sparkdistinct.values.xxh64 import Hashes

MAGIC = b"SDSK"
VERSION = 1
METHODS = ("kmv", "cvm", "mom")  # numbered from 1
EXACT, THRESHOLD, REGISTERS = range(3)
NO_THRESHOLD = (1 << 64) - 1  # rounded, yet nothing was cut

_HEADER = struct.Struct("<4sBBBHIIqI")
_CHECKSUM = struct.Struct("<I")


@dataclass(frozen=True)
class Record:
    """What a sketch's bytes say."""

    method: str
    size: int  # k, or copies
    groups: int  # 1 but for median-of-means
    seed: int
    family: str
    encoding: int
    entries: Hashes  # rising hashes, or registers
    threshold: int | None = None
    values: pa.LargeBinaryArray | None = None


def write(record: Record) -> bytes:
    family = record.family.encode()
    if len(family) > MAX_FAMILY_BYTES:
        raise ValueError("The type has too many fields to name in a sketch. Count fewer at once.")
    kind = METHODS.index(record.method) + 1
    shape = (record.size, record.groups, record.seed, len(record.entries))
    pieces = [_HEADER.pack(MAGIC, VERSION, kind, record.encoding, len(family), *shape), family]
    if record.encoding == EXACT:
        pieces.append(record.entries.astype("<u8").tobytes())
    elif record.encoding == THRESHOLD:
        codes = precision.to_codes(record.entries, precision.bits_for(record.size))
        pieces += [struct.pack("<Q", record.threshold), precision.pack(codes)]
    else:
        codes = precision.to_codes(record.entries, precision.REGISTER_BITS)
        pieces.append(codes.astype("<u4").tobytes())
    if record.values is not None:
        pieces.append(write_values(record.values))
    if sum(map(len, pieces)) + _CHECKSUM.size > MAX_BYTES:
        raise ValueError(
            f"The sketch would pass the limit of {MAX_BYTES >> 20} MiB. "
            "Lower k, or use KMV, which keeps no values."
        )
    body = b"".join(pieces)
    return body + _CHECKSUM.pack(zlib.crc32(body))


def read(data: bytes) -> Record:
    """Parse a sketch. No length is trusted before the bytes that it counts are seen to be there."""
    _require(data[:4] == MAGIC[: len(data)], "they do not start with SDSK")
    _require(len(data) >= _HEADER.size + _CHECKSUM.size, "they are cut short")
    _require(len(data) <= MAX_BYTES, f"they pass the limit of {MAX_BYTES >> 20} MiB")
    body = memoryview(data)[: -_CHECKSUM.size]
    _require(
        zlib.crc32(body) == _CHECKSUM.unpack_from(data, len(body))[0],
        "the checksum does not match, so they are cut or corrupt",
    )
    _, version, kind, encoding, family_bytes, size, groups, seed, count = _HEADER.unpack_from(body)
    if version != VERSION or not 1 <= kind <= len(METHODS) or encoding > REGISTERS:
        raise CorruptSketchError(
            f"This sketch has format version {version}, kind {kind} and encoding {encoding}, "
            "which this release does not know. Upgrade sparkdistinct."
        )
    method = METHODS[kind - 1]
    shaped = encoding != THRESHOLD if method == "mom" else size >= 2 and groups == 1
    _require(shaped and 1 <= size * groups <= MAX_ENTRIES, "the size is not valid")
    _require(count <= size * groups - (encoding == THRESHOLD), "there are too many entries")

    rest = Cursor(body[_HEADER.size :])
    family = rest.take("u1", family_bytes).tobytes()
    _require(family.isascii(), "the type family is not ASCII")
    _require(bool(family) == (encoding != EXACT or count > 0), "the type family is not valid")
    threshold = None
    if encoding == REGISTERS:
        _require(method == "mom" and count == size * groups, "registers are missing")
        codes = rest.take("<u4", count).astype(np.uint64)
        # A register has 63 bits, so the top octave of codes is unused.
        limit = precision.code_limit(precision.REGISTER_BITS) - (1 << precision.REGISTER_BITS - 1)
        _require(int(codes.max()) < limit, "a register is out of range")
        entries = precision.from_codes(codes, precision.REGISTER_BITS)
    elif encoding == EXACT:
        entries = _rising(rest.take("<u8", count).astype(np.uint64))
    else:
        threshold = int(rest.take("<u8", 1)[0])
        entries = _read_packed(rest, count, precision.bits_for(size), threshold)
    values = read_values(rest, count) if method == "cvm" else None
    _require(len(rest.unread) == 0, "there are bytes after the end")
    return Record(method, size, groups, seed, family.decode(), encoding, entries, threshold, values)


class Cursor:
    def __init__(self, unread: memoryview) -> None:
        self.unread = unread

    def take(self, dtype: str, count: int) -> NDArray[Any]:
        size = np.dtype(dtype).itemsize * count
        _require(size <= len(self.unread), "they are cut short")
        taken, self.unread = self.unread[:size], self.unread[size:]
        return np.frombuffer(taken, dtype)


def _read_packed(rest: Cursor, count: int, bits: int, threshold: int) -> Hashes:
    rounded = int(precision.round_down(np.array([threshold], np.uint64), bits)[0])
    _require(threshold in (rounded, NO_THRESHOLD) and threshold > 0, "the threshold is not valid")
    widths = rest.take("u1", -(-count // precision.BLOCK))
    _require(bool(((widths >= 1) & (widths <= precision.MAX_WIDTH)).all()), "a width is not valid")
    stream = rest.take("u1", precision.packed_bytes(widths, count))
    codes = _rising(precision.unpack(widths, stream, count))
    _require(int(codes.max(initial=0)) < precision.code_limit(bits), "a hash is out of range")
    hashes = precision.from_codes(codes, bits)
    _require(int(hashes.max(initial=0)) < threshold, "a hash is out of range")
    return hashes


def write_values(values: pa.LargeBinaryArray) -> bytes:
    offsets = offsets_of(values)
    lengths = np.diff(offsets).astype("<u4")
    return lengths.tobytes() + data_of(values)[offsets[0] : offsets[-1]].tobytes()


def read_values(rest: Cursor, count: int) -> pa.LargeBinaryArray:
    offsets = np.concatenate([[0], np.cumsum(rest.take("<u4", count), dtype=np.int64)])
    data = rest.take("u1", int(offsets[-1]))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), count, buffers)


def _rising(numbers: Hashes) -> Hashes:
    _require(bool((numbers[1:] > numbers[:-1]).all()), "the hashes are out of order")
    return numbers


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise CorruptSketchError(
            f"These bytes are not a sparkdistinct sketch: {otherwise}. "
            "Pass the whole output of a sketch function, or rebuild it from the source rows."
        )
