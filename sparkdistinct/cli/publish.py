"""`sparkdistinct publish`: writes a store's saved answers and their report."""

import argparse
import json
from typing import Any

from sparkdistinct.cli.arguments import add_spark_arguments
from sparkdistinct.cli.store import storage_without_spark

_EXPLAINED = """\
Write each answer that the config names under [answers] as a Parquet table,
PATH/NAME/answer.parquet, and all of them as one page, PATH/report.html. PATH
is the config's publish.path. It needs no Spark, and every run ends with it.

examples:
  sparkdistinct publish store.toml

with these lines in store.toml:
  [publish]
  path = "dashboards"

  [answers.active_users]
  question = "rolling"
  start = "90 days ago"
  end = "yesterday"
  by = ["country"]"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "publish",
        help="write a store's saved answers as Parquet tables and a report",
        description=_EXPLAINED,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("config", help="the store's TOML file")
    parser.add_argument(
        "--spark",
        action="store_true",
        help="start Spark, for an answer too large for one process; --master does too",
    )
    add_spark_arguments(parser)
    parser.set_defaults(func=run)


def run(args: argparse.Namespace) -> int:
    from sparkdistinct.store.publish.publication import checked_options, publish, publish_config
    from sparkdistinct.store.update.config import load_config

    config = load_config(args.config)
    checked_options(config)  # a mistake is told before Spark starts
    if args.spark or args.master:
        from sparkdistinct.cli.session import spark_session

        with spark_session(args) as spark:
            summary = publish(args.config, spark=spark)
    else:
        summary = publish_config(config, lambda uri: storage_without_spark(uri, args))
    print(json.dumps(summary))
    return 0
