"""Runs every way to count on the user's data, and gathers answers, sizes and times."""

from __future__ import annotations

import math
import numbers
import random
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timezone
from importlib.util import find_spec
from typing import Any

import pandas as pd
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.comparison import contenders
from sparkdistinct.comparison.contenders import METHODS, OUR_EXACT, Contender, Question
from sparkdistinct.config.counting import REPEATS
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.kinds.table import KINDS, spec_for
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.spark.call import to_columns
from sparkdistinct.spark.engines.choice import Engine, check_engine, uses_jvm
from sparkdistinct.spark.hashing import keyed, types_of
from sparkdistinct.spark.names import check_columns
from sparkdistinct.spark.whole_frame import Columns

MAX_GROUPS = 20_000  # whose answers come to the driver, about
_REPLACEMENTS = {
    "spark.sparkdistinct.replaceCountDistinct": "count_distinct",
    "spark.sparkdistinct.replaceApproxCountDistinct": "approx_count_distinct",
}


@dataclass(frozen=True)
class Measured:
    name: str
    builtin: bool
    setting: str
    answers: pd.DataFrame  # estimate, lower, upper and bytes, by group id
    seconds: Sequence[float]


def measure(
    df: DataFrame,
    cols: tuple[Columns, ...],
    by: Columns | None,
    methods: Sequence[str],
    accuracy: dict[str, Any],
    *,
    exact: bool,
    repeats: int,
    engine: Engine,
) -> tuple[list[Measured], list[str], pd.DataFrame, list[str]]:
    """Return each contender's results, the keys' names, the groups' values and notes on the run."""
    epsilon, delta, seed = accuracy["epsilon"], accuracy["delta"], accuracy["seed"]
    methods = list(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    check_settings(methods=methods, repeats=repeats, engine=engine, **accuracy)
    if not hasattr(df, "sparkSession") or df.isStreaming:
        raise ValueError(
            "A comparison reads its data many times, so it needs a batch Spark DataFrame. "
            "Make one with spark.read or spark.createDataFrame."
        )
    keys = to_columns(cols)
    groups = [] if by is None or (isinstance(by, list | tuple) and not by) else to_columns((by,))
    question = _question(df, keys, groups)
    engine = "jvm" if uses_jvm(df.sparkSession, engine) else "pandas"

    notes: list[str] = []
    for name, refusal in _refusals(methods, accuracy).items():
        methods.remove(name)
        notes.append(f"{name} was left out: {refusal}")
    for name, kind in KINDS.items():
        if kind.package and name in methods and len(methods) > 1 and not find_spec(kind.package):
            methods.remove(name)
            notes.append(f"{name} was left out: the {kind.package} package is missing.")
    for setting, builtin in _REPLACEMENTS.items():
        if str(df.sparkSession.conf.get(setting, "false")).strip().lower() == "true":
            notes.append(f"{setting} is on, so {builtin} may be running on sparkdistinct too.")
    field = [contenders.ours(question, method, engine, accuracy) for method in methods]
    theirs = list(contenders.builtins(question, epsilon, delta, notes))
    field += _accepted([*theirs, contenders.exact_count(question)] if exact else theirs, notes)
    one_in, labels = _groups(question, notes)
    # Gathering the answers is also the warm-up.
    answers = [_answers(each, question, one_in, labels.index) for each in field]
    seconds: list[list[float]] = [[] for _ in field]
    for place in running_order(len(field), repeats, seed):
        seconds[place].append(_time(field[place], question))

    names = [df.select(*columns).columns if columns else [] for columns in (keys, groups)]
    return (
        [
            Measured(each.name, each.builtin, each.setting, found, times)
            for each, found, times in zip(field, answers, seconds, strict=True)
        ],
        names[0],
        labels.set_axis(names[1], axis=1),
        [
            f"Spark {df.sparkSession.version}, engine={engine}, epsilon={epsilon}, delta={delta}, "
            f"seed={seed}, repeats={repeats}.",
            *notes,
        ],
    )


def check_settings(
    *,
    methods: Sequence[str] = METHODS,
    repeats: int = REPEATS,
    engine: str = "auto",
    **accuracy: Any,
) -> None:
    """Refuse bad keywords of `compare`. It needs no Spark."""
    if not methods:
        raise ValueError(f"methods is empty. Choose from {', '.join(METHODS)}.")
    for name, value in accuracy.items():
        if value is None:
            raise ValueError(
                f"{name} must be a number, but got None. Leave it out for the default."
            )
    for method in methods:
        check_choice("Each of methods", method, METHODS)
    if (refusals := _refusals(methods, accuracy)).keys() == set(methods):
        raise refusals[methods[0]]
    if isinstance(repeats, bool) or not isinstance(repeats, numbers.Integral) or repeats < 1:
        raise ValueError(f"repeats must be a whole number, 1 or more, but got {repeats!r}.")
    check_engine(engine)


def _refusals(methods: Sequence[str], accuracy: dict[str, Any]) -> dict[str, ValueError]:
    """Say why each method cannot have this accuracy. Some allow larger sketches than others."""
    refusals = {}
    for method in methods:
        try:
            spec_for("cvm" if method in ("fresh", OUR_EXACT) else method, accuracy)
        except ValueError as error:
            refusals[method] = error
    return refusals


def running_order(count: int, repeats: int, seed: int) -> Iterator[int]:
    """Yield each of `count` places once a round: shuffled, then the same backwards, and so on."""
    order, coins = list(range(count)), random.Random(int(seed))
    for number in range(repeats):
        order = order[::-1] if number % 2 else coins.sample(order, count)
        yield from order


def _question(df: DataFrame, keys: list[Column], groups: list[Column]) -> Question:
    check_columns(df, [*keys, *groups])
    keyed(df, keys, 0)  # refuses a missing column or a bad type before any job
    types_of(df, groups)
    key_names = [f"key{place}" for place in range(len(keys))]
    group_names = [f"group{place}" for place in range(len(groups))]
    return Question(
        df.select(*keys, *groups).toDF(*key_names, *group_names), key_names, group_names
    )


def _accepted(field: list[Contender], notes: list[str]) -> Iterator[Contender]:
    for each in field:
        try:
            planned = each.count()
            assert not isinstance(planned, Estimate)
            _ = planned.schema  # Spark Connect analyses a query only when asked
        except AnalysisException as error:
            reason = str(error).partition("]")[0].lstrip("[")
            notes.append(f"{each.name} was left out: Spark refuses this type of key ({reason}).")
        else:
            notes += each.notes
            yield each


def _groups(question: Question, notes: list[str]) -> tuple[int, pd.DataFrame]:
    """Return how thinly the groups are sampled, and the sampled groups' values, by their ids."""
    if not question.groups:
        return 1, pd.DataFrame(index=[0])
    groups = question.df.select(*question.groups).distinct()
    count = groups.count()
    one_in = max(math.ceil(count / MAX_GROUPS), 1)
    labels = _gather(groups, question, one_in, question.groups)
    for name, kind in groups.dtypes:
        if kind == "timestamp":  # PySpark gives the machine's local time, with no zone
            instants = [moment and moment.astimezone(timezone.utc) for moment in labels[name]]
            labels[name] = pd.Series(instants, labels.index, dtype=object)
    if one_in > 1:
        notes.append(
            f"Times are for all {count:,} groups. Errors and sizes are for a random "
            f"{len(labels):,} of them."
        )
    return one_in, labels


def _gather(rows: DataFrame, question: Question, one_in: int, wanted: list[str]) -> pd.DataFrame:
    """Collect rows under a hash of their group, which matches null, NaN and collated text too."""
    group_id = F.lit(0)
    if question.groups:
        group_id = keyed(rows, [F.struct(*question.groups)], 0).hash
    found = rows.where(group_id % one_in == 0).select(group_id.alias("id"), *wanted).collect()
    return pd.DataFrame(found, columns=["id", *wanted], dtype=object).set_index("id")


def _answers(each: Contender, question: Question, one_in: int, ids: pd.Index[Any]) -> pd.DataFrame:
    """Return estimate, lower, upper and bytes for each group."""

    def gather(rows: DataFrame, wanted: list[str]) -> pd.DataFrame:
        found = _gather(rows, question, one_in, [name for name in wanted if name in rows.columns])
        if len(found) != len(ids) or not found.index.isin(ids).all():
            raise ValueError(
                "The groups changed from one read of the data to the next, so the counts cannot "
                "be compared. Cache the DataFrame, or write it out and read that."
            )
        return found

    counted, size, names = each.count(), each.size(), ["estimate", "lower", "upper"]
    if isinstance(counted, Estimate):
        found = pd.DataFrame([[counted.value, counted.lower, counted.upper]], columns=names)
    else:
        found = gather(counted, names).reindex(index=ids, columns=names)
    if size is None or isinstance(size, int):
        return found.assign(bytes=size).astype("Int64")
    return found.assign(bytes=gather(size, ["bytes"])["bytes"]).astype("Int64")


def _time(each: Contender, question: Question) -> float:
    # The query is built anew, because Spark would reuse the shuffle files of an old one.
    start = time.perf_counter()
    counted = each.count()
    if not isinstance(counted, Estimate):
        if question.groups:
            counted.write.format("noop").mode("overwrite").save()
        else:
            counted.collect()
    return time.perf_counter() - start
