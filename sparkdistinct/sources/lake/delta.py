"""The live files of a Delta table, by the `deltalake` package."""

import json
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from sparkdistinct.sources.files.file_system import existing, names_like, open_file
from sparkdistinct.sources.files.paths import SCHEME, shown
from sparkdistinct.sources.files.roots import Root
from sparkdistinct.sources.lake.live_files import NeedsConnectorError, Snapshot
from sparkdistinct.sources.source import LogFile

_HONOURED = {
    *("timestampNtz", "typeWidening", "typeWidening-preview", "v2Checkpoint"),
    *("vacuumProtocolCheck", "variantType", "variantType-preview"),
    *("columnMapping", "deletionVectors"),  # as long as they are not in use
}
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint\.(?:\d{10}\.(\d{10})\.)?.*(?:parquet|json)")


def delta_snapshot(spark: SparkSession, root: Root, time_zone: str) -> Snapshot:
    """`time_zone` is that of partitions by a timestamp whose writer named no zone."""
    with tempfile.TemporaryDirectory() as copy:
        _copy_log(spark, f"{root.path}/_delta_log", Path(copy, "_delta_log"))
        try:
            table = deltalake.DeltaTable(copy)
            features = set(table.protocol().reader_features or ())
            mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
            schema = json.loads(table.schema().to_json())
            added = pa.table(table.get_add_actions())
            times = {field["name"] for field in schema["fields"] if field["type"] == "timestamp"}
            times &= {*table.metadata().partition_columns}
            spelled = dict(_spelled_partitions(Path(copy, "_delta_log"))) if times else {}
        except (deltalake.exceptions.DeltaError, OSError) as error:
            cause = str(error).strip().partition("\n")[0].replace(copy, shown(root.path))
            raise ValueError(
                f"Cannot read the log of the Delta table {shown(root.path)}, without which its "
                f"live rows cannot be told from its deleted rows: {cause}"
            ) from None
        if "deletionVectors" in features and _has_deletion_vectors(table):
            raise NeedsConnectorError(root, "deletion vectors")
    if unknown := features - _HONOURED:
        raise NeedsConnectorError(root, f"the feature {min(unknown)}")
    if mapping != "none":
        raise NeedsConnectorError(root, "column mapping, for renamed columns")
    wanted = {"path", "size_bytes", "modification_time", "partition"} & {*added.schema.names}
    files = {
        LogFile(_path(root, add["path"]), add["size_bytes"], add["modification_time"]): {
            key: _zoned(spelled[unquote(add["path"])][key], time_zone)
            if value and key in times
            else _text(value)
            for key, value in (add.get("partition") or {}).items()
        }
        for add in added.select(sorted(wanted)).to_pylist()
    }
    for field in schema["fields"]:
        field["metadata"] = {}
    return Snapshot(StructType.fromJson(schema), files)


def _has_deletion_vectors(table: deltalake.DeltaTable) -> bool:
    try:
        return len(pa.table(table.deletion_vectors())) > 0
    except deltalake.exceptions.DeltaError:  # the file of a vector is not in the copy of the log
        return True


def _copy_log(spark: SparkSession, log: str, copy: Path) -> None:
    """Read through Spark's file systems, the log needs no second set of credentials."""
    names = names_like(spark, log, "[0-9]*.{json,parquet}")
    found = Counter(match.groups("1") for match in map(_CHECKPOINT.fullmatch, names) if match)
    complete = [version for (version, total), count in found.items() if count >= int(total)]
    names = [name for name in names if name >= max(complete, default="")]
    if existing(spark, log, ["_sidecars"]):
        names += [
            f"_sidecars/{name}" for name in names_like(spark, f"{log}/_sidecars", "*.parquet")
        ]
    (copy / "_sidecars").mkdir(parents=True)

    def fetch(name: str) -> None:
        with open_file(spark, f"{log}/{name}") as source, open(copy / name, "wb") as target:
            shutil.copyfileobj(source, target, 1 << 22)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(fetch, names))


def _spelled_partitions(log: Path) -> Iterator[tuple[str, dict[str, str]]]:
    """`deltalake` takes every time for UTC, and does not say which named no zone."""
    for file in sorted(log.rglob("*.*"), key=lambda file: file.suffix == ".json"):
        if file.suffix == ".json":
            actions = map(json.loads, filter(None, file.read_bytes().splitlines()))
        else:
            actions = pq.read_table(file, columns=["add"]).to_pylist()
        for add in filter(None, (action.get("add") for action in actions)):
            yield unquote(add["path"]), dict(add["partitionValues"])


def _zoned(time: str, time_zone: str) -> str:
    """The protocol takes such a time on its writer's clock. That of `deltalake`, which alone
    always writes microseconds, is UTC."""
    if re.search(r":\d\d\.\d{6}$", time):
        return f"{time}Z"
    return f"{time} {time_zone}" if re.fullmatch(r".{10}[ T][\d:.]+", time) else time


def _path(root: Root, logged: str) -> str:
    """A shallow clone lists the files of another table by their full paths."""
    return unquote(logged) if SCHEME.match(logged) else f"{root.path}/{unquote(logged)}"


def _text(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode("latin-1")
    return None if value is None else str(value).lower() if isinstance(value, bool) else str(value)
