"""What the kinds in the bytes of Apache DataSketches share. Twin: `DataSketchesSeeds.java`.

Those bytes hold no type family, and of the seed only 16 bits of its hash.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from sparkdistinct.sketches.kind import Kind
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.values import murmur3
from sparkdistinct.values.errors import CorruptSketchError, IncompatibleSketchError

DEFAULT_SEED = 9001
# This number plus a seed's hash stands for a seed of which only the hash is known.
_UNKNOWN_SEED = -(1 << 63)


class DataSketchesKind(Kind):
    default_seed = DEFAULT_SEED
    records_shape = False

    def spec(self, options: Mapping[str, Any], *, fresh: bool = False) -> Spec:
        spec = super().spec(options, fresh=fresh)
        if not _is_known(spec.seed) or seed_hash(spec.seed) == 0:
            raise ValueError(
                f"A {self.title} sketch cannot record seed={spec.seed}. Choose another seed."
            )
        return spec

    def check_seeds(self, ours: int, theirs: int) -> None:
        if _is_known(ours) and _is_known(theirs):
            super().check_seeds(ours, theirs)
        elif seed_hash(ours) != seed_hash(theirs):
            raise IncompatibleSketchError(
                f"Cannot merge {self.title} sketches made with different seeds (the seeds' hashes "
                f"are {seed_hash(ours)} and {seed_hash(theirs)}). Rebuild both with the default "
                "seed."
            )


class DataSketchesSketch(Sketch):
    @property
    def seed(self) -> int:
        """The seed of the hash. Bytes reveal it only if it is the default, 9001."""
        if not _is_known(self._state.seed):
            raise ValueError(
                f"This {self._kind.title} sketch was read from bytes that do not say which seed "
                f"made them. To add values, put them in a {type(self).__name__}(seed=...) with "
                "that seed, and merge the two."
            )
        return self._state.seed

    def __repr__(self) -> str:
        if _is_known(self._state.seed):
            return super().__repr__()
        shown = repr(self._with(replace(self._state, seed=0)))
        return shown.replace("seed=0", "seed=unknown")


@lru_cache(maxsize=64)
def seed_hash(seed: int) -> int:
    if not _is_known(seed):
        return seed - _UNKNOWN_SEED
    return int(murmur3.hash_words(np.array([seed % 2**64], np.uint64), 0)[0]) & 0xFFFF


def seed_of(hashed: int) -> int:
    """Return the seed that stands for this hash of one. It is below any seed that is known."""
    return DEFAULT_SEED if hashed == seed_hash(DEFAULT_SEED) else _UNKNOWN_SEED + hashed


def corrupt(title: str, why: str) -> CorruptSketchError:
    return CorruptSketchError(
        f"These bytes are not a whole {title} sketch: {why}. "
        "Pass the whole output of a sketch function, or rebuild it from the source rows."
    )


def _is_known(seed: int) -> bool:
    return seed > _UNKNOWN_SEED + 0xFFFF
