"""The engine that counts in the JVM, with the accelerator."""

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession

from sparkdistinct.sketches.kinds.table import merge_all
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.interface import RESULT_COLUMNS, with_result_columns
from sparkdistinct.spark.runtime import accelerator
from sparkdistinct.spark.runtime.error_causes import failed_type_check
from sparkdistinct.values.errors import UnsupportedTypeError


def column(session: SparkSession, call: Call, columns: list[Column]) -> Column:
    return accelerator.column(session, str(call), columns)


def sketch(df: DataFrame, columns: list[Column], spec: Spec) -> Sketch:
    call = _sketch_call(spec)
    built = _aggregate(df, [], column(df.sparkSession, call, columns), call)
    return merge_all(built.collect()[0], spec)


def count_groups(
    df: DataFrame, columns: list[Column], by: list[Column], spec: Spec, delta: float
) -> DataFrame:
    session, call = df.sparkSession, _sketch_call(spec)
    interval = Call("sketch_interval", "interval", delta=delta)
    found = column(session, interval, [column(session, call, columns)])
    counts = _aggregate(df, by, found.alias("exact"), call)
    return with_result_columns(counts, [counts["exact"][name] for name in RESULT_COLUMNS])


def _sketch_call(spec: Spec) -> Call:
    return Call(f"{spec.method}_sketch", "sketch", spec)


def _aggregate(df: DataFrame, by: list[Column], aggregate: Column, call: Call) -> DataFrame:
    """Analyse now, so that a type that cannot be counted is the same error on either engine."""
    try:
        result = df.groupBy(*by).agg(aggregate)
        _ = result.schema
    except AnalysisException as error:
        if refusal := failed_type_check(error, call.name):
            raise UnsupportedTypeError(refusal) from None
        raise
    return result
