"""The frame of every job: a command line and a TOML file in, a summary line for a scheduler out."""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pyspark.sql import Column, DataFrame, SparkSession

from sparkdistinct.cli.accuracy import check_accuracy
from sparkdistinct.cli.failures import EXPECTED, describe, plain_warnings
from sparkdistinct.cli.run import add_run_arguments, day_range
from sparkdistinct.cli.session import job_settings
from sparkdistinct.cli.stdout import prepare_stdout
from sparkdistinct.comparison.runner import check_settings
from sparkdistinct.config.counting import CompareJob, CountJob
from sparkdistinct.config.schema import checked
from sparkdistinct.config.toml_file import errors_naming, read_toml
from sparkdistinct.render.comparison_files import output_files, publish
from sparkdistinct.render.comparison_report import Comparison
from sparkdistinct.render.counts import as_table
from sparkdistinct.render.output import output_file, write_text
from sparkdistinct.render.tables import render
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.files.paths import qualified
from sparkdistinct.spark.names import named_columns
from sparkdistinct.spark.whole_frame import RESULT_COLUMNS
from sparkdistinct.store.update.config import load_config


class Job:
    """What a scheduled job needs besides its work: flags, a checked config and a summary line.

    `kind` says which config the job takes, and so which flags: that of a `"store"`, of a store fed
    by a `"stream"`, of a `"count"` or of a `"compare"`. The scripts in jobs/ show each, and
    docs/jobs.md describes the attributes.

    >>> import pathlib, sparkdistinct as sd
    >>> _ = pathlib.Path("ids.toml").write_text('input.path = "ids"\\ncount.columns = "id"')
    >>> sd.Job("ids", "count").run(lambda job: print(job.config["count"]), ["ids.toml"])
    {'columns': ['id']}
    0
    """

    args: argparse.Namespace
    config: dict[str, Any]
    start: date | None = None
    end: date | None = None

    def __init__(self, name: str, kind: Literal["store", "stream", "count", "compare"]) -> None:
        check_choice("kind", kind, ("store", "stream", "count", "compare"))
        self._name, self._kind = name, kind
        self.summary: dict[str, Any] = {}
        self.parser = argparse.ArgumentParser(prog=f"{name}.py")
        if kind == "store":
            add_run_arguments(self.parser)
            self.parser.add_argument(
                "--output", metavar="DIR", help="write the answer to this new folder"
            )
        else:
            self.parser.add_argument("config", help="a TOML file, like those in conf/")
        self.parser.add_argument("--verbose", action="store_true", help="show Spark's log")

    def run(self, work: Callable[[Job], object], argv: Sequence[str] | None = None) -> int:
        """Parse the command line, call `work(job)`, log the summary and return the exit status.

        The summary is logged even if the work fails. A session that the work started is stopped.

        >>> import sparkdistinct as sd
        >>> sd.Job("users", "store").run(print, ["absent.toml"])
        1
        """
        self.args = self.parser.parse_args(argv)
        prepare_stdout()
        began = time.monotonic()
        self.summary = {"job": self._name, "status": "failed"}
        try:
            with plain_warnings(), ExitStack() as self._cleanup:
                self._load()
                work(self)
            self.summary["status"] = "ok"
        except Exception as error:
            self.summary["error"] = describe(error)
            if not isinstance(error, EXPECTED):
                raise
        finally:
            self.summary["seconds"] = round(time.monotonic() - began, 1)
            print(json.dumps(self.summary), file=sys.stderr)
        return int(self.summary["status"] != "ok")

    @property
    def spark_conf(self) -> dict[str, Any]:
        """Settings for the session: a quiet log, and outside `spark-submit` a local Spark's."""
        return self._cleanup.enter_context(job_settings(self.args))

    @property
    def update_options(self) -> dict[str, Any]:
        """The keywords of `update_store` that a store job's flags ask for."""
        return {"start": self.start, "end": self.end, "force": self.args.force}

    @property
    def output(self) -> str | None:
        """The folder that `--output` names, as the running session must be given it."""
        folder = getattr(self.args, "output", None)
        return None if folder is None else qualified(SparkSession.active(), folder)

    def columns(self, df: DataFrame, names: Sequence[str]) -> list[Column]:
        """Return the columns that a config names, with dots and spaces taken as they are typed.

        >>> import sparkdistinct as sd
        >>> ids = spark.range(1).toDF("user.id")
        >>> ids.select(sd.Job("ids", "count").columns(ids, ["user.id"])).columns
        ['user.id']
        """
        return named_columns(df, names, reserved=RESULT_COLUMNS if self._kind == "count" else ())

    def write(self, result: Estimate | DataFrame | Comparison) -> None:
        """Print or write the result of `count_distinct` or `compare`, as `[output]` says.

        >>> import pathlib, sparkdistinct as sd
        >>> _ = pathlib.Path("ids.toml").write_text('input.path = "ids"\\ncount.columns = "id"')
        >>> found = sd.count_distinct(spark.range(3), "id")
        >>> _ = sd.Job("ids", "count").run(lambda job: job.write(found), ["ids.toml"])
        estimate  lower  upper  exact
               3      3      3  true
        """
        if self._kind != ("compare" if isinstance(result, Comparison) else "count"):
            raise ValueError(
                f"A {self._kind} job has no [output] for a {type(result).__name__}. "
                "Write it with its own methods."
            )
        if isinstance(result, Comparison):
            publish(result, self._files, self.config["output"].get("format"))
            self.summary |= {"methods": len(result.summary), "files": list(map(str, self._files))}
            return
        table = as_table(result)
        for path, format in self._files.items():
            write_text(path, render(table, format))
        if not self._files:
            print(render(table, self.config["output"].get("format", "table")), end="", flush=True)
        self.summary |= {"groups": len(table), "exact": bool(table["exact"].all())}

    def _load(self) -> None:
        """Refuse a bad config before Spark starts."""
        path = self.args.config
        self.config, self._files = read_toml(path), dict[Path, str]()
        if self._kind in ("store", "stream"):
            time_zone = load_config(path).settings.time_zone
            if self._kind == "store":
                self.start, self.end = day_range(self.args, time_zone)
            return
        with errors_naming(path):
            if self._kind == "count":
                self._load_count(checked(self.config, CountJob))
            else:
                self._load_compare(checked(self.config, CompareJob))

    def _load_count(self, config: CountJob) -> None:
        with errors_naming("in [accuracy]"):
            check_accuracy(config.accuracy)
        if config.output.path is not None:
            with errors_naming("output.path"):
                target = output_file(config.output.path, config.input["path"])
            self._files = {target: config.output.format}
        self._keep(input=config.input, count=config.count, accuracy=config.accuracy)

    def _load_compare(self, config: CompareJob) -> None:
        settings: dict[str, Any] = {**config.compare, **config.accuracy}
        check_settings(**{k: v for k, v in settings.items() if k not in ("columns", "by", "exact")})
        self._files = output_files(config.output.path, config.output.format, config.input["path"])
        self._keep(input=config.input, compare=config.compare, accuracy=config.accuracy)

    def _keep(self, **tables: Mapping[str, Any]) -> None:
        self.config = {**tables, "output": self.config.get("output", {})}
