"""Tells data from what lies beside it. A file that may hold rows is skipped only with a warning."""

import json
import re
import warnings
from collections.abc import Collection

from pyspark.sql import SparkSession

from sparkdistinct.sources.files.file_system import names_like, open_file, reader
from sparkdistinct.sources.files.formats import format_of, head
from sparkdistinct.sources.files.paths import from_metadata, parent, parts, shown
from sparkdistinct.sources.source import LogFile

_NEVER_DATA = re.compile(r"thumbs\.db|desktop\.ini|.*\.(md|crc|md5|sha256)", re.IGNORECASE)
_UNFINISHED = re.compile(r".*\.(tmp|inprogress|_copying_)", re.IGNORECASE)
_LIKE_A_MARKER = re.compile(
    r"(readme|license|notice|success|done|manifest)(\.txt|\.json)?|.*\.done", re.IGNORECASE
)


def warn_of_skipped(paths: Collection[str], which: str) -> None:
    if paths:
        warnings.warn(
            f"Files {which} are not counted: {shown(min(paths))}"
            + (f" and {len(paths) - 1:,} more." if len(paths) > 1 else "."),
            stacklevel=2,
        )


def committed_by_stream(spark: SparkSession, root: str, files: set[LogFile]) -> set[LogFile]:
    """A stream's folder also holds what its failed and running batches wrote."""
    # A name is unique to its task, and stays the same when the folder moves.
    logged = reader(spark, "binaryFile").load(root).inputFiles()
    names = {parts(from_metadata(uri))[-1] for uri in logged}
    committed = {file for file in files if parts(file.path)[-1] in names}
    others = [file.path for file in files - committed]
    warn_of_skipped(others, f"that the stream in {shown(root)} has not committed")
    return committed


def committed_by_databricks(spark: SparkSession, files: list[LogFile]) -> list[LogFile]:
    """A write leaves `_started_ID` in each folder, and at its end `_committed_ID`."""
    writes = {file: found[1] for file in files if (found := re.search(r"-tid-(\d+)-", file.path))}
    dead = set[str]()
    for folder in {parent(file.path) for file in writes}:
        markers = names_like(spark, folder, "_{started,committed}_[0-9]*")
        for marker in (marker for marker in markers if marker.startswith("_committed_")):
            with open_file(spark, f"{folder}/{marker}") as stream:
                dead |= {
                    f"{folder}/{name}"
                    for name in json.loads(stream.read() or "{}").get("removed", ())
                }
        dead |= {
            file.path
            for file, write in writes.items()
            if parent(file.path) == folder
            and f"_started_{write}" in markers
            and f"_committed_{write}" not in markers
        }
    dead &= {file.path for file in files}
    warn_of_skipped(dead, "that Databricks has not committed, or has replaced,")
    return [file for file in files if file.path not in dead]


def without_markers(spark: SparkSession, files: list[LogFile]) -> list[LogFile]:
    """A file with a name such as `success.json` is data if it has the other files' fields."""

    def named(pattern: re.Pattern[str]) -> set[LogFile]:
        return {file for file in files if pattern.fullmatch(file.path.rpartition("/")[2])}

    unfinished, doubtful = named(_UNFINISHED), named(_LIKE_A_MARKER)
    warn_of_skipped([file.path for file in unfinished], "that are still being written")
    data = sorted({*files} - named(_NEVER_DATA) - unfinished - doubtful)
    if not doubtful:
        return data
    samples = [_fields(spark, file) for file in {*data[:1], *data[-1:]}]
    unlike = []
    for file in doubtful:
        format, fields = _fields(spark, file)
        peers = [other for kind, other in samples if kind == format]
        is_manifest = "manifest" in parts(file.path)[-1].lower()
        if any(2 * len(fields & other) >= min(len(fields), len(other)) > 0 for other in peers):
            data.append(file)
        elif format != "csv" and fields and not is_manifest:
            if not samples:
                data.append(file)
            elif peers:
                unlike.append(file.path)
    warn_of_skipped(unlike, "that are named like markers, and lack the others' fields,")
    return sorted(data)


def _fields(spark: SparkSession, file: LogFile) -> tuple[str, set[str]]:
    """Return a file's format, and a rough idea of the names of its columns."""
    text = head(spark, file).text
    format = format_of(text)
    if format == "json":
        return format, set(re.findall(r'"([^"\n]*)"\s*:', text))
    if format == "csv":
        line = re.search(r"^(?:#Fields:|(?!#|sep=))(.*\S)", text, re.MULTILINE)
        cells = re.split(r"[,;\t|]", line[1].lower()) if line else []
        return format, {cell.strip(' "') for cell in cells}
    return format, {format}
