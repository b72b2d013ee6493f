"""The canonical hash in Spark's own functions, for columns whose types are known.

It runs in generated code and needs no jar. `values/hashing.py` gives the same numbers.
"""

from dataclasses import dataclass
from functools import reduce

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.spark.runtime.collations import sort_key
from sparkdistinct.values.errors import UnsupportedTypeError
from sparkdistinct.values.limits import MAX_DEPTH

NEEDS_BATCH = "This needs a batch DataFrame. On a stream, use the Columns in agg."

# Types that xxhash64 takes as they are.
_AS_THEY_ARE = {
    "LongType": "integer",
    "BinaryType": "binary",
    "TimestampType": "timestamp",
    "TimestampNTZType": "timestamp_ntz",
    "TimeType": "time",
    "DayTimeIntervalType": "duration",
}


@dataclass(frozen=True)
class Keyed:
    """The rows in which no key column is null, with expressions for what a sketch needs."""

    rows: DataFrame
    present: Column  # the condition that chose them
    hash: Column
    key: list[Column]  # the key columns, named c0, c1 and so on
    family: str


def keyed(df: DataFrame, columns: list[Column], seed: int) -> Keyed:
    """Resolve the columns, so that a missing one or a bad type is refused before any job."""
    if df.isStreaming:
        raise ValueError(NEEDS_BATCH)
    types = types_of(df, columns)
    hasher = Hasher(df.sparkSession, seed)
    hashes, families = zip(*map(hasher.of, columns, types), strict=True)
    present = reduce(lambda a, b: a & b, [column.isNotNull() for column in columns])
    key = [column.alias(f"c{i}") for i, column in enumerate(columns)]
    if len(columns) == 1:
        return Keyed(df.where(present), present, hashes[0], key, families[0])
    return Keyed(
        df.where(present), present, hasher.chain(*hashes), key, f"struct<{','.join(families)}>"
    )


def types_of(df: DataFrame, columns: list[Column]) -> list[T.DataType]:
    types = [field.dataType for field in df.select(*columns).schema]
    if len(types) != len(columns):
        raise ValueError("A star stands for several columns. Name them, as in *df.columns.")
    return types


def long(number: int) -> Column:
    return F.lit(number).cast("long")


class Hasher:
    def __init__(self, session: SparkSession, seed: int) -> None:
        self._session = session
        self._seed = long(seed)

    def chain(self, *hashes: Column) -> Column:
        return F.xxhash64(self._seed, long(len(hashes)), *hashes)

    def of(self, value: Column, kind: T.DataType, depth: int = 1) -> tuple[Column, str]:
        """Return the hash and the type family. xxhash64 skips null, which so hashes as the seed."""
        if isinstance(kind, T.UserDefinedType):
            return self.of(F.unwrap_udt(value), kind.sqlType(), depth)
        if kind.simpleString() == "interval":
            hashed, family = (
                self.chain(*(F.xxhash64(self._seed, n) for n in _interval(value))),
                "interval",
            )
        elif not isinstance(kind, T.StructType | T.ArrayType | T.MapType):
            plain, family = self._scalar(value, kind)
            return F.xxhash64(self._seed, plain), family
        elif depth > MAX_DEPTH:
            raise UnsupportedTypeError(
                f"Cannot count a type nested more than {MAX_DEPTH} deep. Count its fields instead."
            )
        else:
            hashed, family = self._container(value, kind, depth + 1)
        return F.when(value.isNull(), F.xxhash64(self._seed)).otherwise(hashed), family

    def _container(self, value: Column, kind: T.DataType, depth: int) -> tuple[Column, str]:
        if isinstance(kind, T.StructType):
            # Fields are taken by position: their names may repeat, or differ only in case.
            numbered = [T.StructField(f"f{i}", f.dataType) for i, f in enumerate(kind.fields)]
            names = {name.lower() for name in kind.names}
            if len(names) < len(numbered):
                kind = T.StructType(numbered)
                value = value.cast(kind)
            fields = [self.of(value[f.name], f.dataType, depth) for f in kind.fields]
            family = f"struct<{','.join(family for _, family in fields)}>"
            return self.chain(*(hashed for hashed, _ in fields)), family

        families: list[str] = []

        def part(item: Column, item_kind: T.DataType) -> Column:
            hashed, family = self.of(item, item_kind, depth)
            families.append(family)
            return hashed

        if isinstance(kind, T.ArrayType):
            name, item_type = "array", kind.elementType
            items = F.transform(value, lambda x, i: F.xxhash64(i.cast("long"), part(x, item_type)))
        else:
            assert isinstance(kind, T.MapType)
            name, key_type, item_type = "map", kind.keyType, kind.valueType
            items = F.transform(
                F.map_entries(value),
                lambda e: F.xxhash64(part(e["key"], key_type), part(e["value"], item_type)),
            )
        folded = F.aggregate(items, long(0), lambda a, b: a.bitwiseXOR(b))
        hashed = F.xxhash64(self._seed, F.size(value).cast("long"), folded)
        return hashed, f"{name}<{','.join(families)}>"

    def _scalar(self, value: Column, kind: T.DataType) -> tuple[Column, str]:
        if type(kind).__name__ in _AS_THEY_ARE:
            return value, _AS_THEY_ARE[type(kind).__name__]
        if isinstance(kind, T.IntegralType):
            return value.cast("long"), "integer"
        if isinstance(kind, T.BooleanType):
            return value.cast("long"), "boolean"
        if isinstance(kind, T.NullType):
            return value.cast("long"), "void"
        if isinstance(kind, T.FloatType | T.DoubleType):
            return value.cast("double"), "float"  # xxhash64 makes one of the zeros, one of the NaNs
        if isinstance(kind, T.DateType):
            return F.unix_date(value).cast("long"), "date"
        if isinstance(kind, T.YearMonthIntervalType):
            return value.cast("interval month").cast("long"), "months"
        if isinstance(kind, T.DecimalType):
            return _decimal_text(value, kind.scale), "decimal"
        if not isinstance(kind, T.StringType | T.CharType | T.VarcharType):
            raise UnsupportedTypeError(
                f"Cannot count values of type {kind.simpleString()}. Cast them to string first."
            )
        collation = getattr(kind, "collation", None) or "UTF8_BINARY"
        if collation == "UTF8_BINARY":
            return value, "string"
        key = sort_key(self._session, value)
        if key is None:
            raise UnsupportedTypeError(
                f"Over Spark Connect, strings collated as {collation} need the JVM engine. "
                "Use it, or collate them as UTF8_BINARY."
            )
        return key, f"string collate {collation}"


def _decimal_text(value: Column, scale: int) -> Column:
    """Spell a decimal as `canonical` does, whether or not the cast writes an exponent."""
    unscaled = F.regexp_replace(value.cast("string"), r"\.|E.*", "")
    digits = F.regexp_replace(unscaled, r"^(-?)0*(.*?)0*$", "$1$2")
    exponent = F.length(F.regexp_extract(unscaled, "(0*)$", 1)) - scale
    return F.when(digits == "", "0e0").otherwise(
        F.concat(digits, F.lit("e"), exponent.cast("string"))
    )


def _interval(value: Column) -> list[Column]:
    def field(name: str, times: int) -> Column:
        return (F.date_part(F.lit(name), value) * long(times)).cast("long")

    micros = field("hour", 3600 * 10**6) + field("minute", 60 * 10**6) + field("second", 10**6)
    return [field("year", 12) + field("month", 1), field("day", 1), micros]
