import json
import os
import re
import shlex
import subprocess
from datetime import datetime, timezone
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.store.format import clock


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

    def rows(self):
        """Return each stored period's rows, read as docs/store-format.md says, with no Spark."""

        def rank(period):
            return period["run"], period.get("erased_by", "")

        periods = {}
        for commit in sorted(self.store.glob("_log/*.json")):
            try:
                found = json.loads(commit.read_text())["periods"]
            except ValueError:
                continue
            for name, period in found.items():
                periods[name] = max(periods.get(name, period), period, key=rank)
        return {
            name: [
                row
                for file in period["files"]
                for row in pq.ParquetFile(self.store / f"day={name[:10]}" / file).read().to_pylist()
            ]
            for name, period in periods.items()
            if period["rows"]
        }

    def counts(self):
        """Return the users of each stored day of the month."""
        merged = {}
        for name, rows in self.rows().items():
            sketch = sd.KmvSketch()
            for row in rows:
                sketch |= sd.from_bytes(row["users"])
            merged[int(name[8:10])] = sketch.estimate()
        return merged

    def files(self):
        found = (path for path in self.store.rglob("*") if path.is_file())
        return {str(path.relative_to(self.store)): path.read_bytes() for path in found}

    def assert_tidy(self):
        """One commit, no unfinished work, and no data file but those that the commit lists."""
        (commit,) = self.store.glob("_log/*.json")
        document = json.loads(commit.read_text())
        current = {
            f"day={name[:10]}/{file}"
            for name, p in document["periods"].items()
            for file in p["files"]
        }
        kept = {
            f"_history/day={name[:10]}/{file}"
            for name, versions in document.get("kept", {}).items()
            for period in versions
            for file in period["files"]
        }
        there = {re.sub(r"_k\w{8}\.parquet", ".parquet", name) for name in self.files()}
        assert there - kept == {*current, f"_log/{commit.name}"}

    def data_file(self, day):
        (path,) = self.store.glob(f"day=2026-01-{day:02}/*")
        return path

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


@pytest.fixture(scope="session")
def weak(spark, tmp_path_factory):
    """The file system of NoAtomicRename.java, which then serves the scheme weak:."""
    classes = tmp_path_factory.mktemp("classes")
    jars = Path(pyspark.__file__).parent / "jars"
    source = Path(__file__).with_name("NoAtomicRename.java")
    hadoop = os.pathsep.join(map(str, jars.glob("hadoop-client-*.jar")))
    subprocess.run(["javac", "-proc:none", "-cp", hadoop, "-d", classes, source], check=True)
    java = spark._jvm
    loader = spark._jsparkSession.sharedState().jarClassLoader()
    loader.addURL(java.java.io.File(str(classes)).toURI().toURL())
    # Hadoop caches the instance for its scheme, so local executors find it there too.
    conf = java.org.apache.hadoop.conf.Configuration(spark._jsc.hadoopConfiguration())
    conf.setClassLoader(loader)
    conf.set("fs.weak.impl", "NoAtomicRename")
    return java.org.apache.hadoop.fs.FileSystem.get(java.java.net.URI("weak:///"), conf)
