"""The options that say how files are read. They are the keywords of `sd.read_logs`."""

from typing import Annotated, Literal, TypedDict, get_args

InputFormat = Literal["parquet", "json", "csv", "orc"]
INPUT_FORMATS: tuple[str, ...] = get_args(InputFormat)


class Reading(TypedDict, total=False):
    format: Annotated[InputFormat, "the files' format (default: from their names or contents)"]
    delimiter: Annotated[str, "what parts CSV's fields: a character, or tab (default: found)"]
    encoding: Annotated[str, "the encoding of CSV or JSON with no byte-order mark (default: utf-8)"]
    header_line: Annotated[int, "the line of CSV's header, counted from 1 (default: found)"]
    column_names: Annotated[list[str], "a name for each column of CSV that has no header"]
