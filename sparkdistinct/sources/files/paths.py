"""How paths are spelled: as Hadoop does, with a scheme but with no percent escapes."""

import os
import posixpath
import re
from collections.abc import Sequence
from typing import TypeAlias
from urllib.parse import unquote

from pyspark.sql import SparkSession

from sparkdistinct.spark.runtime.hadoop import working_folder

Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

GLOB = re.compile(r"[*?\[{]")
SCHEME = re.compile(r"[a-zA-Z][\w+.-]+:/+")


def as_list(paths: Paths) -> list[str]:
    names = [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not names or not all(names):
        raise ValueError("No path was given. Name a file, a folder or a glob.")
    return names


def qualified(spark: SparkSession, path: str) -> str:
    """Give a path its scheme. Over Spark Connect, one that has none is the server's."""
    if SCHEME.match(path):
        return path
    folder = working_folder(spark)
    if folder is None:
        return f"file:{os.path.abspath(os.path.expanduser(path))}"
    if not folder:
        return path
    scheme, host, *names = location(folder)
    return f"{scheme}:{'//' * bool(host)}{host}" + posixpath.normpath(
        posixpath.join("/", *names, path)
    )


def parts(path: str) -> tuple[str, ...]:
    """Return the names in a path, without its scheme and host."""
    return tuple(filter(None, re.sub(r"^[\w+.-]+:(//[^/]*)?", "", path).split("/")))


def location(path: str) -> tuple[str, ...]:
    """Return a path's scheme, host and names, which are equal however it is spelled."""
    found = re.match(r"([\w+.-]+):(?://([^/]*))?", path)
    scheme, host = found.groups("") if found else ("", "")
    return scheme.lower(), "" if scheme == "file" else host, *parts(path)


def parent(path: str) -> str:
    """Return the folder that holds a path, or "" at the top of its file system."""
    if not parts(path):
        return ""
    above = path.rstrip("/").rpartition("/")[0]
    return above if parts(above) else f"{above}/"


def local_name(path: str) -> str | None:
    """Return the path for Python's own file functions, if it is on the local file system."""
    return re.sub(r"^file:(//[^/]*)?", "", path) if path.startswith("file:") else None


def is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def shown(path: str) -> str:
    return local_name(path) or path


def from_metadata(uri: str) -> str:
    """Return `_metadata.file_path` as `list_paths` spells it."""
    return unquote(uri)
