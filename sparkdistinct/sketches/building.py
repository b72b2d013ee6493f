"""How the engines, the passes and the store fill and inspect a sketch of any kind.

These are functions, not methods, so that they are no part of the sketches' public surface.
"""

from typing import cast

import pyarrow as pa

from sparkdistinct.sketches.bottom_k import BottomK, BottomKKind
from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.values.xxh64 import Hashes


def add_hashes(
    sketch: Sketch, hashes: Hashes, family: str | None, values: pa.Array | None = None
) -> None:
    """Add keys that the sketch's kind has hashed. A kind that keeps values needs their bytes too.

    With no `family` the sketch can be estimated, but not written as bytes.
    """
    sketch._add(hashes, family or "", values)


def add_rows(sketch: Sketch, rows: pa.StructArray) -> None:
    """Hash and add the key that the fields of each row make."""
    sketch._add_rows(rows)


def as_sample(sketch: Sketch) -> BottomK:
    """Return the sketch as one that has set algebra, or refuse it."""
    sample: BottomK = sketch._as_sample()
    return sample


def sampling_kind(spec: Spec) -> BottomKKind:
    """The same for the kind of a spec."""
    kind = kind_of(spec)
    kind.check_intersects()
    return cast(BottomKKind, kind)


def is_empty(sketch: Sketch) -> bool:
    return sketch._is_empty


def exact_hashes(sketch: Sketch) -> Hashes | None:
    """Return the hash of every value, if the sketch still holds them all."""
    return sketch._state.exact_hashes


def is_full(sketch: Sketch) -> bool:
    """Say whether a sample has outgrown its capacity and holds all that it has room for."""
    kept = len(as_sample(sketch)._state.entries)
    return not sketch._is_exact and kept >= sketch._spec.capacity - 1


def is_settled_below(sketch: Sketch, bound: int) -> bool:
    """Say whether no hash above this unsigned bound can change the sketch."""
    return sketch._greatest_useful() <= bound


def spec_of(sketch: Sketch) -> Spec:
    return sketch._spec


def family_of(sketch: Sketch) -> str:
    """Return the type family of the keys. An empty sketch has none."""
    return sketch._state.family
