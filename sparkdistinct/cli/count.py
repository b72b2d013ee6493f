"""`sparkdistinct count`: distinct values in logs, with error bars."""

import argparse
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.inputs import (
    add_column_arguments,
    add_input_arguments,
    check_input,
    open_input,
)
from sparkdistinct.config.accuracy import CountAccuracy
from sparkdistinct.config.counting import TABLE_FORMATS
from sparkdistinct.config.flags import add_flags, given_flags


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "count",
        help="count distinct values in logs",
        description="Count distinct values in files, a table or a query, with error bars.",
        usage="%(prog)s (PATH ... | --table NAME | --query SQL) --column NAME [options]",
        epilog="examples:\n"
        "  sparkdistinct count logs/ --column user --by country\n"
        "  sparkdistinct count logs/ --column invoice --method exact",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_input_arguments(parser)
    add_column_arguments(parser)
    parser.add_argument(
        "--format", choices=TABLE_FORMATS, default="table", help="how the counts are printed"
    )
    add_flags(parser.add_argument_group("accuracy"), CountAccuracy)
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.accuracy import check_accuracy
    from sparkdistinct.cli.count_table import count_source
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.render.tables import render

    options = given_flags(args, CountAccuracy)
    check_accuracy(options)
    check_input(args)
    with spark_session(args) as spark:
        counts = count_source(open_input(spark, args), args.column, args.by, options)
    print(render(counts, args.format), end="")
    return 0
