"""What the end of a data file says: its rows, its columns and the store that it belongs to."""

import io
import json
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from sparkdistinct.store.format.codec import Footer, decode_footer
from sparkdistinct.store.format.folder import Folder

# Spark copies a column's metadata into each file, and has no other way to write there.
FOOTER_KEY = "sparkdistinct"
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


@dataclass(frozen=True)
class Contents:
    rows: int
    columns: dict[str, str]  # each one's SQL type
    footer: Footer | None  # format 1 has none


def read_contents(folder: Folder, path: str, size: int) -> Contents | None:
    """Return None if the file does not end as a data file does."""
    length = int.from_bytes(folder.read_end(path, size, 8)[:4], "little")
    try:
        metadata = pq.read_metadata(io.BytesIO(folder.read_end(path, size, length + 8)))
        fields = json.loads((metadata.metadata or {})[_SPARK_SCHEMA])["fields"]
        notes = [
            field["metadata"][FOOTER_KEY] for field in fields if FOOTER_KEY in field["metadata"]
        ]
        columns = {field["name"]: field["type"] for field in fields}
        return Contents(metadata.num_rows, columns, decode_footer(notes[0]) if notes else None)
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        if isinstance(error, FileNotFoundError):
            raise
        return None
