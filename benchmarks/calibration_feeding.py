"""Feeds the production sketches only the rows that can change them.

Thousands of seeds over millions of rows would take hours, nearly all of it spent on rows that
the sketch discards. Dropping those first leaves the same state, which
tests/sketches/test_calibration.py checks.
"""

import numpy as np
import pyarrow as pa

import sparkdistinct as sd
from sparkdistinct.sketches import fresh_coins
from sparkdistinct.values.canonical import fields_of, key_of
from sparkdistinct.values.hashing import hash_values

BATCH = 1 << 15


def batched(values):
    """Return the values in canonical form, in batches that fit the processor's cache."""
    rows = pa.StructArray.from_arrays([values], ["key"])
    return [key_of(fields_of(rows[at : at + BATCH])) for at in range(0, len(rows), BATCH)]


def reach(sketch):
    """Return how many of the least hashes decide the sketch, in all but one run in a million."""
    if isinstance(sketch, sd.MomSketch):
        return 25 * sketch.copies * sketch.groups  # a register gets none with probability e^-25
    return sketch.k + 7 * sketch.k**0.5 + 20


def low_hashes(batches, seed, most, lengths):
    """Return the rows and hashes, on (0, 1), that may be among the `most` least of each prefix."""
    rows, hashes = [np.zeros(0, np.int64)], [np.zeros(0)]
    for start, batch in zip(range(0, max(lengths), BATCH), batches, strict=False):
        found, shortest = hash_values(batch, seed), min(n for n in lengths if n > start)
        low = np.flatnonzero(found <= np.uint64(min(2**64 * most / shortest, 2**64 - 1)))
        rows.append(start + low)
        hashes.append(found[low] / 2.0**64)
    return np.concatenate(rows), np.concatenate(hashes)


def grow_sketch(sketch, distinct, low, lengths):
    """Yield the sketch of each prefix of these distinct values, given their `low_hashes`."""
    rows, hashes = low
    start = 0
    for length in lengths:
        end = np.searchsorted(rows, length)
        wanted = rows[start:end][hashes[start:end] <= reach(sketch) / max(length, 1)]
        yield sketch.update(distinct.take(wanted))
        start = end


def next_arrivals(values):
    """Return for each row the next row with the same value, or the number of rows."""
    codes = values.dictionary_encode().indices.to_numpy()
    order = np.argsort(codes, kind="stable")
    following = np.full(len(codes), len(codes))
    same = codes[order[1:]] == codes[order[:-1]]
    following[order[:-1][same]] = order[1:][same]
    return following


def grow_buffer(buffer, values, following, lengths):
    """Yield the buffer of each prefix. `following` is `next_arrivals`, or None with no repeats.

    A row matters if it is drawn below p, or if it evicts an earlier row that was.
    """
    evicts = np.zeros(len(values) + 1, bool)
    start = 0
    for length in lengths:
        while start < length:
            end = min(length, start + min(max(8 * start, 4096), 1 << 21))
            draws = buffer._coins.random(end - start)
            matters = draws < buffer.p
            if following is not None:
                evicts[following[start:end][matters]] = True
                matters |= evicts[start:end]
            rows = np.flatnonzero(matters)
            buffer.update(values.take(start + rows), draws[rows])
            start = end
        yield buffer


def fresh_interval(buffers, holders=None):
    """Return what `sd.count_distinct` makes of these buffers. `holders` is indexed by value."""
    sizes, rates = [len(b.volatilities) for b in buffers], [b.p for b in buffers]
    held = np.ones(sum(sizes), np.int64)
    if holders is not None:
        held = holders[np.concatenate([b.values.to_numpy() for b in buffers])]
    return fresh_coins.combine(np.repeat(rates, sizes), held, min(rates), 0.05)
