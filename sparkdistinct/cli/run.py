"""`sparkdistinct run`: brings a sketch store up to date with its logs."""

import argparse
import json
from datetime import date
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "run",
        help="add new and changed logs to a sketch store",
        description="Sketch the periods whose logs are new or changed, and print a JSON summary.",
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
    from sparkdistinct.store.update.config import load_config
    from sparkdistinct.store.update.run import update_store

    config = load_config(args.config, needs_source=True)  # a mistake is told before Spark starts
    start, end = day_range(args, config.settings.time_zone)
    with spark_session(args) as spark:
        summary = update_store(
            spark, args.config, start=start, end=end, force=args.force, dry_run=args.dry_run
        )
    print(json.dumps(summary))
    return 0
