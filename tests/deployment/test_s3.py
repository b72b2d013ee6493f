"""The store and its logs on SeaweedFS, through Hadoop's S3A connector. `nox -s s3` runs this.

Every request passes through a proxy, which can fail it.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from plain_store import PlainStore, xxh64
from pyarrow import fs
from s3_server import KEY, SECRET, s3_server

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.store.format.storage import Storage, UnreachableError

pytestmark = pytest.mark.deployment
OLD = Path(__file__).parents[1] / "fixtures" / "store_v2" / "daily"
COMMIT = r"PUT data/[^/]+/_delta_log/\d+\.json"
CONFIG = """
store = "s3a://data/store"
source = { path = "s3a://data/logs", time_column = "time", expire_after_days = "never" }
metrics = { users = "user" }
"""


@pytest.fixture(scope="module")
def seaweed(serve, free_port, tmp_path_factory):
    if not shutil.which("weed"):
        pytest.skip("needs SeaweedFS on PATH")
    folder, port = tmp_path_factory.mktemp("s3"), free_port()
    user = {"name": "test", "credentials": [{"accessKey": KEY, "secretKey": SECRET}]}
    (folder / "users.json").write_text(json.dumps({"identities": [{**user, "actions": ["Admin"]}]}))
    ports = [f"-{part}.port.grpc={free_port()}" for part in ("master", "volume", "filer", "s3")]
    ports += [f"-{part}.port={free_port()}" for part in ("master", "volume", "filer")]
    s3 = ["-s3", f"-s3.port={port}", "-s3.port.iceberg=0", f"-s3.config={folder / 'users.json'}"]
    local = ["-ip=127.0.0.1", "-master.telemetry=false", "-master.volumeSizeLimitMB=64"]

    def listening(_):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    serve(["weed", "server", f"-dir={folder}", "-volume.max=50", *local, *ports, *s3], listening)
    return f"http://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def proxy(seaweed):
    with s3_server(seaweed) as server:
        yield server


@pytest.fixture(autouse=True)
def no_faults(proxy):
    proxy.behave()


@pytest.fixture(scope="module")
def bucket(seaweed, proxy, tmp_path_factory):
    endpoint = proxy.options()["aws_endpoint_url"]
    folder, jars = tmp_path_factory.mktemp("conf"), os.environ.get("SPARKDISTINCT_TEST_S3A", "")
    # Fixed keys, so that no client looks anywhere else for some.
    (folder / "spark-defaults.conf").write_text(f"""
        spark.driver.extraClassPath {jars}
        spark.hadoop.fs.s3a.endpoint {endpoint}
        spark.hadoop.fs.s3a.endpoint.region us-east-1
        spark.hadoop.fs.s3a.path.style.access true
        spark.hadoop.fs.s3a.access.key {KEY}
        spark.hadoop.fs.s3a.secret.key {SECRET}
        spark.hadoop.fs.s3a.aws.credentials.provider \
            org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider
    """)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_CONF_DIR", str(folder))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        client = fs.S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region="us-east-1",
            endpoint_override=seaweed,
            allow_bucket_creation=True,
        )
        client.create_dir("data")
        yield fs.SubTreeFileSystem("data", client)


def write(bucket, name, users_by_day):
    rows = [
        {"time": datetime(2026, 1, day, 12, tzinfo=timezone.utc), "user": user}
        for day, users in users_by_day.items()
        for user in users
    ]
    pq.write_table(pa.Table.from_pylist(rows), f"logs/{name}.parquet", filesystem=bucket)


def test_racing_writers_and_every_action_work_on_s3(bucket, proxy):
    options = proxy.options()
    store = PlainStore("s3://data/plain", storage_options=options)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: store.run({1: [n], 2: [1]}, adding=True), range(8)))
    assert (store.delta_counts(), store.delta_counts("visits")) == ({1: 8, 2: 1}, {1: 8, 2: 8})
    store.drop(end="2026-01-01")
    store.erase([1])
    bucket.delete_dir("plain/_delta_log")
    sd.repair_store("s3://data/plain", storage_options=options)
    store.restore(8)
    store.vacuum(older_than_days=0)
    assert (store.delta_counts(), store.verify(), store.leftovers()) == ({1: 7, 2: 0}, [], set())
    assert xxh64(1).to_bytes(8, "little") not in store.all_bytes()
    assert SECRET.encode() not in store.all_bytes()

    wrong = PlainStore("s3://data/plain", storage_options=options | {"aws_secret_access_key": "x"})
    with pytest.raises(UnreachableError, match="storage_options"):
        wrong.describe()


@pytest.mark.parametrize("status", [403, 503])
@pytest.mark.parametrize("request_", [r"GET .*_delta_log/\d+\.json", r"GET .*/day=.*parquet"])
def test_a_refusal_is_not_damage_and_repair_changes_nothing(bucket, proxy, request_, status):
    name, options = f"s3://data/{uuid4()}", proxy.options() | {"max_retries": "1"}
    store = PlainStore(name, storage_options=options)
    store.run({1: [1, 2]})
    before = store.files()
    proxy.fail(request_, status)
    for action in (store.counts, lambda: sd.repair_store(name, storage_options=options)):
        with pytest.raises(UnreachableError, match=f"{status}.*the connection"):
            action()
    proxy.behave()
    assert store.files() == before


@pytest.mark.parametrize(("status", "takes_effect"), [(409, False), (503, False), (503, True)])
def test_a_commit_that_meets_a_passing_error_lands_once(bucket, proxy, status, takes_effect):
    store = PlainStore(f"s3://data/{uuid4()}", storage_options=proxy.options())
    store.run({1: [1]})
    proxy.fail(COMMIT, status, 1, takes_effect)
    store.run({1: [2]}, adding=True)
    assert (proxy.faults_to_come(), store.delta_counts("visits"), store.verify()) == (0, {1: 2}, [])


def test_the_server_lists_many_folders_in_a_few_requests(bucket, proxy):
    paths = {f"data/{n}/day=1/part.parquet" for n in range(50)}
    for path in paths:
        with bucket.open_output_stream(f"many/{path}") as file:
            file.write(b"abc")
    assert Storage("s3a://data/many", proxy.options()).files().keys() == paths
    assert len(proxy.requests()) < 10


def test_an_old_store_on_s3_is_read_and_migrated(bucket, capsys):
    fs.copy_files(str(OLD), "old", destination_filesystem=bucket)
    assert main(["store", "restore", "s3a://data/old", "2"]) == 0
    assert json.loads(capsys.readouterr().out)["days_restored"] == ["2026-03-04"]
    assert main(["store", "verify", "s3a://data/old"]) == 0


@pytest.mark.skipif(
    "SPARKDISTINCT_TEST_S3A" not in os.environ, reason="needs the jars of Hadoop's S3A connector"
)
def test_a_store_on_s3_survives_a_correction_a_kill_and_a_race(bucket, proxy, tmp_path):
    (tmp_path / "job.toml").write_text(CONFIG)
    command = [sys.executable, "-m", "sparkdistinct"]
    run = [*command, "run", tmp_path / "job.toml"]

    def stored_files():
        with suppress(FileNotFoundError):
            return [
                each.path for each in bucket.get_file_info(fs.FileSelector("store", recursive=True))
            ]
        return []

    def asked():
        query = [*command, "query", "s3a://data/store", "--every", "day", "--format", "json"]
        rows = json.loads(subprocess.check_output(query))
        return {int(row["period"][8:10]): row["estimate"] for row in rows}

    write(bucket, "a", {1: [1, 2]})
    write(bucket, "b", {2: [1, 2, 3, 4, 5]})
    assert json.loads(subprocess.check_output(run))["periods_written"] == 2

    later = {day: range(day) for day in range(2, 31)}
    write(bucket, "b", later)
    with subprocess.Popen(run, start_new_session=True) as doomed:
        while not any("day=2026-01-05" in path for path in stored_files()):
            assert doomed.poll() is None
            time.sleep(0.01)
        os.killpg(doomed.pid, signal.SIGKILL)
    assert asked() == {1: 2, 2: 5}

    assert [racer.wait() for racer in [subprocess.Popen(run) for _ in range(2)]] == [0, 0]
    assert asked() == {1: 2} | {day: day for day in later}
    write(bucket, "c", {31: [1]})
    proxy.fail(COMMIT, 409, 1)
    proxy.fail("GET data/store/", 503, 3)
    assert json.loads(subprocess.check_output(run))["periods_written"] == 1
    assert proxy.faults_to_come() == 0
    for action in (["erase", "s3a://data/store", "1"], ["verify", "s3a://data/store"]):
        assert main(["store", *action]) == 0
    assert asked() == {1: 1, 31: 0} | {day: day - 1 for day in later}
