"""A folder on any file system that Hadoop knows. No operation here is assumed to be atomic."""

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from sparkdistinct.sources.files.paths import local_name, qualified
from sparkdistinct.spark.runtime.sessions import hadoop_conf, is_connect, java_of

_ATTEMPTS = 3


class Folder:
    """Paths are relative to the folder, with `/` between their parts.

    Python reads a local folder itself: each call to the JVM, and each byte from it, is slow.
    """

    def __init__(self, spark: SparkSession, uri: str) -> None:
        if is_connect(spark):
            raise ValueError(
                "Updating a store needs Hadoop's file system API, which Spark Connect does not "
                "offer. Run the update under spark-submit. Questions do work over Connect."
            )
        java = java_of(spark)
        self.spark, self._java = spark, java
        self._path = java.org.apache.hadoop.fs.Path
        self._read_all = java.org.apache.commons.io.IOUtils.toByteArray
        root = self._path(qualified(spark, uri))
        self._fs = root.getFileSystem(hadoop_conf(spark))
        if self._fs.getUri().getScheme() == "file" and "getRawFileSystem" in dir(self._fs):
            # A file and its .crc twin cannot be written or moved as one.
            self._fs = self._fs.getRawFileSystem()
        self.uri: str = self._fs.makeQualified(root).toString().rstrip("/")
        self._local = local_name(self.uri)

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

    def size(self, path: str) -> int:
        with self._as_os_error("find", path):
            return int(self._fs.getFileStatus(self._at(path)).getLen())

    def sizes(self, path: str = "") -> dict[str, int]:
        """Return the size of each file in a folder or below it, by its path."""
        if self._local:
            return local_sizes(self._local, path)
        for _ in range(_ATTEMPTS):
            if not self.exists(path):
                return {}
            # A folder below it may go during the listing.
            with suppress(FileNotFoundError), self._as_os_error("list", path):
                found, files = {}, self._fs.listFiles(self._at(path), True)
                while files.hasNext():
                    file = files.next()
                    found[file.getPath().toString()[len(self.uri) + 1 :]] = int(file.getLen())
                return found
        raise OSError(f"The files in {self.uri}/{path} keep changing. Try again.")

    def read(self, path: str) -> bytes:
        if self._local:
            return Path(self._local, path).read_bytes()
        with self._opened(path) as stream:
            return bytes(self._read_all(stream))

    def read_end(self, path: str, size: int, length: int) -> bytes:
        """Return the last bytes of a file of that size."""
        if self._local:
            with open(Path(self._local, path), "rb") as file:
                file.seek(max(size - length, 0))
                return file.read()
        with self._opened(path) as stream:
            stream.seek(max(size - length, 0))
            return bytes(self._read_all(stream))

    def checksum(self, path: str) -> int:
        if self._local:
            return local_checksum(self._local, path)
        with self._opened(path) as stream:
            zipping = self._java.java.util.zip
            checked = zipping.CheckedInputStream(stream, zipping.CRC32())
            self._java.org.apache.commons.io.IOUtils.skip(checked, 2**62)
            return int(checked.getChecksum().getValue())

    def create(self, path: str, contents: bytes) -> None:
        with self._as_os_error("write", path):
            stream = self._fs.create(self._at(path), False)
            try:
                stream.write(contents)
            finally:
                stream.close()

    def copy(self, path: str, to: str) -> None:
        with self._opened(path) as source, self._as_os_error("write", to):
            target = self._fs.create(self._at(to), False)
            try:
                self._java.org.apache.commons.io.IOUtils.copyLarge(source, target)
            finally:
                target.close()

    def move(self, path: str, to: str) -> None:
        """Move one file to a name that is not in use."""
        with self._as_os_error("move", path):
            self._fs.mkdirs(self._at(to).getParent())
            if not self._fs.rename(self._at(path), self._at(to)):
                raise OSError(f"Cannot move {self.uri}/{path} to {self.uri}/{to}.")

    def delete(self, path: str, *, with_contents: bool = False) -> None:
        # Hadoop says false both when there was nothing to delete and when it failed.
        for _ in range(_ATTEMPTS):
            with self._as_os_error("delete", path):
                if self._fs.delete(self._at(path), with_contents) or not self.exists(path):
                    return
        raise OSError(
            f"Cannot delete {self.uri}/{path}. Check its permissions; the next run tries again."
        )

    @contextmanager
    def _opened(self, path: str) -> Iterator[Any]:
        with self._as_os_error("read", path):
            stream = self._fs.open(self._at(path))
            try:
                yield stream
            finally:
                stream.close()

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


def local_sizes(root: str, path: str) -> dict[str, int]:
    """Do what `Folder.sizes` does, on the local file system."""
    found: dict[str, int] = {}
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(f"{root}/{path}") as entries:
        for entry in entries:
            below = f"{path}/{entry.name}" if path else entry.name
            with suppress(FileNotFoundError):
                found |= (
                    local_sizes(root, below) if entry.is_dir() else {below: entry.stat().st_size}
                )
    return found


def local_checksum(root: str, path: str) -> int:
    crc = 0
    with open(f"{root}/{path}", "rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc
