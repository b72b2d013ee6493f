"""What the commands and the store need from any source of rows."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

FILE = "sparkdistinct_file"
# In the metadata of a bigint field that holds timestamps in nanoseconds, which Spark has no type
# for. Its value is the type that they would have: "timestamp" or "timestamp_ntz".
NANOSECONDS = "sparkdistinct.nanoseconds"


class LogFile(NamedTuple):
    path: str  # with its scheme and no escapes; the reader takes it back literally
    size: int
    modified: int  # milliseconds since 1970


class Source(ABC):
    """A new source sets `name` and defines `read`. The rest is for one that can list its files."""

    name: str  # as it reads in a message: "logs/2026", "the table events", "the query"

    # The live data files at the moment of opening, by names that stay the same when the whole
    # source moves. None if there are no files to watch, so that only reading shows what changed.
    files: Mapping[str, LogFile] | None = None

    # A field with no value is left out, as in JSON. So a file may lack one that it could have had.
    omits_nulls = False

    @abstractmethod
    def read(self, names: Collection[str] | None = None) -> DataFrame:
        """Return every row, or the rows of those of `files`."""

    def read_with_files(self, names: Collection[str]) -> DataFrame:
        """Return the rows of those of `files`, with each row's file in one more column, `FILE`."""
        raise NotImplementedError(f"{self.name} has no files.")

    def file_name(self, uri: str) -> str:
        """Return the key of `files` for a value of the column `FILE`."""
        raise KeyError(uri)

    def schemas(self, names: Collection[str]) -> list[tuple[StructType, list[str]]] | None:
        """Group those of `files` by the columns that they themselves have, if that is known."""
        return None

    def file_without(self, column: str) -> LogFile | None:
        """Return a file that has rows, but lacks a column that other files have."""
        return None

    def would_read(self, folder: str) -> bool:
        """Tell if what is written to that folder would pass for the source's rows."""
        return False
