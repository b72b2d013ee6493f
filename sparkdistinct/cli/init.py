"""`sparkdistinct init`: looks at logs or a table, and writes a store's config for them."""

from __future__ import annotations

import argparse
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.guessing.config_text import (
    FIRST_LINE,
    PERSONAL,
    config_text,
    size_text,
    without_size,
)
from sparkdistinct.cli.inputs import add_input_arguments, check_input
from sparkdistinct.config.flags import given_flags
from sparkdistinct.config.reading import Reading
from sparkdistinct.render.output import output_file

if TYPE_CHECKING:
    from sparkdistinct.cli.guessing.choices import Choices

_RUNNERS_UP = 3
_EXAMPLES = """\
examples:
  sparkdistinct init exports/
  sparkdistinct init --table events --column visitor_id --output shop.toml"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "init",
        help="write a store's config for your logs",
        description="Look at logs or a table, choose the likely time column, key and dimensions,\n"
        "and write a config for `sparkdistinct run`. It never overwrites a file.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        usage="%(prog)s (SOURCE | --table NAME | --query SQL) [--output FILE] [options]",
    )
    add_input_arguments(parser)
    parser.add_argument(
        "--output",
        default="store.toml",
        metavar="FILE",
        help="the config to write; the store is put beside it (default: store.toml)",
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
    from sparkdistinct.cli.guessing.choices import choose
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.sources.files.paths import SCHEME, qualified, shown
    from sparkdistinct.sources.opening import open_source
    from sparkdistinct.store.spark_files import storage_for

    source, output = _source(args), output_file(args.output)
    may_be_table = _may_be_table(source.get("path", ""))
    if not may_be_table:
        check_input(args)
    folders = _folders_beside(output, source.get("path"))
    before = output.read_text("utf-8", "replace") if output.exists() else None
    if before is not None and not before.startswith(FIRST_LINE):
        raise _exists(output)
    with spark_session(args) as spark:
        if may_be_table and spark.catalog.tableExists(source["path"]):
            source["table"] = source.pop("path")
        logs = open_source(spark, prefix="--", stable_types=True, **source).read()
        found = choose(logs, args.time_column, args.time_format, args.column)
        # Absolute paths mean the same to a scheduler, whatever its working folder.
        store, dashboards = (storage_for(spark, folder).name for folder in folders)
        if "path" in source and not SCHEME.match(source["path"]):
            source["path"] = shown(qualified(spark, source["path"]))
    text = config_text(store, dashboards, source, found)
    if before is None:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    elif without_size(before) != without_size(text):
        raise _exists(output)
    print(_choices(found))
    print(PERSONAL)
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


def _folders_beside(output: Path, path: str | None) -> list[Path]:
    """Name the store and its dashboards after the config, and keep them apart from the logs."""
    if output.suffix != ".toml":
        raise ValueError(f"The config's name must end in .toml, but is {output}.")
    dashboards = "dashboards" if output.stem == "store" else f"{output.stem}_dashboards"
    folders = [output.with_suffix(""), output.with_name(dashboards)]
    if path is None:
        return folders
    logs = Path(path).expanduser().resolve()
    if output.resolve().is_relative_to(logs):
        raise ValueError(f"{output} would lie among the logs. Give an --output outside {path}.")
    return [Path(f"{f}_store") if logs.is_relative_to(f.resolve()) else f for f in folders]


def _choices(found: Choices) -> str:
    import pandas as pd

    from sparkdistinct.render.tables import to_text

    time, (distinct, filled, _) = found.time, found.profile

    def label(name: str) -> str:
        return f"{name} ({distinct[name]:,} values)"

    def key(name: str) -> str:
        return f"{name} (about {distinct[name]:,} values; {_lacking(1 - filled[name])})"

    notes = [time.format, time.column.sql, found.untimed and _lacking(found.untimed)]
    said = "; ".join(note for note in notes if isinstance(note, str))
    rows = [
        ("Time", f"{time.column.name} ({said})" if said else time.column.name),
        ("  or", ", ".join(time.others[:_RUNNERS_UP])),
        ("Key", key(found.key)),
        *(("  or", key(name)) for name in found.other_keys[:_RUNNERS_UP]),
        ("Events", found.event_column and f"{found.event_column}, ready for funnels"),
        ("Dimensions", ", ".join(map(label, found.dimensions)) or "none"),
        ("Store size", size_text(found)),
    ]
    return to_text(pd.DataFrame([row for row in rows if row[1]]), header=False)


def _lacking(share: float) -> str:
    percent = "under 1%" if 0 < share < 0.01 else f"{share:.0%}"
    return f"{percent} of rows lack it"


def _exists(output: Path) -> ValueError:
    return ValueError(f"{output} exists, and was left as it is. Give another name with --output.")
