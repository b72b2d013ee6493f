"""What differs between the kinds of `sd.Job`: the flags, the config and the output."""

import argparse
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from datetime import date
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.cli.accuracy import check_accuracy
from sparkdistinct.cli.comparison_files import output_files, publish
from sparkdistinct.cli.count_table import as_table
from sparkdistinct.cli.run import add_run_arguments, day_range, ending_with
from sparkdistinct.comparison.compare import Comparison
from sparkdistinct.comparison.runner import check_settings
from sparkdistinct.config.counting import CompareJob, CountJob
from sparkdistinct.config.toml_file import errors_naming, read_config, read_toml
from sparkdistinct.render.output import output_file, write_text
from sparkdistinct.render.tables import render
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.spark.whole_frame import RESULT_COLUMNS
from sparkdistinct.store.publish import publication
from sparkdistinct.store.update.config import load_config

Result = Estimate | DataFrame | Comparison


class JobKind:
    """One is made from the parsed command line, and refuses a bad config before Spark starts."""

    name: str
    reserved_columns: Collection[str] = ()
    days: tuple[date | None, date | None] = (None, None)

    def __init__(self, args: argparse.Namespace) -> None:
        self.config = read_toml(args.config)

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        parser.add_argument("config", help="the job's TOML file")

    def working(self, summary: dict[str, Any]) -> AbstractContextManager[None]:
        """Return what surrounds the job's work. It may add to the summary line."""
        return nullcontext()

    def write(self, result: Result) -> dict[str, Any]:
        """Print or write the result, and return what the summary line says of it."""
        raise ValueError(
            f"A {self.name} job has no [output] for a {type(result).__name__}. "
            "Write it with its own methods."
        )


class Stream(JobKind):
    name = "stream"

    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__(args)
        load_config(args.config)


class Store(JobKind):
    name = "store"

    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__(args)
        config, self._path = load_config(args.config), args.config
        self.days = day_range(args, config.settings.time_zone)
        self._publishes = config.publish and publication.checked_options(config)

    def working(self, summary: dict[str, Any]) -> AbstractContextManager[None]:
        def publish_answers() -> dict[str, Any]:
            return publication.publish(self._path, spark=SparkSession.getActiveSession())

        return ending_with(publish_answers if self._publishes else None, summary)

    @staticmethod
    def add_arguments(parser: argparse.ArgumentParser) -> None:
        add_run_arguments(parser)
        parser.add_argument("--output", metavar="DIR", help="write the answer to this new folder")


class Count(JobKind):
    name = "count"
    reserved_columns = RESULT_COLUMNS

    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__(args)
        job = read_config(args.config, CountJob)
        with errors_naming(args.config), errors_naming("in [accuracy]"):
            check_accuracy(job.accuracy)
        if job.output.path is not None:
            with errors_naming(args.config), errors_naming("output.path"):
                output_file(job.output.path, job.input["path"])
        self._output = job.output
        self.config.setdefault("output", {})
        self.config |= {"input": job.input, "count": job.count, "accuracy": job.accuracy}

    def write(self, result: Result) -> dict[str, Any]:
        if isinstance(result, Comparison):
            return super().write(result)
        table = as_table(result)
        text = render(table, self._output.format)
        if self._output.path is None:
            print(text, end="", flush=True)
        else:
            write_text(Path(self._output.path), text)
        return {"groups": len(table), "exact": bool(table["exact"].all())}


class Compare(JobKind):
    name = "compare"

    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__(args)
        job = read_config(args.config, CompareJob)
        settings: dict[str, Any] = {**job.compare, **job.accuracy}
        with errors_naming(args.config):
            check_settings(
                **{k: v for k, v in settings.items() if k not in ("columns", "by", "exact")}
            )
            self._files = output_files(job.output.path, job.output.format, job.input["path"])
        self._format = job.output.format
        self.config.setdefault("output", {})
        self.config |= {"input": job.input, "compare": job.compare, "accuracy": job.accuracy}

    def write(self, result: Result) -> dict[str, Any]:
        if not isinstance(result, Comparison):
            return super().write(result)
        publish(result, self._files, self._format)
        return {"methods": len(result.summary), "files": list(map(str, self._files))}


JOB_KINDS: dict[str, type[JobKind]] = {kind.name: kind for kind in (Store, Stream, Count, Compare)}
