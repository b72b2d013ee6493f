"""The options that choose a sketch and its size, as a command or a config takes them."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypedDict

from sparkdistinct.config.schema import OneOf
from sparkdistinct.sketches.options import Delta, Epsilon, Options, Seed, Sizes
from sparkdistinct.spark.options import Coins, Engine


def _methods() -> Sequence[str]:
    from sparkdistinct.sketches.kinds.table import METHODS

    return METHODS


Method = Annotated[str, OneOf(_methods)]
# Spelled out, so that --help lists them and loads no library. A test holds it to the table.
CountMethod = Literal["kmv", "cvm", "mom", "theta", "cpc", "exact"]


class CountAccuracy(Options, total=False):
    """The keywords of `sd.count_distinct`."""

    method: Annotated[CountMethod, "the kind of sketch, or exact for none (default: cvm)"]
    coins: Coins
    engine: Engine


class CompareAccuracy(TypedDict, total=False):
    """The keywords of `sd.compare` that every method can follow."""

    epsilon: Epsilon
    delta: Delta
    seed: Seed
    engine: Engine


class StoreAccuracy(Sizes, total=False):
    method: Annotated[Method, "the kind of sketch that is kept: kmv, cvm, mom, theta or cpc"]
