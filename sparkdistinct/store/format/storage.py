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
import zlib
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, TypeVar

import msgspec
import pyarrow as pa
from deltalake.exceptions import DeltaError
from deltalake.fs import DeltaStorageHandler
from pyarrow import fs

T = TypeVar("T")
U = TypeVar("U")

_SCHEMES = ("file", "s3", "s3a", "gs", "abfs", "abfss", "az", "hdfs", "viewfs")
_SHARED_FOLDERS = ("data", "_manifests")  # another writer may be about to use them
# Hadoop's S3A settings, and what `deltalake` calls them.
_S3A = {
    "endpoint": "aws_endpoint_url",
    "endpoint.region": "aws_region",
    "access.key": "aws_access_key_id",
    "secret.key": "aws_secret_access_key",
    "session.token": "aws_session_token",
}


class DamageError(ValueError):
    """A file of the store is missing, or is not as it was written."""


class Storage:
    """Paths are relative to the store, with `/` between their parts."""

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
        self.is_local = scheme == "file"
        if self.is_local:
            name = os.path.abspath(os.path.expanduser(re.sub(r"^file:(//[^/]*)?", "", name)))
        self.name = name.rstrip("/")  # for messages, and for deltalake
        self.uri = f"file:{self.name}" if self.is_local else self.name  # for Spark
        self.options = dict(options or {})

    def __repr__(self) -> str:
        return f"Storage({self.name!r})"  # the options may hold keys

    def __reduce__(self) -> tuple[Any, ...]:
        return Storage, (self.name, self.options)

    @cached_property
    def _system(self) -> fs.FileSystem:
        if self.is_local:
            return fs.SubTreeFileSystem(self.name, fs.LocalFileSystem())
        return fs.PyFileSystem(DeltaStorageHandler(self.name, self.options))

    def files(self, folder: str = "") -> dict[str, fs.FileInfo]:
        """Return each file in a folder or below it, by its path."""
        selector = fs.FileSelector(folder, allow_not_found=True, recursive=True)
        try:
            found = self._system.get_file_info(selector)
        except (OSError, DeltaError) as error:
            if self.is_local:
                raise
            raise OSError(
                f"Cannot list {self.name}: {' '.join(str(error).split())}. The deltalake package "
                "takes its credentials and its region from the environment, or from "
                "storage_options."
            ) from None
        # An object store may mark a folder with an empty object.
        return {
            each.path: each
            for each in found
            if each.is_file and (self.is_local or each.size or "." in each.base_name)
        }

    def open(self, path: str) -> pa.NativeFile:
        return self._system.open_input_file(path)

    def read(self, path: str) -> bytes:
        with self.open(path) as file:
            return bytes(file.read())

    def write(self, path: str, contents: bytes) -> None:
        if not self.is_local:
            # Only through a buffer does pyarrow hand over the `bytes` that deltalake needs.
            with self._system.open_output_stream(path, None, len(contents) + 1) as stream:
                stream.write(contents)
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
                self._system.delete_file(path)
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
        """Refuse a place where the first commit would fail, after all the work for it."""
        if re.search("%[0-9a-fA-F]{2}", self.name):
            raise ValueError(
                f"The deltalake package cannot write to {self.name}, as it takes the % for an "
                "escape. Use a path without it."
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

    def command(self, action: str, *words: object) -> str:
        """Return a `sparkdistinct store` command, as a message gives it."""
        return shlex.join(["sparkdistinct", "store", action, self.name, *map(str, words)])


def in_parallel(work: Callable[[T], U], items: Iterable[T], threads: int = 8) -> list[U]:
    """Each call to an object store is mostly waiting."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def s3a_options(uri: str, setting: Callable[[str], str | None]) -> dict[str, str]:
    """Return the storage options that match Hadoop's settings, which `setting` looks up."""
    found = re.match(r"s3a?://([^/]+)", uri)
    if not found:
        return {}

    def value(key: str) -> str | None:
        return setting(f"fs.s3a.bucket.{found[1]}.{key}") or setting(f"fs.s3a.{key}")

    options = {option: given for key, option in _S3A.items() if (given := value(key))}
    endpoint = options.pop("aws_endpoint_url", "")
    # The client finds Amazon's own endpoints by the region.
    if endpoint and not endpoint.endswith("s3.amazonaws.com"):
        scheme = "http" if value("connection.ssl.enabled") == "false" else "https"
        endpoint = endpoint if "://" in endpoint else f"{scheme}://{endpoint}"
        options |= {"aws_endpoint_url": endpoint}
        options |= {"aws_allow_http": "true"} if endpoint.startswith("http:") else {}
        options.setdefault("aws_region", os.environ.get("AWS_REGION", "us-east-1"))
    return options
