"""Answers a question in this process, from the store's files."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from sparkdistinct.render.roles import Role
from sparkdistinct.sketches.ragged import chunks
from sparkdistinct.store.format.settings import events_column
from sparkdistinct.store.query.evaluation import (
    RANK,
    ROW,
    TIME,
    TooLargeError,
    evaluate,
    label_columns,
    shown_shape,
)
from sparkdistinct.store.query.event_files import walked
from sparkdistinct.store.query.merging import merges_one_by_one
from sparkdistinct.store.query.plan import Answer, QuestionPlan, Scan, group_names
from sparkdistinct.store.query.snapshot import Snapshot

_READ_AT_ONCE = 64 << 20  # bytes of files
_EVENTS_AS_LARGE = 8  # bytes of them for one of sketches, since they are never all in memory
_BYTES_AS_SLOW = 8192  # of samples, which merge in the time of one sketch that is no sample


class Local:
    """It refuses to read more than `max_bytes` of Parquet, or to give more than `max_rows`."""

    def __init__(self, snapshot: Snapshot, delta: float, max_bytes: int, max_rows: int) -> None:
        self._snapshot, self._delta = snapshot, delta
        self._max_bytes, self._max_rows = max_bytes, max_rows

    def answer(self, questions: Sequence[QuestionPlan], name_metrics: bool) -> Answer:
        """Return the rows of each question in turn, sorted by time, group and label."""
        answers = []
        for question in questions:
            table = self._evaluate(question)
            if not question.across_groups:
                table = table.take(np.argsort(table[TIME].to_numpy(), kind="stable"))
            if name_metrics:
                metric = pa.repeat(question.scans[0].metric, len(table))
                table = table.add_column(0, "metric", metric)
            answers.append(table.drop_columns([TIME, RANK, ROW]))
        table = pa.concat_tables(answers, promote_options="permissive")
        for name, dimension in label_columns(questions[0], table.column_names).items():
            labels = self._snapshot.spellings.unfold(dimension, table[name])
            table = table.set_column(table.column_names.index(name), name, labels)
        shape = shown_shape(questions[0], table.column_names)
        instant = pa.timestamp("us", self._snapshot.settings.time_zone)
        columns = [
            column.cast(instant) if role is Role.INSTANT else as_text(column)
            for column, role in zip(table.columns, shape.roles.values(), strict=True)
        ]
        return Answer(pa.table(columns, list(shape.roles)), shape)

    def largest(self, question: QuestionPlan, count: int) -> pa.Table:
        """Return the groups of a count that have the largest estimates, the largest first."""
        table = self._evaluate(question).sort_by([("estimate", "descending")])
        return table.select(group_names(len(question.by)))[:count]

    def stored(self, periods: Sequence[str]) -> pa.Table:
        columns = self._snapshot.schema.names
        self._check_size(periods, columns)
        return self._snapshot.read_as_stored(periods, columns).remove_column(0)

    def rows(self, question: QuestionPlan) -> pa.Table:
        """Return the table that `evaluate` takes."""
        periods, found = question.periods, []
        self._check_size(periods, question.columns)
        sizes = np.array([self._snapshot.size([period]) for period in periods], np.int64)
        for chunk in chunks(sizes, _READ_AT_ONCE):
            stored = self._snapshot.read(periods[chunk], question.columns)
            found.append(_rows(question, stored))
        rows, most = pa.concat_tables(found), self._max_bytes // _BYTES_AS_SLOW
        if merges_one_by_one(question.scans[0]) and len(rows) > most:
            raise TooLargeError(
                f"it merges {len(rows):,} sketches one by one, and the limit is {most:,}"
            )
        return rows

    def _evaluate(self, question: QuestionPlan) -> pa.Table:
        rows = self.rows(question)
        walk = partial(self._walked, question)
        return pa.concat_tables(evaluate(question, rows, self._delta, self._max_rows, walk))

    def _walked(self, question: QuestionPlan, limits: pa.Table) -> pa.Table:
        events = [events_column(scan.metric) for scan in question.scans]
        # An answer that lists the events holds them all.
        times = 1 if question.shape.columns(Role.INSTANT) else _EVENTS_AS_LARGE
        self._check_size(question.periods, events, times)
        return walked(self._snapshot, question, limits)

    def _check_size(
        self, periods: Collection[str], columns: Collection[str], times: int = 1
    ) -> None:
        snapshot, limit = self._snapshot, self._max_bytes * times
        if (
            snapshot.size(periods) > limit
            and (size := snapshot.column_size(periods, columns)) > limit
        ):
            raise TooLargeError(
                f"it reads {size >> 20:,} MiB of sketches, and the limit is {limit >> 20:,} MiB"
            )


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Spark's strings need not be valid UTF-8, so groups are bytes until they are shown."""
    if not (pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type)):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        labels = column.to_pylist()
        return pa.array([each and each.decode(errors="replace") for each in labels], pa.string())


def _rows(question: QuestionPlan, stored: pa.Table) -> pa.Table:
    period = stored.column(0).combine_chunks().dictionary_encode()
    names, codes = period.dictionary.to_pylist(), period.indices.to_numpy()
    stored = stored.remove_column(0)
    slots, members = [], []
    for scan in question.scans:
        slot_of = scan.slot_of
        slots.append(np.array([slot_of.get(name, -1) for name in names], np.int32)[codes])
        members.append((slots[-1] >= 0) & _meets(scan, stored))

    tables, keys = [], group_names(len(question.by))
    for number, scan in enumerate(question.scans):
        columns = {
            key: stored[name].cast(pa.large_binary())
            for key, name in zip(keys, question.by, strict=True)
        }
        value = stored[scan.metric]
        columns["scan"], columns["slot"] = np.full(len(stored), number, np.int32), slots[number]
        columns["value"] = (
            value.cast(pa.large_binary()) if pa.types.is_binary(value.type) else value
        )
        own = members[number]
        table = pa.table(columns)
        table = table if own.all() else table.filter(own)
        tables.append(table)
    return pa.concat_tables(tables)


def _meets(scan: Scan, stored: pa.Table) -> Any:
    masks = [each.meets(stored[each.dimension]) for each in scan.conditions]
    masks += [] if scan.owns_nulls else [stored[scan.metric].is_valid().to_numpy()]
    return np.all([np.ones(len(stored), bool), *masks], axis=0)
