"""The text of files that Spark's own CSV and JSON readers cannot take as they are."""

import io
import re
from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from sparkdistinct.sources.files.batches import Load
from sparkdistinct.sources.files.formats import UNPACKERS
from sparkdistinct.sources.source import FILE

TEXT = "sparkdistinct_text"


def read_pieces(load: Load, *, whole: bool, packed: bool, cut_at: bytes | None) -> DataFrame:
    """Return `FILE`, `TEXT` and the columns of the folders. `TEXT` is a line, or a `whole` file.

    A `packed` file comes in long pieces instead, each of which ends with a match of `cut_at`.
    """
    schema = StructType([StructField(TEXT, StringType())])
    rows = load("text", schema, {"wholetext": whole or packed})
    rows = rows.withColumn(FILE, F.col("_metadata.file_path"))
    if not packed:
        return rows
    raw = rows.withColumn(TEXT, F.col(TEXT).cast("binary"))
    # Arrow finds columns by name, and those of folders may have any.
    safe = raw.toDF(TEXT, *(f"c{n}" for n in range(len(raw.columns) - 2)), FILE)
    pieces = safe.mapInArrow(_unpacker(None if whole else cut_at), safe.schema).toDF(*raw.columns)
    return pieces.withColumn(TEXT, F.col(TEXT).cast("string"))


def parsed(rows: DataFrame, record: Column) -> DataFrame:
    """Add the fields of a struct. Spark would parse the text anew for each in a plain `select`."""
    return rows.select("*", F.inline(F.array(record)))


def _unpacker(cut_at: bytes | None) -> Callable[[Any], Iterator[Any]]:
    """The function is sent by value, so executors need not have this package."""
    unpackers, size = UNPACKERS, 1 << 20

    def unpack(batches: Any) -> Iterator[Any]:
        for batch in batches:
            for row in range(batch.num_rows):  # a row is a file
                content, name = batch[TEXT][row].as_py(), batch[FILE][row].as_py()
                try:
                    while opener := [f for m, f in unpackers.items() if re.match(m, content)]:
                        content = opener[0](io.BytesIO(content)).read()
                except Exception as error:
                    raise OSError(f"Cannot read {name}: {error}") from None
                others, start = batch.slice(row, 1).columns[1:], 0
                while start < len(content):
                    cut = re.compile(cut_at).search(content, start + size) if cut_at else None
                    end = cut.end() if cut else len(content)
                    piece = pa.array([content[start:end]], batch.schema[0].type)
                    yield pa.RecordBatch.from_arrays([piece, *others], names=batch.schema.names)
                    start = end

    return unpack
