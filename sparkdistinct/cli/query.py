"""`sparkdistinct query`: answers from a sketch store alone."""

from __future__ import annotations

import argparse
import os
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.query_flags import EXPLAINED, QUESTIONS, add_question_flags, keywords
from sparkdistinct.cli.store import storage_without_spark
from sparkdistinct.config.counting import TABLE_FORMATS
from sparkdistinct.config.questions import store_named_by
from sparkdistinct.render.output import output_file, write_text
from sparkdistinct.sketches.options import DELTA

if TYPE_CHECKING:
    import pandas as pd

    from sparkdistinct.store.query.plan import Answer
    from sparkdistinct.store.query.store import Store

_ENDINGS = {
    ".txt": "table",
    ".csv": "csv",
    ".json": "json",
    ".html": "html",
    ".htm": "html",
    ".parquet": "parquet",
}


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
        type=lambda name: name.replace("-", "_"),
        choices=QUESTIONS,
        help="one of the questions above; default: count",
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
        help="the form of the answer; default: by the ending of --output, or else table",
    )
    output.add_argument("--output", metavar="PATH", help="a local file; for Parquet, a new folder")
    output.add_argument("--title", help="the title of an HTML page")
    parser.add_argument(
        "--spark",
        action="store_true",
        help="start Spark, which only a question too large for one process needs; --conf does too",
    )
    add_spark_arguments(parser, needed=False)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.sketches.sizing import check_fraction
    from sparkdistinct.store.query.store import open_store

    asked, format = keywords(args), _format(args)
    check_fraction("delta", args.delta)
    uri = store_named_by(args.store)
    session: Any = nullcontext()
    if args.spark or args.master or args.conf:
        from sparkdistinct.cli.session import spark_session

        session = spark_session(args)
    with session as spark:
        options = storage_without_spark(uri, args).options if spark is None else None
        store = open_store(
            spark, uri, delta=args.delta, version=args.version, storage_options=options
        )._at_one_version()
        asked["metric"] = _metrics(store, args)
        if format == "parquet":
            _write_parquet(spark, getattr(store, args.question)(**asked).rows, args)
            return 0
        if format == "html":
            text = _page(store, args, asked)
        else:
            text = _table(getattr(store, args.question)(**asked), format)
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
    if len(names) > 1 and args.question in ("funnel", "experiment"):
        flag = "--step" if args.question == "funnel" else "--of"
        raise ValueError(f"{args.question} takes one --metric. Name the other in {flag}.")
    return names if len(names) > 1 else names[0]


def _table(answer: Answer, format: str) -> str:
    from sparkdistinct.render.roles import Role
    from sparkdistinct.render.tables import render, to_text
    from sparkdistinct.store.query.store import as_objects

    if format != "table":
        return render(as_objects(answer), format)
    counts = answer.shape.columns(Role.COUNT, Role.PENDING)
    labels = answer.shape.columns(Role.GROUP, Role.VALUE)
    return to_text(_rounded(as_objects(answer)), counts, labels=labels)


def _page(store: Store, args: argparse.Namespace, asked: dict[str, Any]) -> str:
    """A config's report is its saved answers, unless a flag asks for something else."""
    from sparkdistinct.config.answers import SavedAnswer
    from sparkdistinct.store.update.config import load_config

    if args.question != "report":
        return store._page([SavedAnswer(args.question, "", asked)], args.title)
    is_plain = all(value in (None, {}) for value in asked.values())
    if is_plain and store_named_by(args.store) != args.store:
        config = load_config(args.store)
        title = args.title or (config.publish.title if config.publish else None)
        return (
            store._page(config.answers.values(), title)
            if config.answers
            else store.report(title=title)
        )
    return store.report(title=args.title, **asked)


def _write_parquet(spark: Any, answer: Any, args: argparse.Namespace) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    if spark is not None:
        from sparkdistinct.sources.files.paths import qualified
        from sparkdistinct.store.query.on_spark import to_spark

        frame = to_spark(spark, answer) if isinstance(answer, pa.Table) else answer
        frame.write.parquet(qualified(spark, args.output))
        return
    folder, contents = storage_without_spark(args.output, args), pa.BufferOutputStream()
    if os.path.lexists(folder.name) or folder.files():
        raise ValueError(f"{args.output} already exists. Give --output a new folder.")
    pq.write_table(answer, contents)
    folder.write("part-00000.parquet", contents.getvalue().to_pybytes())


def _format(args: argparse.Namespace) -> str:
    usual = "html" if args.question == "report" else "table"
    ending = Path(args.output or "").suffix.lower()
    if ending and ending not in _ENDINGS and not args.format:
        raise ValueError(
            f"Cannot write {ending} files. End the name of --output in .csv, which spreadsheets "
            "open, or in .json, .html, .parquet or .txt."
        )
    format: str = args.format or _ENDINGS.get(ending, usual)
    if args.question == "report" and format != "html":
        raise ValueError(f"A report is an HTML page. For {format}, ask one question at a time.")
    if format == "parquet" and args.output is None:
        raise ValueError("Parquet needs --output, a folder that does not exist yet.")
    if format != "parquet" and args.output is not None:
        output_file(args.output)
    return format


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    rows = [[round(v, 4) if isinstance(v, float) else v for v in row] for row in table.to_numpy()]
    return pd.DataFrame(rows, columns=table.columns, dtype=object)
