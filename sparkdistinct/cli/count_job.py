"""`count` as a job: settings from a TOML file, and a summary line for a scheduler."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sparkdistinct.cli.accuracy import check_accuracy
from sparkdistinct.cli.count import count_table
from sparkdistinct.cli.job import run_job
from sparkdistinct.cli.session import spark_session
from sparkdistinct.config.toml_file import read_config
from sparkdistinct.render.tables import FORMATS, render
from sparkdistinct.sketches.sizing import METHODS
from sparkdistinct.sources.files.reader import INPUT_FORMATS, read_logs

_KEYS = {
    "input": {"path": list[str], "format": INPUT_FORMATS, "delimiter": str, "encoding": str},
    "count": {"columns": list[str], "by": list[str]},
    "accuracy": {
        "method": METHODS,
        "engine": ("auto", "jvm", "pandas"),
        "coins": ("shared", "fresh"),
        **dict.fromkeys(("epsilon", "delta", "rsd"), float),
        **dict.fromkeys(("k", "copies", "groups", "seed"), int),
    },
    "output": {"format": FORMATS, "path": str},
}


def main(argv: Sequence[str]) -> int:
    return run_job("count_distinct", "Count distinct values in logs.", _run, argv)


def _run(args: argparse.Namespace) -> dict[str, Any]:
    config = read_config(args.config, _KEYS, required=("input.path", "count.columns"))
    source, count = config["input"], config["count"]
    accuracy, output = config.get("accuracy", {}), config.get("output", {})
    try:
        check_accuracy(accuracy)
    except ValueError as error:
        raise ValueError(f"{args.config}, [accuracy]: {error}") from None
    target = Path(output["path"]) if "path" in output else None
    if target and (target.is_dir() or not target.parent.is_dir()):
        raise ValueError(
            f"{args.config}: output.path must be a file in a local folder that exists."
        )
    with spark_session(args) as spark:
        logs = read_logs(spark, source.pop("path"), **source)
        table = count_table(logs, count["columns"], count.get("by", []), accuracy)
    text = render(table, output.get("format", "table"))
    if target:
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    else:
        print(text, end="", flush=True)
    return {"groups": len(table), "exact": bool(table["exact"].all())}
