"""Flags that several commands share. Like all that `--help` needs, it loads no PySpark."""

import argparse


def add_spark_arguments(parser: argparse.ArgumentParser, *, needed: bool = True) -> None:
    """A command for which Spark is not `needed` still takes `--master`, but does not list it."""
    group = parser.add_argument_group("Spark") if needed else parser
    group.add_argument(
        "--master",
        metavar="URL",
        help="a Spark master, or sc://HOST for Spark Connect (default: local, on all cores)"
        if needed
        else argparse.SUPPRESS,
    )
    group.add_argument(
        "--conf",
        action="append",
        type=_setting,
        metavar="KEY=VALUE",
        help="a Spark setting; may be repeated"
        if needed
        else "a Spark setting, such as spark.hadoop.fs.s3a.endpoint=URL; may be repeated",
    )
    shown = "Spark's log and stack traces" if needed else "stack traces"
    group.add_argument("--verbose", action="store_true", help=f"show {shown}")


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, but got {text!r}")
    return key, value
