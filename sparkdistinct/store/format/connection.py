"""Calls to `deltalake`: which errors are retried, and how many requests are made at once."""

import io
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from deltalake.exceptions import CommitFailedError, DeltaError
from pyarrow import fs

T = TypeVar("T")

# A process makes up to 10 requests for files at once. It also reads one Delta log at a time,
# which takes a request for each of the up to 20 commits since the last checkpoint.
FILE_REQUESTS = threading.BoundedSemaphore(10)
_TABLE_CALLS = threading.RLock()
# Seconds between attempts. Within each attempt, deltalake itself retries 5xx replies and timeouts.
_PAUSES = (0.1, 0.3, 1.0)
# Only their text tells deltalake's errors apart. A 416 reply means that a file is too short, and
# the system's errors 2, 17, 20 and 21 are about what is at a path.
_UNREACHABLE = re.compile(
    r"Generic (S3|GCS|MicrosoftAzure|Hdfs\w*) error(?!.*416 Range)|status code:? 40[139]"
    r"|(\(os error|\[[Ee]rrno) (?!(2|17|20|21)\b)"
)
_PASSING = re.compile(r"status code:? (409|429|50[0234])|HTTP error(?!.*timed out)")


class UnreachableError(OSError):
    """The connection or the permissions are at fault. It says nothing about the store's files."""


def retried(name: str, call: Callable[[], T], *, is_local: bool) -> T:
    """Do as `Storage.reach` says, for the store of this name."""
    pauses = [] if is_local else list(_PAUSES)
    while True:
        try:
            return call()
        except UnreachableError:
            raise
        except (OSError, DeltaError) as error:
            text = re.sub(r"\s+(\x1b\[31m↳\x1b\[0m\s*)?", " ", str(error)).strip()
            # deltalake reports a 409 reply to a commit as a lost race.
            if pauses and (isinstance(error, CommitFailedError) or _PASSING.search(text)):
                time.sleep(pauses.pop(0))
                continue
            if not _UNREACHABLE.search(text):
                raise
            advice = "Check the disk and the permissions, and try again."
            if not is_local:
                advice = (
                    "Check the connection and the permissions, and try again. Credentials and the "
                    "region come from S3A's settings, the environment or storage_options."
                )
            raise UnreachableError(f"Cannot reach {name}: {text.rstrip('.')}. {advice}") from None


@contextmanager
def table_call(options: Mapping[str, str]) -> Iterator[None]:
    """Wait for other calls, and keep deltalake from pairing our key with another key's token."""
    key, token = _plain(options).get("access_key_id"), os.environ.get("AWS_SESSION_TOKEN")
    with _TABLE_CALLS, ExitStack() as afterwards:
        # No option turns the token off. `unsetenv` hides it but leaves it in `os.environ`.
        if token is not None and key not in (None, os.environ.get("AWS_ACCESS_KEY_ID")):
            os.unsetenv("AWS_SESSION_TOKEN")
            afterwards.callback(os.putenv, "AWS_SESSION_TOKEN", token)
        yield


def _plain(options: Mapping[str, str]) -> dict[str, str]:
    """deltalake takes an option in either case, and with or without `aws_`."""
    return {key.lower().removeprefix("aws_"): value for key, value in options.items()}


def flat_listing(name: str, options: Mapping[str, str], folder: str) -> list[fs.FileInfo]:
    """List a thousand keys of S3 in each request, which only pyarrow's client can do.

    That client knows fewer options than deltalake's. If it is turned away, the list is empty.
    """
    given = _plain(options)
    endpoints = [given.get("endpoint_url"), given.get("endpoint")]
    endpoints += [os.environ.get("AWS_ENDPOINT_URL"), os.environ.get("AWS_ENDPOINT")]
    try:
        client = fs.S3FileSystem(
            access_key=given.get("access_key_id"),
            secret_key=given.get("secret_access_key"),
            session_token=given.get("session_token"),
            region=given.get("region"),
            endpoint_override=next(filter(None, endpoints), None),
        )
        store = fs.SubTreeFileSystem(name.partition("://")[2], client)
        return list(store.get_file_info(fs.FileSelector(folder, recursive=True)))
    except (OSError, ValueError):
        return []


class RemoteFile(io.RawIOBase):
    """A file of an object store, each read of which goes through `request`."""

    def __init__(self, file: Any, request: Callable[[Callable[[], bytes]], bytes]) -> None:
        self._file, self._request = file, request
        self._size: int = file.size()
        self._place = 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        wanted = self._size if size < 0 else size
        data = self._request(lambda: self._file.read_at(wanted, self._place))
        self._place += len(data)
        return data
