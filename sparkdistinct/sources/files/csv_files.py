"""CSV, with every value read as text."""

from collections.abc import Iterator
from functools import partial

from pyspark.sql import SparkSession
from pyspark.sql.types import StringType, StructField, StructType

from sparkdistinct.config.reading import Reading
from sparkdistinct.sources.files.csv_layout import Layout, find_layout
from sparkdistinct.sources.files.csv_reader import CsvReader
from sparkdistinct.sources.files.file_groups import FileGroup
from sparkdistinct.sources.files.formats import MIB, heads
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.sources.files.text import check_length
from sparkdistinct.sources.source import LogFile

MAX_LINE = 16 * MIB


def csv_groups(spark: SparkSession, files: list[LogFile], options: Reading) -> Iterator[FileGroup]:
    layouts: dict[Layout, list[LogFile]] = {}
    top_lines: dict[Layout, set[str]] = {}
    integers, others = set[str](), set[str]()
    for head in heads(spark, files, options.get("encoding")):
        check_length(spark, head, MAX_LINE, "Check its line ends, or shorten that row.", False)
        if layout := find_layout(head, options):
            layouts.setdefault(layout, []).append(head.file)
            top_lines.setdefault(layout, set()).update(layout.top_lines)
            for name, is_integer in zip(layout.names(), layout.integers, strict=True):
                if is_integer is not None:
                    (integers if is_integer else others).add(name.lower())
    _check_related(layouts)
    integers -= others
    for layout, some in layouts.items():
        reader, names = CsvReader(spark, layout, top_lines[layout]), layout.names()
        schema = StructType([StructField(name, StringType()) for name in names])
        numbers = {(name,) for name in names if name.lower() in integers}
        for dialect, alike in reader.dialects(some):
            known = dict.fromkeys(alike, frozenset(map(str.lower, names)))
            yield FileGroup(alike, schema, partial(reader.rows, dialect), numbers, known=known)


def _check_related(layouts: dict[Layout, list[LogFile]]) -> None:
    """A file with no header would pass for one with new columns, and its keys go uncounted."""
    first = next(iter(layouts), None)
    for layout, files in layouts.items():
        if first and not {n.lower() for n in first.names()} & {n.lower() for n in layout.names()}:
            raise ValueError(
                f"{shown(layouts[first][0].path)} and {shown(files[0].path)} have no column in "
                "common. If they have no header, give column_names (--column-names). Otherwise "
                "choose the files with a glob."
            )
