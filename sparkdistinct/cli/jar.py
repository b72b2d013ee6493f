"""`sparkdistinct jar`: where the accelerator's jar is."""

import argparse
from pathlib import Path
from typing import Any

from sparkdistinct.jvm import JAR, NO_JAR


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "jar",
        help="print the path of the jar, for spark-sql and servers",
        description="Print the path of the jar. Give it to Spark with --jars, and add\n"
        "--conf spark.sql.extensions=sparkdistinct.Extension to have every function in SQL.",
        epilog="examples:\n  sparkdistinct jar\n"
        '  spark-sql --jars "$(sparkdistinct jar)" \\\n'
        "    --conf spark.sql.extensions=sparkdistinct.Extension",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    if not JAR.is_file():
        raise ValueError(f"There is no jar to print: {NO_JAR}.")
    if not isinstance(JAR, Path):
        raise ValueError(f"The jar is in an archive, at {JAR}. Extract it, or install with pip.")
    print(JAR.resolve())
    return 0
