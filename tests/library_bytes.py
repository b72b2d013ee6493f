"""Theta and HLL bytes in every form that DataSketches has written, whole and damaged."""

import random
import struct

import pytest

ALL = 2**63 - 1
SEED_HASH = 0x93CC  # of the default seed, 9001


def library():
    return pytest.importorskip("datasketches")


def library_theta(values, lg_k=12, **options):
    sketch = library().update_theta_sketch(lg_k, **options)
    for value in values:
        sketch.update(value)
    return sketch


def library_hll(values, lg_k=12, bits=8):
    sketch = library().hll_sketch(lg_k, getattr(library(), f"HLL_{bits}"))
    for value in values:
        sketch.update(value)
    return sketch


def contents(data):
    """Return theta and the hashes of bytes that we wrote, with none of our code."""
    words = data[0]
    theta = struct.unpack_from("<Q", data, 16)[0] if words == 3 else ALL
    return theta, list(struct.unpack_from(f"<{len(data) // 8 - words}Q", data, 8 * words))


def theta_forms(sketch):
    """Return each way to write a sketch. Those that the package lacks are laid out here."""
    theta, hashes = sketch.theta64, sorted(sketch)
    count = len(hashes)
    body = struct.pack(f"<{count}Q", *hashes)
    longest = struct.pack("<IfQ", count, 1, theta)
    words = 3 if theta < ALL else 2 if count else 1
    log_slots = max(count.bit_length() + 1, 5)
    slots = [*hashes, *[0] * ((1 << log_slots) - count)]
    random.Random(0).shuffle(slots)
    return {
        "version 1": bytes([3, 1, 3, 0, 0, 0, 2, 0]) + longest + body,
        "version 2": struct.pack("<6BH", words, 2, 3, 0, 0, 2 if count else 6, SEED_HASH)
        + longest[: 8 * words - 8]
        + body,
        "version 3": sketch.compact().serialize(),
        "unordered": sketch.compact(ordered=False).serialize(),
        "compressed": sketch.compact().serialize(compress=True),
        "updatable": struct.pack("<6BH", 0xC3, 3, 2, 12, log_slots, 0, SEED_HASH)
        + longest
        + struct.pack(f"<{len(slots)}Q", *slots),
    }


def theta_originals():
    sketches = [library_theta(range(n), 5) for n in (0, 1, 9, 300)]
    return [data for sketch in sketches for data in theta_forms(sketch).values()]


def hll_originals():
    sketches = [library_hll(range(n), 8, bits) for n in (0, 3, 20, 900) for bits in (4, 6, 8)]
    # A sketch with a register that is too high for 4 bits has one more table.
    overflowing = next(
        sketch
        for start in range(0, 10**6, 50)
        if (sketch := library_hll(range(start, start + 50), 8, 4)).serialize_compact()[36]
    )
    sketches.append(overflowing)
    return [data for s in sketches for data in (s.serialize_compact(), s.serialize_updatable())]


def damaged(originals, count):
    """Yield sketches with a changed field or length. These formats have no checksum."""
    draw = random.Random(1)
    extremes = [0, 1, 2**24, 2**24 + 1, 2**31 - 1, 2**31, 2**32 - 1]
    for _ in range(count):
        data = bytearray(draw.choice(originals))
        for _ in range(draw.choice([1, 1, 2, 3])):
            at = draw.randrange(min(len(data), draw.choice([8, 40, 9999])) or 1)
            change = draw.randrange(6)
            if change < 3:
                data[at : at + 1] = [draw.choice([0, 1, 2, 3, 4, 26, 255, draw.randrange(256)])]
            elif change == 3:
                at = draw.choice([8, 16, 20, 32, 36, at])  # counts, and theta
                data[at : at + 4] = struct.pack("<I", draw.choice(extremes))
            elif change == 4:
                del data[at : at + draw.choice([1, 8, 9999])]
            else:
                data[at:at] = draw.randbytes(draw.choice([1, 8]))
        yield bytes(data)
