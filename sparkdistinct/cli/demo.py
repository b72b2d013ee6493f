"""`sparkdistinct demo`: distinct viewers of each video, in generated logs."""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="count the viewers of each video in generated logs",
        description="Write generated video views as Parquet, and count each video's viewers.",
    )
    parser.add_argument("--output", metavar="DIR", help="keep the logs in this new or empty folder")
    parser.add_argument("--rows", type=_positive, default=1_000_000, help="default: %(default)s")
    parser.add_argument("--days", type=_positive, default=7, help="default: %(default)s")
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.sample_logs import BUILT_IN, video_views, viewers_table
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.render.tables import COUNTS, to_text
    from sparkdistinct.sources.opening import read_logs

    if args.output is not None:
        _check_free(Path(args.output))
    with tempfile.TemporaryDirectory() as scratch, spark_session(args) as spark:
        folder = f"file:{os.path.abspath(args.output or scratch)}"
        video_views(spark, args.rows, args.days).write.mode("append").parquet(folder)
        table = viewers_table(read_logs(spark, folder))
    print(f"Distinct viewers of each video, in {args.rows:,} generated views.\n")
    print(to_text(table, counts=(*COUNTS, "count_distinct", BUILT_IN, "error")))
    print("The bounds hold the true count in 95% of runs, and meet where the count is exact.")
    print(f"Both run at their defaults: epsilon=0.02 here, and rsd=0.05 for Spark's {BUILT_IN}.")
    if args.output is not None:
        print(f"The logs are in {args.output}.", file=sys.stderr)
    return 0


def _positive(text: str) -> int:
    if not text.replace("_", "").isdecimal() or not 0 < int(text) < 1 << 63:
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, but got {text!r}")
    return int(text)


def _check_free(folder: Path) -> None:
    from sparkdistinct.sources.files.paths import SCHEME

    if SCHEME.match(str(folder)):
        raise ValueError(f"--output takes a local folder, but got {folder}.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} exists and is not an empty folder. Choose another --output.")
    folder.mkdir(parents=True, exist_ok=True)
