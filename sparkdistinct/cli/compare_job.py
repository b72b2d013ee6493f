"""`compare` as a job, with its settings from a TOML file."""

import argparse
from collections.abc import Sequence
from typing import Any

from sparkdistinct.cli.job import run_job
from sparkdistinct.cli.session import spark_session
from sparkdistinct.comparison.runner import check_settings
from sparkdistinct.config.counting import CompareJob
from sparkdistinct.config.toml_file import errors_naming, read_config
from sparkdistinct.render.comparison_files import compare_logs, output_files, publish
from sparkdistinct.sources.files.reader import read_logs


def main(argv: Sequence[str]) -> int:
    return run_job("compare", "Compare our methods with Spark's built-ins.", _run, argv)


def _run(args: argparse.Namespace) -> dict[str, Any]:
    config = read_config(args.config, CompareJob)
    source: dict[str, Any] = dict(config.input)
    settings: dict[str, Any] = {**config.compare, **config.accuracy}
    columns, by, exact = (
        settings.pop("columns"),
        settings.pop("by", []),
        settings.pop("exact", True),
    )
    with errors_naming(args.config):
        check_settings(**settings)
        files = output_files(config.output.path, config.output.format, source["path"])
    with spark_session(args) as spark:
        logs = read_logs(spark, source.pop("path"), **source)
        found = compare_logs(logs, columns, by, exact=exact, **settings)
    publish(found, files, config.output.format)
    return {"methods": len(found.summary), "files": [str(path) for path in files]}
