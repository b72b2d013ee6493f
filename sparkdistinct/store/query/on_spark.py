"""Answers a question that is too large for one process.

Spark reads and merges the stored rows, and its executors evaluate the groups.
"""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce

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
    shown_shape,
    without_unsampled_events,
)
from sparkdistinct.store.query.merging import EXACT_BYTES, too_large
from sparkdistinct.store.query.plan import Answer, QuestionPlan, Scan, group_names
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.spark_files import read_periods

_BYTES_A_TASK = 32 << 20  # of the store's files
_METRIC = "__metric"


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
        return _collected(rows.limit(count).select(*groups))

    def stored(self, periods: Sequence[str]) -> DataFrame:
        return self._read(periods).drop("__period")

    def rows(self, question: QuestionPlan) -> pa.Table:
        return _collected(self._merged(question))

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
        rows, groups, delta = self._merged(question), group_names(len(question.by)), self._delta
        if groups and not question.across_groups:
            tasks = self._snapshot.size(question.periods) // _BYTES_A_TASK + 2
            rows = rows.repartition(tasks, *groups)
        else:
            # A task with no rows is never called, and the answer may have rows all the same.
            filler = self._spark.range(1).select(F.lit(-1).alias("scan"))
            rows = rows.unionByName(filler, allowMissingColumns=True).repartition(1)

        def answers(table: pa.Table) -> Iterator[pa.Table]:
            table = table.filter(table["scan"].to_numpy() >= 0)
            return evaluate(question, _with_binary(table, pa.large_binary()), delta)

        def of_task(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            if found := list(batches):
                for table in answers(pa.Table.from_batches(found)):
                    yield from _with_binary(table, pa.binary()).to_batches()

        example = next(answers(to_arrow_schema(rows.schema).empty_table()))
        return map_batches(
            rows, of_task, from_arrow_schema(_with_binary(example, pa.binary()).schema)
        )

    def _merged(self, question: QuestionPlan) -> DataFrame:
        """Return the table that `evaluate` takes, with the values of each group and slot merged."""
        stored = self._folded(question)
        rows = reduce(
            lambda a, b: a.unionByName(b),
            (self._rows_of(question, n, stored) for n in range(len(question.scans))),
        )
        groups = group_names(len(question.by))
        if question.top is not None:
            top = to_spark(self._spark, _with_binary(question.top, pa.binary()))
            same = [rows[name].eqNullSafe(top[name]) for name in groups]
            rows = rows.join(F.broadcast(top), same, "left_semi")
        cells = _with_parts(question, rows).groupBy(*groups, "scan", "slot", "part")
        merged = cells.agg(self._merge(question.scans[0])).drop("part")
        if not question.events:
            return merged

        def sampled(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                table = without_unsampled_events(question, pa.Table.from_batches([batch]))
                yield from table.drop_columns(["value"]).to_batches()

        events = map_batches(rows, sampled, rows.drop("value").schema)
        return merged.unionByName(events, allowMissingColumns=True).fillna(0, ["scans"])

    def _rows_of(self, question: QuestionPlan, number: int, stored: DataFrame) -> DataFrame:
        scan = question.scans[number]
        places = [{"__period": tag_of(period), "__slot": n} for period, n in scan.slot_of.items()]
        schema = pa.schema({"__period": pa.string(), "__slot": pa.int32()})
        slots = to_spark(self._spark, pa.Table.from_pylist(places, schema))
        rows = stored.where(_meets(scan)).join(F.broadcast(slots), "__period")
        keys = zip(question.dimensions, group_names(len(question.dimensions)), strict=True)
        columns = [F.col(quoted(name)).cast("binary").alias(key) for name, key in keys]
        columns += [F.lit(number).alias("scan"), F.col("__slot").alias("slot")]
        columns.append(F.col(quoted(scan.metric)).alias("value"))
        if question.events:
            bits = (
                F.when(_meets(other), 1 << n).otherwise(0).cast("long")
                for n, other in enumerate(question.scans)
                if other.metric == scan.metric
            )
            scans = reduce(operator.add, bits)
            is_first = scans.bitwiseAND((1 << number) - 1) == 0
            events = F.when(is_first, F.col(quoted(events_column(scan.metric))))
            columns += [scans.alias("scans"), events.alias("events")]
        return rows.select(*columns)

    def _merge(self, scan: Scan) -> Column:
        if isinstance(scan.spec, Spec):
            return merge_sketches("value", engine=self._engine).alias("value")
        value = F.col("value")
        value = value.cast("decimal(38, 0)") if pa.types.is_integer(scan.spec) else value
        # Outside ANSI mode, a plain sum would overflow without a word.
        overflow = F.when(F.count(value) > 0, F.raise_error(F.lit(too_large(scan.metric))))
        return F.coalesce(F.try_sum(value), overflow).alias("value")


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


def _collected(rows: DataFrame) -> pa.Table:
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
