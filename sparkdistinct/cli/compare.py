"""`sparkdistinct compare`: our methods, Spark's built-ins and the exact count, on one data set."""

import argparse
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.inputs import (
    add_column_arguments,
    add_input_arguments,
    check_input,
    read_input,
)
from sparkdistinct.config.accuracy import CompareAccuracy
from sparkdistinct.config.counting import COMPARISON_FORMATS, Contest
from sparkdistinct.config.flags import add_flags, given_flags


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "compare",
        help="compare our methods with Spark's built-ins on your logs",
        description="Count in every way, and compare error, time and size.",
        usage="%(prog)s (PATH ... | --table NAME | --query SQL) --column NAME [options]",
        epilog="example:\n  sparkdistinct compare logs/ --column user --output comparison.html",
        formatter_class=argparse.RawDescriptionHelpFormatter,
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
    parser.add_argument(
        "--format",
        choices=COMPARISON_FORMATS,
        help="how the comparison is written (default: FILE's ending, or else table)",
    )
    parser.add_argument(
        "--no-exact",
        action="store_true",
        help="skip the exact counts, but for one named in --methods",
    )
    add_flags(parser, Contest)
    add_flags(parser.add_argument_group("accuracy"), CompareAccuracy)
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.comparison_files import compare_logs, output_files, publish
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.comparison.runner import check_settings

    settings = given_flags(args, CompareAccuracy) | given_flags(args, Contest)
    check_settings(**settings)
    check_input(args)
    files = output_files(args.output, args.format, args.paths)
    with spark_session(args) as spark:
        logs = read_input(spark, args)
        found = compare_logs(logs, args.column, args.by, exact=not args.no_exact, **settings)
    publish(found, files, args.format)
    return 0
