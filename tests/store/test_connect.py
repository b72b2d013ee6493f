"""Over Spark Connect, questions work."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent.parent / "fixtures" / "store_v1"


@pytest.fixture
def url(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = ["spark-submit", "--master", "local[2]", "--conf", "spark.ui.enabled=false"]
    command += ["--conf", "spark.connect.grpc.binding.address=127.0.0.1"]
    command += ["--conf", f"spark.connect.grpc.binding.port={port}"]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    with subprocess.Popen([*command, "spark-internal"], cwd=tmp_path) as server:
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.5)
            yield f"sc://127.0.0.1:{port}"
        finally:
            server.terminate()


@pytest.mark.deployment
def test_questions_work(url):
    def call(line):
        command = [sys.executable, "-m", "sparkdistinct", *line.split(), "--master", url]
        return subprocess.run(command, cwd=FIXTURES, capture_output=True, text=True)

    for question, estimates in [
        ("count", [40]),
        ("rolling --days 2", [50]),
        ("lifecycle", [10, 30, 10]),
        ("retention --every day --periods 1", [10, 10]),
        ("overlap --by app", [0, 0, 0]),
    ]:
        done = call(f"query daily {question} --metric users --date 2026-03-03 --format json")
        assert done.returncode == 0, done.stderr
        assert [row["estimate"] for row in json.loads(done.stdout)] == estimates
