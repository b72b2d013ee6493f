"""One type for a column that changed between files, with no two values made one."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.source import NANOSECONDS

Fold: TypeAlias = Callable[[str], str]  # from a name to what Spark compares it by

_DIGITS: dict[T.DataType, int] = {
    T.ByteType(): 3,
    T.ShortType(): 5,
    T.IntegerType(): 10,
    T.LongType(): 19,
}
_FLOATS = (T.FloatType(), T.DoubleType())
_TIMES = (T.TimestampType(), T.TimestampNTZType())
_WIDER = ((T.StringType(), T.BinaryType()), (T.DateType(), T.TimestampNTZType()))


def widen(a: T.DataType, b: T.DataType, fold: Fold) -> T.DataType:
    """Return the type that holds both. Where none does, `convert` fails on the values left out."""
    if a == b or isinstance(b, T.NullType):
        return a
    if isinstance(a, T.NullType):
        return b
    if isinstance(a, T.StructType) and isinstance(b, T.StructType):
        fields = {fold(field.name): field for field in a}
        for field in b:
            known = fields.get(fold(field.name), T.StructField(field.name, T.NullType()))
            fields[fold(field.name)] = _widen_field(known, field, fold)
        return T.StructType(list(fields.values()))
    if isinstance(a, T.ArrayType) and isinstance(b, T.ArrayType):
        return T.ArrayType(widen(a.elementType, b.elementType, fold))
    if isinstance(a, T.MapType) and isinstance(b, T.MapType):
        return T.MapType(widen(a.keyType, b.keyType, fold), widen(a.valueType, b.valueType, fold))
    if a in _DIGITS and b in _DIGITS:
        return max(a, b, key=_DIGITS.__getitem__)
    if (one := _digits(a)) and (other := _digits(b)):
        integer, scale = map(max, one, other)
        return T.DecimalType(integer + scale, scale) if integer + scale <= 38 else a
    if all(kind in _FLOATS or kind in _DIGITS for kind in (a, b)):
        return T.DoubleType()
    if {a, b} == {T.StringType(), T.BinaryType()}:
        return T.BinaryType()
    # A column of nothing but nulls is often written as an int or a double, and converts to any.
    return b if a in (T.IntegerType(), T.DoubleType()) or b == T.StringType() else a


def _widen_field(a: T.StructField, b: T.StructField, fold: Fold) -> T.StructField:
    """Nanoseconds stay a marked bigint, unless other files have timestamps there."""
    marked = [{NANOSECONDS: f.metadata[NANOSECONDS]} for f in (a, b) if NANOSECONDS in f.metadata]
    times = [field.dataType for field in (a, b) if field.dataType in _TIMES]
    kind = times[0] if marked and times else widen(a.dataType, b.dataType, fold)
    return T.StructField(a.name, kind, True, marked[0] if marked and kind == T.LongType() else None)


def convert_field(
    value: Column, have: T.StructField, want: T.StructField, fold: Fold, where: str
) -> Column:
    nanos = have.metadata.get(NANOSECONDS)
    if nanos == want.dataType.simpleString():
        warnings.warn(f"{where} is cut to microseconds, which other files have.", stacklevel=2)
        micros = F.floor(value.cast("decimal(19, 0)") / 1000).cast("long")
        if want.dataType == T.TimestampType():
            return F.timestamp_micros(micros)
        since = F.make_dt_interval(secs=micros.cast("decimal(18, 0)") / 10**6)
        return F.expr("timestamp_ntz'1970-01-01'") + since
    if (wanted := want.metadata.get(NANOSECONDS)) and wanted != (nanos or "timestamp"):
        refusal = _refusal(where, nanos or have.dataType.simpleString(), wanted)
        return F.when(value.isNotNull(), refusal.cast("long"))
    return convert(value, have.dataType, want.dataType, fold, where)


def convert(value: Column, have: T.DataType, want: T.DataType, fold: Fold, where: str) -> Column:
    """Return the value as the wider type. A misfit fails only the queries that use its column."""
    if have == want or (
        have.simpleString() == want.simpleString() and NANOSECONDS not in want.json()
    ):
        return value

    def inner(part: Column, part_have: T.DataType, part_want: T.DataType) -> Column:
        return convert(part, part_have, part_want, fold, where)

    if isinstance(have, T.StructType) and isinstance(want, T.StructType):
        own = {fold(field.name): field for field in have}
        fields = (
            (
                convert_field(value[old.name], old, new, fold, where)
                if (old := own.get(fold(new.name)))
                else F.lit(None).cast(new.dataType)
            ).alias(new.name, metadata=new.metadata)
            for new in want
        )
        return F.when(value.isNotNull(), F.struct(*fields))
    if isinstance(have, T.ArrayType) and isinstance(want, T.ArrayType):
        return F.transform(value, lambda item: inner(item, have.elementType, want.elementType))
    if isinstance(have, T.MapType) and isinstance(want, T.MapType):
        keyed = F.transform_keys(value, lambda key, _: inner(key, have.keyType, want.keyType))
        return F.transform_values(keyed, lambda _, v: inner(v, have.valueType, want.valueType))

    refusal = _refusal(where, have.simpleString(), want.simpleString()).cast(want)
    if have == T.LongType() and want == T.DoubleType():
        return F.when(~value.between(-(2**53), 2**53), refusal).otherwise(value.cast(want))
    return value.cast(want) if _fits(have, want) else F.when(value.isNotNull(), refusal)


def _refusal(where: str, have: str, want: str) -> Column:
    return F.raise_error(
        f"{where} holds {have} values that do not fit the {want} of other files. "
        "Count those files apart, or rewrite them with one type."
    )


def _fits(have: T.DataType, want: T.DataType) -> bool:
    if (small := _digits(have)) and (large := _digits(want)):
        return small[0] <= large[0] and small[1] <= large[1]
    if want == T.DoubleType() and (have in _FLOATS or have in _DIGITS):
        return True
    return have == T.NullType() or (have, want) in _WIDER


def _digits(kind: T.DataType) -> tuple[int, int] | None:
    """Return the digits before and after the point of an exact number."""
    if isinstance(kind, T.DecimalType):
        return kind.precision - kind.scale, kind.scale
    return (_DIGITS[kind], 0) if kind in _DIGITS else None
