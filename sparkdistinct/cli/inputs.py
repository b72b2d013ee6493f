"""The arguments that name logs and their columns."""

from __future__ import annotations

import argparse
import glob
import os
from typing import TYPE_CHECKING, Any, cast

from sparkdistinct.config.flags import add_flags, given_flags
from sparkdistinct.config.reading import Reading

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from sparkdistinct.sources.source import Source

_RENAMED = {"format": "input_format"}  # --format is that of the result

# With any of these, a path with no scheme may be on another machine.
_CLUSTER_VARIABLES = ("HADOOP_CONF_DIR", "SPARK_CONF_DIR", "SPARK_REMOTE", "PYSPARK_GATEWAY_PORT")


class _Names(argparse.Action):
    """Collects names, and notes the last list of several, which may have swallowed PATH."""

    def __call__(self, parser: Any, args: Any, values: Any, option_string: Any = None) -> None:
        setattr(args, self.dest, [*getattr(args, self.dest), *values])
        if len(values) > 1:
            args.last_list = (self.dest, len(getattr(args, self.dest)) - 1)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="*", metavar="PATH", help="files, folders or globs")
    group = parser.add_argument_group("input")
    group.add_argument(
        "--table", metavar="NAME", help="a table of Spark's catalog, in place of PATH"
    )
    group.add_argument("--query", metavar="SQL", help="a SELECT statement, in place of PATH")
    add_flags(group, Reading, _RENAMED)


def add_column_arguments(parser: argparse.ArgumentParser) -> None:
    names: dict[str, Any] = {"nargs": "+", "action": _Names, "default": [], "metavar": "NAME"}
    parser.add_argument(
        "--column", required=True, help="what to count; several count as a tuple", **names
    )
    parser.add_argument("--by", help="the columns to group by", **names)


def check_input(args: argparse.Namespace) -> None:
    """Refuse what can be known to be wrong before Spark starts."""
    from sparkdistinct.sources.files.csv_layout import checked_options
    from sparkdistinct.sources.files.listing import missing
    from sparkdistinct.sources.files.paths import SCHEME, as_list

    if sum([bool(args.paths), args.table is not None, args.query is not None]) > 1:
        raise ValueError("Give only one of PATH, --table and --query.")
    if args.table is not None or args.query is not None:
        return
    if not args.paths and hasattr(args, "last_list"):
        flag, place = args.last_list
        args.paths = [getattr(args, flag).pop(place)]
    checked_options(cast(Reading, given_flags(args, Reading, _RENAMED)))
    is_local = (args.master or "local").startswith("local") and not args.conf
    for path in map(os.path.expanduser, as_list(args.paths)):
        if not is_local or any(map(os.environ.get, _CLUSTER_VARIABLES)) or SCHEME.match(path):
            continue
        is_beyond_python = "{" in path or "[^" in path
        if not (os.path.exists(path) or is_beyond_python or any(glob.iglob(path, recursive=True))):
            raise missing(path)


def read_input(spark: SparkSession, args: argparse.Namespace) -> DataFrame:
    return open_input(spark, args).read()


def open_input(spark: SparkSession, args: argparse.Namespace) -> Source:
    from sparkdistinct.sources.opening import open_source

    named = {"path": args.paths or None, "table": args.table, "query": args.query}
    return open_source(spark, prefix="--", **named, **given_flags(args, Reading, _RENAMED))
