import json
import struct
import tracemalloc
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from forgeries import ORIGINALS, forged, sealed
from hypothesis import given
from hypothesis import strategies as st

import sparkdistinct as sd
from sparkdistinct.sketches import envelope, precision

RELEASED = json.loads((Path(__file__).parent.parent / "fixtures" / "sketches_v1.json").read_text())


@pytest.mark.parametrize("stored", RELEASED, ids=lambda stored: stored["name"])
def test_a_sketch_of_format_version_1_opens_whole(stored):
    sketch = sd.from_bytes(bytes.fromhex(stored["bytes"]))
    assert list(astuple(sketch.interval())) == stored["interval"]
    assert sketch.to_bytes().hex() == stored["bytes"]


def test_the_header_is_as_documented():
    data = sd.CvmSketch(k=7, seed=-3).update(["ab"]).to_bytes()
    assert struct.unpack_from("<4sBBBHIIqI", data) == (b"SDSK", 1, 2, 0, 6, 7, 1, -3, 1)
    assert (data[29:35], data[43:-4]) == (b"string", b"\x02\0\0\0ab")
    assert sealed(data[:-4]) == data


@given(hashes=st.sets(st.integers(0, 2**64 - 1), max_size=80), bits=st.integers(32, 50))
def test_packing_loses_nothing_but_the_rounded_bits(hashes, bits):
    rounded = np.unique(precision.round_down(np.array(list(hashes), np.uint64), bits))
    packed = np.frombuffer(precision.pack(precision.to_codes(rounded, bits)), np.uint8)
    blocks = -(-len(rounded) // precision.BLOCK)
    codes = precision.unpack(packed[:blocks], packed[blocks:], len(rounded))
    assert precision.from_codes(codes, bits).tolist() == sorted(
        {h >> max(h.bit_length() - bits, 0) << max(h.bit_length() - bits, 0) for h in hashes}
    )


def test_a_full_sketch_takes_about_three_bytes_a_hash():
    assert len(sd.KmvSketch(8192).update(np.arange(10**6)).to_bytes()) < 3.2 * 8192


@pytest.mark.parametrize("data", ORIGINALS, ids=len)
def test_every_cut_and_every_flipped_byte_is_noticed(data):
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(sd.CorruptSketchError, match=r"cut|SDSK"):
                sd.from_bytes(damaged)


def test_a_forged_sketch_is_refused_or_harmless_and_allocates_little():
    sd.KmvSketch(2).update(range(9)).interval()  # loads SciPy before memory is traced
    refused = 0
    tracemalloc.start()
    for data in forged(4000):
        try:
            sketch = sd.from_bytes(data)
            assert (sketch | sketch).interval().value >= 0
            if isinstance(sketch, sd.CvmSketch):
                sketch.sample()
        except sd.CorruptSketchError:
            refused += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 2000 < refused < 3950
    assert peak < 4 << 20


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(sd.CorruptSketchError, match=r"version 2.*Upgrade"):
        sd.from_bytes(sealed(b"SDSK\x02" + ORIGINALS[0][5:-4]))


def test_text_is_not_a_sketch():
    with pytest.raises(sd.CorruptSketchError, match="got str"):
        sd.from_bytes("SDSK")


def test_a_sketch_past_the_byte_limit_is_not_written(monkeypatch):
    monkeypatch.setattr(envelope, "MAX_BYTES", 1 << 20)
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        sd.CvmSketch().update([bytes([i]) * 4096 for i in range(256)]).to_bytes()
