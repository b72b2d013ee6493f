"""Reads a job's TOML file."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sparkdistinct.config.schema import checked

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

T = TypeVar("T")


def read_config(path: str | os.PathLike[str], table: type[T]) -> T:
    """Return the file's options, checked. An error names the file and the key."""
    given = read_toml(path)
    with errors_naming(path):
        return checked(given, table)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise ValueError(f"Cannot read the config file {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from error


@contextmanager
def errors_naming(place: object) -> Iterator[None]:
    """Start the message of a refusal with the file or the table that it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
