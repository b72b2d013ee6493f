"""A store's folder, on any file system that `deltalake` can open.

The store relies on two things: a file is visible whole or not at all, and of two writers of one
Delta commit, only one succeeds.
"""

from __future__ import annotations

import gzip
import os
import re
import secrets
import shlex
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, TypeVar

import msgspec
import pyarrow as pa
from deltalake import write_deltalake
from deltalake.exceptions import DeltaError
from deltalake.fs import DeltaStorageHandler
from pyarrow import fs

from sparkdistinct.store.format import connection
from sparkdistinct.store.format.connection import UnreachableError as UnreachableError

T = TypeVar("T")
U = TypeVar("U")

_SCHEMES = ("file", "s3", "s3a", "gs", "abfs", "abfss", "az", "hdfs", "viewfs")
_SHARED_FOLDERS = ("data", "_manifests")  # another writer may be about to use them


class DamageError(ValueError):
    """A file of the store is missing, or is not as it was written."""


class Storage:
    """Paths are relative to the store, with `/` between their parts."""

    _opened: fs.FileSystem | None = None

    def __init__(self, uri: str | os.PathLike[str], options: Mapping[str, str] | None = None):
        name = os.fspath(uri)
        found = re.match(r"([a-zA-Z][\w+.-]+):/", name)
        scheme = found[1].lower() if found else "file"
        if scheme not in _SCHEMES:
            raise ValueError(
                f"A store cannot be at {name}: the deltalake package cannot open {scheme}: paths. "
                f"Use a path or a mounted folder, or one of {', '.join(_SCHEMES[1:])}. To move a "
                "store, copy its whole folder."
            )
        self.is_local, self._is_s3 = scheme == "file", scheme in ("s3", "s3a")
        if self.is_local:
            name = os.path.abspath(os.path.expanduser(re.sub(r"^file:(//[^/]*)?", "", name)))
        self.name = name.rstrip("/")  # for messages, and for deltalake
        self.uri = f"file:{self.name}" if self.is_local else self.name  # for Spark
        self.options = dict(options or {})

    def __repr__(self) -> str:
        return f"Storage({self.name!r})"  # the options may hold keys

    def __reduce__(self) -> tuple[Any, ...]:
        return Storage, (self.name, self.options)

    @property
    def _system(self) -> fs.FileSystem:
        # Before Python 3.12, `cached_property` holds a lock, which could deadlock with `reach`.
        if self._opened is None and self.is_local:
            self._opened = fs.SubTreeFileSystem(self.name, fs.LocalFileSystem())
        elif self._opened is None:
            handler = self.reach(partial(DeltaStorageHandler, self.name, self.options))
            self._opened = fs.PyFileSystem(handler)
        return self._opened

    def reach(self, call: Callable[[], T]) -> T:
        """Run a call to `deltalake`, and again after a passing error such as a 409 or 503 reply.

        A fault of the connection or the permissions becomes `UnreachableError`, though a write
        may have taken effect. Errors about a damaged log, a missing table or a lost race pass.
        """
        if self.is_local:
            return connection.retried(self.name, call, is_local=True)
        with connection.table_call(self.options):
            return connection.retried(self.name, call, is_local=False)

    def _request(self, call: Callable[[], T]) -> T:
        with connection.FILE_REQUESTS:
            return connection.retried(self.name, call, is_local=self.is_local)

    def files(self, folder: str = "") -> dict[str, fs.FileInfo]:
        """Return each file in a folder or below it, by its path."""
        found, folders, may_flatten = [], [folder], self._is_s3
        # deltalake's own recursive listing would send a request for every folder at once.
        while folders:
            selector = fs.FileSelector(folders.pop(), allow_not_found=True, recursive=self.is_local)
            listed = self._request(partial(self._system.get_file_info, selector))
            found += listed
            if not self.is_local:
                folders += [each.path for each in listed if not each.is_file]
            if may_flatten and len(folders) > 8:
                may_flatten, flat = False, connection.flat_listing(self.name, self.options, folder)
                # The second client is believed only if it sees the same store.
                if {each.path for each in flat} & {each.path for each in listed}:
                    found, folders = flat, []
        # An object store may mark a folder with an empty object.
        return {
            each.path: each
            for each in found
            if each.is_file and (self.is_local or each.size or "." in each.base_name)
        }

    def open(self, path: str) -> pa.NativeFile:
        file = self._request(partial(self._system.open_input_file, path))
        if self.is_local:
            return file
        return pa.PythonFile(connection.RemoteFile(file, self._request), "r")

    def read(self, path: str) -> bytes:
        with self.open(path) as file:
            return bytes(file.read())

    def write(self, path: str, contents: bytes) -> None:
        if not self.is_local:
            self._request(partial(_upload, self._system, path, contents))
            return
        target = Path(self.name, path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        with draft.open("wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)

    def delete(self, paths: Iterable[str]) -> None:
        """Delete those of the files that are still there, and local folders that this empties."""

        def delete_one(path: str) -> None:
            with suppress(FileNotFoundError):
                self._request(partial(self._system.delete_file, path))
            for folder in Path(path).parents[:-1] if self.is_local else ():
                if folder.name not in _SHARED_FOLDERS:
                    with suppress(OSError):
                        Path(self.name, folder).rmdir()

        in_parallel(delete_one, paths)

    def read_json(self, path: str, kind: type[T]) -> T:
        try:
            return msgspec.json.decode(gzip.decompress(self.read(path)), type=kind)
        except (gzip.BadGzipFile, EOFError, zlib.error, msgspec.DecodeError) as error:
            raise DamageError(f"{self.name}/{path} is damaged ({error}).") from None

    def write_json(self, path: str, document: Any) -> None:
        """Gzip is here for its checksum as much as for the size."""
        self.write(path, gzip.compress(msgspec.json.encode(document), 1))

    def check_can_commit(self) -> None:
        """Refuse a place where a commit would fail, or could overwrite another writer's."""
        if re.search("%[0-9a-fA-F]{2}", self.name):
            raise ValueError(
                f"The deltalake package cannot write to {self.name}, as it takes the % for an "
                "escape. Use a path without it."
            )
        if self._is_s3 and not self._has_conditional_writes:
            raise ValueError(
                f"A store cannot be at {self.name}: its server does not honour conditional writes "
                "(If-None-Match), so one writer could overwrite another's commit and lose its "
                "days. Upgrade the server, or copy the store's whole folder to one that does."
            )
        if not self.is_local:
            return
        there = next(filter(Path.is_dir, (Path(self.name), *Path(self.name).parents)))
        with suppress(OSError), NamedTemporaryFile(prefix=".", dir=there) as file:
            try:
                os.link(file.name, f"{file.name}.link")
            except OSError:
                raise ValueError(
                    f"A store cannot be at {self.name}: its file system has no hard links, which "
                    "the deltalake package commits with. Name the bucket in place of its mount, "
                    "as in s3a://bucket/store, or use another disk."
                ) from None
            os.unlink(f"{file.name}.link")

    @cached_property
    def _has_conditional_writes(self) -> bool:
        """Lose a race for the first commit of a scratch table, and see if the winner's stays."""
        folder, winner = f"_probe-{secrets.token_hex(8)}", b"{}"
        commit, system = f"{folder}/_delta_log/{0:020}.json", self._system

        def no_rows() -> Iterator[pa.RecordBatch]:
            # deltalake asks for the rows after it has seen that there is no table. It cannot be
            # called from its own thread.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(_upload, system, commit, winner).result()
            yield from ()

        def race() -> None:
            self.delete([commit])  # an earlier attempt may have left it
            rows = pa.RecordBatchReader.from_batches(pa.schema({"a": pa.int8()}), no_rows())
            write_deltalake(f"{self.name}/{folder}", rows, storage_options=self.options)

        try:
            with suppress(DeltaError):
                self.reach(race)
            return self.read(commit) == winner
        except UnreachableError as error:
            if "501 Not Implemented" in str(error):
                return False
            raise
        finally:
            with suppress(UnreachableError):
                self.delete([commit])

    def command(self, action: str, *words: object) -> str:
        """Return a `sparkdistinct store` command, as a message gives it."""
        return shlex.join(["sparkdistinct", "store", action, self.name, *map(str, words)])


def in_parallel(work: Callable[[T], U], items: Iterable[T], threads: int = 8) -> list[U]:
    """Return the results in order. Threads are started only once the work has proved slow."""
    done, rest, deadline = [], iter(items), time.monotonic() + 0.01
    for item in rest:
        done.append(work(item))
        if time.monotonic() > deadline:
            with ThreadPoolExecutor(threads) as pool:
                done += pool.map(work, rest)
    return done


def _upload(system: fs.FileSystem, path: str, contents: bytes) -> None:
    # Only through a buffer does pyarrow hand over the `bytes` that deltalake needs.
    with system.open_output_stream(path, None, len(contents) + 1) as stream:
        stream.write(contents)
