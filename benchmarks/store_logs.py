"""The small logs and stores that several of the store's benchmarks share."""

import time
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable

import sparkdistinct as sd

FIRST_DAY = date(2020, 1, 1)
ROWS_A_DAY = 10_000  # few, so that whatever grows with the store is not hidden by the scan
GROUPS = 100_000


def config(home: Path, **source) -> dict:
    return {
        "store": home / "store",
        "source": {"time_column": "time", **(source or {"path": home / "logs"})},
        "dimensions": ["country"],
        "metrics": {"viewers": "viewer_id"},
    }


def noon(day: int) -> datetime:
    return datetime.combine(FIRST_DAY + timedelta(day), datetime.min.time(), timezone.utc).replace(
        hour=12
    )


def write_log(
    path: Path, day: int, rows: int = ROWS_A_DAY, countries: int = 8, seed: int = 0
) -> None:
    columns = {
        "time": pa.repeat(pa.scalar(noon(day), pa.timestamp("us", "UTC")), rows),
        "viewer_id": np.random.default_rng([day, seed]).integers(0, 10**6, rows),
        "country": np.arange(rows) % countries,
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


def stored(spark, home: Path, days: int, **shape) -> Path:
    """Write that many days of logs and store them, unless that has been done."""
    if not (home / "store" / "_delta_log").exists():
        for day in range(days):
            write_log(home / "logs" / f"{day:04}.parquet", day, **shape)
        sd.update_store(spark, config(home))
    return home


def size_of(files) -> int:
    return sum(file.stat().st_size for file in files if file.is_file())


def current_size(store: Path) -> int:
    return size_of(map(Path, DeltaTable(store).file_uris()))


def timed(action):
    began = time.perf_counter()
    result = action()
    return time.perf_counter() - began, result
