"""The `sparkdistinct` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import NoReturn

from sparkdistinct.cli.stdout import prepare_stdout

# Modules of this package. Each has add_parser(subparsers), which sets func=run. Only `run`
# may import pandas or PySpark, so that --help answers at once.
COMMANDS: tuple[str, ...] = (
    "demo",
    "count",
    "profile",
    "compare",
    "run",
    "query",
    "store",
    "doctor",
    "jar",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sparkdistinct: {message}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand. Returns 0, or 1 when it failed, or 2 when the line was not understood."""
    prepare_stdout()
    try:
        args = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    from sparkdistinct.cli.failures import EXPECTED, describe, plain_warnings

    try:
        with plain_warnings():
            status = int(args.func(args))
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("sparkdistinct: Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except EXPECTED as error:
        if getattr(args, "verbose", False):
            raise
        print(f"sparkdistinct: {describe(error)}", file=sys.stderr)
        return 1
    return status


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sparkdistinct", description="Distinct counts with error bars, on Spark.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version()}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"sparkdistinct.cli.{name}").add_parser(subparsers)
    for each in (parser, *subparsers.choices.values()):
        each.allow_abbrev = False  # a flag added later would break a script's abbreviation
    return parser


def version() -> str:
    try:
        return metadata.version("sparkdistinct")
    except metadata.PackageNotFoundError:
        return "(not installed)"
