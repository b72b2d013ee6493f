"""Sends this package to the executors, whose Python may not have it."""

import atexit
import os
import shutil
import sys
import tempfile
import threading
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakSet

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from sparkdistinct.spark.runtime.sessions import is_connect, isolates_artifacts, owner

_lock = threading.Lock()
_served: WeakSet[object] = WeakSet()


def ship(session: SparkSession) -> None:
    """Call this before making a UDF that runs our code."""
    with _lock:
        if session in _served:
            return
        if is_connect(session):
            session.addArtifacts(_archive(), pyfile=True)
        elif owner(session) not in _served:
            session.sparkContext.addPyFile(_archive())
            _use_this_python(session)
        if isolates_artifacts(session):
            _serve_isolated(session)
        _served.update((session, owner(session)))


def _use_this_python(session: SparkSession) -> None:
    """Give a local master's workers the driver's interpreter, unless the user has named one.

    PySpark would take the first `python3` on PATH, which lacks the packages of a virtual
    environment that was not activated.
    """
    context = session.sparkContext
    is_default = "PYSPARK_PYTHON" not in os.environ and context.pythonExec == "python3"
    if is_default and str(context.master).startswith("local"):
        context.pythonExec = sys.executable


def _serve_isolated(session: SparkSession) -> None:
    """PySpark's own `addArtifacts` gives Python files to the context, not to a classic session."""
    java: Any = session._jvm
    name = java.java.io.File("pyfiles", Path(_archive()).name).toPath()
    source, delete_source = java.java.io.File(_archive()).toPath(), False
    manager = session._jsparkSession.artifactManager()
    manager.addArtifact(name, source, java.scala.Option.empty(), delete_source)


def map_batches(
    df: DataFrame, function: Callable[[Any], Iterator[pa.RecordBatch]], schema: StructType | str
) -> DataFrame:
    """Run our code over each partition's Arrow batches."""
    ship(df.sparkSession)
    return df.mapInArrow(function, schema)


def packed(key: Sequence[Column | str]) -> Column:
    """Put a key in a struct for the journey. Spark 3.5 cannot unpack a bare year-month interval."""
    return F.struct(*key).alias("key")


@cache
def scratch_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="sparkdistinct-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _archive() -> str:
    package = Path(__file__).parents[2]
    # A name of its own keeps it apart from any copy that the user or another process has added.
    archive = scratch_folder() / f"{scratch_folder().name}.zip"
    if package.parent.is_file():  # we were imported from a zip, as with --py-files
        return str(shutil.copyfile(package.parent, archive))
    with zipfile.ZipFile(archive, "w") as zipped:
        for source in package.rglob("*.py"):
            zipped.write(source, source.relative_to(package.parent))
    return str(archive)
