"""`count` as a job: settings from a TOML file, and a summary line for a scheduler."""

import argparse
from collections.abc import Sequence
from typing import Any

from sparkdistinct.cli.accuracy import check_accuracy
from sparkdistinct.cli.job import run_job
from sparkdistinct.cli.session import spark_session
from sparkdistinct.config.counting import CountJob
from sparkdistinct.config.toml_file import errors_naming, read_config
from sparkdistinct.render.counts import count_table
from sparkdistinct.render.output import output_file, write_text
from sparkdistinct.render.tables import render
from sparkdistinct.sources.files.reader import read_logs


def main(argv: Sequence[str]) -> int:
    return run_job("count_distinct", "Count distinct values in logs.", _run, argv)


def _run(args: argparse.Namespace) -> dict[str, Any]:
    config = read_config(args.config, CountJob)
    with errors_naming(f"{args.config}, [accuracy]"):
        check_accuracy(config.accuracy)
    with errors_naming(f"{args.config}, output.path"):
        target = config.output.path and output_file(config.output.path, config.input["path"])
    source: dict[str, Any] = dict(config.input)
    count, accuracy = config.count, config.accuracy
    with spark_session(args) as spark:
        logs = read_logs(spark, source.pop("path"), **source)
        table = count_table(logs, count["columns"], count.get("by", []), accuracy)
    text = render(table, config.output.format)
    if target:
        write_text(target, text)
    else:
        print(text, end="", flush=True)
    return {"groups": len(table), "exact": bool(table["exact"].all())}
