"""The folder that answers are published to, on a disk or in a bucket."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from sparkdistinct.render.output import write_files
from sparkdistinct.sources.files import globs
from sparkdistinct.store.format.storage import Storage, in_parallel
from sparkdistinct.store.update.config import Config

REPORT = "report.html"
TABLE = "answer.parquet"


def check_place(config: Config, path: str, names: Collection[str]) -> None:
    """Refuse files that a vacuum would delete, or that the next run would read as logs."""
    folder = _place(Storage(path).name)
    files = [f"{folder}/{REPORT}", *(f"{folder}/{name}/{TABLE}" for name in names)]
    logs = globs.alternatives(config.source["path"]) if "path" in config.source else []
    taken = {
        "the store": [re.escape(_place(config.store))],
        "the logs of source.path": [
            spell(_place(each)) for each in logs for spell in (re.escape, globs.regex)
        ],
    }
    for what, patterns in taken.items():
        for file in files:
            if any(re.fullmatch(f"{pattern}(/.*)?", file) for pattern in patterns):
                raise ValueError(f"{file} would lie in {what}. Choose a folder of its own.")


def read(folder: Storage, path: str) -> bytes | None:
    try:
        return folder.read(path)
    except FileNotFoundError:
        return None


def write(folder: Storage, files: Mapping[str, bytes]) -> None:
    if not folder.is_local:
        in_parallel(lambda path: folder.write(path, files[path]), files)
        return
    for path in files:
        Path(folder.name, path).parent.mkdir(parents=True, exist_ok=True)
    write_files({Path(folder.name, path): contents for path, contents in files.items()})


def names_in(folder: Storage) -> set[str]:
    """Return the names of the answers that have a table there."""
    if folder.is_local:  # it may hold much else, which need not be walked
        return {file.parent.name for file in Path(folder.name).glob(f"*/{TABLE}")}
    return {path.split("/")[0] for path in folder.files() if path.split("/")[1:] == [TABLE]}


def _place(uri: str) -> str:
    """Spell a place so that two spellings of it are equal."""
    if re.match(r"(?!file:)[a-zA-Z][\w+.-]+:/", uri):
        return re.sub(r"^s3[an]:", "s3:", uri).rstrip("/")
    return os.path.realpath(Storage(uri).name)
