"""The ways to count that a comparison runs: ours, and Spark's own sized for the same error."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.intervals import normal_quantile
from sparkdistinct.sketches.kinds.table import kind_of, spec_for
from sparkdistinct.spark import columns, exact, whole_frame
from sparkdistinct.spark.engines.choice import Engine

OUR_EXACT = exact.METHOD
METHODS = ("cvm", "kmv", "mom", "cpc", "fresh", OUR_EXACT)
EXACT = "count_distinct"
DEFAULT_APPROX = "approx_count_distinct (default)"

_DEFAULT_RSD = 0.05
# approx_count_distinct gives every ten registers a column of its own, and past this many bits of
# index the plan alone takes minutes.
_MOST_APPROX_BITS = 16
_HLL_TYPES = ("int", "bigint", "string", "binary")


@dataclass(frozen=True)
class Contender:
    name: str
    builtin: bool
    setting: str
    # The group columns, then `estimate` and any bounds. Ours give an Estimate for no groups.
    count: Callable[[], DataFrame | Estimate]
    # The group columns, then `bytes`; or a size that is the same for every group; or None.
    size: Callable[[], DataFrame | int | None]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Question:
    """What is counted, under names that need no quoting."""

    df: DataFrame
    keys: list[str]
    groups: list[str]

    def ask(self, aggregate: Column, name: str) -> DataFrame:
        return self.df.groupBy(*self.groups).agg(aggregate.alias(name))


def ours(question: Question, method: str, engine: Engine, accuracy: Mapping[str, Any]) -> Contender:
    if method == OUR_EXACT:
        return _our_exact_count(question, engine)
    fresh = method == "fresh"
    kind: Any = "cvm" if fresh else method
    spec = spec_for(kind, accuracy, fresh=fresh)
    df, keys, groups = question.df, question.keys, question.groups

    def count() -> DataFrame | Estimate:
        how: Any = {"coins": "fresh"} if fresh else {"engine": engine}
        found: DataFrame | Estimate = whole_frame.count_distinct(
            df, keys, by=groups or None, method=kind, **how, **accuracy
        )
        return found

    def size() -> DataFrame | int | None:
        if fresh:
            return None
        if not groups:
            return len(
                whole_frame.sketch(df, keys, method=kind, engine=engine, **accuracy).to_bytes()
            )
        sketch = getattr(columns, f"{kind}_sketch")(*keys, engine=engine, **accuracy)
        return question.ask(F.length(sketch), "bytes")

    setting = kind_of(spec).size_text(spec)
    return Contender("cvm (fresh coins)" if fresh else method, False, setting, count, size)


def _our_exact_count(question: Question, engine: Engine) -> Contender:
    keys, groups = ([F.col(name) for name in names] for names in (question.keys, question.groups))
    count = partial(exact.count, question.df, keys, groups, engine)
    return Contender(OUR_EXACT, False, "exact", count, lambda: None)


def exact_count(question: Question) -> Contender:
    count = partial(question.ask, F.count_distinct(*question.keys), "estimate")
    return Contender(EXACT, True, "exact", count, lambda: None)


def builtins(
    question: Question, epsilon: float, delta: float, notes: list[str]
) -> Iterator[Contender]:
    """Yield Spark's sketches, each at its least size that meets the accuracy. Adds to `notes`."""
    rsd = min(epsilon / normal_quantile(delta), 0.39)  # Spark refuses a looser one
    yield _approx(question, DEFAULT_APPROX, _DEFAULT_RSD)
    if _approx_bits(rsd) <= _MOST_APPROX_BITS:
        yield _approx(question, "approx_count_distinct", rsd)
    else:
        notes.append(
            f"approx_count_distinct was left out at equal error: rsd={rsd:.2g} would give it "
            f"{_approx_bytes(rsd) // 8:,} buffer columns."
        )
    for family, spread, most_bits, types in (
        ("hll", 1.04, 21, _HLL_TYPES),
        ("theta", 1.0, 26, (*_HLL_TYPES, "float", "double")),
    ):
        name = f"{family}_sketch_agg"
        bits = max(math.ceil(2 * math.log2(spread / rsd)), 4)
        if not question.df.sparkSession.catalog.functionExists(name):
            notes.append(f"{name} was left out: this Spark does not have it.")
        elif bits > most_bits:
            notes.append(f"{name} was left out: it has no size as accurate as this.")
        else:
            yield _data_sketch(question, family, types, bits)


def _approx(question: Question, name: str, rsd: float) -> Contender:
    keys = question.keys
    key = F.col(keys[0]) if len(keys) == 1 else _of_complete_keys(question, F.struct)
    count = partial(question.ask, F.approx_count_distinct(key, rsd), "estimate")
    return Contender(name, True, f"rsd={rsd:.3g}", count, partial(_approx_bytes, rsd))


def _approx_bits(rsd: float) -> int:
    return math.ceil(2 * math.log2(1.106 / rsd))


def _approx_bytes(rsd: float) -> int:
    """Return the size of Spark's aggregation buffer: ten six-bit registers to a long."""
    return 8 * ((1 << _approx_bits(rsd)) // 10 + 1)


def _data_sketch(question: Question, family: str, types: Sequence[str], bits: int) -> Contender:
    name, key, notes = f"{family}_sketch_agg", _as_it_is(question, types), []
    if key is None:
        key = _of_complete_keys(question, F.xxhash64)
        notes.append(f"{name} does not take this type of key, so it counts its xxhash64.")
    sketch = F.call_function(name, key, F.lit(bits))
    count = partial(question.ask, F.call_function(f"{family}_sketch_estimate", sketch), "estimate")
    size = partial(question.ask, F.length(sketch), "bytes")
    return Contender(name, True, f"lgK={bits}", count, size, notes)


def _as_it_is(question: Question, types: Sequence[str]) -> Column | None:
    (name, kind), *more = question.df.select(*question.keys).dtypes
    if more:
        return None
    if kind in ("tinyint", "smallint"):
        return F.col(name).cast("int")
    return F.col(name) if kind.partition(" ")[0] in types else None


def _of_complete_keys(question: Question, combine: Callable[..., Column]) -> Column:
    """Combine the key's columns. A row with a null in any is skipped, as in count_distinct."""
    is_complete = reduce(lambda a, b: a & b, [F.col(key).isNotNull() for key in question.keys])
    return F.when(is_complete, combine(*question.keys))
