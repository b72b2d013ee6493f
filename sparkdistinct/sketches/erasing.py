"""Takes given keys out of a sketch, and leaves the count of the others unbiased."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sparkdistinct.sketches import lineage
from sparkdistinct.sketches.bottom_k import BottomK, select
from sparkdistinct.sketches.envelope import NO_HASHES
from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.precision import round_down
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.values.errors import IncompatibleSketchError, UnsupportedTypeError
from sparkdistinct.values.hashing import Xxh64Hashing
from sparkdistinct.values.parsing import read_keys
from sparkdistinct.values.xxh64 import Hashes


def without(sketch: Sketch, keys: Iterable[Any], family: str | None = None) -> Sketch:
    """Return the sketch less these keys, which are read as its type family, or as `family`."""
    if sketch._is_empty or not sketch._kind.intersects:
        return without_hashes(sketch, NO_HASHES)
    return without_hashes(sketch, hashes_of(sketch._spec, keys, family or sketch._state.family))


def hashes_of(spec: Spec, keys: Iterable[Any], family: str) -> Hashes:
    """Return the keys' hashes in a sketch, and those by which Spark can find their rows.

    For most kinds these are the same. A hash of the other sort matches nothing, and does no harm.
    """
    kind = kind_of(spec)
    if family in kind.hashing.ambiguous:
        raise UnsupportedTypeError(
            f"A key of type {family} cannot be looked up in a {kind.title} sketch. "
            "Rebuild the sketch from rows that lack the key."
        )
    key = read_keys(keys, family)
    found = (each.hash_keys(key, spec.seed) for each in (kind.hashing, Xxh64Hashing()))
    return np.unique(np.concatenate([hashes[valid] for hashes, valid, _ in found]))


def without_hashes(sketch: Sketch, hashes: Hashes) -> Sketch:
    if not sketch._kind.intersects:
        raise IncompatibleSketchError(
            f"A key cannot be taken out of a {sketch._kind.title} sketch. "
            "Rebuild it from rows that lack the key."
        )
    if sketch._is_empty:
        return sketch
    sample: BottomK = sketch._as_sample()
    state, kind = sample._state, sample._kind
    if state.threshold is None:
        return sketch._with(select(state, ~np.isin(state.entries, hashes)))

    # The threshold stays, because it is the rate at which the other keys were sampled.
    hashes = round_down(hashes, kind.bits(state.size))
    threshold: int = state.threshold
    state = select(state, ~np.isin(state.entries, hashes))
    if np.uint64(threshold) in hashes:
        # But here it is an erased key's hash. The next hash down is as good a threshold.
        coarse = 1 << threshold.bit_length() - 1
        threshold = (int(state.entries[-1]) if len(state.entries) else 0) or coarse
        state = select(replace(state, threshold=threshold), state.entries < np.uint64(threshold))
    return sketch._with(lineage.settled(state, sample._state.threshold))
