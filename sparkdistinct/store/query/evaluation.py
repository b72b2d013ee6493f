"""Evaluates a question over a table of stored rows. One machine and Spark both end up here.

The table has the groups `g0`, `g1`... as bytes, and each row's `scan`, `slot` and `value`. It
must hold every row of the groups that it has, and every row of the scans that serve all groups.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkdistinct.render.roles import Role, Shape
from sparkdistinct.sketches.ragged import Indices, chunks
from sparkdistinct.store.query.merging import merge
from sparkdistinct.store.query.plan import (
    SETTLED,
    TIME_LABELS,
    Columns,
    Merged,
    QuestionPlan,
    group_names,
)

# The rows of an answer sort by this column, then by group, and then by `ROW`.
TIME, RANK, ROW = "__time", "__rank", "__row"

# Less than `merging.EXACT_BYTES`, since each user who is kept brings all their events.
EXACT_BYTES_WITH_EVENTS = 4 << 20

_CHUNK = 1 << 22  # the weight of the groups that are evaluated at once, in bytes of sketches

_Chunk: TypeAlias = tuple[Merged, Indices]  # with the rank of each group


class TooLargeError(ValueError):
    def __init__(self, size: str) -> None:
        super().__init__(
            f"This question is too large for one process: {size}. Ask for fewer days or groups, or "
            "ask it on Spark, with sd.open_store(spark, uri) or --spark on the command line."
        )


def evaluate(
    question: QuestionPlan,
    rows: pa.Table,
    delta: float,
    max_rows: float = math.inf,
    walked: Callable[[pa.Table], pa.Table] | None = None,
) -> Iterator[pa.Table]:
    """Yield the answer, some groups at a time, with the columns `TIME`, `RANK` and `ROW`.

    `walked` takes the table of `limits_of`, and returns what the plan's walk makes of the events.
    """
    merges: Iterable[_Chunk] = _merges(question, rows, delta, max_rows)
    if question.walk and walked:
        merges = list(merges)
        merges = _with_users(question, merges, walked(_limits(question, merges)))
    labels = _labels(question)
    for merged, ranks in merges:
        yield _table(question, labels, merged.groups, ranks, question.compute(merged))


def limits_of(question: QuestionPlan, rows: pa.Table, delta: float) -> pa.Table:
    """Return each group with the columns of `plan.Limits`, as signed numbers."""
    return _limits(question, _merges(question, rows, delta, math.inf))


def places_in(groups: pa.Table, keys: pa.Table, rows: int) -> Indices:
    """Return the place of each row's key among some distinct groups, or -1."""
    if not keys.num_columns:
        return np.zeros(rows, np.int64)
    both = pa.concat_tables([groups.select(keys.column_names).cast(keys.schema), keys])
    numbers = number_groups(both, len(both))[1]
    places = np.full(len(both), -1)
    places[numbers[: len(groups)]] = np.arange(len(groups))
    return places[numbers[len(groups) :]]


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


def _merges(
    question: QuestionPlan, rows: pa.Table, delta: float, max_rows: float
) -> Iterator[_Chunk]:
    """The groups are those of the first scan."""
    keys, scan = rows.select(group_names(len(question.by))), rows["scan"].to_numpy()
    if len(question.scans) == 1:
        groups, group = number_groups(keys, len(rows))
    else:
        groups = number_groups(keys.filter(scan == 0), int(np.sum(scan == 0)))[0]
        group = places_in(groups, keys, len(rows))
    ranks = np.zeros(len(groups), np.int64)
    if question.top is not None:
        groups, group, ranks = _only(question.top, groups, group)
    if (size := len(groups) * len(question.rows)) > max_rows:
        raise TooLargeError(f"its answer has {size:,} rows, and the limit is {max_rows:,}")

    rows, shared = rows.combine_chunks(), {}
    for number in (n for n, each in enumerate(question.scans) if each.any_group):
        own = rows.filter(scan == number)
        shared[number] = _merged(question, number, 1, np.zeros(len(own), np.int64), own)
        group[scan == number] = -1
    order = np.argsort(group, kind="stable")[np.count_nonzero(group < 0) :]
    group, sizes = group[order], np.full(len(order), 32)
    if pa.types.is_large_binary(rows["value"].type):
        sizes = pc.binary_length(rows["value"]).fill_null(0).to_numpy()[order]
    cells = len(question.rows) + sum(len(each.slots) for each in question.scans)
    weights = np.bincount(group, sizes, len(groups)) + 16 * cells
    # Each chunk goes through the shared scans again, so it must be larger than they are.
    most = max(_CHUNK, 4 * sum(each.hashes.nbytes for each in shared.values()))
    for chunk in [slice(0, len(groups))] if question.across_groups else chunks(weights, most):
        inside = slice(*np.searchsorted(group, [chunk.start, chunk.stop]))
        taken, count = rows.take(order[inside]) if question.by else rows, len(groups[chunk])
        slots = [
            shared[n]
            if n in shared
            else _merged(question, n, count, group[inside] - chunk.start, taken)
            for n in range(len(question.scans))
        ]
        yield Merged(groups[chunk], slots, delta), ranks[chunk]


def _only(top: pa.Table, groups: pa.Table, group: Indices) -> tuple[pa.Table, Indices, Indices]:
    """Keep the groups that are in `top`, in its order. The rows of the others get the group -1."""
    ranks = places_in(top, groups, len(groups))
    kept = np.argsort(ranks)[np.count_nonzero(ranks < 0) :]
    renumbered = np.full(len(groups) + 1, -1)
    renumbered[kept] = np.arange(len(kept))
    return groups.take(kept), renumbered[group], ranks[kept]


def _merged(
    question: QuestionPlan, number: int, groups: int, group: Indices, rows: pa.Table
) -> Any:
    """Return one scan's value for each group and slot."""
    scan, has_value = (
        question.scans[number],
        rows["value"].is_valid().to_numpy(zero_copy_only=False),
    )
    own, slots = has_value & (rows["scan"].to_numpy() == number), len(scan.slots)
    targets = (group * slots + rows["slot"].to_numpy())[own]
    values = rows["value"] if own.all() else rows["value"].filter(own)
    together = groups * slots if question.across_groups else slots
    fits: Any = True
    if question.walk:
        owner, sizes = (
            np.arange(groups * slots) // max(together, 1),
            pc.binary_length(values).to_numpy(),
        )
        fits = (np.bincount(owner[targets], sizes, len(owner)) <= EXACT_BYTES_WITH_EVENTS)[owner]
    return merge(scan, values, targets, groups * slots, together=together, beyond_size=fits)


def _limits(question: QuestionPlan, merges: Iterable[_Chunk]) -> pa.Table:
    assert question.walk
    tables = []
    for merged, _ in merges:
        keys = {name: merged.groups[name] for name in group_names(len(question.by))}
        limits = question.walk.limits(merged)._asdict()
        tables.append(pa.table(keys | {name: each.view(np.int64) for name, each in limits.items()}))
    return pa.concat_tables(tables)


def _with_users(
    question: QuestionPlan, merges: Sequence[_Chunk], users: pa.Table
) -> Iterator[_Chunk]:
    groups = pa.concat_tables(merged.groups for merged, _ in merges)
    group = places_in(groups, users.select(group_names(len(question.by))), len(users))
    if question.by:
        order = np.argsort(group, kind="stable")
        group, users = group[order], users.take(order)
    start = 0
    for merged, ranks in merges:
        own = slice(*np.searchsorted(group, [start, start + len(merged.groups)]))
        yield merged._replace(users=users[own].append_column("group", [group[own] - start])), ranks
        start += len(merged.groups)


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
    if SETTLED in columns:
        columns["exact"] = pc.and_(columns["exact"], columns.pop(SETTLED))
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
    if pc.all(wanted).as_py():
        return pa.chunked_array(values if isinstance(values, pa.ChunkedArray) else [values])
    return pc.if_else(wanted, values, pa.scalar(None, values.type))


def _check_exact(question: QuestionPlan, exact: pa.Array) -> None:
    if exact.false_count and all(scan.exact for scan in question.scans):
        scan = question.scans[0]
        raise ValueError(
            f"metrics.{scan.metric} has exact = true, and this answer passes its limit of "
            f"{scan.spec.size:,} distinct values. Ask for fewer days or smaller groups, or add a "
            "metric without exact for an estimate."
        )
