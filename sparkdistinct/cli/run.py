"""`sparkdistinct run`: brings a sketch store up to date with its logs."""

import argparse
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.stderr import one_line

_EXAMPLES = """\
examples:
  sparkdistinct run store.toml --to yesterday
  sparkdistinct run store.toml --from 2026-01-01 --to 2026-01-07 --force --dry-run"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        help="add new and changed logs to a sketch store",
        description="Sketch the periods whose logs are new or changed, publish the answers if the\n"
        "config has [publish], and print a JSON summary.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add_run_arguments(parser)
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="say what the run would add, replace, shrink and drop, and write nothing",
    )
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", help="a TOML file, such as sparkdistinct init writes")
    add_range_arguments(parser)
    parser.add_argument(
        "--force",
        action="store_true",
        help="read every day again; with --date, or --from and --to, take the source's word for "
        "those days, even if it holds less",
    )


def add_range_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--date", metavar="DAY", help="only this day, such as 2026-01-31 or yesterday"
    )
    parser.add_argument("--from", dest="start", metavar="DAY", help="the first day")
    parser.add_argument(
        "--to", dest="end", metavar="DAY", help="the last day, included; may be yesterday"
    )


def given_days(args: argparse.Namespace) -> tuple[str | None, str | None]:
    if args.date is None:
        return args.start, args.end
    if args.start is not None or args.end is not None:
        raise ValueError("--date conflicts with --from and --to. Give one day, or a range.")
    return args.date, args.date


def day_range(
    args: argparse.Namespace, time_zone: str | None = None
) -> tuple[date | None, date | None]:
    from sparkdistinct.store.format.periods import to_bounds

    return to_bounds(*given_days(args), time_zone)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.store.publish.publication import checked_options, publish
    from sparkdistinct.store.update.config import load_config
    from sparkdistinct.store.update.run import update_store

    config = load_config(args.config, needs_source=True)  # a mistake is told before Spark starts
    start, end = day_range(args, config.settings.time_zone)
    publishes = config.publish and checked_options(config) and not args.dry_run
    summary: dict[str, Any] = {}
    try:
        with (
            spark_session(args) as spark,
            ending_with(partial(publish, args.config, spark=spark) if publishes else None, summary),
        ):
            summary |= update_store(
                spark, args.config, start=start, end=end, force=args.force, dry_run=args.dry_run
            )
    finally:
        if summary:
            print(json.dumps(summary), flush=True)
    return 0


@contextmanager
def ending_with(
    publish: Callable[[], dict[str, Any]] | None, summary: dict[str, Any]
) -> Iterator[None]:
    """Publish after an update that committed, even if it then failed for a stale source."""
    from sparkdistinct.store.update.stale import StaleSourceError

    stale = None
    try:
        yield
    except StaleSourceError as error:
        summary |= error.summary
        stale = error
    try:
        if publish:
            summary["published"] = None
            summary["published"] = publish()
    except (ValueError, OSError) as error:
        message = f"The store is updated, but its answers are not published. {one_line(error)}"
        raise ValueError(f"{message} {stale}" if stale else message) from error
    if stale:
        raise stale
