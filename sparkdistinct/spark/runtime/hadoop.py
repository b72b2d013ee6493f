"""Reads files and folders through the Hadoop file systems of a classic session's JVM."""

import io
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, root_cause
from sparkdistinct.spark.runtime.error_classes import error_classes
from sparkdistinct.spark.runtime.sessions import hadoop_conf, is_connect, java_of


def working_folder(spark: SparkSession) -> str | None:
    """Return where Spark looks for a relative path, or None if that is on this machine's disk."""
    if not is_connect(spark):
        system = java_of(spark).org.apache.hadoop.fs.FileSystem.get(hadoop_conf(spark))
        folder = str(system.makeQualified(system.getWorkingDirectory()).toString())
        return None if folder.startswith("file:") else folder
    # A server tells that only in the error for a path that is not there.
    name, said = f"sparkdistinct-{uuid.uuid4().hex}", ""
    try:
        _ = spark.read.text(name).schema
    except SPARK_ERRORS as error:
        said = str(error)
    found = re.search(rf"(\w+:/.*?)/?{name}", said)
    return found[1] if found else ""


def existing(spark: SparkSession, folder: str, names: Iterable[str]) -> list[str]:
    """Return those of the names that are in the folder, without listing it."""
    with _as_os_error(folder):
        system, path = _locate(spark, folder)
        child = java_of(spark).org.apache.hadoop.fs.Path
        return [name for name in names if system.exists(child(path, name))]


def names_like(spark: SparkSession, folder: str, glob: str) -> list[str]:
    with _as_os_error(folder):
        system, path = _locate(spark, folder)
        found = system.listStatus(path, java_of(spark).org.apache.hadoop.fs.GlobFilter(glob))
        return [status.getPath().getName() for status in found]


class HadoopFile(io.RawIOBase):
    def __init__(self, spark: SparkSession, name: str) -> None:
        self._name, self._place, self._stream = name, 0, None
        with _as_os_error(name):
            system, path = _locate(spark, name)
            self._size: int = system.getFileStatus(path).getLen()
            self._stream = system.open(path)
        self._read = java_of(spark).org.apache.commons.io.IOUtils.toByteArray

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        size = min(len(buffer), self._size - self._place, 1 << 24)
        if size <= 0 or self._stream is None:
            return 0
        with _as_os_error(self._name):
            self._stream.seek(self._place)
            buffer[:size] = self._read(self._stream, size)
        self._place += size
        return size

    def close(self) -> None:
        if self._stream is not None and not self.closed:
            self._stream.close()
        super().close()


def _locate(spark: SparkSession, name: str) -> tuple[Any, Any]:
    path = java_of(spark).org.apache.hadoop.fs.Path(name)
    return path.getFileSystem(hadoop_conf(spark)), path


@contextmanager
def _as_os_error(name: str) -> Iterator[None]:
    try:
        yield
    except SPARK_ERRORS as error:
        kind = FileNotFoundError if "FileNotFoundException" in error_classes(error) else OSError
        raise kind(f"Cannot read {name}: {root_cause(str(error))}") from None
