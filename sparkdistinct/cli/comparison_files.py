"""A comparison of named columns, printed and written to files in their formats."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame

from sparkdistinct.comparison.compare import Comparison, compare
from sparkdistinct.render.output import output_file, write_text
from sparkdistinct.spark.names import named_columns

_BY_SUFFIX = {".txt": "table", ".csv": "csv", ".json": "json", ".html": "html", ".htm": "html"}


def compare_logs(
    logs: DataFrame, columns: Sequence[str], by: Sequence[str], **settings: Any
) -> Comparison:
    return compare(logs, named_columns(logs, columns), by=named_columns(logs, by), **settings)


def output_files(
    names: Sequence[str], format: str | None, inputs: Sequence[str]
) -> dict[Path, str]:
    """Return each file with its format. A bad one is refused now, not after a long run."""
    files = {}
    for path in (output_file(name, inputs) for name in names):
        chosen = format or _BY_SUFFIX.get(path.suffix.lower())
        if chosen is None:
            raise ValueError(
                f"Cannot tell the format of {path}. End its name in .html, .csv, .json or .txt."
            )
        files[path] = chosen
    return files


def publish(found: Comparison, files: Mapping[Path, str], format: str | None) -> None:
    """Print the result, as a table if there are files, and replace each file in one step."""
    print(_render(found, "table" if files or not format else format), end="", flush=True)
    for path, its_format in files.items():
        write_text(path, _render(found, its_format))


def _render(found: Comparison, format: str) -> str:
    if format == "table":
        return f"{found}\n"
    return {"csv": found.to_csv, "json": found.to_json, "html": found.to_html}[format]()
