"""The generated logs that the speed benchmark reads."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F


@dataclass(frozen=True)
class Logs:
    name: str
    rows: int
    files: int
    columns: Callable[[], dict[str, Column]]

    def stored(self, spark: SparkSession, folder: Path, scale: float) -> list[str]:
        """Write the logs unless they are there already, and return their files."""
        rows = round(self.rows * scale)
        path = folder / f"{self.name}-{rows}"
        if not (path / "_SUCCESS").exists():
            columns = [column.alias(name) for name, column in self.columns().items()]
            generated = spark.range(rows, numPartitions=self.files).select(*columns)
            generated.write.mode("overwrite").parquet(str(path))
        return sorted(map(str, path.glob("*.parquet")))


def _draw(stream: str, pool: int) -> Column:
    return F.pmod(F.xxhash64(F.lit(stream), "id"), F.lit(pool))


def _uuid(number: Column) -> Column:
    digits = F.md5(number.cast("string"))
    pieces = ((1, 8), (9, 4), (13, 4), (17, 4), (21, 12))
    return F.concat_ws("-", *(F.substring(digits, at, length) for at, length in pieces))


def _events() -> dict[str, Column]:
    uniform = _draw("zipf", 1 << 30) / (1 << 30)
    return {
        "visitor": _draw("user", 5_000_000),
        "amount": _draw("amount", 1000),
        "country": F.concat(F.lit("country "), _draw("hundred", 100).cast("string")),
        "page": F.floor(F.pow(F.lit(30_001), uniform)),  # page i has a share of about 1 / i
    }


def _orders() -> dict[str, Column]:
    events = _events()
    return {
        **{name: events[name] for name in ("visitor", "amount", "country")},
        "token": F.md5(events["visitor"].cast("string")),
        "session": _draw("tiny", 1_000_000),
        "item": _draw("item", 50_000),
        "status": _draw("status", 10),
    }


def _sessions() -> dict[str, Column]:
    return {"visitor": _draw("user", 10_000_000), "session": _draw("tiny", 1_000_000)}


def _keys() -> dict[str, Column]:
    return {"visitor": _draw("user", 10_000_000), "uuid": _uuid(_draw("user", 10_000_000))}


def _visits() -> dict[str, Column]:
    return {
        "visitor": _draw("user", 100_000_000),
        "region": _draw("region", 25),
        "shop": _draw("shop", 1500),
    }


def generated(spark: SparkSession, tasks: int, groups: int, scale: float) -> DataFrame:
    """Rows that are made on the fly. Each task has 20,000 of each group, all distinct."""
    ids = spark.range(round(tasks * groups * 20_000 * scale), numPartitions=tasks)
    return ids.select(F.xxhash64("id").alias("visitor"), _draw("region", groups).alias("region"))


EVENTS = Logs("events", 24_000_000, 4, _events)
ORDERS = Logs("orders", 24_000_000, 4, _orders)
SESSIONS = Logs("sessions", 5_000_000, 2, _sessions)
KEYS = Logs("keys", 40_000_000, 8, _keys)
VISITS = Logs("visits", 128_000_000, 256, _visits)
