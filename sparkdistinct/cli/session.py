"""Starts Spark for a command, quietly, and stops it afterwards."""

import argparse
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from sparkdistinct.cli.failures import EXPECTED
from sparkdistinct.cli.java import find_java
from sparkdistinct.cli.progress import progress, status
from sparkdistinct.spark.runtime.error_causes import root_cause

_BOILERPLATE = ("WARNING", "Picked up", "Error: Could not create", "Error: A fatal exception")


@contextmanager
def spark_session(args: argparse.Namespace) -> Iterator[SparkSession]:
    """Yield the active session, which is left running; or else a new one, which is stopped.

    `args` need not have the flags of `add_spark_arguments`. Print results after the block, when
    the progress line is gone.
    """
    verbose = getattr(args, "verbose", False)
    with ExitStack() as stack:
        if not verbose:
            stack.enter_context(_quiet_python())
        if (session := _active()) is None:
            session = _start(args, stack.enter_context(_scratch()), verbose)
            stack.callback(_stop, session)
        stack.enter_context(progress(session))
        yield session


def starts_jvm(args: argparse.Namespace) -> bool:
    """Say whether a new session would need this machine's Java."""
    return not _remote(args) and "PYSPARK_GATEWAY_PORT" not in os.environ


def _remote(args: argparse.Namespace) -> str | None:
    target = getattr(args, "master", None) or os.environ.get("SPARK_REMOTE", "")
    return target if target.startswith("sc://") else None


@contextmanager
def job_settings(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yield the settings for a session that the caller starts. It is stopped after the block."""
    verbose = getattr(args, "verbose", False)
    with ExitStack() as stack:
        if not verbose:
            stack.enter_context(_quiet_python())
        if _active() is not None:
            yield {}
            return
        scratch = stack.enter_context(_scratch())
        stack.callback(lambda: _stop(_active()))
        settings = {} if _remote(args) else _settings(args, scratch, verbose)
        yield settings if verbose or _remote(args) else {"spark.log.level": "ERROR", **settings}


def _active() -> SparkSession | None:
    try:
        return SparkSession.active()
    except RuntimeError:
        return None


@contextmanager
def _scratch() -> Iterator[Path]:
    # Under Windows the JVM still holds its log open when we leave.
    with tempfile.TemporaryDirectory(prefix="spark-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _settings(args: argparse.Namespace, scratch: Path, verbose: bool) -> dict[str, Any]:
    given = dict(getattr(args, "conf", None) or ())
    master = getattr(args, "master", None) or given.pop("spark.master", None)
    if not starts_jvm(args):  # spark-submit has started the JVM, and configured it
        settings = {"spark.master": master} if master else {}
        if not verbose:
            settings["spark.log.level"] = "ERROR"
        return settings | given

    find_java()
    settings = {"spark.app.name": "sparkdistinct", "spark.ui.showConsoleProgress": "false"}
    settings["spark.master"] = master = master or "local[*]"
    if master.startswith("local"):
        settings |= _local_settings(scratch)
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        os.environ["PYSPARK_PYTHON"] = sys.executable
        if os.environ.get("LC_ALL") in ("C", "POSIX"):  # Java could then open only ASCII names
            os.environ["LC_ALL"] = "C.UTF-8"
    return settings | given


def _start(args: argparse.Namespace, scratch: Path, verbose: bool) -> SparkSession:
    if remote := _remote(args):
        given = dict(getattr(args, "conf", None) or ())
        given.pop("spark.master", None)
        return SparkSession.builder.remote(remote).config(map=given).getOrCreate()
    builder = SparkSession.builder.config(map=_settings(args, scratch, verbose))
    if verbose or not starts_jvm(args):
        return builder.getOrCreate()
    log = scratch / "spark.log"
    try:
        with status("Starting Spark"), _children_write_to(log):
            return builder.getOrCreate()
    except EXPECTED as error:
        said = log.read_text(errors="replace") if "JAVA_GATEWAY_EXITED" in str(error) else ""
        lines = [line for line in said.splitlines() if not line.startswith(_BOILERPLATE)]
        cause = root_cause("\n".join(lines) or str(error)).rstrip(".")
        raise ValueError(f"Spark did not start: {cause}. Add --verbose for its log.") from error


def _stop(session: SparkSession | None) -> None:
    with suppress(*EXPECTED):  # a JVM that has died must not hide the error that says why
        if session is not None:
            session.stop()


def _local_settings(scratch: Path) -> dict[str, str]:
    return {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": f"{_heap_megabytes()}m",
        "spark.ui.enabled": "false",
        "spark.sql.legacy.parquet.nanosAsLong": "true",  # or Spark refuses what pandas writes
        "spark.sql.sources.parallelPartitionDiscovery.threshold": "1000000",
        "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1)),
        "spark.sql.warehouse.dir": (scratch / "warehouse").as_uri(),
    }


def _heap_megabytes() -> int:
    """Return half of the machine's or the container's memory, from 1 to 8 GiB."""
    limits = [16 << 30]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return max(1024, min(limits) // 2 >> 20)


@contextmanager
def _children_write_to(log: Path) -> Iterator[None]:
    """A JVM started in this block keeps the file as its output, and so do its Python workers.

    No log level would do as much: the launcher and the JVM itself print before any is set.
    """
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {number: os.dup(number) for number in (1, 2)}
    try:
        with log.open("ab") as file:
            for number in saved:
                os.dup2(file.fileno(), number)
        yield
    finally:
        for number, original in saved.items():
            os.dup2(original, number)
            os.close(original)


@contextmanager
def _quiet_python() -> Iterator[None]:
    """PySpark and Py4J log each error that they raise, and warn of things a user cannot act on."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(pyspark|py4j|pandas|pyarrow)\b")
            warnings.filterwarnings("ignore", message=r".*\bpandas\b.*3", category=FutureWarning)
            yield
    finally:
        logging.disable(before)
