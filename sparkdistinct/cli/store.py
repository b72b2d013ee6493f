"""`sparkdistinct store ACTION STORE`: looks after a sketch store."""

import argparse
import json
import os
import re
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.run import add_range_arguments, day_range

if TYPE_CHECKING:
    from sparkdistinct.store.format.storage import Storage

# Each action's help, and the arguments of an example.
_ACTIONS = {
    "describe": ("show the store's version, settings, days and size", ""),
    "history": ("list the versions, newest first", ""),
    "restore": ("make an earlier version current again, as a new version", "--version 41"),
    "verify": ("check every file, and exit with 1 if there is a problem", ""),
    "repair": ("rebuild a damaged _delta_log, or undo another engine's change", "--dry-run"),
    "drop": ("take days out of the store; restore undoes it", "--date 2026-01-03"),
    "vacuum": ("delete the replaced versions of days, for good", "--older-than-days 7"),
    "erase": (
        "take keys out of every sketch, for good, and exit with 3 if some may remain",
        "17 42 --metric users",
    ),
}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "store",
        help="describe, verify, restore or clean a sketch store",
        description="Look after a sketch store. No action needs Spark, Java or the logs.",
        epilog="example:\n  sparkdistinct store verify store.toml",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    choices = parser.add_subparsers(title="actions", metavar="ACTION", dest="action", required=True)
    actions = {
        name: choices.add_parser(
            name,
            help=text,
            description=f"{text[0].upper()}{text[1:]}.",
            epilog=f"example:\n  sparkdistinct store {name} store.toml {example}".rstrip(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for name, (text, example) in _ACTIONS.items()
    }
    for each in actions.values():
        each.add_argument("store", help="the store's path or URI, or its TOML config")
    actions["history"].add_argument(
        "--format", choices=("table", "json"), default="table", help="how to print it"
    )
    actions["restore"].add_argument("number", type=int, nargs="?", help="the same as --version")
    actions["restore"].add_argument("--version", type=int, help="as store history lists it")
    for name in ("restore", "drop"):
        add_range_arguments(actions[name])
    actions["vacuum"].add_argument(
        "--older-than-days",
        type=float,
        metavar="DAYS",
        help="spare what was replaced more recently (default: keep_history_days)",
    )
    actions["repair"].add_argument(
        "--forget-erasures",
        action="store_true",
        help="let runs go on although a list of erased keys is lost",
    )
    erase = actions["erase"]
    erase.add_argument("keys", nargs="*", metavar="KEY", help="of several columns: a JSON array")
    erase.add_argument("--keys-file", metavar="FILE", help="a UTF-8 file with a key on each line")
    erase.add_argument("--metric", action="append", help="whose keys they are; may be repeated")
    for name in ("restore", "repair", "drop", "vacuum", "erase"):
        actions[name].add_argument(
            "--dry-run", action="store_true", help="say what would change, and change nothing"
        )
    for name, each in actions.items():
        add_spark_arguments(each, needed=name == "erase")
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.store.manage.verify import verify

    uri, history_days = args.store, None
    if uri.lower().endswith(".toml"):
        from sparkdistinct.store.update.config import load_config

        config = load_config(uri)
        uri, history_days = config.store, config.keep_history_days
    storage = storage_without_spark(uri, args)
    if args.action == "verify":
        problems = verify(storage)
        print("\n".join(problems) or "The store is sound.")
        return 1 if problems else 0
    if args.action == "history":
        print(_history(storage, args.format))
        return 0
    summary = _summary(storage, args, history_days)
    print(json.dumps(summary, indent=2 if args.action == "describe" else None))
    return 3 if summary.get("metrics_not_covered") or summary.get("dimensions_not_covered") else 0


def storage_without_spark(uri: str, args: argparse.Namespace) -> "Storage":
    """Return the store with the S3A settings that spark-defaults.conf and --conf give."""
    from sparkdistinct.store.format.storage import Storage
    from sparkdistinct.store.s3a import s3a_options

    home = os.environ.get("SPARK_HOME")
    folder = os.environ.get("SPARK_CONF_DIR") or (home and f"{home}/conf")
    defaults = Path(folder or os.devnull, "spark-defaults.conf")
    text = defaults.read_text(errors="replace") if defaults.is_file() else ""
    settings = dict(re.findall(r"(?m)^[ \t]*(spark\.[\w.-]+)[ \t=:]+(\S+)", text))
    settings.update(args.conf or ())
    return Storage(uri, s3a_options(uri, lambda key: settings.get(f"spark.hadoop.{key}")))


def _history(storage: "Storage", form: str) -> str:
    from sparkdistinct.render.tables import to_text
    from sparkdistinct.store.format.delta_log import read_manifest
    from sparkdistinct.store.manage.description import history_of

    history = history_of(read_manifest(storage))
    if form == "json":
        return history.to_json(orient="records", date_format="iso")
    for column in ("days_changed", "days_shrunk"):
        history[column] = history[column].map(", ".join)
    return to_text(history)


def _summary(storage: "Storage", args: argparse.Namespace, history_days: int | None) -> Any:
    from sparkdistinct.store.format.delta_log import read_manifest
    from sparkdistinct.store.manage import description, erase, removal, repair, restore

    if args.action == "repair":
        return repair.repair(storage, args.dry_run, args.forget_erasures)
    manifest = read_manifest(storage)
    if args.action == "describe":
        return description.description_of(storage, manifest)
    if args.action == "vacuum":
        days = history_days if args.older_than_days is None else args.older_than_days
        return removal.vacuum(storage, days, args.dry_run)
    if args.action == "erase":
        with _session(args) as spark:
            return erase.erase(storage, _keys(args), args.metric, args.dry_run, spark)
    start, end = day_range(args, manifest.settings.time_zone)
    if args.action == "drop":
        return removal.drop(storage, start, end, args.dry_run)
    if (args.number is None) == (args.version is None):
        raise ValueError(
            "Name one version to restore, as in --version 41. store history lists them."
        )
    version = args.version if args.number is None else args.number
    return restore.restore(storage, version, start, end, args.dry_run)


def _session(args: argparse.Namespace) -> AbstractContextManager[Any]:
    if not args.master or args.master.startswith("sc:"):
        return nullcontext()
    from sparkdistinct.cli.session import spark_session

    return spark_session(args)


def _keys(args: argparse.Namespace) -> list[str]:
    text = Path(args.keys_file).read_text(encoding="utf-8-sig") if args.keys_file else ""
    return [*args.keys, *filter(None, text.split("\n"))]
