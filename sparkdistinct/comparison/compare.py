"""`sd.compare`, and the forms in which its result is read."""

from __future__ import annotations

import os
from collections.abc import Sequence

from pyspark.sql import DataFrame

from sparkdistinct.comparison import page
from sparkdistinct.comparison.contenders import METHODS, OUR_EXACT
from sparkdistinct.comparison.runner import measure
from sparkdistinct.comparison.scores import Scores
from sparkdistinct.config.counting import REPEATS
from sparkdistinct.render import tables
from sparkdistinct.render.output import write_text
from sparkdistinct.sketches.options import DELTA, EPSILON
from sparkdistinct.spark.engines.choice import Engine
from sparkdistinct.spark.whole_frame import Columns


def compare(
    df: DataFrame,
    *cols: Columns,
    by: Columns | None = None,
    exact: bool = True,
    methods: Sequence[str] | None = None,
    repeats: int = REPEATS,
    epsilon: float = EPSILON,
    delta: float = DELTA,
    seed: int = 0,
    engine: Engine = "auto",
) -> Comparison:
    """Count with our `methods`, with Spark's built-ins and exactly; compare error, time and size.

    Each method reads the data once to warm up, once to be sized and `repeats` times to be timed.
    The method `"fresh"` is CVM with fresh coins, and `"exact"` is `exact_distinct`. `exact=False`
    skips Spark's exact count, and ours unless `methods` names it. With neither there is no truth,
    and so no errors. `df` must give the same rows at every read.

    >>> import sparkdistinct as sd
    >>> found = sd.compare(spark.range(1000), "id", methods=["kmv"], repeats=1)
    >>> found.table[["method", "estimate", "error", "covered"]].head(1)
      method  estimate  error  covered
    0    kmv      1000    0.0     True
    """
    if methods is None:
        methods = [method for method in METHODS if exact or method != OUR_EXACT]
    accuracy = {"epsilon": epsilon, "delta": delta, "seed": seed}
    return Comparison(
        *measure(df, cols, by, methods, accuracy, exact=exact, repeats=repeats, engine=engine)
    )


class Comparison(Scores):
    """What `compare` found. Print it, show it in a notebook, or write it to a file.

    `table` is a pandas DataFrame with a row for each group and method, and `summary` one with a row
    for each method. `verdict` says in sentences who won, and `notes` what was run and left out.

    >>> import sparkdistinct as sd
    >>> found = sd.compare(spark.range(10), "id", methods=["kmv"], repeats=1)
    >>> set(found.table["estimate"].tolist())
    {10}
    """

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return `table` as CSV that is safe in a spreadsheet, and write it to `path` if given.

        >>> import sparkdistinct as sd
        >>> sd.compare(spark.range(10), "id", methods=["kmv"], repeats=1).to_csv().splitlines()[0]
        'method,estimate,lower,upper,truth,error,covered,seconds,bytes'
        """
        return _written(tables.to_csv(self.table), path)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return `table` as a JSON list of objects, and write it to `path` if given.

        >>> import json, sparkdistinct as sd
        >>> found = sd.compare(spark.range(10), "id", methods=["kmv"], repeats=1)
        >>> json.loads(found.to_json())[0]["truth"]
        10
        """
        return _written(tables.to_json(self.table), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return one page with plots that needs no network, and write it to `path` if given.

        >>> import sparkdistinct as sd
        >>> found = sd.compare(spark.range(10), "id", methods=["kmv"], repeats=1)
        >>> found.to_html("comparison.html").startswith("<!doctype html>")
        True
        """
        return _written(page.as_page(self), path)

    def __repr__(self) -> str:
        return page.as_text(self)

    def _repr_html_(self) -> str:
        return page.for_notebook(self)


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
