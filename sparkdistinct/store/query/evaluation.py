"""Evaluates a question over a table of stored rows. One machine and Spark both end up here.

The table has the groups `g0`, `g1`... as bytes, and each row's `scan`, `slot` and `value`. It
must hold every row of the groups that it has. For a question about events it also has `events`, the
carried dimensions, and `scans`: a bit for each scan that the row belongs to. Only the first of
those scans has the row's events, so that none is there twice.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkdistinct.render.roles import Role, Shape
from sparkdistinct.sketches.bulk import Indices, chunks
from sparkdistinct.store.query.events import below
from sparkdistinct.store.query.merging import merge
from sparkdistinct.store.query.plan import TIME_LABELS, Columns, Merged, QuestionPlan, group_names

# The rows of an answer sort by this column, then by group, and then by `ROW`.
TIME, RANK, ROW = "__time", "__rank", "__row"

_CHUNK = 1 << 22  # the weight of the groups that are evaluated at once, in bytes of sketches


class TooLargeError(ValueError):
    def __init__(self, size: str) -> None:
        super().__init__(
            f"This question is too large for one process: {size}. Ask for fewer days or groups, or "
            "ask it on Spark, with sd.open_store(spark, uri) or --spark on the command line."
        )


def evaluate(
    question: QuestionPlan, rows: pa.Table, delta: float, max_rows: float = math.inf
) -> Iterator[pa.Table]:
    """Yield the answer, some groups at a time, with the columns `TIME`, `RANK` and `ROW`."""
    groups, group = number_groups(rows.select(group_names(len(question.by))), len(rows))
    ranks = np.zeros(len(groups), np.int64)
    if question.top is not None:
        groups, group, ranks = _only(question.top, groups, group)
    if (size := len(groups) * len(question.rows)) > max_rows:
        raise TooLargeError(f"its answer has {size:,} rows, and the limit is {max_rows:,}")
    order = np.argsort(group, kind="stable")[np.count_nonzero(group < 0) :]
    group, rows, labels = group[order], rows.combine_chunks(), _labels(question)
    cells = len(question.rows) + sum(len(scan.slots) for scan in question.scans)
    sizes = np.full(len(order), 32)
    if pa.types.is_large_binary(rows["value"].type):
        sizes = pc.binary_length(rows["value"]).fill_null(0).to_numpy()[order]
    weights = np.bincount(group, sizes, len(groups)) + 16 * cells
    for chunk in [slice(0, len(groups))] if question.across_groups else chunks(weights, _CHUNK):
        own = slice(*np.searchsorted(group, [chunk.start, chunk.stop]))
        keys = groups[chunk]
        taken = rows.take(order[own]) if question.by else rows
        merged = _merged(question, keys, group[own] - chunk.start, taken, delta)
        yield _table(question, labels, keys, ranks[chunk], question.compute(merged))


def without_unsampled_events(question: QuestionPlan, rows: pa.Table) -> pa.Table:
    """Drop the events of users whom the merge of these rows alone already leaves out."""
    keys = rows.select([*group_names(len(question.by)), "slot"])
    cells, cell = number_groups(keys, len(rows))
    thresholds, scans = np.zeros(len(rows), np.uint64), rows["scan"].to_numpy()
    for number, scan in enumerate(question.scans):
        own = scans == number
        merged: Any = merge(scan, rows["value"].filter(own), cell[own], len(cells))
        thresholds[own] = merged.thresholds[cell[own]]
    owners, *fields = below(rows["events"], thresholds)
    kind = rows["events"].type
    events = pa.StructArray.from_arrays(
        [each.view(np.int64) for each in fields]
        + [pa.nulls(len(owners), field.type) for field in list(kind.value_type)[3:]],
        fields=list(kind.value_type),
    )
    offsets = np.searchsorted(owners, np.arange(len(rows) + 1))
    lists = pa.LargeListArray.from_arrays(offsets, events).cast(kind)
    return rows.set_column(rows.column_names.index("events"), "events", lists)


def number_groups(keys: pa.Table, rows: int) -> tuple[pa.Table, Indices]:
    """Return the distinct keys in order, with null first, and the number of each row's key."""
    numbers, count = np.zeros(rows, np.int64), 1
    if not keys.num_columns:
        return pa.table({"all": [0]}), numbers
    for column in keys.columns:
        encoded = column.combine_chunks().dictionary_encode()
        places = np.zeros(len(encoded.dictionary) + 1, np.int64)
        places[pc.sort_indices(encoded.dictionary).to_numpy()] = np.arange(1, len(places))
        numbers = numbers * len(places) + places[encoded.indices.fill_null(-1).to_numpy()]
        if count * len(places) <= 2 * rows + 1:  # then counting is quicker than sorting
            numbers = (np.cumsum(np.bincount(numbers) > 0) - 1)[numbers]
        else:
            numbers = np.unique(numbers, return_inverse=True)[1]
        count = int(numbers.max(initial=-1)) + 1
    examples = np.zeros(count, np.int64)
    examples[numbers] = np.arange(rows)
    return keys.take(examples), numbers


def _only(top: pa.Table, groups: pa.Table, group: Indices) -> tuple[pa.Table, Indices, Indices]:
    """Keep the groups that are in `top`, in its order. The rows of the others get the group -1."""
    both = pa.concat_tables([top.cast(groups.schema), groups])
    numbers = number_groups(both, len(both))[1]
    rank_of = np.full(len(both), -1)
    rank_of[numbers[: len(top)]] = np.arange(len(top))
    ranks = rank_of[numbers[len(top) :]]
    kept = np.argsort(ranks)[np.count_nonzero(ranks < 0) :]
    renumbered = np.full(len(groups), -1)
    renumbered[kept] = np.arange(len(kept))
    return groups.take(kept), renumbered[group], ranks[kept]


def _merged(
    question: QuestionPlan, groups: pa.Table, group: Indices, rows: pa.Table, delta: float
) -> Merged:
    scans, slot = (rows[name].to_numpy().astype(np.int64) for name in ("scan", "slot"))
    has_value = rows["value"].is_valid().to_numpy(zero_copy_only=False)
    merged = []
    for number, scan in enumerate(question.scans):
        own, slots = has_value & (scans == number), len(scan.slots)
        targets = (group * slots + slot)[own]
        values = rows["value"] if own.all() else rows["value"].filter(own)
        count = len(groups) * slots
        together = count if question.across_groups else slots
        merged.append(merge(scan, values, targets, count, together=together))
    events = None
    if question.events:
        events = rows.drop_columns(["value"]).append_column("group", pa.array(group))
    return Merged(groups, merged, events, delta)


def _labels(question: QuestionPlan) -> pa.Table:
    """Return what the calendar knows of the rows of one group."""
    rows = question.rows
    times: dict[Any, int] = {}
    labels = {name: pa.array([row.labels[name] for row in rows]) for name in rows[0].labels}
    numbers = {name: own.cast(pa.int32()) for name, own in labels.items() if own.type == pa.int64()}
    keys = (tuple(map(row.labels.get, TIME_LABELS)) for row in rows)
    return pa.table(
        labels
        | numbers
        | {
            "missing_periods": pa.array([row.missing for row in rows], pa.int32()),
            "complete": [row.complete for row in rows],
            "known": [row.known for row in rows],
            TIME: [times.setdefault(key, len(times)) for key in keys],
        }
    )


def _table(
    question: QuestionPlan, labels: pa.Table, groups: pa.Table, ranks: Indices, computed: Columns
) -> pa.Table:
    columns = {name: _arrow(values) for name, values in computed.items()}
    _check_exact(question, columns["exact"])
    place = np.arange(len(columns["exact"]))
    labels = labels.take(place % len(question.rows))
    known, complete = labels["known"], labels["complete"]
    columns = {name: _unless(known, values) for name, values in columns.items()}
    columns["exact"] = pc.and_(columns["exact"].fill_null(False), complete)
    if "estimate" in columns:
        columns["exact"] = pc.and_(columns["exact"], columns["estimate"].is_valid())
    for name in columns.keys() & question.shape.columns(Role.VERDICT):
        # A week that lacks a day is smaller for that reason alone.
        columns[name] = _unless(complete, columns[name])
    named = {name: labels[name] for name in question.rows[0].labels}
    first = {name: named.pop(name) for name in TIME_LABELS if name in named}
    last = named | columns | {"missing_periods": labels["missing_periods"]}
    if question.across_groups:
        order = {TIME: labels[TIME], RANK: np.zeros_like(place), ROW: place}
        return pa.table(first | last | order)
    group = place // len(question.rows)
    keys = {name: groups[name].take(group) for name in group_names(len(question.by))}
    order = {TIME: labels[TIME], RANK: ranks[group], ROW: place % len(question.rows)}
    return pa.table(first | keys | last | order)


def label_columns(question: QuestionPlan, columns: Sequence[str]) -> dict[str, str]:
    """Return the columns of an answer that hold a dimension's values, each with that dimension."""
    found = dict(zip(group_names(len(question.dimensions)), question.dimensions, strict=True))
    for name in question.shape.columns(Role.VALUE):
        found[name] = question.by[0]
    return {name: dimension for name, dimension in found.items() if name in columns}


def shown_shape(question: QuestionPlan, columns: Sequence[str]) -> Shape:
    """Give the columns `g0`, `g1`... the names of their dimensions, unless those are taken."""
    keys = group_names(len(question.dimensions))
    taken = {name.lower() for name in columns} - set(keys)
    names = (f"by_{name}" if name.lower() in taken else name for name in question.dimensions)
    renamed = dict(zip(keys, names, strict=True))
    roles = [Role.GROUP] * len(question.by) + [Role.VALUE] * len(question.carried)
    dimensions = {renamed[k]: role for k, role in zip(keys, roles, strict=True) if k in columns}
    return question.shape.of([renamed.get(name, name) for name in columns], dimensions)


def _arrow(values: Any) -> pa.Array:
    """In NumPy's floats, NaN stands for null."""
    return pa.array(values.ravel(), from_pandas=True) if isinstance(values, np.ndarray) else values


def _unless(wanted: pa.ChunkedArray, values: pa.Array) -> pa.ChunkedArray:
    return pc.if_else(wanted, values, pa.scalar(None, values.type))


def _check_exact(question: QuestionPlan, exact: pa.Array) -> None:
    if exact.false_count and all(scan.exact for scan in question.scans):
        scan = question.scans[0]
        raise ValueError(
            f"metrics.{scan.metric} has exact = true, and this answer passes its limit of "
            f"{scan.spec.size:,} distinct values. Ask for fewer days or smaller groups, or add a "
            "metric without exact for an estimate."
        )
