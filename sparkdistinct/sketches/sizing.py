"""From the accuracy keywords to a sketch's size."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypedDict

from sparkdistinct.sketches.intervals import least, median_cost
from sparkdistinct.values.limits import MAX_ENTRIES

EPSILON = 0.02
DELTA = 0.05
GROUPS = 9  # odd, so that the median is one group's mean
METHODS = ("kmv", "cvm", "mom")


class Accuracy(TypedDict, total=False):
    """The keywords that every method takes. docs/api.md describes them."""

    epsilon: float | None
    delta: float | None
    rsd: float | None
    sizing: Literal["exact", "proven"]
    seed: int


class Options(Accuracy, total=False):
    """Those, and the keywords that belong to one method."""

    k: int | None
    copies: int | None
    groups: int | None
    max_rows: int | None


@dataclass(frozen=True)
class Spec:
    """All that decides a sketch's bytes, besides the data."""

    method: str
    size: int  # k, or copies
    groups: int
    seed: int

    @property
    def capacity(self) -> int:
        """The most distinct values that are counted exactly."""
        return self.size * self.groups


def spec_for(method: str, options: Mapping[str, Any], *, fresh: bool = False) -> Spec:
    """Check the keywords and return the sketch that they ask for. None means not given."""
    check_choice("method", method, METHODS)
    given = {name: value for name, value in options.items() if value is not None}
    _check_keywords(method, given, fresh)
    seed = _whole("seed", given.get("seed", 0), -(1 << 63), (1 << 63) - 1)
    groups = _whole("groups", given.get("groups", GROUPS if method == "mom" else 1), 1, MAX_ENTRIES)
    if "k" in given:
        size = _whole("k", given["k"], 1 if fresh else 2, MAX_ENTRIES)
    elif "copies" in given:
        size = _whole("copies", given["copies"], 1, MAX_ENTRIES)
    elif "rsd" in given:
        rsd = max(check_fraction("rsd", given["rsd"]), 1e-9)
        size = math.ceil(median_cost(groups) / groups / rsd**2) + (0 if method == "mom" else 2)
    else:
        # The floor keeps the formulas finite; any epsilon near it is far past the limit.
        epsilon = max(check_fraction("epsilon", given.get("epsilon", EPSILON)), 1e-9)
        delta = check_fraction("delta", given.get("delta", DELTA))
        if given.get("sizing") != "proven":
            size = _least_size(method == "mom", epsilon, delta, groups)
        elif method == "mom":
            size, groups = math.ceil(4 / epsilon**2), math.ceil(-11 * math.log(delta))
        elif fresh:
            size = _proven_buffer(epsilon, delta, _whole("max_rows", given["max_rows"], 1, 1 << 63))
        else:
            # Chernoff's bound on the number of hashes below each end of the allowed range.
            size = 1 + math.ceil((2 + epsilon) * (1 + epsilon) / epsilon**2 * math.log(2 / delta))
    if size * groups > MAX_ENTRIES:
        asked = ", ".join(f"{name}={value!r}" for name, value in given.items() if name != "seed")
        raise ValueError(
            f"With {asked} the sketch would pass the limit of {MAX_ENTRIES:,} entries. "
            "Ask for less accuracy, or count exactly with count_distinct."
        )
    return Spec(method, size, groups, seed)


def check_fraction(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must be a number between 0 and 1, such as 0.05 for 5%, but got {value!r}."
        )
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, but got {value!r}.")


def _whole(name: str, value: Any, low: int, high: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        raise ValueError(
            f"{name} must be a whole number from {low:,} to the limit of {high:,}, "
            f"but got {value!r}."
        )
    return int(value)


def _check_keywords(method: str, given: Mapping[str, Any], fresh: bool) -> None:
    known = Options.__annotations__
    for name in given.keys() - known.keys():
        raise ValueError(f"Unknown keyword {name}=. The size keywords are {', '.join(known)}.")
    sizes = ("copies", "groups") if method == "mom" else ("k",)
    for name in given.keys() & {"k", "copies", "groups"} - set(sizes):
        raise ValueError(f"{name}= does not size a {method} sketch. Use {'=, '.join(sizes)}=.")
    check_choice("sizing", given.get("sizing", "exact"), ("exact", "proven"))
    proven = given.get("sizing") == "proven"
    ways = [
        [name for name in names if name in given]
        for names in (("epsilon", "delta", *["sizing"] * proven), ("rsd",), sizes)
    ]
    chosen = [f"{way[0]}=" for way in ways if way]
    if len(chosen) > 1:
        raise ValueError(f"{' and '.join(chosen)} conflict: each sets the size. Give only one.")
    if fresh and proven and "max_rows" not in given:
        raise ValueError(
            "The proven size for fresh coins depends on the stream's length. "
            "Pass max_rows=, a bound on the number of rows."
        )
    if "max_rows" in given and not (fresh and proven):
        raise ValueError('max_rows= applies only to coins="fresh" with sizing="proven". Drop it.')


@lru_cache(maxsize=256)
def _least_size(median: bool, epsilon: float, delta: float, groups: int) -> int:
    """Return the least size that misses with probability delta at most, as n grows without end."""
    from scipy.special import betainc, gammainc, gammaincc

    middle = (groups + 1) / 2

    def enough(size: int) -> bool:
        # The estimate over n is (k - 1) / Gamma(k), or the median of copies / Gamma(copies).
        scale = size if median else size - 1
        tails = gammainc(size, scale / (1 + epsilon)), gammaincc(size, scale / (1 - epsilon))
        return bool(sum(betainc(middle, middle, tail) for tail in tails) <= delta)

    return least(enough, 1 if median else 2, MAX_ENTRIES + 1)


def _proven_buffer(epsilon: float, delta: float, rows: int) -> int:
    """Return the least buffer of Knuth's theorem, over every way to split delta in three."""

    def enough(size: int) -> bool:
        slots = size + 1
        first = 1 / math.expm1(min(slots * epsilon**2 / (8 + 4 * epsilon), 700))
        return first + rows * (math.exp(-slots / 6) + math.ldexp(1, -slots)) <= delta

    return least(enough, 1, MAX_ENTRIES + 1)
