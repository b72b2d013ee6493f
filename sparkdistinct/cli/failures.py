"""Errors and warnings as one line each."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sparkdistinct.cli.progress import show_status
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
        if isinstance(error, OSError) and error.filename and error.strerror:
            return f"{error.filename}: {error.strerror}."
        return " ".join(line.strip() for line in str(error).splitlines())
    trace = str(error).strip() or type(error).__name__
    if is_out_of_memory(trace):
        return (
            "Spark ran out of memory. Give it more, as with --conf spark.driver.memory=8g, "
            "or ask for less accuracy."
        )
    cause = parquet_advice(trace) or root_cause(trace)
    file = failed_file(trace)
    return f"Cannot read {shown(file)}: {cause}" if file else cause


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning without Python's file name and line of source."""

    def show(message: Warning | str, *_: object) -> None:
        show_status("")
        print(f"sparkdistinct: Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield
