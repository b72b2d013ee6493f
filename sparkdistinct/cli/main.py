"""The `sparkdistinct` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from sparkdistinct.cli.stderr import one_line, plain_warnings, say
from sparkdistinct.cli.stdout import prepare_stdout

# Modules of this package. Each has add_parser(subparsers), which sets func=run. Only `run`
# may import pandas or PySpark, so that --help answers at once.
COMMANDS: tuple[str, ...] = (
    "demo",
    "init",
    "count",
    "profile",
    "compare",
    "run",
    "publish",
    "query",
    "store",
    "doctor",
    "jar",
)
_EXAMPLES = """\
examples:
  sparkdistinct count logs --column user_id --by country
  sparkdistinct init logs --output store.toml
  sparkdistinct run store.toml
  sparkdistinct query store.toml --every week

`sparkdistinct COMMAND --help` lists a command's flags, with examples."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sparkdistinct: {message}. See {self.prog} --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand. Returns 0, or 1 when it failed, or 2 when the line was not understood."""
    prepare_stdout()
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = parser_for(words[0] if words else None).parse_args(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with plain_warnings():
            status = int(args.func(args))
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    except BrokenPipeError:  # as under `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if getattr(args, "verbose", False) or (message := _explain(error)) is None:
            raise
        say(message)
        return 1
    return status


def _explain(error: Exception) -> str | None:
    """Return what bad input or a bad environment did. A bug gives None, and keeps its traceback."""
    if sys.modules.get("pyspark") is None:
        return one_line(error) if isinstance(error, ValueError | OSError) else None
    from sparkdistinct.cli.failures import EXPECTED, describe

    return describe(error) if isinstance(error, EXPECTED) else None


def parser_for(first_word: str | None) -> argparse.ArgumentParser:
    """Load the command that the first word names, or all of them if it names none."""
    parser = _Parser(
        prog="sparkdistinct",
        description="Distinct counts on Spark: approximate with bounds, exact, or kept in a store.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    chosen = [name for name in COMMANDS if name == first_word]
    if not chosen:
        parser.add_argument("--version", action="version", version=f"%(prog)s {version()}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in chosen or COMMANDS:
        import_module(f"sparkdistinct.cli.{name}").add_parser(subparsers)
    for each in (parser, *subparsers.choices.values()):
        each.allow_abbrev = False  # a flag added later would break a script's abbreviation
    return parser


def version() -> str:
    from importlib import metadata

    try:
        return metadata.version("sparkdistinct")
    except metadata.PackageNotFoundError:
        return "(not installed)"
