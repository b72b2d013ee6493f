"""`sparkdistinct compare`: our methods, Spark's built-ins and the exact count, on one data set."""

import argparse
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pyspark.sql import Column, DataFrame

from sparkdistinct.cli.accuracy import accuracy_options, add_accuracy_arguments
from sparkdistinct.cli.inputs import (
    add_column_arguments,
    add_input_arguments,
    check_input,
    column_names,
    read_input,
)
from sparkdistinct.cli.session import add_spark_arguments, spark_session
from sparkdistinct.comparison.contenders import METHODS
from sparkdistinct.comparison.runner import REPEATS, check_settings
from sparkdistinct.render.comparison_report import Comparison, compare
from sparkdistinct.spark.names import resolve_column

FORMATS = ("table", "csv", "json", "html")
_BY_SUFFIX = {".txt": "table", ".csv": "csv", ".json": "json", ".html": "html", ".htm": "html"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "compare",
        help="compare our methods with Spark's built-ins on your logs",
        description="Count in every way, and compare error, time and size.",
        usage="%(prog)s PATH [PATH ...] --column NAME [--by NAME] [options]",
    )
    add_input_arguments(parser)
    add_column_arguments(parser)
    parser.add_argument(
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="write a .html, .csv, .json or .txt file; may be repeated",
    )
    parser.add_argument("--format", choices=FORMATS, help="default: FILE's ending, or else table")
    parser.add_argument("--no-exact", action="store_true", help="skip the exact count")
    parser.add_argument(
        "--methods",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=METHODS,
        metavar="LIST",
        help=f"which of ours to run (default: {','.join(METHODS)})",
    )
    parser.add_argument(
        "--repeats", type=int, default=REPEATS, help="timed runs of each (default: %(default)s)"
    )
    add_accuracy_arguments(parser, omit=("method", "coins", "k", "copies", "groups", "rsd"))
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    settings = {**accuracy_options(args), "methods": args.methods, "repeats": args.repeats}
    check_settings(**settings)
    check_input(args)
    files = output_files(args.output, args.format, args.paths)
    with spark_session(args) as spark:
        logs = read_input(spark, args)
        found = compare_logs(logs, args.column, args.by, exact=not args.no_exact, **settings)
    publish(found, files, args.format)
    return 0


def compare_logs(
    logs: DataFrame, columns: Sequence[str], by: Sequence[str], **settings: Any
) -> Comparison:
    def resolved(words: Sequence[str]) -> list[Column]:
        return [resolve_column(logs, name).alias(name) for name in column_names(logs, words)]

    return compare(logs, resolved(columns), by=resolved(by), **settings)


def output_files(
    names: Sequence[str], format: str | None, inputs: Sequence[str]
) -> dict[Path, str]:
    """Return each file with its format. A bad one is refused now, not after a long run."""
    read = {Path(name).expanduser().resolve() for name in inputs}
    files = {}
    for path in (Path(name).expanduser() for name in names):
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}. Name a file in a local folder that exists.")
        if path.resolve() in read:
            raise ValueError(f"{path} is also an input. Write the result to another file.")
        chosen = format or _BY_SUFFIX.get(path.suffix.lower())
        if chosen is None:
            raise ValueError(
                f"Cannot tell the format of {path}. End its name in .html, .csv, .json or .txt."
            )
        files[path] = chosen
    return files


def publish(found: Comparison, files: Mapping[Path, str], format: str | None) -> None:
    """Print the result, as a table if there are files, and replace each file whole."""
    print(_render(found, "table" if files or not format else format), end="", flush=True)
    for path, its_format in files.items():
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_bytes(_render(found, its_format).encode(errors="replace"))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _render(found: Comparison, format: str) -> str:
    if format == "table":
        return f"{found}\n"
    return {"csv": found.to_csv, "json": found.to_json, "html": found.to_html}[format]()
