"""`sparkdistinct init`: looks at logs or a table, and writes a store's config for them."""

from __future__ import annotations

import argparse
import json
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.inputs import add_input_arguments, check_input
from sparkdistinct.config.flags import given_flags
from sparkdistinct.config.reading import Reading
from sparkdistinct.render.output import output_file

if TYPE_CHECKING:
    from sparkdistinct.cli.guessing import Guess

_FIRST_LINE = "# Written by `sparkdistinct init`. Relative paths start at the working folder."
_SIZE_LINE = "# Expected size: "
_CONFIG = """\
{first_line}
{size_line}

store = {store}  # a folder or a URI; it is the only record of a day once its logs are gone
time_zone = "UTC"  # where a day starts and ends; set it before the first run

# What you can group and filter by. A day keeps a sketch for each combination of their values.
dimensions = {dimensions}{spare}

[source]
{source}

# Are old logs ever deleted? If so, give the age in days at which that may begin; if not, "never".
# Until you say, a day that has lost some of its rows keeps its old counts and is not exact.
# expire_after_days = 28

[metrics]
{metric} = {key}  # the column whose distinct values are counted
"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "init",
        help="write a store's config for your logs",
        description="Look at logs or a table, choose the likely time column, key and dimensions, "
        "and write a config for `sparkdistinct run`. It never overwrites a file.",
        usage="%(prog)s (SOURCE | --table NAME | --query SQL) [--output FILE] [options]",
    )
    add_input_arguments(parser)
    parser.add_argument(
        "--output", default="store.toml", metavar="FILE", help="default: store.toml"
    )
    group = parser.add_argument_group("in place of a guess")
    group.add_argument(
        "--column", metavar="NAME", help="the key, whose distinct values are counted"
    )
    group.add_argument("--time-column", metavar="NAME", help="when each event happened")
    group.add_argument("--time-format", metavar="FORM", help="a unit such as seconds, or a pattern")
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.guessing import guess
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.sources.opening import open_source

    source, output = _source(args), output_file(args.output)
    may_be_table = _may_be_table(source.get("path", ""))
    if not may_be_table:
        check_input(args)
    store = _store_beside(output, source.get("path"))
    before = output.read_text("utf-8", "replace") if output.exists() else None
    if before is not None and not before.startswith(_FIRST_LINE):
        raise _exists(output)
    with spark_session(args) as spark:
        if may_be_table and spark.catalog.tableExists(source["path"]):
            source["table"] = source.pop("path")
        logs = open_source(spark, prefix="--", stable_types=True, **source).read()
        found = guess(logs, args.time_column, args.time_format, args.column)
    text = _config(store, source, found)
    if before is None:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    elif _without_size(before) != _without_size(text):
        raise _exists(output)
    print(_choices(found))
    done = f"Wrote {output}" if before is None else f"{output} says so already"
    print(f"{done}. Check it, then build the store: sparkdistinct run {shlex.quote(str(output))}")
    return 0


def _source(args: argparse.Namespace) -> dict[str, Any]:
    if len(args.paths) > 1:
        raise ValueError("A store has one source. Give a folder, or a glob in quotes.")
    named = {"path": next(iter(args.paths), None), "table": args.table, "query": args.query}
    reading = given_flags(args, Reading, {"format": "input_format"})
    return {key: value for key, value in named.items() if value is not None} | reading


def _may_be_table(name: str) -> bool:
    is_identifier = re.fullmatch(r"[a-z_]\w*(\.[a-z_]\w*){0,2}", name, re.ASCII | re.IGNORECASE)
    return bool(is_identifier) and not Path(name).exists()


def _store_beside(output: Path, path: str | None) -> Path:
    """Name the store after its config. Neither may pass for logs, nor the logs for the store."""
    if output.suffix != ".toml":
        raise ValueError(f"The config's name must end in .toml, but is {output}.")
    store = output.with_suffix("")
    if path is None:
        return store
    logs = Path(path).expanduser().resolve()
    if output.resolve().is_relative_to(logs):
        raise ValueError(f"{output} would lie among the logs. Give an --output outside {path}.")
    return Path(f"{store}_store") if logs.is_relative_to(store.resolve()) else store


def _config(store: Path, source: dict[str, Any], found: Guess) -> str:
    from sparkdistinct.cli.guessing import METRIC

    source = source | {"time_column": found.time_column, "time_format": found.time_format}
    spare = ", ".join(map(_toml, found.other_dimensions[:8]))
    return _CONFIG.format(
        first_line=_FIRST_LINE,
        size_line=f"{_SIZE_LINE}{_size(found)}.",
        store=_toml(store.as_posix()),
        dimensions=_toml(found.dimensions),
        spare=f"  # you could add {spare}" * bool(spare),
        source="\n".join(f"{key} = {_toml(v)}" for key, v in source.items() if v is not None),
        metric=METRIC,
        key=_toml(found.key),
    )


def _choices(found: Guess) -> str:
    import pandas as pd

    from sparkdistinct.render.tables import to_text

    def described(name: str) -> str:
        return f"{name} ({found.distinct[name]:,} values)"

    rows = {
        "Time": found.time_column + f" ({found.time_format})" * bool(found.time_format),
        "Key": f"{found.key} (about {found.distinct[found.key]:,} values)",
        "Dimensions": ", ".join(map(described, found.dimensions)) or "none",
        "Store size": _size(found),
    }
    return to_text(pd.DataFrame(rows.items()), header=False)


def _size(found: Guess) -> str:
    from rich.filesize import decimal

    now, yearly = (
        decimal(int(float(f"{size:.2g}"))).replace(".0 ", " ")
        for size in (found.bytes, found.bytes / found.days * 365)
    )
    return f"about {now} for {found.days:,} day{'s' * (found.days > 1)}, or {yearly} a year"


def _toml(value: object) -> str:
    """TOML reads JSON's strings, numbers and lists."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _without_size(text: str) -> list[str]:
    return [line for line in text.splitlines() if not line.startswith(_SIZE_LINE)]


def _exists(output: Path) -> ValueError:
    return ValueError(f"{output} exists, and was left as it is. Give another name with --output.")
