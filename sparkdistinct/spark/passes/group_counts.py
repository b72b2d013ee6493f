"""Counts groups in a Python worker, from hashes that arrive sorted by group.

Most groups are tiny, and a Python object for each would be the whole cost. So a batch's groups are
counted all at once, and only a group that is large, or may go on in another batch, gets a sketch.
"""

from collections.abc import Iterable, Iterator
from dataclasses import astuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.sketches.building import add_hashes, is_settled_below
from sparkdistinct.sketches.kinds.table import empty, kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch, run_starts
from sparkdistinct.spark.passes.group_pilot import UNBOUNDED
from sparkdistinct.values.xxh64 import Hashes

_NO_VALUES = np.zeros(1, np.int64)


def count_sorted(
    batches: Iterable[pa.RecordBatch], spec: Spec, delta: float
) -> Iterator[pa.RecordBatch]:
    """Turn `id`, `key`, `bound` and `hash` into `id`, `key`, and the four columns of a count.

    A group is left out if the hashes above its bound, which were dropped, might have mattered.
    """
    open_head, open_sketch = None, empty(spec)
    for batch in batches:
        if batch.num_rows == 0:
            continue
        starts = run_starts(batch["id"].to_numpy())
        heads = batch.filter(starts)
        if open_head is not None and open_head["id"][0] != heads["id"][0]:
            yield _counts(open_head, _NO_VALUES, {0: open_sketch}, delta)
            open_sketch = empty(spec)

        hashes, sizes = _distinct_by_group(batch["hash"], starts)
        ends, last = np.cumsum(sizes), heads.num_rows - 1
        large = np.flatnonzero(sizes > kind_of(spec).exact_limit(spec)).tolist()
        sketches = {group: empty(spec) for group in (*large, last)} | {0: open_sketch}
        for group, sketch in sketches.items():
            add_hashes(sketch, hashes[ends[group] - sizes[group] : ends[group]], None)
        open_head, open_sketch = heads[last:], sketches.pop(last)
        yield _counts(heads[:last], sizes[:last], sketches, delta)
    if open_head is not None:
        yield _counts(open_head, _NO_VALUES, {0: open_sketch}, delta)


def _distinct_by_group(
    column: pa.Array, starts: NDArray[np.bool_]
) -> tuple[Hashes, NDArray[np.int64]]:
    """Return each group's distinct hashes, one group after another, and how many each has."""
    count = int(starts.sum())
    # NumPy has a radix sort for integers of up to 16 bits, which a batch's groups usually fit.
    groups = (np.cumsum(starts) - 1).astype(np.min_scalar_type(count))
    groups = groups[column.is_valid().to_numpy(zero_copy_only=False)]
    hashes = column.drop_null().to_numpy().view(np.uint64)
    order = np.argsort(hashes)
    order = order[np.argsort(groups[order], kind="stable")]
    groups, hashes = groups[order], hashes[order]
    distinct = run_starts(groups) | run_starts(hashes)
    return hashes[distinct], np.bincount(groups[distinct], minlength=count)


def _counts(
    heads: pa.RecordBatch, sizes: NDArray[np.int64], sketches: dict[int, Sketch], delta: float
) -> pa.RecordBatch:
    counts, exact = np.tile(sizes, (3, 1)), np.ones(len(sizes), bool)
    bounds = heads["bound"].fill_null(UNBOUNDED).to_numpy()
    settled = bounds == UNBOUNDED
    for group, sketch in sketches.items():
        *counts[:, group], exact[group] = astuple(sketch.interval(delta))
        settled[group] |= is_settled_below(sketch, 2 * int(bounds[group]))
    names = ["id", "key", "estimate", "lower", "upper", "exact"]
    return pa.record_batch([heads["id"], heads["key"], *counts, exact], names).filter(settled)
