"""The frame of every job: a command line and a TOML file in, a summary line for a scheduler out."""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import date
from typing import Any, Literal

from pyspark.sql import Column, DataFrame, SparkSession

from sparkdistinct.cli.failures import EXPECTED, describe
from sparkdistinct.cli.job_kinds import JOB_KINDS, Result
from sparkdistinct.cli.session import job_settings
from sparkdistinct.cli.stderr import plain_warnings
from sparkdistinct.cli.stdout import prepare_stdout
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.files.paths import qualified
from sparkdistinct.spark.names import named_columns


class Job:
    """What a scheduled job needs besides its work: flags, a checked config and a summary line.

    `kind` says which config the job takes, and so which flags: that of a `"store"`, of a store fed
    by a `"stream"`, of a `"count"` or of a `"compare"`. If the config of a store has
    `[publish]`, its answers are published once the work is done.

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
        check_choice("kind", kind, tuple(JOB_KINDS))
        self._name, self._kind = name, JOB_KINDS[kind]
        self.summary: dict[str, Any] = {}
        self.parser = argparse.ArgumentParser(prog=f"{name}.py")
        self._kind.add_arguments(self.parser)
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
                self._loaded = self._kind(self.args)
                self.config, (self.start, self.end) = self._loaded.config, self._loaded.days
                with self._loaded.working(self.summary):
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
        return named_columns(df, names, reserved=self._kind.reserved_columns)

    def write(self, result: Result) -> None:
        """Print or write the result of `count_distinct` or `compare`, as `[output]` says.

        >>> import pathlib, sparkdistinct as sd
        >>> _ = pathlib.Path("ids.toml").write_text('input.path = "ids"\\ncount.columns = "id"')
        >>> found = sd.count_distinct(spark.range(3), "id")
        >>> _ = sd.Job("ids", "count").run(lambda job: job.write(found), ["ids.toml"])
        estimate  lower  upper  exact
               3      3      3  true
        """
        self.summary |= self._loaded.write(result)
