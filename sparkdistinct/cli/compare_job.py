"""`compare` as a job, with its settings from a TOML file."""

import argparse
from collections.abc import Sequence
from typing import Any

from sparkdistinct.cli.compare import FORMATS, compare_logs, output_files, publish
from sparkdistinct.cli.job import run_job
from sparkdistinct.cli.session import spark_session
from sparkdistinct.comparison.runner import check_settings
from sparkdistinct.config.toml_file import read_config
from sparkdistinct.sources.files.reader import INPUT_FORMATS, read_logs

_KEYS = {
    "input": {"path": list[str], "format": INPUT_FORMATS, "delimiter": str, "encoding": str},
    "compare": {
        "columns": list[str],
        "by": list[str],
        "exact": bool,
        "methods": list[str],
        "repeats": int,
    },
    "accuracy": {"epsilon": float, "delta": float, "seed": int, "engine": str},
    "output": {"path": list[str], "format": FORMATS},
}


def main(argv: Sequence[str]) -> int:
    return run_job("compare", "Compare our methods with Spark's built-ins.", _run, argv)


def _run(args: argparse.Namespace) -> dict[str, Any]:
    config = read_config(args.config, _KEYS, required=("input.path", "compare.columns"))
    source, output = config["input"], config.get("output", {})
    settings = config["compare"] | config.get("accuracy", {})
    columns, by, exact = (
        settings.pop("columns"),
        settings.pop("by", []),
        settings.pop("exact", True),
    )
    try:
        check_settings(**settings)
        files = output_files(output.get("path", []), output.get("format"), source["path"])
    except ValueError as error:
        raise ValueError(f"{args.config}: {error}") from None
    with spark_session(args) as spark:
        logs = read_logs(spark, source.pop("path"), **source)
        found = compare_logs(logs, columns, by, exact=exact, **settings)
    publish(found, files, output.get("format"))
    return {"methods": len(found.summary), "files": [str(path) for path in files]}
