"""`sparkdistinct query`: answers from a sketch store alone."""

from __future__ import annotations

import argparse
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.run import add_range_arguments, day_range
from sparkdistinct.config.counting import TABLE_FORMATS
from sparkdistinct.config.questions import EVERY
from sparkdistinct.render.output import output_file, write_text
from sparkdistinct.sketches.options import DELTA

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame

# The flags that each question takes, besides those that all take.
_FLAGS = {
    "count": ("every",),
    "rolling": ("days",),
    "lifecycle": ("every",),
    "retention": ("every", "periods"),
    "overlap": (),
}
_REPORT = ("rolling", "lifecycle", "retention")
_ENDINGS = {".csv": "csv", ".json": "json", ".html": "html", ".parquet": "parquet"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "query",
        help="ask a sketch store, without reading the logs",
        description="Answer a question from a sketch store alone.",
        usage="%(prog)s STORE [QUESTION] [options]",
    )
    parser.add_argument("store", metavar="STORE", help="its path or URI, or its TOML file")
    parser.add_argument(
        "question",
        metavar="QUESTION",
        nargs="?",
        default="count",
        choices=[*_FLAGS, "report"],
        help="count (the default), rolling, lifecycle, retention, overlap, or report for a page "
        "with rolling, lifecycle and retention",
    )
    parser.add_argument("--metric", metavar="NAME", help="needed if the store has several")
    add_range_arguments(parser)
    parser.add_argument("--by", action="append", metavar="DIMENSION", help="may be repeated")
    parser.add_argument(
        "--where",
        action="append",
        type=_condition,
        metavar="DIMENSION=VALUE",
        help="may be repeated; several values of one dimension are alternatives",
    )
    parser.add_argument("--every", choices=EVERY, help="the length of a period")
    parser.add_argument("--days", type=_numbers, metavar="N,N", help="rolling: default 1,7,30")
    parser.add_argument("--periods", type=int, metavar="N", help="retention: default 12")
    parser.add_argument(
        "--delta", type=float, default=DELTA, help="how often bounds may miss; default %(default)s"
    )
    parser.add_argument(
        "--format",
        choices=(*TABLE_FORMATS, "parquet", "html"),
        help="default: by the ending of --output, or else table",
    )
    parser.add_argument("--output", metavar="PATH", help="a local file; for Parquet, a new folder")
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.render.store_page import store_page
    from sparkdistinct.render.tables import render
    from sparkdistinct.sketches.sizing import check_fraction
    from sparkdistinct.sources.files.paths import qualified
    from sparkdistinct.store.query.store import open_store
    from sparkdistinct.store.update.config import load_config

    questions, format = _questions(args), _format(args)
    check_fraction("delta", args.delta)
    uri = load_config(args.store).store if args.store.endswith(".toml") else args.store
    with spark_session(args) as spark:
        store = open_store(spark, uri, delta=args.delta)
        answers, notes = {}, {}
        for name, asked in questions.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.filterwarnings("always", "The store")
                answers[name] = getattr(store, name)(**asked)
            notes[name] = [str(warning.message) for warning in caught]
            for note in notes[name]:
                warnings.warn(note, stacklevel=1)
        if format == "parquet":
            answers[args.question].write.parquet(qualified(spark, args.output))
            return 0
        tables = {name: _collected(answer) for name, answer in answers.items()}
    if format == "html":
        title = f"Distinct {args.metric or 'values'} in {os.path.basename(uri.rstrip('/'))}"
        text = store_page(title, _scope(args), tables, notes)
    else:
        table = tables[args.question]
        text = render(_rounded(table) if format == "table" else table, format)
    if args.output is None:
        print(text, end="")
    else:
        write_text(args.output, text)
    return 0


def _questions(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """Return the keywords for each of the store's methods that is to be called."""
    names = _REPORT if args.question == "report" else (args.question,)
    given = {f: v for f in ("every", "days", "periods") if (v := getattr(args, f)) is not None}
    for flag in given:
        if not any(flag in _FLAGS[name] for name in names):
            raise ValueError(f"--{flag} does not apply to {args.question}. Drop it.")
    where: dict[str, list[str]] = {}
    for dimension, value in args.where or ():
        where.setdefault(dimension.lower(), []).append(value)
    start, end = day_range(args)
    common = {"metric": args.metric, "start": start, "end": end, "by": args.by or ()}
    return {
        name: {**common, "where": where, **{f: given[f] for f in _FLAGS[name] if f in given}}
        for name in names
    }


def _format(args: argparse.Namespace) -> str:
    usual = "html" if args.question == "report" else "table"
    format: str = args.format or _ENDINGS.get(Path(args.output or "").suffix.lower(), usual)
    if args.question == "report" and format != "html":
        raise ValueError(f"A report is an HTML page. For {format}, ask one question at a time.")
    if format == "parquet" and args.output is None:
        raise ValueError("Parquet needs --output, a folder that does not exist yet.")
    if format != "parquet" and args.output is not None:
        output_file(args.output)
    return format


def _scope(args: argparse.Namespace) -> list[str]:
    start, end = day_range(args)
    days = f"From {start or 'the first stored day'} to {end or 'the last stored day'}."
    conditions = ", ".join(f"{dimension} = {value}" for dimension, value in args.where or ())
    bounds = f"Each pair of bounds holds the truth in {100 * (1 - args.delta):g}% of runs."
    return [days, f"Only where {conditions}.", bounds] if conditions else [days, bounds]


def _collected(answer: DataFrame) -> pd.DataFrame:
    import pandas as pd

    # Not toPandas, which would turn a column of counts into floats if one of them is null.
    return pd.DataFrame(answer.collect(), columns=answer.columns, dtype=object)


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    rows = [[round(v, 4) if isinstance(v, float) else v for v in row] for row in table.to_numpy()]
    return pd.DataFrame(rows, columns=table.columns, dtype=object)


def _condition(text: str) -> tuple[str, str]:
    dimension, equals, value = text.partition("=")
    if not dimension or not equals:
        raise argparse.ArgumentTypeError(f"expected DIMENSION=VALUE, but got {text!r}")
    return dimension, value


def _numbers(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers like 1,7,30, but got {text!r}"
        ) from None
