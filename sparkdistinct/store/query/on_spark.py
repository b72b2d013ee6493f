"""Answers a question that is too large for one process.

Spark reads and merges the stored rows, and its executors evaluate the groups.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.engines.choice import Engine
from sparkdistinct.spark.names import quoted
from sparkdistinct.spark.questions import merge_sketches
from sparkdistinct.spark.runtime.shipping import map_batches
from sparkdistinct.store.format.schema import tag_of
from sparkdistinct.store.format.settings import events_column
from sparkdistinct.store.query.evaluation import (
    RANK,
    ROW,
    TIME,
    evaluate,
    label_columns,
    limits_of,
    number_groups,
    shown_shape,
)
from sparkdistinct.store.query.events import NO_ROW, SECOND, Events
from sparkdistinct.store.query.merging import EXACT_BYTES, too_large
from sparkdistinct.store.query.plan import Answer, QuestionPlan, Scan, group_names
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.spark_files import read_periods

_BYTES_A_TASK = 32 << 20  # of the store's files
_EVENT_BYTES_A_TASK = 4 << 20  # about a million events
_METRIC = "__metric"
_USER = -2  # in place of a scan's number, for a row that a walk gave

_Work: TypeAlias = Callable[[pa.Table], Iterable[pa.Table]]


class OnSpark:
    def __init__(
        self, spark: SparkSession, snapshot: Snapshot, delta: float, engine: Engine
    ) -> None:
        self._spark, self._snapshot, self._delta = spark, snapshot, delta
        self._engine: Engine = engine

    def answer(self, questions: Sequence[QuestionPlan], name_metrics: bool) -> Answer:
        """Return the rows of each question in turn, sorted by time, group and label."""
        answers = [
            self._evaluate(question).select(
                *[F.lit(question.scans[0].metric).alias("metric")] * name_metrics,
                "*",
                F.lit(number).alias(_METRIC),
            )
            for number, question in enumerate(questions)
        ]
        first = questions[0]
        groups = group_names(0 if first.across_groups else len(first.by))
        rows = reduce(lambda a, b: a.unionByName(b), answers)
        order = {f"__{name}": F.col(name) for name in groups}
        rows = rows.withColumns(order)
        for name, dimension in label_columns(first, rows.columns).items():
            rows = self._replaced(rows, name, self._snapshot.spellings.shown(dimension))
        keys = [_METRIC, TIME, RANK, *order, ROW]
        rows = rows.orderBy(*keys).drop(*keys)
        texts = (F.col(n).cast("string") if t == "binary" else F.col(n) for n, t in rows.dtypes)
        shape = shown_shape(first, rows.columns)
        return Answer(rows.select(*texts).toDF(*shape.roles), shape)

    def largest(self, question: QuestionPlan, count: int) -> pa.Table:
        """Return the groups of a count that have the largest estimates, the largest first."""
        groups = group_names(len(question.by))
        rows = self._evaluate(question).orderBy(F.desc("estimate"), *groups)
        return collected(rows.limit(count).select(*groups))

    def stored(self, periods: Sequence[str]) -> DataFrame:
        return self._read(periods).drop("__period")

    def rows(self, question: QuestionPlan) -> pa.Table:
        return collected(self._merged(question, range(len(question.scans))))

    def _read(self, periods: Sequence[str]) -> DataFrame:
        rows = read_periods(self._spark, self._snapshot.storage, self._snapshot.manifest, periods)
        return rows.toDF("__period", *rows.columns[1:])

    def _folded(self, question: QuestionPlan) -> DataFrame:
        """Return the stored rows, in which each value that the answer shows has one spelling."""
        rows = self._read(question.periods)
        for name in question.dimensions:
            rows = self._replaced(rows, name, self._snapshot.respelled(question.periods, name))
        return rows

    def _replaced(self, rows: DataFrame, name: str, labels: dict[bytes, bytes]) -> DataFrame:
        if not labels:
            return rows
        pairs = to_spark(self._spark, pa.table({"__old": [*labels], "__new": [*labels.values()]}))
        column = F.col(quoted(name))
        joined = rows.join(F.broadcast(pairs), column.cast("binary") == F.col("__old"), "left")
        replaced = F.coalesce(F.col("__new").cast(rows.schema[name].dataType), column)
        return joined.withColumn(name, replaced).drop("__old", "__new")

    def _evaluate(self, question: QuestionPlan) -> DataFrame:
        delta, numbers = self._delta, range(len(question.scans))
        rows = self._merged(question, [n for n in numbers if not question.scans[n].any_group])
        columns, shared = rows.columns, to_arrow_schema(rows.schema).empty_table()
        if of_all := [n for n in numbers if question.scans[n].any_group]:
            shared = collected(self._merged(question, of_all))

        def sketches(table: pa.Table) -> pa.Table:
            own = table.select(columns).filter(table["scan"].to_numpy() >= 0)
            return pa.concat_tables([own, shared.cast(own.schema)])

        if question.walk is None:
            return self._by_group(question, rows, lambda t: evaluate(question, sketches(t), delta))
        limits = self._by_group(question, rows, lambda t: [limits_of(question, sketches(t), delta)])
        users = self._walked(question, collected(limits))
        of_users = users.columns

        def answers(table: pa.Table) -> Iterator[pa.Table]:
            walked = table.select(of_users).filter(table["scan"].to_numpy() == _USER)
            return evaluate(question, sketches(table), delta, walked=lambda _: walked)

        rows = rows.unionByName(users.withColumn("scan", F.lit(_USER)), allowMissingColumns=True)
        return self._by_group(question, rows, answers)

    def _by_group(self, question: QuestionPlan, rows: DataFrame, work: _Work) -> DataFrame:
        """Have each task work on all the rows of some groups."""
        groups = group_names(len(question.by))
        if groups and not question.across_groups:
            tasks = self._snapshot.size(question.periods) // _BYTES_A_TASK + 2
            return _of_each_task(rows.repartition(tasks, *groups), work)
        # A task with no rows is never called, and the answer may have rows all the same.
        filler = self._spark.range(1).select(F.lit(-1).alias("scan"))
        return _of_each_task(
            rows.unionByName(filler, allowMissingColumns=True).repartition(1), work
        )

    def _walked(self, question: QuestionPlan, limits: pa.Table) -> DataFrame:
        """Return what the plan's walk makes of the events below the limits, in tasks by user."""
        assert question.walk
        summarise, keys = question.walk.summarise, group_names(len(question.dimensions))
        places = [
            {"__period": tag_of(period), "__slot": slot, "__scans": scans}
            for period, (slot, scans) in question.places().items()
        ]
        schema = pa.schema({"__period": pa.string(), "__slot": pa.int64(), "__scans": pa.int64()})
        known = to_spark(self._spark, pa.Table.from_pylist(places, schema))
        stored = self._folded(question).join(F.broadcast(known), "__period")
        labels = [F.col(quoted(name)).cast("binary") for name in question.dimensions]

        def of_metric(metric: str) -> DataFrame:
            bits = (
                F.when(_meets(replace(scan, owns_nulls=True)), 1 << n).otherwise(0)
                for n, scan in enumerate(question.scans)
                if scan.metric == metric
            )
            scans = F.col("__scans").bitwiseAND(reduce(operator.add, bits))
            columns = (*labels, scans, F.col("__slot"), F.col(quoted(events_column(metric))))
            return stored.select(*columns).toDF(*keys, "scans", "slot", "events")

        metrics = dict.fromkeys(scan.metric for scan in question.scans)
        rows = reduce(lambda a, b: a.union(b), map(of_metric, metrics)).where("scans != 0")
        by_group = to_spark(self._spark, limits)
        same = [rows[name].eqNullSafe(by_group[name]) for name in keys[: len(question.by)]]
        rows = rows.join(F.broadcast(by_group), same or F.lit(True), "left").select(
            rows["*"], "own"
        )
        serves_all = question.shared_bits
        shared = limits["any_group"].to_numpy().view(np.uint64).max(initial=0).astype(np.int64)
        events = rows.select(*keys, "scans", "slot", "own", F.inline("events")).where(
            f"(scans & {~serves_all} != 0 AND {_unsigned('hash')} < {_unsigned('own')}) OR "
            f"(scans & {serves_all} != 0 AND {_unsigned('hash')} < {_unsigned(f'{shared}L')})"
        )
        time = f"second * {SECOND} + coalesce(microsecond, 0) AS time"
        flat = ("hash", time, "count", f"coalesce(`row`, {NO_ROW}) AS `row`", "scans", "slot")
        tasks = self._snapshot.size(question.periods) // _EVENT_BYTES_A_TASK + 2

        def summaries(table: pa.Table) -> list[pa.Table]:
            hashes, *others = (column.to_numpy() for column in table.columns[: len(flat)])
            group = number_groups(table.select(keys), len(table))[1]
            taken, columns = summarise(Events._make([hashes.view(np.uint64), *others, group]))
            return [pa.table({name: table[name].take(taken) for name in keys} | columns)]

        return _of_each_task(events.selectExpr(*flat, *keys).repartition(tasks, "hash"), summaries)

    def _merged(self, question: QuestionPlan, numbers: Iterable[int]) -> DataFrame:
        """Return those scans' rows for `evaluate`, merged in each group and slot."""
        stored, groups = self._folded(question), group_names(len(question.by))
        rows = reduce(
            lambda a, b: a.unionByName(b), (self._rows_of(question, n, stored) for n in numbers)
        )
        cells = _with_parts(question, rows).groupBy(*groups, "scan", "slot", "part")
        return cells.agg(self._merge(question.scans[0])).drop("part")

    def _rows_of(self, question: QuestionPlan, number: int, stored: DataFrame) -> DataFrame:
        scan, groups = question.scans[number], group_names(len(question.by))
        places = [{"__period": tag_of(period), "__slot": n} for period, n in scan.slot_of.items()]
        schema = pa.schema({"__period": pa.string(), "__slot": pa.int32()})
        slots = to_spark(self._spark, pa.Table.from_pylist(places, schema))
        rows = stored.where(_meets(scan)).join(F.broadcast(slots), "__period")
        columns = [
            (F.lit(None) if scan.any_group else F.col(quoted(name))).cast("binary").alias(key)
            for name, key in zip(question.by, groups, strict=True)
        ]
        columns += [F.lit(number).alias("scan"), F.col("__slot").alias("slot")]
        rows = rows.select(*columns, F.col(quoted(scan.metric)).alias("value"))
        if question.top is None or scan.any_group:
            return rows
        top = to_spark(self._spark, _with_binary(question.top, pa.binary()))
        same = [rows[name].eqNullSafe(top[name]) for name in groups]
        return rows.join(F.broadcast(top), same, "left_semi")

    def _merge(self, scan: Scan) -> Column:
        if isinstance(scan.spec, Spec):
            return merge_sketches("value", engine=self._engine).alias("value")
        value = F.col("value")
        value = value.cast("decimal(38, 0)") if pa.types.is_integer(scan.spec) else value
        # Outside ANSI mode, a plain sum would overflow without a word.
        overflow = F.when(F.count(value) > 0, F.raise_error(F.lit(too_large(scan.metric))))
        return F.coalesce(F.try_sum(value), overflow).alias("value")


def _of_each_task(rows: DataFrame, work: _Work) -> DataFrame:
    """Have each task work on all its rows at once. Given none, the work shows its columns."""

    def results(table: pa.Table) -> Iterator[pa.Table]:
        found = work(_with_binary(table, pa.large_binary()))
        return (_with_binary(each, pa.binary()) for each in found)

    def of_task(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        if found := list(batches):
            for table in results(pa.Table.from_batches(found)):
                yield from table.to_batches()

    example = next(results(to_arrow_schema(rows.schema).empty_table()))
    return map_batches(rows, of_task, from_arrow_schema(example.schema))


def _unsigned(sql: str) -> str:
    """With the sign bit flipped, Spark's signed order is the hashes' unsigned one."""
    return f"(({sql}) ^ shiftleft(1L, 63))"


def _with_parts(question: QuestionPlan, rows: DataFrame) -> DataFrame:
    """Add `part`, which keeps apart the sketches that `evaluate` may merge beyond their size.

    Spark's merge would make a sample of them. For all others it is null.
    """
    specs = [scan.spec for scan in question.scans if isinstance(scan.spec, Spec)]
    limit = min((kind_of(spec).exact_limit(spec) for spec in specs), default=0)
    if not limit:
        return rows.withColumn("part", F.lit(0))
    groups = group_names(len(question.by))
    keys = ["scan"] if question.across_groups else [*groups, "scan"]
    cells = rows.groupBy(*groups, "scan", "slot").agg(F.sum(F.length("value")).alias("bytes"))
    # An exact sketch takes 8 bytes for each value.
    is_whole = (F.sum("bytes") <= EXACT_BYTES) & (F.max("bytes") > 8 * limit)
    whole = cells.groupBy(*keys).agg(is_whole.alias("whole")).where("whole")
    whole = whole.toDF(*(f"__{name}" for name in whole.columns))
    same = [F.col(key).eqNullSafe(F.col(f"__{key}")) for key in keys]
    part = F.when(F.col("__whole"), F.col("value"))
    return rows.join(whole, same, "left").withColumn("part", part)


def to_spark(spark: SparkSession, table: pa.Table) -> DataFrame:
    schema = from_arrow_schema(table.schema)
    if hasattr(DataFrame, "toArrow") and len(table):  # since Spark 4
        return spark.createDataFrame(table, schema)
    rows = list(zip(*(column.to_pylist() for column in table.columns), strict=True))
    return spark.createDataFrame(rows, schema)


def collected(rows: DataFrame) -> pa.Table:
    schema = to_arrow_schema(rows.schema)
    return pa.Table.from_pylist([row.asDict() for row in rows.collect()], schema)


def _with_binary(table: pa.Table, binary: pa.DataType) -> pa.Table:
    either = (pa.binary(), pa.large_binary())
    fields = [field.with_type(binary) if field.type in either else field for field in table.schema]
    return table.cast(pa.schema(fields))


def _meets(scan: Scan) -> Column:
    met = F.lit(True) if scan.owns_nulls else F.col(quoted(scan.metric)).isNotNull()
    for condition in scan.conditions:
        column = F.col(quoted(condition.dimension)).cast("binary")
        listed = column.isin(*map(F.lit, condition.labels))
        listed = F.when(column.isNull(), None in condition.values).otherwise(listed)
        met &= ~listed if condition.negated else listed
    return met
