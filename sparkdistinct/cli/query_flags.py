"""The questions of `sparkdistinct query`, their flags, and the keywords that those become."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from sparkdistinct.cli.run import add_range_arguments, given_days
from sparkdistinct.config.questions import EVERY, WEEKDAYS
from sparkdistinct.values.labels import parse_label

EXPLAINED = """\
Answer a question from a sketch store alone. It needs neither Spark nor Java.

"Users" stands for whatever the metric counts. Each row has an estimate, its
lower and upper bounds, and the number of periods that the store lacks for it.

questions, each with an example:

count: How many users were there, in all or in --every period?
  sparkdistinct query STORE --every month --by country --top 5
  sparkdistinct query STORE --from '28 days ago' --where 'country!=US'

rolling: How many in the last 1, 7 and 30 --days, on each day?
  sparkdistinct query STORE rolling --days 7,28

change: Did the count really rise or fall? Compares each week (or --every
period, or window of --days) with the one before it.
  sparkdistinct query STORE change --every week --where device=tv

stickiness: What share of the last 30 --days' users came on each day?
  sparkdistinct query STORE stickiness --days 7

days_active: How many came on 1, 2, ... of the last 28 --days?
  sparkdistinct query STORE days_active --to yesterday

lifecycle: How many are new, returning and lapsed on each day?
  sparkdistinct query STORE lifecycle --every week

retention: Of those who were new in a week, how many came back 1, 2, ... weeks
later?
  sparkdistinct query STORE retention --by device --periods 8

overlap: How many are in both of each two values of one --by dimension?
  sparkdistinct query STORE overlap --by device

funnel: How many are in each --step and in all the steps before it? With
--within, in order and within that time of the first.
  sparkdistinct query STORE funnel --step event=view --step event=buy --within 1h

frequency: How many had at least 1, 2, ... events?
  sparkdistinct query STORE frequency --up-to 5

experiment: In each arm of --by, what share of the users in --of are in
--metric, and does it really differ from the --control arm? Give --split if the
arms are not meant to be equal.
  sparkdistinct query STORE experiment --metric buyers --of viewers --by arm --control a

events: When did each sampled user act? For questions of your own.
  sparkdistinct query STORE events --date yesterday --output events.csv

report: An HTML page to send on: daily, weekly and monthly users with their
changes, rolling, lifecycle, days active and retention.
  sparkdistinct query STORE report --by country --output report.html"""

_GROUPED = ("start", "by", "top")
_PERIODS = (*_GROUPED, "every", "week_start")
_RETENTION = (*_PERIODS, "periods", "return_metric", "return_where", "same_group")
# The keywords that each question takes, besides `metric`, `end` and `where`.
_KEYWORDS = {
    "count": _PERIODS,
    "rolling": (*_GROUPED, "days"),
    "change": (*_PERIODS, "days", "lag"),
    "stickiness": (*_GROUPED, "days"),
    "days_active": ("by", "top", "days"),
    "lifecycle": _PERIODS,
    "retention": _RETENTION,
    "overlap": _GROUPED,
    "funnel": (*_PERIODS, "steps", "within", "same_group"),
    "frequency": (*_PERIODS, "up_to"),
    "experiment": ("start", "by", "of", "control", "within", "split"),
    "events": ("start",),
    "report": (*_RETENTION, "days"),
}
QUESTIONS = tuple(_KEYWORDS)


def add_question_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--metric",
        action="append",
        metavar="NAME",
        help="the metric to ask, if the store has several; may be repeated",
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
        help="only the rows with this value, or with DIMENSION!=VALUE all others; may be repeated, "
        "and several values of one dimension are alternatives. null is the missing value, and "
        '"null" in double quotes is that text',
    )
    some = parser.add_argument_group("for some questions")
    some.add_argument("--every", choices=EVERY, help="the length of a period")
    some.add_argument(
        "--week-start",
        type=str.lower,
        choices=WEEKDAYS,
        metavar="DAY",
        help="the first day of a week; default: monday",
    )
    some.add_argument("--days", type=_numbers, metavar="N,N", help="the lengths of windows")
    some.add_argument(
        "--lag", type=int, metavar="N", help="change: the days between the two windows of --days"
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
    some.add_argument(
        "--within",
        metavar="TIME",
        help="funnel, experiment: the time from the first step or exposure, such as 90m or 7d",
    )
    some.add_argument("--up-to", type=int, metavar="N", help="frequency: its last row; default 10")
    some.add_argument("--of", metavar="NAME", help="experiment: the metric of all who took part")
    some.add_argument("--control", metavar="VALUE", help="experiment: the arm to compare with")
    some.add_argument(
        "--split",
        action="extend",
        type=_shares,
        metavar="ARM=SHARE,...",
        help="experiment: each arm's planned share of the users, as in a=90,b=10; default: equal",
    )
    some.add_argument(
        "--same-group",
        action="store_true",
        default=None,
        help="funnel, retention: follow users only within the --by group in which they entered",
    )


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of the `Store` method that the flags ask for, but for the metric."""
    question, taken = args.question, _KEYWORDS[args.question]
    flags = dict.fromkeys(flag for own in _KEYWORDS.values() for flag in own)
    given = {flag: value for flag in flags if (value := getattr(args, flag)) is not None}
    for flag in given.keys() - taken:
        spelled = {"steps": "step", "start": "from"}.get(flag, flag.replace("_", "-"))
        raise ValueError(f"--{spelled} does not apply to {question}. Drop it.")
    if question == "funnel":
        if len(given.get("steps", ())) < 2:
            raise ValueError(
                "A funnel needs two steps or more, as in --step event=view --step event=purchase."
            )
        given["steps"] = list(map(_step, given["steps"]))
    if question == "experiment" and not (args.metric and {"of", "by", "control"} <= given.keys()):
        raise ValueError(
            "An experiment needs all of --metric buyers --of viewers --by arm --control a."
        )
    if "split" in given:
        given["split"] = dict(given["split"])
        if len(given["split"]) < len(args.split):
            raise ValueError("--split names an arm twice. Give each arm one share.")
    if question == "overlap":
        given.setdefault("by", ())
    if question == "days_active" and len(given.get("days", ())) == 1:
        (given["days"],) = given["days"]
    if "return_where" in given:
        given["return_where"] = _where(filter(None, given["return_where"]))
    start, end = given_days(args)
    bounds = {"start": start, "end": end} if "start" in taken else {"end": end}
    return given | bounds | {"where": _where(args.where or ())}


def _where(conditions: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """Each condition is cut at its `=`, so the dimension of a `!=` ends in `!`."""
    values: dict[str, list[str | None]] = {}
    for dimension, value in conditions:
        values.setdefault(dimension.lower().strip(), []).append(parse_label(value))
    where: dict[str, Any] = {}
    for key, own in values.items():
        dimension = key.removesuffix("!").strip()
        if dimension in where:
            raise ValueError(
                f"{dimension} has both = and !=. List the values to keep, or those to leave out."
            )
        where[dimension] = {"not": own} if key.endswith("!") else own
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
        raise argparse.ArgumentTypeError(
            f"expected DIMENSION=VALUE or DIMENSION!=VALUE, but got {text!r}"
        )
    return dimension, value


def _shares(text: str) -> list[tuple[str | None, float]]:
    pair = r"(.*?)=([0-9]*\.?[0-9]+)(?:, ?|$)"
    if not text or re.sub(pair, "", text):
        raise argparse.ArgumentTypeError(f"expected shares like a=90,b=10, but got {text!r}")
    return [(parse_label(arm), float(share)) for arm, share in re.findall(pair, text)]


def _numbers(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected numbers like 1,7,30, but got {text!r}"
        ) from None
