"""A store whose files pyarrow writes in place of Spark, so that its tests need no JVM."""

import gzip
import shlex
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.sketches.kinds.table import merge_all
from sparkdistinct.store.format.changes import Change
from sparkdistinct.store.format.commit import commit, discarding, new_folder, written_files
from sparkdistinct.store.format.delta_log import (
    SIGNPOST,
    copies_of,
    manifests_among,
    read_head,
    read_manifest,
)
from sparkdistinct.store.format.erasures import FOLDERS, digests_of, read_erasures
from sparkdistinct.store.format.manifest import Period
from sparkdistinct.store.format.rows import read_rows
from sparkdistinct.store.format.schema import partition_folder
from sparkdistinct.store.format.settings import Metric, Settings, differences
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.format.writing import require_current_format, transact
from sparkdistinct.store.manage.actions import Managed
from sparkdistinct.values.hashing import Xxh64Hashing
from sparkdistinct.values.parsing import read_keys

SKETCHES = {"kmv": sd.KmvSketch, "cvm": sd.CvmSketch, "theta": sd.ThetaSketch}


def xxh64(key, seed=0):
    family = "integer" if isinstance(key, int) else "string"
    return int(Xxh64Hashing().hash_keys(read_keys([key], family), seed)[0][0])


class PlainStore(Managed):
    """`users` and `buyers` count the same column, and `visits` counts the rows."""

    def __init__(self, path, method="kmv", grain="day", storage_options=None, **accuracy):
        self.path, self.storage = Path(path), Storage(path, storage_options)
        self._storage, self._version = self.storage, None
        self.empty = lambda: SKETCHES[method](**accuracy)
        spec = self.empty()._spec
        metrics = {name: Metric("distinct", ("user",)) for name in ("users", "buyers")}
        self.settings = Settings(
            *(grain, "UTC", "time", None, "UTC", None, ["country"]),
            metrics | {"visits": Metric("count")},
            *(spec.method, spec.size, spec.groups, spec.seed),
        )

    def run(self, users_by_day, *, adding=False, history_days=30):
        """Replace, or add to, the users of some days of January 2026, or of named periods."""
        wanted = {
            f"2026-01-{k:02}" if isinstance(k, int) else k: v for k, v in users_by_day.items()
        }

        def work(base):
            if base and (found := differences(self.settings, base.settings)):
                raise ValueError(found[0])
            require_current_format(self.storage, base)
            erased = {d for e in read_erasures(self.storage, base).values() for d in e.digests}
            folder, old, rows = new_folder(), base.stored if base else {}, {}
            with discarding(self.storage, [folder]):
                for name, users in wanted.items():
                    kept = [
                        each
                        for each in users
                        if not erased or digests_of([xxh64(each)])[0] not in erased
                    ]
                    sketch, rows[name] = self.empty().update(kept), len(users)
                    if adding and name in old:
                        (row,) = read_rows(
                            self.storage, base, [name], ["users", "visits"]
                        ).to_pylist()
                        sketch |= sd.from_bytes(row["users"])
                        rows[name] += row["visits"]
                    self._write(f"{folder}/{partition_folder(name)}", sketch, rows[name])
                periods = {
                    name: Period(files, tuple(self.settings.metrics), ("country",), rows[name])
                    for name, files in written_files(self.storage, folder).items()
                }
                shrunk = {name for name in rows.keys() & old if rows[name] < old[name].rows}
                key = next(user for users in wanted.values() for user in users)
                family = "integer" if isinstance(key, int) else "string"
                types = {"users": family, "buyers": family, "visits": "bigint"}
                change = Change("run", periods, shrunk, self.settings, types, None, history_days)
                return commit(self.storage, base, change)

        return transact(self.storage, work)

    def _write(self, folder, sketch, visits):
        data, sink = [sketch.to_bytes()], pa.BufferOutputStream()
        table = pa.table({"country": ["Norway"], "users": data, "buyers": data, "visits": [visits]})
        pq.write_table(table, sink, write_page_checksum=True, compression="none")
        self.storage.write(f"{folder}/part-0.parquet", sink.getvalue().to_pybytes())

    def counts(self, metric="users", version=None):
        """Return the metric on each stored day of the month."""
        manifest = read_manifest(self.storage, version)
        return by_day(read_rows(self.storage, manifest, manifest.stored, ["day", metric]), metric)

    def delta_counts(self, metric="users"):
        """Return the same, as another Delta reader gets it."""
        query = QueryBuilder().register(
            "store", DeltaTable(self.storage.name, storage_options=self.storage.options)
        )
        return by_day(pa.table(query.execute("SELECT * FROM store").read_all()), metric)

    def data_file(self, day):
        (file,) = read_manifest(self.storage).periods[f"2026-01-{day:02}"].files
        return self.path / file.path

    def files(self):
        return {path: self.storage.read(path) for path in self.storage.files()}

    def all_bytes(self):
        """Return the contents of every file, and each Parquet value, with no compression."""
        found = []
        for path, data in self.files().items():
            found.append(gzip.decompress(data) if path.endswith(".gz") else data)
            if path.endswith(".parquet"):
                for column in pq.ParquetFile(pa.BufferReader(data)).read().columns:
                    found += [
                        v if isinstance(v, bytes) else repr(v).encode() for v in column.to_pylist()
                    ]
        return b"".join(found)

    def leftovers(self):
        head = read_head(self.storage)
        known = {*head.manifest.paths, *copies_of(head.path), SIGNPOST}
        others = self.storage.files().keys() - known
        records = ("_delta_log/0", "_delta_log/_l", "_log/99", *FOLDERS)
        # A writer that is overtaken just after its commit leaves a manifest for the vacuum.
        others -= {k for k, v in manifests_among(others).items() if v < head.manifest.version}
        return {path for path in others if not path.startswith(records)}


def by_day(table, metric):
    parts = {}
    for row in table.select(["day", metric]).to_pylist():
        if row[metric] is not None:
            parts.setdefault(date.fromisoformat(str(row["day"])).day, []).append(row[metric])
    return {
        day: sum(some) if isinstance(some[0], int) else merge_all(some).estimate()
        for day, some in parts.items()
    }


def follow(message):
    """Run the last `sparkdistinct store` command that a message gives, word for word."""
    assert main(shlex.split("store " + str(message).rpartition("sparkdistinct store ")[2])) == 0
