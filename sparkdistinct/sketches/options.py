"""The keywords that size a sketch. Flags and TOML keys are made from these descriptions."""

from typing import Annotated, Literal, TypedDict

EPSILON = 0.02
DELTA = 0.05

Epsilon = Annotated[float | None, f"the relative error allowed (default: {EPSILON})"]
Delta = Annotated[float | None, f"the chance of a larger error (default: {DELTA})"]
Seed = Annotated[int, "chooses the hash or the coins (default: 0; for theta and CPC, 9001)"]


class Accuracy(TypedDict, total=False):
    """The keywords that every method takes."""

    epsilon: Epsilon
    delta: Delta
    rsd: Annotated[float | None, "the relative standard error, in place of epsilon"]
    sizing: Annotated[
        Literal["exact", "proven"],
        "the least size that meets epsilon (exact, the default), or the one a theorem guarantees",
    ]
    seed: Seed


class Sizes(Accuracy, total=False):
    """Those, and the keywords that give a size outright."""

    k: Annotated[int | None, "the number of hashes kept, or of CPC's rows, in place of epsilon"]
    copies: Annotated[int | None, "the minima in each group of a median-of-means sketch"]
    groups: Annotated[int | None, "the groups of a median-of-means sketch"]


class Options(Sizes, total=False):
    """Those, and the keyword that only fresh coins take."""

    max_rows: Annotated[int | None, "a bound on the rows, for the proven size of fresh coins"]
