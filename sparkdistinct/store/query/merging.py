"""Merges stored values, many at once: sampled sketches, other sketches, and totals.

Each of the three has `union(rows, targets, count)`, which merges each row into its target.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparkdistinct.sketches.building import exact_hashes
from sparkdistinct.sketches.bulk import EXACT, Samples
from sparkdistinct.sketches.envelope import NO_HASHES
from sparkdistinct.sketches.intervals import Bounds, sampled_counts
from sparkdistinct.sketches.kinds.table import empty, from_bytes, kind_of
from sparkdistinct.sketches.ragged import Indices, chunks
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch, sorted_distinct
from sparkdistinct.store.query.known import UNKNOWN, ExactSets, known_counts
from sparkdistinct.store.query.plan import Columns, Scan

BOUNDS = ("estimate", "lower", "upper")

# A merge of exact sketches stays exact beyond their size, if a group has at most so many bytes of
# them. That bounds the time and the memory which a question spends on exactness.
EXACT_BYTES = 32 << 20

_DECODED_AT_ONCE = 1 << 20  # bytes


@dataclass(frozen=True)
class Sketches:
    """Sketches that are no sample, such as CPC. Only their own class can merge them."""

    spec: Spec
    items: Sequence[Sketch]
    sets: ExactSets | None = None  # it may hold every value of an item that does not

    @classmethod
    def concat(cls, parts: Sequence[Sketches]) -> Sketches:
        return cls(parts[0].spec, [item for part in parts for item in part.items])

    def __len__(self) -> int:
        return len(self.items)

    def union(self, rows: Indices, targets: Indices, count: int) -> Sketches:
        merged = [empty(self.spec)] * count
        for row, target in zip(rows.tolist(), targets.tolist(), strict=True):
            merged[target] = merged[target] | self.items[row]
        return Sketches(self.spec, merged)


@dataclass(frozen=True)
class Totals:
    """Sums, in a type too wide to overflow. `narrow` gives them the type of the answer."""

    metric: str
    type: pa.DataType
    values: pa.Array

    @classmethod
    def of(cls, metric: str, type: pa.DataType, values: pa.Array) -> Totals:
        if pa.types.is_floating(type):
            return cls(metric, type, values)
        scale = getattr(type, "scale", 0)
        shown = pa.decimal128(38, scale) if pa.types.is_decimal(type) else type
        return cls(metric, shown, values.cast(pa.decimal256(60, scale)))

    @classmethod
    def concat(cls, parts: Sequence[Totals]) -> Totals:
        return replace(parts[0], values=pa.concat_arrays([part.values for part in parts]))

    def __len__(self) -> int:
        return len(self.values)

    def union(self, rows: Indices, targets: Indices, count: int) -> Totals:
        pairs = pa.table({"target": targets, "value": self.values.take(rows)})
        sums = pairs.group_by("target", use_threads=False).aggregate([("value", "sum")])
        found = pc.index_in(np.arange(count), value_set=sums["target"].combine_chunks())
        values = sums["value_sum"].combine_chunks().take(found).cast(self.values.type)
        return Totals(self.metric, self.type, values.fill_null(pa.scalar(0).cast(values.type)))

    def narrow(self, values: pa.Array) -> pa.Array:
        try:
            return values.cast(self.type)
        except pa.ArrowInvalid:
            raise ValueError(too_large(self.metric)) from None


Values: TypeAlias = Samples | Sketches | Totals


def merges_one_by_one(scan: Scan) -> bool:
    return isinstance(scan.spec, Spec) and not kind_of(scan.spec).intersects


def too_large(metric: str) -> str:
    return f"The total of {metric} is too large for its type. Ask for fewer days."


def merge(
    scan: Scan,
    stored: pa.ChunkedArray,
    targets: Indices,
    count: int,
    *,
    together: int = 1,
    beyond_size: bool = True,
) -> Values:
    """Merge a column of stored rows, none of them null.

    With `beyond_size`, exact sketches stay exact within `EXACT_BYTES`, an allowance that each
    `together` targets in a row share.
    """
    rows = np.arange(len(stored))
    if not isinstance(scan.spec, Spec):
        totals = Totals.of(scan.metric, scan.spec, stored.combine_chunks())
        return totals.union(rows, targets, count)
    stored = stored.cast(pa.large_binary())
    stored = stored.chunk(0) if stored.num_chunks == 1 else stored.combine_chunks()
    sizes, owner = pc.binary_length(stored).to_numpy(), np.arange(count) // max(together, 1)
    whole = beyond_size & (np.bincount(owner[targets], sizes, count) <= EXACT_BYTES)[owner]
    if merges_one_by_one(scan):
        sketches = Sketches(scan.spec, list(map(from_bytes, stored.to_pylist())))
        merged = sketches.union(rows, targets, count)
        return replace(merged, sets=_exact_sets(sketches, merged, targets, whole))
    # Decoding a little at a time keeps in memory only what survives the merge.
    order = np.argsort(targets, kind="stable")
    parts, owners = [], []
    for chunk in chunks(sizes[order], _DECODED_AT_ONCE):
        own, places = np.unique(targets[order[chunk]], return_inverse=True)
        decoded = Samples.decode(scan.spec, stored.take(order[chunk]))
        parts.append(decoded.union(np.arange(len(places)), places, len(own), whole[own]))
        owners.append(own)
    partial = Samples.concat(parts)
    return partial.union(np.arange(len(partial)), np.concatenate(owners), count, whole)


def _exact_sets(
    stored: Sketches, merged: Sketches, targets: Indices, whole: NDArray[np.bool_]
) -> ExactSets:
    inputs: list[list[Any]] = [[] for _ in merged.items]
    for sketch, target in zip(stored.items, targets.tolist(), strict=True):
        inputs[target].append(exact_hashes(sketch))
    found = list(map(exact_hashes, merged.items))
    for target, own in enumerate(inputs):
        if found[target] is None and whole[target] and own and all(h is not None for h in own):
            found[target] = sorted_distinct(np.concatenate(own))
    hashes = [NO_HASHES if each is None else each for each in found]
    is_exact = np.array([each is not None for each in found], bool)
    lengths = np.array(list(map(len, hashes)), np.int64)
    return ExactSets(is_exact, lengths, np.concatenate([NO_HASHES, *hashes]))


def known_runs(values: Values, groups: int, starts: Indices, stops: Indices) -> Indices:
    """Count those runs of `merge_runs` that are known exactly, though their merge may not be."""
    if isinstance(values, Totals):
        return np.full(groups * len(starts), UNKNOWN)
    if isinstance(values, Samples):
        sets = ExactSets(values.thresholds == EXACT, values.lengths, values.hashes)
    else:
        assert values.sets is not None
        sets = values.sets
    return known_counts(sets, groups, starts, stops, values.spec.capacity)


def merge_runs(values: Any, groups: int, starts: Indices, stops: Indices) -> Any:
    """For each group, merge each run of slots, from its start up to its stop.

    This is a segment tree: neighbouring slots merge in pairs, level by level, and each run takes
    at most two nodes of a level. So a window costs the logarithm of its length.
    """
    runs, slots = len(starts), len(values) // max(groups, 1)
    none = np.zeros(0, np.int64)
    levels, rows, targets, offset = [], [none], [none], 0
    group = np.arange(groups)[:, None]
    while groups and (starts < stops).any():
        left = (starts < stops) & (starts % 2 == 1)
        right = (starts + left < stops) & (stops % 2 == 1)
        for taken, nodes in ((left, starts), (right, stops - 1)):
            rows.append((offset + group * slots + nodes[taken]).ravel())
            targets.append((group * runs + np.flatnonzero(taken)).ravel())
        levels.append(values)
        offset += len(values)
        starts, stops, pairs = (starts + left) // 2, (stops - right) // 2, slots // 2
        # Only the nodes that some run still covers are built.
        open_runs = starts < stops
        edges = (np.bincount(ends[open_runs], minlength=pairs + 1) for ends in (starts, stops))
        children = np.flatnonzero(np.repeat(np.cumsum(np.subtract(*edges)) > 0, 2))
        parents = (group * pairs + children // 2).ravel()
        values = values.union((group * slots + children).ravel(), parents, groups * pairs)
        slots = pairs
    nodes = type(values).concat([*levels, values])
    return nodes.union(np.concatenate(rows), np.concatenate(targets), groups * runs)


def rates(thresholds: Any) -> Any:
    return thresholds / 2.0**64


def counts(samples: Samples, delta: float) -> Bounds:
    return sampled_counts(samples.lengths, rates(samples.thresholds), delta, samples.stopped)


def count_columns(values: Values, delta: float) -> Columns:
    """Return `estimate`, `lower`, `upper` and `exact`."""
    if isinstance(values, Totals):
        total = values.narrow(values.values)
        return dict.fromkeys(BOUNDS, total) | {"exact": np.ones(len(total), bool)}
    if isinstance(values, Samples):
        return estimate_columns(counts(values, delta), values.thresholds == EXACT)
    found = np.array([astuple(each.interval(delta)) for each in values.items]).reshape(-1, 4)
    columns = estimate_columns(Bounds(*found.T[:3]), found[:, 3] == 1)
    if values.sets is None:
        return columns
    return with_known(columns, np.where(values.sets.is_exact, values.sets.lengths, UNKNOWN))


def with_known(columns: Columns, known: Indices) -> Columns:
    """Put the counts that are known in place of their estimates."""
    is_known = known != UNKNOWN
    if not is_known.any():
        return columns
    numbers = {name: np.where(is_known, known, columns[name]) for name in BOUNDS}
    return numbers | {"exact": columns["exact"] | is_known}


def estimate_columns(found: Bounds, exact: Any) -> Columns:
    numbers = (each.astype(np.int64) for each in found)
    return dict(zip(BOUNDS, numbers, strict=True)) | {"exact": exact}


def bounds_in(columns: Columns) -> Bounds:
    numbers = (pa.array(columns[name]).cast(pa.float64(), safe=False) for name in BOUNDS)
    return Bounds(*(each.to_numpy() for each in numbers))


def ratio_columns(name: str, found: Bounds, defined: Any) -> Columns:
    """Return `name`, `name_lower` and `name_upper`, which are null where they are not defined."""
    names = (name, f"{name}_lower", f"{name}_upper")
    return {n: np.where(defined, each, np.nan) for n, each in zip(names, found, strict=True)}
