"""`sparkdistinct doctor`: what is in use, and the fix for anything wrong."""

import argparse
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "doctor",
        help="check Java, Spark and both engines",
        description="Print what is in use, count on both engines, and give the fix for any fault.\n"
        "Each line starts with ok, with note for what works at a cost, or with FAIL,\n"
        "which makes the exit status 1. With --master, it tests the executors too.",
        epilog="examples:\n  sparkdistinct doctor\n  sparkdistinct doctor --master yarn",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    import pandas as pd

    from sparkdistinct.cli.diagnosis import diagnose
    from sparkdistinct.render.tables import to_text

    findings = diagnose(args)
    print(to_text(pd.DataFrame(findings)[["status", "subject", "detail"]], header=False), end="")
    return int(any(finding.status == "FAIL" for finding in findings))
