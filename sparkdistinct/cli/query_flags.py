"""The questions of `sparkdistinct query`, their flags, and the keywords that those become."""

import argparse
from collections.abc import Iterable
from typing import Any

from sparkdistinct.cli.run import add_range_arguments, given_days
from sparkdistinct.config.questions import EVERY, WEEKDAYS

EXPLAINED = """\
Answer a question from a sketch store alone.

questions:
  count       How many users were there, in all or in --every period?
  rolling     How many in the last 1, 7 and 30 --days, on each day?
  change      Did the count really rise or fall? Compares each week (or --every
              period, or window of --days) with the one before it.
  stickiness  What share of the last 30 --days' users came on each day?
  lifecycle   How many are new, returning and lapsed on each day?
  retention   Of those who were new in a week, how many came back 1, 2, ...
              weeks later?
  overlap     How many are in both of each two values of one --by dimension?
  funnel      How many are in each --step and in all the steps before it?
              Steps are not ordered in time.
  report      An HTML page to send on: daily, weekly and monthly users with
              their changes, then rolling, lifecycle and retention.

"Users" stands for whatever the metric counts. Each row has an estimate, its
lower and upper bounds, and the number of periods that the store lacks for it.

examples:
  sparkdistinct query STORE --every month --by country --top 5
  sparkdistinct query STORE change --every week --where device=tv
  sparkdistinct query STORE funnel --step event=view --step event=purchase
  sparkdistinct query STORE report --by country --output report.html"""

# The keywords that each question takes, besides those that all take.
_OWN = {
    "count": ("every", "week_start"),
    "rolling": ("days",),
    "change": ("every", "days", "week_start"),
    "stickiness": ("days",),
    "lifecycle": ("every", "week_start"),
    "retention": ("every", "week_start", "periods", "return_metric", "return_where"),
    "overlap": (),
    "funnel": ("every", "week_start", "steps"),
}
_REPORT = ("rolling", "lifecycle", "retention")
QUESTIONS = (*_OWN, "report")


def add_question_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--metric",
        action="append",
        metavar="NAME",
        help="needed if the store has several; may be repeated",
    )
    add_range_arguments(parser)
    parser.add_argument(
        "--by", action="append", metavar="DIMENSION", help="group by it; may be repeated"
    )
    parser.add_argument("--top", type=int, metavar="N", help="only the N largest groups, in order")
    parser.add_argument(
        "--where",
        action="append",
        type=_condition,
        metavar="DIMENSION=VALUE",
        help="may be repeated; several values of one dimension are alternatives",
    )
    some = parser.add_argument_group("for some questions")
    some.add_argument("--every", choices=EVERY, help="the length of a period")
    some.add_argument(
        "--week-start", type=str.lower, choices=WEEKDAYS, metavar="DAY", help="default: monday"
    )
    some.add_argument(
        "--days", type=_numbers, metavar="N,N", help="rolling, change, stickiness: window lengths"
    )
    some.add_argument(
        "--periods", type=int, metavar="N", help="retention: how far to follow a cohort; default 12"
    )
    some.add_argument(
        "--return-metric", metavar="NAME", help="retention: the metric that counts as a return"
    )
    some.add_argument(
        "--return-where",
        action="append",
        type=lambda text: None if text == "any" else _condition(text),
        metavar="DIMENSION=VALUE",
        help='retention: what a return must meet in place of --where, or "any"; may be repeated',
    )
    some.add_argument(
        "--step",
        dest="steps",
        action="append",
        nargs="+",
        metavar="PART",
        help="funnel: a metric, or DIMENSION=VALUE, or several of those; repeat it for each step",
    )


def keywords(args: argparse.Namespace) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return the keywords that all take, and the own keywords of each method that is called."""
    names = _REPORT if args.question == "report" else (args.question,)
    flags = dict.fromkeys(flag for own in _OWN.values() for flag in own)
    given = {flag: value for flag in flags if (value := getattr(args, flag)) is not None}
    for flag in given:
        if not any(flag in _OWN[name] for name in names):
            spelled = "step" if flag == "steps" else flag.replace("_", "-")
            raise ValueError(f"--{spelled} does not apply to {args.question}. Drop it.")
    if args.question == "funnel":
        if len(given.get("steps", ())) < 2:
            raise ValueError(
                "A funnel needs two steps or more, as in --step event=view --step event=purchase."
            )
        given["steps"] = list(map(_step, given["steps"]))
    if "return_where" in given:
        given["return_where"] = _where(filter(None, given["return_where"]))
    start, end = given_days(args)
    where = _where(args.where or ())
    common = {"start": start, "end": end, "by": args.by or (), "where": where, "top": args.top}
    return common, {name: {f: given[f] for f in _OWN[name] if f in given} for name in names}


def _where(conditions: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for dimension, value in conditions:
        where.setdefault(dimension.lower(), []).append(value)
    return where


def _step(parts: list[str]) -> Any:
    metrics = [part for part in parts if "=" not in part]
    if len(metrics) > 1:
        raise ValueError(
            f"A step has at most one metric, but got {' and '.join(metrics)}. "
            "Put --step before each step, and quote a value that has spaces."
        )
    where = _where(part.partition("=")[::2] for part in parts if "=" in part)
    return (metrics[0], where) if metrics else where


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
