"""`sparkdistinct profile`: every column's distinct count, or the joins between two inputs."""

import argparse
from typing import Annotated, Any, TypedDict

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.inputs import add_input_arguments, check_input, read_input
from sparkdistinct.config.counting import TABLE_FORMATS
from sparkdistinct.config.flags import add_flags, given_flags
from sparkdistinct.sketches.options import Delta, Epsilon, Seed
from sparkdistinct.spark.options import Engine

_COUNTS = ("rows", "estimate", "lower", "upper", "distinct", "found_in_distinct")
_SHARES = ["share", "lower", "upper"]


class _Accuracy(TypedDict, total=False):
    """The keywords of `sd.profile`."""

    epsilon: Epsilon
    delta: Delta
    k: Annotated[int | None, "the number of hashes kept for each column, in place of epsilon"]
    seed: Seed
    engine: Engine


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "profile",
        help="count every column's distinct values, and find keys and joins",
        description="Count every column's distinct values in one pass, and mark the likely keys.\n"
        "With --other, show which columns' values lie in which columns of a second input.",
        usage="%(prog)s PATH [PATH ...] [--other PATH [PATH ...]] [options]",
        epilog="examples:\n  sparkdistinct profile logs\n"
        "  sparkdistinct profile orders.csv --other customers.csv",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_input_arguments(parser)
    parser.add_argument(
        "--other", nargs="+", metavar="PATH", help="a second input, read with the same options"
    )
    parser.add_argument(
        "--format", choices=TABLE_FORMATS, default="table", help="how to print the result"
    )
    add_flags(parser.add_argument_group("accuracy"), _Accuracy)
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.render.tables import render, to_text
    from sparkdistinct.spark.profiling import profile, profile_spec

    sizes = given_flags(args, _Accuracy)
    engine = sizes.pop("engine", "auto")
    profile_spec(**sizes)
    inputs = [args]
    if args.other:
        inputs.append(argparse.Namespace(**{**vars(args), "paths": args.other}))
    for each in inputs:
        check_input(each)
    with spark_session(args) as spark:
        found = profile(*(read_input(spark, each) for each in inputs), engine=engine, **sizes)
    if args.format != "table":
        print(render(found, args.format), end="")
        return 0
    if args.other:
        found[_SHARES] = found[_SHARES].astype(float).round(3)
    print(to_text(found, _COUNTS), end="")
    return 0
