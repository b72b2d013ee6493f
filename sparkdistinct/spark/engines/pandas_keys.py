"""Hashes columns for the Pandas UDAFs, whose types are not known when the Column is made.

`typeof` is folded away by the optimiser, so only one branch of each `when` here ever runs. No key
crosses into pandas as itself: a nullable bigint would arrive as float64 and lose its low bits.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas import functions as udfs

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.hashing import long
from sparkdistinct.spark.runtime.collations import sort_key
from sparkdistinct.spark.runtime.column_text import is_star
from sparkdistinct.spark.runtime.sessions import HAS_ARROW_UDF, is_at_least
from sparkdistinct.values.canonical import Canonical, fields_of, key_of
from sparkdistinct.values.encoding import encode
from sparkdistinct.values.errors import UnsupportedTypeError

# What the `value` field holds: nothing, the value, or bytes that are equal when values are.
Values: TypeAlias = Literal["none", "values", "identities"]

_RESULT = "hash long, family string, value binary"
_COLLATED = "string collate "
_INTEGERS = ["tinyint", "smallint", "int", "bigint"]
_UNCOUNTABLE = re.compile(r"(?:^|[<:,])(variant|geometry|geography|timestamp_\w+\()(?![\w ]*:)")


def hashed(session: SparkSession, columns: list[Column], spec: Spec, values: Values) -> Column:
    """Return a struct of each row's hash, type family and value. A skipped key's hash is null."""
    if any(map(is_star, columns)):
        return _hashed_stars(columns, spec, values)
    types = F.array(*map(F.typeof, columns))
    sort_keys = F.struct(*(_sort_key(session, c).alias(f"k{i}") for i, c in enumerate(columns)))
    if HAS_ARROW_UDF:
        rows = F.struct(*(column.alias(f"c{i}") for i, column in enumerate(columns)))
        in_python = _arrow_udf(spec, values)(rows, sort_keys, types)
    else:
        rows = F.struct(*(_as_text(column).alias(f"c{i}") for i, column in enumerate(columns)))
        in_python = _text_udf(spec, values)(rows, sort_keys, types)
    if values != "none" or len(columns) > 1 or not kind_of(spec).hashing.in_spark:
        return in_python

    # The usual keys skip that trip to Python. Only a cast through string resolves for every type.
    def in_spark(key: Column, family: str) -> Column:
        hash_ = F.when(key.isNotNull(), F.xxhash64(long(spec.seed), key))
        nothing = F.lit(None).cast("binary")
        return F.struct(hash_.alias("hash"), F.lit(family).alias("family"), nothing.alias("value"))

    kind, text = F.typeof(columns[0]), columns[0].cast("string")
    return (
        F.when(kind.isin(_INTEGERS), in_spark(text.cast("long"), "integer"))
        .when(kind == "string", in_spark(text, "string"))
        .otherwise(in_python)
    )


def _hashed_stars(columns: list[Column], spec: Spec, values: Values) -> Column:
    """Only a struct can hold columns that are not known yet, so one type speaks for them all."""
    if not HAS_ARROW_UDF:
        raise _needs_types('Before Spark 4.1, the Pandas engine\'s Columns cannot count "*"')
    rows = F.struct(*(c if is_star(c) else c.alias(f"column {i}") for i, c in enumerate(columns)))
    no_keys = F.struct(F.lit(None).cast("binary").alias("k0"))
    return _arrow_udf(spec, values)(rows, no_keys, F.array(F.typeof(rows)))


def _sort_key(session: SparkSession, column: Column) -> Column:
    nothing = F.lit(None).cast("binary")
    if not is_at_least(session, 4):
        return nothing
    kind = F.typeof(column)
    collated = kind.startswith(_COLLATED)
    name = F.when(collated, F.substring(kind, len(_COLLATED) + 1, 99)).otherwise("UTF8_BINARY")
    key = sort_key(session, F.call_function("collate", column.cast("string"), name))
    return nothing if key is None else F.when(collated, key)


def _arrow_udf(spec: Spec, values: Values) -> Callable[..., Column]:
    def hash_keys(rows: pa.Array, sort_keys: pa.Array, types: pa.Array) -> pa.Array:
        fields = _hash_rows(rows, sort_keys, types[0].as_py(), spec, values)
        return pa.StructArray.from_arrays(fields, ["hash", "family", "value"])

    return udfs.arrow_udf(hash_keys, _RESULT)  # type: ignore[call-overload,no-any-return]


def _text_udf(spec: Spec, values: Values) -> Callable[..., Column]:
    """Before Spark 4.1 there is no Arrow UDF, so scalars cross as text that loses nothing."""

    def hash_keys(texts: pd.DataFrame, sort_keys: pd.DataFrame, types: pd.Series) -> pd.DataFrame:
        names = list(types.iloc[0])
        parsed = [_parse(texts[c], name) for c, name in zip(texts, names, strict=True)]
        keys = [pa.array(sort_keys[c], pa.binary()) for c in sort_keys]
        rows, keyed = (pa.StructArray.from_arrays(a, list(texts)) for a in (parsed, keys))
        fields = pa.table(_hash_rows(rows, keyed, names, spec, values), ["hash", "family", "value"])
        frame: pd.DataFrame = fields.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
        return frame

    return udfs.pandas_udf(hash_keys, _RESULT)  # type: ignore[call-overload,no-any-return]


def _as_text(column: Column) -> Column:
    # Local time repeats when the clocks go back, so an instant is written in UTC.
    in_utc = {"timeZone": "UTC", "timestampFormat": "yyyy-MM-dd HH:mm:ss.SSSSSS"}
    instant = F.get_json_object(F.to_json(F.struct(column.alias("t")), in_utc), "$.t")
    text = F.when(F.typeof(column) == "timestamp", instant).otherwise(column.cast("string"))
    return text.cast("binary")


def _parse(texts: pd.Series, name: str) -> pa.Array:
    raw = pa.array(texts, pa.binary())
    if name == "binary":
        return raw
    if name == "void":
        return pa.nulls(len(raw))
    text = raw.view(pa.string())
    if name == "string" or name.startswith(_COLLATED):
        return text
    if name.startswith("timestamp"):
        zone = "UTC" if name == "timestamp" else None
        return text.cast(pa.timestamp("us")).view(pa.timestamp("us", zone))
    if name.startswith("decimal"):
        return text.cast(pa.decimal128(*map(int, re.findall(r"\d+", name))))
    kinds = {"float": "float32", "double": "float64", "boolean": "bool", "date": "date32"}
    if name not in kinds and name not in _INTEGERS:
        raise _needs_types(f"Before Spark 4.1, the Pandas engine's Columns cannot count {name}")
    return text.cast(kinds.get(name, "int64"))


def _hash_rows(
    rows: pa.StructArray, sort_keys: pa.StructArray, types: list[str], spec: Spec, values: Values
) -> list[pa.Array]:
    for name in types:
        if _UNCOUNTABLE.search(name):
            raise UnsupportedTypeError(
                f"Cannot count values of type {name}. Cast them to string first."
            )
    columns = fields_of(rows)
    compared = list(map(_compared, columns, cycle(fields_of(sort_keys)), cycle(types)))
    key = key_of(compared)
    hashes, valid, family = kind_of(spec).hashing.hash_keys(key, spec.seed)
    kept = pa.nulls(len(rows), pa.binary())
    if values != "none":
        kept = encode(key_of(columns) if values == "values" else key, spec.seed).cast(pa.binary())
    return [pa.array(hashes.view(np.int64), mask=~valid), pa.repeat(family, len(rows)), kept]


def _compared(column: Canonical, keys: Canonical, name: str) -> Canonical:
    """Return the column as it is compared: a collated string by its sort key."""
    if not re.search(r"string collate (?!UTF8_BINARY\b)", name):
        return column
    if not name.startswith(_COLLATED) or (column.valid != keys.valid).any():
        raise _needs_types(f"The Pandas engine's Columns cannot follow the collation of {name}")
    return replace(keys, family=name)


def _needs_types(what: str) -> UnsupportedTypeError:
    return UnsupportedTypeError(
        f'{what}. Use engine="jvm", or sd.sketch or sd.count_distinct, which see the schema.'
    )
