"""Reads files and folders through the Hadoop file systems of a classic session's JVM."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, root_cause
from sparkdistinct.spark.runtime.error_classes import error_classes
from sparkdistinct.spark.runtime.sessions import hadoop_conf, java_of


def default_is_local(spark: SparkSession) -> bool:
    return bool(hadoop_conf(spark).get("fs.defaultFS").startswith("file:"))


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
