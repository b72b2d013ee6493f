"""An answer as a Parquet file that can replace the last one while that is being read.

An atomic rename is not enough. DuckDB opens a file once for its footer and again for its rows, so
it may apply the old footer to the new file, and then fails or returns wrong numbers. So a new file
also holds the old table's pages, at their old offsets, where its own footer takes them for padding.
"""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.parquet as pq

_START = len(b"PAR1")


def encoded(rows: pa.Table, about: Mapping[str, str], definition: str, old: bytes | None) -> bytes:
    """Return the file, with `about` as its metadata. `old` is the file that it will replace.

    Old pages are kept only under the same `definition`: a changed one may be meant to hide them.
    """
    rows = rows.replace_schema_metadata({**about, "definition": definition})
    fresh = _written(rows, b"", b"")
    try:
        before = pq.ParquetFile(pa.BufferReader(old or b""))
        if (before.schema_arrow.metadata or {}).get(b"definition") != definition.encode():
            return fresh
        is_same = before.schema_arrow.metadata == rows.schema.metadata and before.read() == rows
    except (pa.ArrowException, OSError):  # there is none, or it is damaged
        return fresh
    assert old is not None
    if is_same:
        return old
    start, stop = _pages(before.metadata)
    _, end = _pages(pq.read_metadata(pa.BufferReader(fresh)))
    if end <= start:  # the new pages fit in front, so the file does not grow from night to night
        return _written(rows, b"", bytes(start - end) + old[start:stop])
    return _written(rows, bytes(start - _START) + old[start:stop], b"")


def _written(rows: pa.Table, before_pages: bytes, after_pages: bytes) -> bytes:
    file = pa.BufferOutputStream()
    with pq.ParquetWriter(file, rows.schema) as writer:
        file.write(before_pages)
        writer.write_table(rows)
        file.write(after_pages)
    return bytes(file.getvalue())


def _pages(footer: pq.FileMetaData) -> tuple[int, int]:
    """Return where the table's pages start and stop."""
    groups = map(footer.row_group, range(footer.num_row_groups))
    chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
    if not (chunks := [each for each in chunks if each.total_compressed_size]):
        return _START, _START
    starts = [each.dictionary_page_offset or each.data_page_offset for each in chunks]
    return starts[0], starts[-1] + chunks[-1].total_compressed_size
