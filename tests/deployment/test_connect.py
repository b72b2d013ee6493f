"""A local Connect server without this package, and a client with only pyspark-client."""

import json
import os
import re
import socket
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from deployment.store_history import KINDS, history, rows_of

pytestmark = pytest.mark.deployment
ROOT = Path(__file__).parent.parent.parent
NO_JAVA = {"PATH": "", "JAVA_HOME": ""}
WITH_EXTENSION = """
import sys
from pyspark.sql import SparkSession, functions as F

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
named = spark.sql("SELECT approx_distinct_cvm(id, epsilon => 0.005) FROM range(20000)").first()[0]
spark.conf.set("spark.sparkdistinct.replaceApproxCountDistinct", "true")
replaced = spark.range(400).agg(F.approx_count_distinct("id")).first()[0]

import sparkdistinct as sd

column = spark.range(77).agg(sd.approx_distinct_cvm("id", engine="jvm")).first()[0]
sd.register(spark, k=14)
registered = sd.from_bytes(spark.sql("SELECT kmv_sketch(id) FROM range(9)").first()[0]).k
print("counts", named, replaced, column, registered)
"""


@pytest.fixture(scope="module")
def client():
    python = os.environ.get("SPARKDISTINCT_TEST_CLIENT")
    if not python:
        pytest.skip("SPARKDISTINCT_TEST_CLIENT names no Python; nox -s deployments makes one")

    def run(*arguments, cwd, **env):
        done = subprocess.run(
            [python, *arguments], cwd=cwd, env={**os.environ, **env}, capture_output=True, text=True
        )
        assert done.returncode == 0, re.sub(r"\tat .*\n", "", done.stderr)[-4000:]
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="module")
def url(client, serve, free_port, spark_home, bare_python):
    return start_server(serve, free_port(), spark_home, bare_python)


def start_server(serve, port, spark_home, bare_python, *options):
    def listening(_):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    settings = [
        "spark.connect.grpc.binding.address=127.0.0.1",
        f"spark.connect.grpc.binding.port={port}",
        "spark.ui.enabled=false",
    ]
    server = [
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
        "spark-internal",
    ]
    flags = [word for setting in settings for word in ("--conf", setting)]
    command = [
        spark_home / "bin" / "spark-submit",
        "--master",
        "local[2]",
        *flags,
        *options,
        *server,
    ]
    serve(command, listening, PYSPARK_PYTHON=bare_python, SPARK_HOME=str(spark_home))
    return f"sc://127.0.0.1:{port}"


def test_every_path_works_over_connect_with_no_server_setting(client, url, tmp_path):
    assert "ALL EQUAL" in client(Path(__file__).with_name("every_path.py"), url, cwd=tmp_path)


def test_the_count_and_compare_jobs_work_over_connect(client, url, tmp_path):
    logs = tmp_path / "logs"
    demo = ["demo", "--rows", "20000", "--output", logs, "--master", url]
    client("-m", "sparkdistinct", *demo, cwd=tmp_path)
    for job in ("count_distinct", "compare"):
        config = tmp_path / f"{job}.toml"
        config.write_text((ROOT / "conf" / config.name).read_text().replace('"logs"', f'"{logs}"'))
        assert '"status": "ok"' in client(
            ROOT / "jobs" / f"{job}.py", config, cwd=tmp_path, SPARK_REMOTE=url
        )


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_that_is_kept_over_connect_has_the_answers_of_a_classic_run(
    client, url, spark, tmp_path, kind
):
    program = Path(__file__).with_name("store_history.py")
    client(program, url, tmp_path / "connect", kind, cwd=tmp_path, **NO_JAVA)
    told = json.loads((tmp_path / "told.json").read_text())
    assert told == history(spark, tmp_path / "classic", kind)
    built, extended, unchanged, erased = told["runs"]
    assert built["summary"]["days_written"] == ["2026-03-01"]
    assert extended["summary"]["days_written"] == ["2026-03-02"]
    assert unchanged["summary"]["days_written"] == []
    payers = [row["estimate"] for row in erased["answers"][1]]
    assert payers == [9 if kind == "batches" else 4, 149, 14]


def test_the_commands_go_from_logs_to_a_published_funnel_over_connect(client, url, tmp_path):
    (tmp_path / "logs").mkdir()
    rows_of(1, range(20)).to_csv(tmp_path / "logs" / "1.csv", index=False)
    for words in (["init", tmp_path / "logs"], ["run", "store.toml"]):
        client("-m", "sparkdistinct", *words, cwd=tmp_path, SPARK_REMOTE=url, **NO_JAVA)
    funnel = pd.read_parquet(tmp_path / "dashboards" / "funnel" / "answer.parquet")
    assert funnel["estimate"].tolist() == [20, 10]

    config = tmp_path / "store.toml"
    config.write_text(
        config.read_text()
        .replace("[metrics]", '[metrics]\nvips = {column = "user", filter = "vip"}')
        .partition("[publish]")[0]
    )
    with pytest.raises(AssertionError, match=r"metrics\.vips\.filter: .*vip"):
        client("-m", "sparkdistinct", "run", config, cwd=tmp_path, SPARK_REMOTE=url, **NO_JAVA)


READING = """
import os, sys
import sparkdistinct as sd
from pyspark.sql import SparkSession
from sparkdistinct.sources.files.paths import qualified

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
folder = qualified(spark, ".").removeprefix("file:")
assert folder != os.getcwd()
print("rows", sd.read_logs(spark, os.path.relpath("logs", folder) + "/*.csv").count())
"""


def test_a_path_with_no_scheme_is_the_servers(client, url, tmp_path):
    folder = tmp_path / "client"
    (folder / "logs").mkdir(parents=True)
    (folder / "logs" / "a.csv").write_text("user\nann\nbob\n")
    (folder / "program.py").write_text(READING)  # pyspark-client does not start under `python -c`
    assert "rows 2" in client("program.py", url, cwd=folder)


def test_a_server_with_the_extension_serves_clients_with_and_without_this_package(
    client, serve, free_port, spark_home, bare_python, extension, tmp_path
):
    url = start_server(serve, free_port(), spark_home, bare_python, *extension)
    (tmp_path / "program.py").write_text(WITH_EXTENSION)
    assert "counts 20000 400 77 14" in client("program.py", url, cwd=tmp_path)
