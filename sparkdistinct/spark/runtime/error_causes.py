"""Finds the cause in one of Spark's errors, under its wrappings and stack traces."""

import re
from urllib.parse import unquote

from pyspark.errors import PySparkException

try:
    from py4j.protocol import Py4JError
except ImportError:  # a client that has only Spark Connect
    Py4JError = PySparkException

SPARK_ERRORS: tuple[type[Exception], ...] = (PySparkException, Py4JError)

_CAUSE = re.compile(
    r"^(?:: |Caused by: |Exception in thread \"\w+\" |)[\w.$]*(?:Exception|Error): (.+)", re.M
)
_FILE = re.compile(r"(?:reading|reading parquet|converted in) file (\S+?)\.?(?:\s|$)")


def root_cause(trace: str) -> str:
    """Return the innermost message of a Java or Python stack trace, or else its first line."""
    causes = _CAUSE.findall(trace) or re.findall(r"^: (\S+)$", trace, re.M)  # one with no message
    line: str = causes[-1] if causes else trace.strip().partition("\n")[0]
    return re.sub(r" SQLSTATE: \w+.*|^\[USER_RAISED_EXCEPTION\] ", "", line).strip(" ;")[:600]


def is_out_of_memory(trace: str) -> bool:
    """Spark hands an executor's error to the driver as text, with no class of its own."""
    return "OutOfMemoryError" in trace


def failed_file(trace: str) -> str | None:
    """Return the file that a task could not read, if the trace names one."""
    file = _FILE.search(trace)
    return unquote(file[1]) if file else None


def parquet_advice(trace: str) -> str | None:
    """Explain the failures of Spark's Parquet reader whose own messages say nothing useful."""
    if "BrotliCodec" in trace or "LzoCodec" in trace:
        return "Spark has no Brotli or LZO codec. Rewrite the file with zstd, snappy or gzip."
    if "NullPointerException" in trace and "parquet.Vectorized" in trace:
        return "Spark's reader fails. Set spark.sql.parquet.enableVectorizedReader=false."
    return None


def failed_type_check(error: PySparkException, function: str) -> str | None:
    """Return the reason, if this is that function's refusal of its arguments' types."""
    condition = getattr(error, "getCondition", None) or error.getErrorClass  # Spark 4, or 3.5
    if condition() != "DATATYPE_MISMATCH.TYPE_CHECK_FAILURE_WITH_HINT":
        return None
    details = error.getMessageParameters() or {}
    return details["msg"] if details["sqlExpr"].startswith(f'"{function}(') else None
