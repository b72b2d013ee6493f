"""Flags that several commands share. Like all that `--help` needs, it loads no PySpark."""

import argparse


def add_spark_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("Spark")
    group.add_argument(
        "--master",
        metavar="URL",
        help="a Spark master, or sc://HOST for Spark Connect (default: local, on all cores)",
    )
    group.add_argument(
        "--conf",
        action="append",
        type=_setting,
        metavar="KEY=VALUE",
        help="a Spark setting; may be repeated",
    )
    group.add_argument("--verbose", action="store_true", help="show Spark's log and stack traces")


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, but got {text!r}")
    return key, value
