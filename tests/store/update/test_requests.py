"""A run and a question on S3 make no more requests for a large store than for a small one."""

from collections import Counter
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pytest
from memory_store import Log, MemoryLogs, Row
from s3_server import s3_server

import sparkdistinct as sd
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.changes import Change
from sparkdistinct.store.format.commit import commit, new_folder
from sparkdistinct.store.format.manifest import DataFile, Period
from sparkdistinct.store.format.rewriting import encoded
from sparkdistinct.store.format.schema import partition_folder
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.format.writing import transact
from sparkdistinct.store.update.apply import begin, carry_out
from sparkdistinct.store.update.config import load_config

TODAY, HOUR = datetime(2026, 6, 1, tzinfo=timezone.utc), timedelta(hours=1)


class HourlyRow(Row):
    @property
    def day(self):
        return datetime.fromtimestamp(self.time, timezone.utc).strftime("%Y-%m-%dT%H:00+00:00")


def requests_with(server, hours):
    """Store so many hours, each in the folder of its own run. Then ask for a day, and add one."""
    name, options = f"s3://bucket/{hours}", server.options()
    source = {"time_column": "time", "time_format": "seconds", "expire_after_days": 1}
    config = {"store": name, "grain": "hour", "source": source, "dimensions": ["device"]}
    job = load_config(config | {"metrics": {"users": "user"}})
    sketch = sd.KmvSketch(job.settings.size).update([1])
    contents = encoded(pa.table({"device": ["tv"], "users": [sketch.to_bytes()]}))
    periods, objects = {}, {}
    for back in range(1, hours + 1):
        hour = f"{TODAY - back * HOUR:%Y-%m-%dT%H:00+00:00}"
        file = DataFile(f"{new_folder()}/{partition_folder(hour)}/a.parquet", len(contents), 1)
        periods[hour] = Period((file,), ("users",), ("device",), 1)
        objects[f"bucket/{hours}/{file.path}"] = contents
    server.put(objects)
    change = Change("run", periods, settings=job.settings, types={"users": "integer"})
    commit(Storage(name, options), None, change)

    def ask():
        store = sd.open_store(name, storage_options=options)
        day = {"start": "2026-05-31", "end": "2026-05-31"}
        assert store.count(**day, where={"device": "tv"})["estimate"].tolist() == [1]
        assert store.count(**day, by="device")["estimate"].tolist() == [1]

    def run():
        storage = Storage(name, options)
        logs = {"new": Log([HourlyRow(int(TODAY.timestamp()), 2, "tv", False)], 1)}

        def attempt(base):
            begun = begin(job, storage, base, (None, None), False)
            return carry_out(begun, MemoryLogs(begun, logs), False, None, False)

        assert transact(storage, attempt)[0]["periods_written"] == 1

    counts = []
    for work in (ask, run):
        server.behave()
        work()
        assert server.most_at_once() <= 32
        counts.append(Counter(line.split()[0] for line in server.requests()))
    return counts


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_2000_hours_take_as_many_requests_as_two_days(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr(clock, "now", lambda: (TODAY + 72 * HOUR).timestamp())
    with s3_server() as server:
        assert requests_with(server, 2000) == requests_with(server, 48)
