"""The options that choose a sketch and its size, as a command or a config takes them."""

from collections.abc import Sequence
from typing import Annotated, TypedDict

from sparkdistinct.config.schema import OneOf
from sparkdistinct.sketches.options import Delta, Epsilon, Options, Seed, Sizes
from sparkdistinct.spark.options import Coins, Engine


def _methods() -> Sequence[str]:
    from sparkdistinct.sketches.kinds.table import METHODS

    return METHODS


Method = Annotated[str, OneOf(_methods)]


class CountAccuracy(Options, total=False):
    """The keywords of `sd.count_distinct`."""

    method: Annotated[Method, "the kind of sketch, such as kmv or mom (default: cvm)"]
    coins: Coins
    engine: Engine


class CompareAccuracy(TypedDict, total=False):
    """The keywords of `sd.compare` that every method can follow."""

    epsilon: Epsilon
    delta: Delta
    seed: Seed
    engine: Engine


class StoreAccuracy(Sizes, total=False):
    method: Method
