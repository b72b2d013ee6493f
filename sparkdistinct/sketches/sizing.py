"""The accuracy keywords and their checks. Each kind turns them into its own size."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparkdistinct.sketches.options import DELTA as DELTA
from sparkdistinct.sketches.options import EPSILON, Options

SIZE_KEYWORDS = ("k", "copies", "groups")
_FLOOR = 1e-9  # keeps the formulas finite; any error near it is far past the limit on entries


@dataclass(frozen=True)
class Spec:
    """All that decides a sketch's bytes, besides the data."""

    method: str
    size: int  # k, or copies
    groups: int
    seed: int

    @property
    def capacity(self) -> int:
        """The number of hashes or registers. `Kind.exact_limit` says how far it counts exactly."""
        return self.size * self.groups


def target_rsd(given: Mapping[str, Any]) -> float:
    return max(check_fraction("rsd", given["rsd"]), _FLOOR)


def target_error(given: Mapping[str, Any]) -> tuple[float, float]:
    """Return epsilon and delta."""
    epsilon = max(check_fraction("epsilon", given.get("epsilon", EPSILON)), _FLOOR)
    return epsilon, check_fraction("delta", given.get("delta", DELTA))


def check_fraction(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must be a number between 0 and 1, such as 0.05 for 5%, but got {value!r}."
        )
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, but got {value!r}.")


def check_whole(name: str, value: Any, low: int, high: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        raise ValueError(
            f"{name} must be a whole number from {low:,} to the limit of {high:,}, "
            f"but got {value!r}."
        )
    return int(value)


def check_keywords(
    method: str, sizes: tuple[str, ...], given: Mapping[str, Any], fresh: bool
) -> None:
    known = Options.__annotations__
    for name in given:
        if name not in known:
            raise ValueError(f"Unknown keyword {name}=. The size keywords are {', '.join(known)}.")
        if name in SIZE_KEYWORDS and name not in sizes:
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
