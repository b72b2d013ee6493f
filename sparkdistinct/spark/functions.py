"""The table of functions, which gives the Columns. The twin of catalyst/Functions.java.

A function of sketches has its definition here, on the sketch objects. The Pandas engine runs that,
and the accelerator must give the same.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass
from functools import reduce
from typing import Any

from sparkdistinct.sketches import hll
from sparkdistinct.sketches.intersecting import intersect_all
from sparkdistinct.sketches.kind import Kind
from sparkdistinct.sketches.kinds.table import KINDS, from_bytes, merge_all
from sparkdistinct.spark.call import Call

_BOUNDED = "estimate {0}, lower {0}, upper {0}, exact boolean"


@dataclass(frozen=True)
class OfValues:
    """An aggregate that counts or sketches a group's values."""

    name: str
    operation: str
    kind: Kind


@dataclass(frozen=True)
class OfSketches:
    """A function of the sketches in one row, or if it `aggregates`, in one column of a group."""

    name: str
    operation: str
    returns: str
    # From the sketches' bytes and the call. An aggregate skips null; in a row, null gives null.
    answer: Callable[[Iterable[bytes], Call], Any]
    skips_null: bool = False
    aggregates: bool = False


def _of_values() -> Iterator[OfValues]:
    for kind in KINDS.values():
        if kind.has_count:
            yield OfValues(f"approx_distinct_{kind.name}", "count", kind)
        yield OfValues(f"{kind.name}_sketch", "sketch", kind)


def _merged(stored: Iterable[bytes], call: Call) -> bytes:
    return merge_all(stored, call.spec).to_bytes()


def _intersected(stored: Iterable[bytes], call: Call) -> bytes:
    return intersect_all(stored).to_bytes()


def _folded(combine: Callable[[Any, Any], Any]) -> Callable[[Iterable[bytes], Call], Any]:
    return lambda stored, call: reduce(combine, map(from_bytes, stored)).to_bytes()


def _estimate(stored: Iterable[bytes], call: Call) -> int:
    (data,) = stored
    return hll.estimate(data) if hll.is_hll(data) else from_bytes(data).estimate()


def _interval(stored: Iterable[bytes], call: Call) -> tuple[Any, ...]:
    (data,) = stored
    if hll.is_hll(data):
        return astuple(hll.interval(data, call.delta))
    return astuple(from_bytes(data).interval(call.delta))


def _bounded(method: str) -> Callable[[Iterable[bytes], Call], Any]:
    """Ask the first sketch, by a method that takes the others and gives an Estimate."""

    def answer(stored: Iterable[bytes], call: Call) -> tuple[Any, ...]:
        first, *others = map(from_bytes, stored)
        return astuple(getattr(first, method)(*others, call.delta))

    return answer


OF_VALUES = {each.name: each for each in _of_values()}
OF_SKETCHES = {
    each.name: each
    for each in (
        OfSketches("merge_sketches", "merge", "binary", _merged, aggregates=True),
        OfSketches("intersect_sketches", "intersect", "binary", _intersected, aggregates=True),
        OfSketches("sketch_estimate", "estimate", "long", _estimate),
        OfSketches("sketch_interval", "interval", _BOUNDED.format("long"), _interval),
        OfSketches("sketch_union", "union", "binary", _merged, skips_null=True),
        OfSketches("sketch_intersection", "intersection", "binary", _folded(operator.and_)),
        OfSketches("sketch_difference", "difference", "binary", _folded(operator.sub)),
        OfSketches("sketch_jaccard", "jaccard", _BOUNDED.format("double"), _bounded("jaccard")),
        OfSketches("sketch_change", "change", _BOUNDED.format("long"), _bounded("change")),
        OfSketches("sketch_share", "share", _BOUNDED.format("double"), _bounded("share")),
    )
}
