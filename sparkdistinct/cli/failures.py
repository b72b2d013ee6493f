"""Failures of a command that runs Spark, as one line each."""

from sparkdistinct.cli.stderr import one_line
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.spark.runtime.error_causes import (
    SPARK_ERRORS,
    failed_file,
    is_out_of_memory,
    parquet_advice,
    root_cause,
)

# What bad input or a bad environment raises. Anything else is a bug, and keeps its traceback.
EXPECTED: tuple[type[Exception], ...] = (ValueError, OSError, *SPARK_ERRORS)


def describe(error: BaseException) -> str:
    if not isinstance(error, SPARK_ERRORS):
        return one_line(error)
    trace = str(error).strip() or type(error).__name__
    if is_out_of_memory(trace):
        return (
            "Spark ran out of memory. Give it more, as with --conf spark.driver.memory=8g, "
            "or ask for less accuracy."
        )
    cause = parquet_advice(trace) or root_cause(trace)
    file = failed_file(trace)
    return f"Cannot read {shown(file)}: {cause}" if file else cause
