"""Hashes keys in a Python worker, for a kind whose hash Spark's own functions cannot compute."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa
from pyspark.sql import Column, DataFrame

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.hashing import Hasher, types_of
from sparkdistinct.spark.runtime.collations import sort_key
from sparkdistinct.spark.runtime.shipping import packed
from sparkdistinct.values.canonical import fields_of, key_of
from sparkdistinct.values.errors import UnsupportedTypeError
from sparkdistinct.values.hashing import Hashed


def python_hashing(
    df: DataFrame, columns: list[Column], spec: Spec
) -> tuple[Column, Callable[[pa.StructArray], Hashed]]:
    """Return the column `key` to send, and the function that hashes a batch of it."""
    kind, hasher = kind_of(spec), Hasher(df.sparkSession, 0)
    sent, collated = [], {}
    for place, (column, datatype) in enumerate(zip(columns, types_of(df, columns), strict=True)):
        _, family = hasher.of(column, datatype)
        if "collate" in family:
            # Python cannot compare collated strings, so their sort keys go in their place.
            key = None if "<" in family else sort_key(df.sparkSession, column)
            if key is None:
                raise UnsupportedTypeError(
                    f'A {kind.title} sketch of {family} needs engine="jvm". Use it, or use KMV.'
                )
            column, collated[place] = key, family
        sent.append(column.alias(f"c{place}"))

    def hash_keys(rows: pa.StructArray) -> Hashed:
        fields = fields_of(rows)
        for place, family in collated.items():
            fields[place] = replace(fields[place], family=family)
        return kind_of(spec).hashing.hash_keys(key_of(fields), spec.seed)

    return packed(sent), hash_keys
