"""`sparkdistinct query`: answers from a sketch store alone."""

from __future__ import annotations

import argparse
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.query_flags import EXPLAINED, QUESTIONS, add_question_flags, keywords
from sparkdistinct.config.counting import TABLE_FORMATS
from sparkdistinct.render.output import output_file, write_text
from sparkdistinct.sketches.options import DELTA

if TYPE_CHECKING:
    import pandas as pd

    from sparkdistinct.store.query.store import Store

_ENDINGS = {".csv": "csv", ".json": "json", ".html": "html", ".parquet": "parquet"}
_COUNTS = ("previous", "current", "day_count", "window_count", "cohort_size")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "query",
        help="ask a sketch store, without reading the logs",
        description=EXPLAINED,
        usage="%(prog)s STORE [QUESTION] [options]",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("store", metavar="STORE", help="its path or URI, or its TOML file")
    parser.add_argument(
        "question",
        metavar="QUESTION",
        nargs="?",
        default="count",
        choices=QUESTIONS,
        help="one of the above; default: count",
    )
    parser.add_argument(
        "--version", type=int, metavar="N", help="ask the store as it was at this earlier version"
    )
    add_question_flags(parser)
    output = parser.add_argument_group("the answer")
    output.add_argument(
        "--delta", type=float, default=DELTA, help="how often bounds may miss; default %(default)s"
    )
    output.add_argument(
        "--format",
        choices=(*TABLE_FORMATS, "parquet", "html"),
        help="default: by the ending of --output, or else table",
    )
    output.add_argument("--output", metavar="PATH", help="a local file; for Parquet, a new folder")
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.sketches.sizing import check_fraction
    from sparkdistinct.sources.files.paths import qualified
    from sparkdistinct.store.query.store import open_store
    from sparkdistinct.store.update.config import load_config

    (common, own), format = keywords(args), _format(args)
    check_fraction("delta", args.delta)
    uri = load_config(args.store).store if args.store.endswith(".toml") else args.store
    with spark_session(args) as spark:
        store = open_store(spark, uri, delta=args.delta, version=args.version)
        common["metric"] = _metrics(store, args)
        name = os.path.basename(uri.rstrip("/"))
        if format == "parquet":
            answer = getattr(store, args.question)(**common, **own[args.question])
            answer.write.parquet(qualified(spark, args.output))
            return 0
        if args.question == "report":
            text = _report(store, name, args, common, own)
        else:
            text = _answer(store, name, args, {**common, **own[args.question]}, format)
    if args.output is None:
        print(text, end="")
    else:
        write_text(args.output, text)
    return 0


def _metrics(store: Store, args: argparse.Namespace) -> str | list[str] | None:
    """A comma parts two names, unless a metric has it in its own."""
    if not args.metric:
        return None
    known = {name.lower() for name in store._snapshot().metrics if "," in name}
    names: list[str] = [
        name
        for given in args.metric
        for name in ([given] if given.lower() in known else map(str.strip, given.split(",")))
    ]
    if len(names) > 1 and args.question == "funnel":
        raise ValueError("A funnel takes one --metric. Name the others in steps: --step NAME.")
    return names if len(names) > 1 else names[0]


def _report(
    store: Store, name: str, args: argparse.Namespace, common: dict[str, Any], own: dict[str, Any]
) -> str:
    from sparkdistinct.render.store_report import Report

    report = Report(store, own, **common)
    for note in report.notes:
        warnings.warn(note, stacklevel=1)
    return report.html(f"Report on {name}", _scope(args))


def _answer(
    store: Store, name: str, args: argparse.Namespace, asked: dict[str, Any], format: str
) -> str:
    from sparkdistinct.render.store_page import collected, store_page
    from sparkdistinct.render.store_report import gap_warnings
    from sparkdistinct.render.tables import COUNTS, render, to_text

    with gap_warnings() as notes:
        answer = getattr(store, args.question)(**asked)
    for note in notes:
        warnings.warn(note, stacklevel=1)
    table = collected(answer)
    if format == "html":
        start, end = asked["start"] or "the first stored day", asked["end"] or "the last stored day"
        title = f"{name}: {', '.join(args.metric or store._snapshot().current_metrics)}"
        scope = [f"From {start} to {end}.", *_scope(args)]
        return store_page(title, scope, {args.question: table}, {args.question: notes})
    if format == "table":
        return to_text(_rounded(table), (*COUNTS, *_COUNTS))
    return render(table, format)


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
    scope = [] if args.version is None else [f"As the store was at version {args.version}."]
    if args.where:
        scope.append(f"Only where {_listed(args.where)}.")
    if args.return_metric or args.return_where:
        conditions = _listed([each for each in args.return_where or () if each])
        what = args.return_metric or "a row"
        scope.append(f"A return is {what}{f' where {conditions}' if conditions else ''}.")
    return [*scope, f"Each pair of bounds holds the truth in {100 * (1 - args.delta):g}% of runs."]


def _listed(conditions: list[tuple[str, str]]) -> str:
    return ", ".join(f"{dimension} = {value}" for dimension, value in conditions)


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    rows = [[round(v, 4) if isinstance(v, float) else v for v in row] for row in table.to_numpy()]
    return pd.DataFrame(rows, columns=table.columns, dtype=object)
