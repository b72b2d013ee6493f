"""What the example store jobs share: update, answer, and log one line for a scheduler."""

import argparse
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

from pyspark.sql import DataFrame

from sparkdistinct.cli.job import summarised
from sparkdistinct.cli.run import add_run_arguments, day_range
from sparkdistinct.cli.session import spark_session
from sparkdistinct.sources.files.paths import qualified
from sparkdistinct.store.query.store import Store, open_store
from sparkdistinct.store.update.config import load_config
from sparkdistinct.store.update.run import update_store

Question = Callable[[Store, date | None, date | None], DataFrame]


def run_job(name: str, question: Question, argv: Sequence[str]) -> int:
    """Update the store, then ask it the question about the same days. Returns the exit status."""
    parser = argparse.ArgumentParser(prog=f"{name}.py")
    add_run_arguments(parser)
    parser.add_argument("--output", metavar="DIR", help="write the answer to this new folder")
    parser.add_argument("--verbose", action="store_true", help="show Spark's log")
    args = parser.parse_args(argv)

    def update_and_answer(summary: dict[str, Any]) -> None:
        (start, end), config = day_range(args), load_config(args.config)
        with spark_session(args) as spark:
            summary |= update_store(spark, args.config, start=start, end=end, force=args.force)
            answer = question(open_store(spark, config.store), start, end)
            if args.output is None:
                answer.show(40, truncate=False)
            else:
                answer.write.parquet(qualified(spark, args.output))

    return summarised(name, update_and_answer)
