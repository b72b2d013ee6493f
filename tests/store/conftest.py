import json
import re
import shlex
import warnings
from datetime import datetime, timezone

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.sketches.kinds.table import merge_all
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.storage import Storage


class Site:
    """A folder of logs, a config and a store."""

    def __init__(self, spark, folder, scheme=""):
        self.spark, self.folder = spark, folder
        self.logs, self.store, self.config = folder / "logs", folder / "store", folder / "job.toml"
        self.uri = f"{scheme}{self.store}"
        self.logs.mkdir(parents=True, exist_ok=True)
        self.configure()

    def configure(self, **changes):
        """Keys are spelled with __ for a dot."""
        keys = {
            "store": self.uri,
            "source__path": str(self.logs),
            "source__time_column": "time",
            "metrics__users": "user",
            **changes,
        }
        lines = (f"{k.replace('__', '.')} = {json.dumps(v)}\n" for k, v in keys.items() if v != ())
        self.config.write_text("".join(lines))

    def write(self, name, users_by_day, **columns):
        """Write a Parquet log with the users of each day of January 2026."""
        times = [
            datetime(2026, 1, day, 12, tzinfo=timezone.utc)
            for day, users in users_by_day.items()
            for _ in users
        ]
        users = [user for users in users_by_day.values() for user in users]
        self.write_table(name, {"time": times, "user": users, **columns})

    def write_table(self, name, columns):
        path = self.logs / f"{name}.parquet"
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path)

    def update(self, **options):
        return sd.update_store(self.spark, self.config, **options)

    def open(self, **options):
        return sd.open_store(self.spark, self.uri, **options)

    def manifest(self):
        return read_manifest(Storage(self.uri))

    def rows(self):
        """Return each stored period's rows, as its files hold them."""
        return {
            name: [
                row
                for file in period.files
                for row in pq.ParquetFile(self.store / file.path).read().to_pylist()
            ]
            for name, period in sorted(self.manifest().stored.items())
        }

    def values(self, metric):
        """Return each day's count or total, or None where the day does not hold the metric."""

        def of(rows):
            values = [row[metric] for row in rows if row[metric] is not None]
            is_sketch = values and isinstance(values[0], bytes)
            return merge_all(values).estimate() if is_sketch else sum(values)

        stored = self.manifest().stored
        return {
            int(name[8:10]): of(rows) if metric in stored[name].metrics else None
            for name, rows in self.rows().items()
        }

    def answer(self, metric, day):
        """Return a day's count or total, and whether it is exact."""
        day = f"2026-01-{day:02}"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of why it is not exact
            row = sd.open_store(self.uri).count(metric, start=day, end=day).iloc[0]
        return row["estimate"], bool(row["exact"])

    def counts(self):
        """Return the users of each stored day of the month."""
        return self.values("users")

    def files(self):
        found = (path for path in self.store.rglob("*") if path.is_file())
        return {str(path.relative_to(self.store)): path.read_bytes() for path in found}

    def assert_tidy(self):
        """No data file but those that the store lists."""
        there = {name for name in self.files() if re.fullmatch(r"data/.*\.parquet", name)}
        assert there == self.manifest().paths

    def data_file(self, day):
        (file,) = self.manifest().periods[f"2026-01-{day:02}"].files
        return self.store / file.path

    def follow(self, message):
        """Run the last `sparkdistinct store` command that a message gives, word for word."""
        words = shlex.split("store " + str(message).rpartition("sparkdistinct store ")[2])
        assert main(words) == 0


@pytest.fixture(scope="session")
def site_at(spark):
    return lambda folder, scheme="": Site(spark, folder, scheme)


@pytest.fixture
def site(site_at, tmp_path):
    return site_at(tmp_path)


@pytest.fixture
def set_day(monkeypatch):
    """Set the store's clock to noon on a day that is counted from 1 January 2026."""

    def set_day(day):
        noon = datetime(2026, 1, 1, 12, tzinfo=timezone.utc).timestamp() + (day - 1) * 86_400
        monkeypatch.setattr(clock, "now", lambda: noon)

    return set_day
