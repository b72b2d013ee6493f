"""The header and checksum around a sketch's bytes: see docs/internals/sketch-format.md.

Each kind writes what lies between. The accelerator's `Wire` is the twin of this file.
"""

import struct
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.sketches.ragged import Blobs, Indices
from sparkdistinct.sketches.state import State
from sparkdistinct.values.canonical import data_of, offsets_of
from sparkdistinct.values.errors import CorruptSketchError
from sparkdistinct.values.limits import MAX_BYTES, MAX_ENTRIES, MAX_FAMILY_BYTES
from sparkdistinct.values.xxh64 import Hashes

MAGIC = b"SDSK"
VERSION = 1
# The last two are THRESHOLD followed by a lineage, and occur only in bytes.
EXACT, THRESHOLD, REGISTERS, CAPPED, PART = range(5)
NO_THRESHOLD = (1 << 64) - 1  # rounded, yet nothing was cut
NO_HASHES: Hashes = np.zeros(0, np.uint64)

_KIND_AT = 5
_HEADER_FIELDS = ("4s", "B", "B", "B", "H", "I", "I", "q", "I")  # as `_Header` names them
_HEADER = struct.Struct("<" + "".join(_HEADER_FIELDS))
_CHECKSUM = struct.Struct("<I")
_CRC_OF_SEALED = 0x2144DF1C  # the CRC-32 of any bytes that end in their own CRC-32


class Superset(NamedTuple):
    """What a part remembers of a set that contains it."""

    threshold: int  # NO_THRESHOLD if the set was counted exactly
    kept: int
    stopped: int  # 1 if the threshold is the set's own next hash
    rank: int  # how many sampled supersets lie one inside another around it
    mark: int  # the XOR of its hashes, which tells it from another set of its size


class Step(NamedTuple):
    """One narrowing of a set: of `sampled` values, `hits` stayed."""

    sampled: int
    hits: int
    estimate: int
    limit: int  # the least exact count of any set that is known to contain them


class Lineage(NamedTuple):
    """Where a part came from. `lineage.py` explains it."""

    supersets: tuple[Superset, ...] = ()  # one, unless it descends from the encoding CAPPED
    steps: tuple[Step, ...] = ()  # none in that encoding, whose supersets only cap the count


NO_LINEAGE = Lineage()


@dataclass(frozen=True)
class Record(State):
    """The state of the kinds whose bytes this file frames."""

    encoding: int
    entries: Hashes  # rising hashes, or registers
    threshold: int | None = None
    values: pa.LargeBinaryArray | None = None
    lineage: Lineage = NO_LINEAGE

    @property
    def exact_count(self) -> int | None:
        return len(self.entries) if self.encoding == EXACT else None

    @property
    def exact_hashes(self) -> Hashes | None:
        return self.entries if self.encoding == EXACT else None


class _Header(NamedTuple):
    magic: bytes
    version: int
    kind: int
    encoding: int
    family_bytes: int
    size: int
    groups: int
    seed: int
    entries: int


def seal(record: Record, kind: int, pieces: list[bytes]) -> bytes:
    """Put the header before a kind's own bytes, and the checksum after."""
    family = record.family.encode()
    assert family or len(record.entries) == 0, "hashes with no type family can only be counted"
    if len(family) > MAX_FAMILY_BYTES:
        raise ValueError("The type has too many fields to name in a sketch. Count fewer at once.")
    shape = (record.size, record.groups, record.seed, len(record.entries))
    supersets, steps = record.lineage
    encoding = PART if steps else CAPPED if supersets else record.encoding
    header = _HEADER.pack(MAGIC, VERSION, kind, encoding, len(family), *shape)
    pieces = [header, family, *pieces]
    if sum(map(len, pieces)) + _CHECKSUM.size > MAX_BYTES:
        raise ValueError(
            f"The sketch would pass the limit of {MAX_BYTES >> 20} MiB. "
            "Lower k, or use KMV, which keeps no values."
        )
    body = b"".join(pieces)
    return body + _CHECKSUM.pack(zlib.crc32(body))


def is_of_kind(data: bytes, kind: int) -> bool:
    return data[:4] == MAGIC and len(data) > _KIND_AT and data[_KIND_AT] == kind


def unseal(data: bytes, method: str) -> tuple[Record, int, "Cursor"]:
    """Return the record without its entries, their count, and the kind's own bytes.

    No length is trusted before the bytes that it counts are seen to be there.
    """
    header, rest = _open(data)
    _, version, _, encoding, family_bytes, size, groups, seed, count = header
    if version != VERSION or encoding > PART:
        _ask_for_upgrade(header)
    require(1 <= size * groups <= MAX_ENTRIES, "the size is not valid")
    require(count <= size * groups, "there are too many entries")
    family = rest.take("u1", family_bytes).tobytes()
    require(family.isascii(), "the type family is not ASCII")
    require(bool(family) == (encoding != EXACT or count > 0), "the type family is not valid")
    return Record(method, size, groups, seed, family.decode(), encoding, NO_HASHES), count, rest


def unseal_many(
    sketches: Blobs, kind: int, size: int, seed: int
) -> tuple[NDArray[np.bool_], Indices, Indices]:
    """Return whether each is exact, its number of entries, and where its kind's own bytes start.

    All must have this kind, size and seed, unless they are empty.
    """
    checksums = set(map(zlib.crc32, sketches.values.to_numpy(zero_copy_only=False)))
    require(checksums <= {_CRC_OF_SEALED}, "the checksum does not match, so they are corrupt")

    def field(name: str) -> Indices:
        place, codes = _Header._fields.index(name), _HEADER_FIELDS
        offset = struct.calcsize("<" + "".join(codes[:place]))
        return sketches.numbers(sketches.starts + offset, struct.calcsize("<" + codes[place]))

    exact, counts = field("encoding") == EXACT, field("entries")
    signature = int.from_bytes(MAGIC + bytes([VERSION, kind]), "little")
    as_built = sketches.numbers(sketches.starts, len(MAGIC) + 2) == signature
    as_built &= (field("size") == size) & (field("seed") == seed)
    require(bool((as_built | (exact & (counts == 0))).all()), "they have another size or seed")
    return exact, counts, sketches.starts + _HEADER.size + field("family_bytes")


def refuse(data: bytes) -> NoReturn:
    """Say what is wrong with bytes that no kind knows."""
    _ask_for_upgrade(_open(data)[0])


def _open(data: bytes) -> tuple[_Header, "Cursor"]:
    require(data[:4] == MAGIC[: len(data)], "they do not start with SDSK")
    require(len(data) >= _HEADER.size + _CHECKSUM.size, "they are cut short")
    require(len(data) <= MAX_BYTES, f"they pass the limit of {MAX_BYTES >> 20} MiB")
    body = memoryview(data)[: -_CHECKSUM.size]
    require(
        zlib.crc32(body) == _CHECKSUM.unpack_from(data, len(body))[0],
        "the checksum does not match, so they are cut or corrupt",
    )
    return _Header(*_HEADER.unpack_from(body)), Cursor(body[_HEADER.size :])


def _ask_for_upgrade(header: _Header) -> NoReturn:
    raise CorruptSketchError(
        f"This sketch has format version {header.version}, kind {header.kind} and encoding "
        f"{header.encoding}, which this release does not know. Upgrade sparkdistinct."
    )


class Cursor:
    def __init__(self, unread: memoryview) -> None:
        self.unread = unread

    def take(self, dtype: str, count: int) -> NDArray[Any]:
        size = np.dtype(dtype).itemsize * count
        require(size <= len(self.unread), "they are cut short")
        taken, self.unread = self.unread[:size], self.unread[size:]
        return np.frombuffer(taken, dtype)

    def finish(self) -> None:
        require(len(self.unread) == 0, "there are bytes after the end")


def write_exact(hashes: Hashes) -> bytes:
    return hashes.astype("<u8").tobytes()


def read_exact(rest: Cursor, count: int) -> Hashes:
    return rising(rest.take("<u8", count).astype(np.uint64))


def write_values(values: pa.LargeBinaryArray) -> bytes:
    offsets = offsets_of(values)
    lengths = np.diff(offsets).astype("<u4")
    return lengths.tobytes() + data_of(values)[offsets[0] : offsets[-1]].tobytes()


def read_values(rest: Cursor, count: int) -> pa.LargeBinaryArray:
    offsets = np.concatenate([[0], np.cumsum(rest.take("<u4", count), dtype=np.int64)])
    data = rest.take("u1", int(offsets[-1]))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), count, buffers)


def rising(numbers: Hashes) -> Hashes:
    require(bool((numbers[1:] > numbers[:-1]).all()), "the hashes are out of order")
    return numbers


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise CorruptSketchError(
            f"These bytes are not a sparkdistinct sketch: {otherwise}. "
            "Pass the whole output of a sketch function, or rebuild it from the source rows."
        )
