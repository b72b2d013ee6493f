"""A folder on any file system that Hadoop knows. No operation here is assumed to be atomic."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from sparkdistinct.sources.files.paths import qualified
from sparkdistinct.spark.runtime.sessions import is_connect


class Folder:
    """Paths are relative to the folder, with `/` between their parts."""

    def __init__(self, spark: SparkSession, uri: str) -> None:
        if is_connect(spark):
            raise ValueError(
                "Updating a store needs Hadoop's file system API, which Spark Connect does not "
                "offer. Run the update under spark-submit. Questions do work over Connect."
            )
        java: Any = spark._jvm
        self._path = java.org.apache.hadoop.fs.Path
        self._read_all = java.org.apache.commons.io.IOUtils.toByteArray
        root = self._path(qualified(spark, uri))
        self._fs = root.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())
        if self._fs.getUri().getScheme() == "file" and "getRawFileSystem" in dir(self._fs):
            # A file and its .crc twin cannot be written or moved as one.
            self._fs = self._fs.getRawFileSystem()
        self.uri: str = self._fs.makeQualified(root).toString().rstrip("/")

    def names(self, path: str = "") -> list[str]:
        """Return the names in a folder, sorted; none if it is not there."""
        try:
            with self._as_os_error("list", path):
                statuses = self._fs.listStatus(self._at(path))
        except FileNotFoundError:
            return []
        return sorted(status.getPath().getName() for status in statuses)

    def exists(self, path: str) -> bool:
        with self._as_os_error("find", path):
            return bool(self._fs.exists(self._at(path)))

    def read(self, path: str) -> bytes:
        with self._as_os_error("read", path):
            stream = self._fs.open(self._at(path))
            try:
                return bytes(self._read_all(stream))
            finally:
                stream.close()

    def create(self, path: str, contents: bytes) -> None:
        with self._as_os_error("write", path):
            stream = self._fs.create(self._at(path), False)
            try:
                stream.write(contents)
            finally:
                stream.close()

    def move(self, path: str, folder: str, name: str) -> None:
        """Move one file to a name that is not in use."""
        with self._as_os_error("move", path):
            self._fs.mkdirs(self._at(folder))
            if not self._fs.rename(self._at(path), self._at(f"{folder}/{name}")):
                raise OSError(f"Cannot move {self.uri}/{path} into {self.uri}/{folder}.")

    def delete(self, path: str, *, with_contents: bool = False) -> None:
        with self._as_os_error("delete", path):
            self._fs.delete(self._at(path), with_contents)

    def _at(self, path: str) -> Any:
        return self._path(f"{self.uri}/{path}")

    @contextmanager
    def _as_os_error(self, verb: str, path: str) -> Iterator[None]:
        from py4j.protocol import Py4JJavaError

        try:
            yield
        except Py4JJavaError as error:
            cause = error.java_exception.toString()
            absent = re.match(r"\S*(FileNotFound|NoSuchFile)Exception", cause)
            # Java reports a file that it may not open as not found.
            kind = FileNotFoundError if absent and "Permission denied" not in cause else OSError
            raise kind(f"Cannot {verb} {self.uri}/{path}: {cause}") from error
