"""`sparkdistinct demo`: distinct viewers of each video, in generated logs."""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments

# Lists the files that the demo wrote, with their sizes. Readers skip a name that starts with "_".
_MANIFEST = "_SPARKDISTINCT_DEMO"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="count the viewers of each video in generated logs",
        description="Write generated video views as Parquet, and count each video's viewers.\n"
        "The columns are time (from 2026-01-01), viewer_id, video_id, country, device\n"
        "and query.",
        epilog="example:\n  sparkdistinct demo --output logs --rows 50000 --days 28",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--output",
        metavar="DIR",
        help="keep the logs here: a new or empty folder, or the demo's own",
    )
    parser.add_argument(
        "--rows", type=_positive, default=1_000_000, help="how many views (default: %(default)s)"
    )
    parser.add_argument(
        "--days", type=_positive, default=7, help="over how many days (default: %(default)s)"
    )
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.sample_logs import BUILT_IN, video_views, viewers_table
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.render.tables import COUNTS, to_text
    from sparkdistinct.sources.opening import read_logs

    if args.output is not None:
        _earlier_output(args.output)
    with tempfile.TemporaryDirectory() as scratch, spark_session(args) as spark:
        folder = f"file:{scratch}"
        video_views(spark, args.rows, args.days).write.mode("append").parquet(folder)
        table = viewers_table(read_logs(spark, folder))
        if args.output is not None:
            _keep(sorted(Path(scratch).glob("*.parquet")), args.output)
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


def _earlier_output(output: str) -> list[Path]:
    """Return the demo's files in the folder. Refuse a folder that has any other."""
    from sparkdistinct.sources.files.paths import SCHEME

    if SCHEME.match(output):
        raise ValueError(f"--output takes a local folder, but got {output}.")
    folder = Path(output).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    manifest = folder / _MANIFEST
    sizes = json.loads(manifest.read_text()) if manifest.exists() else {}
    files = [file for file in folder.iterdir() if file.name not in (_MANIFEST, ".DS_Store")]
    for file in files:
        if sizes.get(file.name) != file.lstat().st_size:
            raise ValueError(
                f"{output} holds {file.name}, which the demo did not write. Give another --output."
            )
    return files


def _keep(files: list[Path], output: str) -> None:
    """The manifest comes before its files, so that a demo that was interrupted can be run again."""
    for file in _earlier_output(output):
        file.unlink()
    folder = Path(output).expanduser()
    named = {f"views-{number:03}.parquet": file for number, file in enumerate(files)}
    sizes = {name: file.stat().st_size for name, file in named.items()}
    (folder / _MANIFEST).write_text(json.dumps(sizes))
    for name, file in named.items():
        shutil.move(file, folder / name)
