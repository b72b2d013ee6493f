"""A published table, read while it is being replaced."""

import json
import subprocess
import sys
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from store_builder import build_store

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.store.publish.tables import encoded

CONFIG = """
store = "store"
source = { path = "logs", time_column = "time", expire_after_days = "never" }
metrics.users = "user"
publish.path = "out"
answers.daily = { question = "count", every = "day" }
"""
# Day n has n users, so a whole table of n rows adds up to n (n + 1) / 2.
READER = """
import collections, json, os, duckdb
seen, database = collections.Counter(), duckdb.connect()
print(flush=True)
while not os.path.exists("stop"):
    try:
        sql = "SELECT count(*), sum(estimate) FROM 'out/daily/*.parquet'"
        rows, total = database.execute(sql).fetchone()
        seen[rows if total == rows * (rows + 1) // 2 else "half a table"] += 1
    except duckdb.Error as error:
        seen[str(error)] += 1
print(json.dumps(seen))
"""


def table(rows, seed=0):
    numbers = np.random.default_rng(seed).integers(0, 10**6, rows)
    return pa.table({"group": pa.array(map(str, numbers), pa.string()), "estimate": numbers})


def test_the_old_footer_still_reads_the_old_rows_and_the_file_does_not_grow():
    old = before = None
    sizes = [*np.random.default_rng(0).integers(1, 500, 60), 0, 5, 0, 0, 499]
    for night, size in enumerate(sizes):
        rows = table(size, night)
        new = encoded(rows, {"night": str(night)}, "same", old)
        assert pq.read_table(pa.BufferReader(new)) == rows
        if old:
            footer = pq.read_metadata(pa.BufferReader(old))
            assert pq.ParquetFile(pa.BufferReader(new), metadata=footer).read() == before
        assert len(new) < 3.2 * len(encoded(table(500), {}, "same", None))
        old, before = new, rows


def test_a_changed_question_or_a_damaged_file_leaves_nothing_behind():
    fresh = encoded(table(3), {}, "new", None)
    assert encoded(table(3), {}, "new", encoded(table(9), {}, "old", None)) == fresh
    assert encoded(table(3), {}, "new", fresh[:-9]) == fresh


def test_other_readers_skip_the_old_rows(spark, tmp_path):
    import polars

    contents = None
    for night, size in enumerate([50, 60, 40]):  # alone, behind the old pages, and in front
        contents = encoded(rows := table(size, night), {}, "same", contents)
        (path := tmp_path / f"{night}.parquet").write_bytes(contents)
        assert polars.read_parquet(path).to_dicts() == rows.to_pylist()
        assert [row.asDict() for row in spark.read.parquet(str(path)).collect()] == rows.to_pylist()


def day(number):
    return date(2026, 1, 1) + timedelta(number - 1)


def logs(*days):
    return pd.DataFrame([(day(n), u) for n in days for u in range(n)], columns=["time", "user"])


@contextmanager
def duckdb_reading():
    seen = {}
    with subprocess.Popen([sys.executable, "-c", READER], stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        try:
            yield seen
        finally:
            Path("stop").touch()
        seen |= json.load(reader.stdout)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("store.toml").write_text(CONFIG)


@pytest.mark.slow
def test_duckdb_reads_whole_tables_while_they_are_published(home):
    build_store("store", logs(*range(1, 61)))
    sd.publish("store.toml")
    with duckdb_reading() as seen:
        for number in range(60, 1, -1):
            sd.open_store("store").drop(start=day(number), end=day(number))
            sd.publish("store.toml")
    assert len(seen) > 30
    assert [each for each in seen if not each.isdecimal()] == []


@pytest.mark.slow
def test_duckdb_reads_whole_tables_while_runs_replace_them(spark, home):
    def run(number):
        logs(number).to_parquet(f"logs/{number}.parquet")
        assert main(["run", "store.toml"]) == 0

    Path("logs").mkdir()
    run(1)
    with duckdb_reading() as seen:
        for number in range(2, 13):
            run(number)
    assert len(seen) > 10
    assert [each for each in seen if not each.isdecimal()] == []
