"""The options that say how files are read. They are the keywords of `sd.read_logs`."""

from typing import Annotated, Literal, TypedDict, get_args

InputFormat = Literal["parquet", "json", "csv", "orc"]
INPUT_FORMATS: tuple[str, ...] = get_args(InputFormat)


class Reading(TypedDict, total=False):
    format: Annotated[InputFormat, "default: from the files"]
    delimiter: Annotated[str, "of CSV: a character, or tab (default: from the header)"]
    encoding: Annotated[str, "of CSV or JSON with no byte-order mark (default: utf-8)"]
    header_line: Annotated[int, "of CSV: the header's line, from 1 (default: found)"]
    column_names: Annotated[list[str], "of CSV with no header: a name for each column"]
