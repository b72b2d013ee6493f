"""Damaged sketches, for the tests of both decoders."""

import random
import struct
import zlib

import sparkdistinct as sd

ORIGINALS = [
    (kind(40).update(range(n)) & kind(40).update(range(400))).to_bytes()
    for n, kind in ((30, sd.KmvSketch), (90, sd.CvmSketch))
]
ORIGINALS += [
    kind.update([f"u{i}" for i in range(n)]).to_bytes()
    for n in (0, 5, 400)
    for kind in (sd.KmvSketch(40), sd.CvmSketch(40), sd.MomSketch(4, 3))
]


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def forged(count):
    """Yield sketches with a changed field or length and a checksum that matches."""
    draw = random.Random(1)
    extremes = [0, 1, 2**24, 2**31 - 1, 2**31, 2**32 - 1]
    for _ in range(count):
        body = bytearray(draw.choice(ORIGINALS)[:-4])
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(min(len(body), draw.choice([48, 9999])) or 1)
            change = draw.randrange(4)
            if change == 0:
                body[at : at + 1] = [draw.choice([0, 1, 2, 3, 255, draw.randrange(256)])]
            elif change == 1:
                at = draw.choice([9, 13, 25, at])  # size, groups, count
                body[at : at + 4] = struct.pack("<I", draw.choice(extremes))
            elif change == 2:
                del body[at : at + draw.choice([1, 8, 9999])]
            else:
                body[at:at] = draw.randbytes(draw.choice([1, 8]))
        yield sealed(body)
