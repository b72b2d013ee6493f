"""`sparkdistinct store ACTION STORE`: looks after a sketch store."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.run import add_range_arguments, day_range, given_days

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from sparkdistinct.store.query.store import Store

_ACTIONS = {
    "describe": "show the store's version, settings, days and size",
    "history": "list the versions, newest first",
    "restore": "make an earlier version current again, as a new version",
    "verify": "check every file, and exit with 1 if there is a problem",
    "repair": "rebuild a lost or damaged _log folder from the data files",
    "drop": "take days out of the store; restore undoes it",
    "vacuum": "delete the replaced versions of days, for good",
    "erase": "take keys out of every sketch, for good",
}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "store",
        help="describe, verify, restore or clean a sketch store",
        description="Look after a sketch store. docs/running-a-store.md says when to do what.",
    )
    choices = parser.add_subparsers(title="actions", metavar="ACTION", dest="action", required=True)
    actions = {
        name: choices.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
        )
        for name, text in _ACTIONS.items()
    }
    for each in actions.values():
        each.add_argument("store", help="the store's path or URI, or its TOML config")
    actions["history"].add_argument("--format", choices=("table", "json"), default="table")
    actions["restore"].add_argument("number", type=int, nargs="?", help="the same as --version")
    actions["restore"].add_argument("--version", type=int, help="as store history lists it")
    for name in ("restore", "drop"):
        add_range_arguments(actions[name])
    actions["vacuum"].add_argument(
        "--older-than-days",
        type=float,
        default=0,
        metavar="DAYS",
        help="spare what was replaced more recently (default: spare nothing)",
    )
    erase = actions["erase"]
    erase.add_argument("keys", nargs="*", metavar="KEY", help="of several columns: a JSON array")
    erase.add_argument("--keys-file", metavar="FILE", help="a UTF-8 file with a key on each line")
    erase.add_argument("--metric", action="append", help="whose keys they are; may be repeated")
    for name in ("restore", "repair", "drop", "vacuum", "erase"):
        actions[name].add_argument(
            "--dry-run", action="store_true", help="say what would change, and change nothing"
        )
    for each in actions.values():
        add_spark_arguments(each)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.cli.session import spark_session
    from sparkdistinct.store.format.folder import Folder
    from sparkdistinct.store.update.config import load_config
    from sparkdistinct.store.update.verify import verify

    uri = load_config(args.store).store if args.store.endswith(".toml") else args.store
    if args.action == "restore" and (args.number is None) == (args.version is None):
        raise ValueError(
            "Name one version to restore, as in --version 41. store history lists them."
        )
    with spark_session(args) as spark:
        if args.action != "verify":
            print(_outcome(spark, uri, args))
            return 0
        problems = verify(Folder(spark, uri))
    print("\n".join(problems) or "The store is sound.")
    return 1 if problems else 0


def _outcome(spark: "SparkSession", uri: str, args: argparse.Namespace) -> str:
    from sparkdistinct.store.query.store import open_store
    from sparkdistinct.store.update.repair import repair_store

    if args.action == "repair":
        return json.dumps(repair_store(spark, uri, dry_run=args.dry_run))
    store = open_store(spark, uri)
    if args.action == "describe":
        return json.dumps(store.describe(), indent=2)
    if args.action == "history":
        history = store.history()
        if args.format == "json":
            return history.to_json(orient="records", date_format="iso")
        for column in ("days_changed", "days_shrunk"):
            history[column] = history[column].map(", ".join)
        return history.to_string(index=False)
    if args.action == "vacuum":
        return json.dumps(store.vacuum(older_than_days=args.older_than_days, dry_run=args.dry_run))
    if args.action == "erase":
        return json.dumps(store.erase(_keys(args), metric=args.metric, dry_run=args.dry_run))
    start, end = day_range(args, _time_zone(store, args))
    if args.action == "drop":
        return json.dumps(store.drop(start=start, end=end, dry_run=args.dry_run))
    version = args.version if args.number is None else args.number
    return json.dumps(store.restore(version, start=start, end=end, dry_run=args.dry_run))


def _time_zone(store: "Store", args: argparse.Namespace) -> str | None:
    return store.describe()["time_zone"] if "yesterday" in given_days(args) else None


def _keys(args: argparse.Namespace) -> list[str]:
    text = Path(args.keys_file).read_text(encoding="utf-8-sig") if args.keys_file else ""
    return [*args.keys, *filter(None, text.split("\n"))]
