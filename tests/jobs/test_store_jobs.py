"""The example jobs and their configs, on generated logs."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from sparkdistinct.cli.sample_logs import video_views

ROOT = Path(__file__).parent.parent.parent
JOBS = ("active_users", "video_viewers", "search_queries", "retention")


@pytest.fixture(scope="module")
def logs(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("views") / "logs"
    video_views(spark, 3000, days=6).write.parquet(str(folder))
    return folder


@pytest.fixture(autouse=True)
def home(logs, tmp_path, monkeypatch):
    for folder in (logs, ROOT / "jobs", ROOT / "conf"):
        shutil.copytree(folder, tmp_path / folder.name)
    monkeypatch.chdir(tmp_path)


def words(job):
    last = "2026-01-01" if job == "search_queries" else "2026-01-06"
    return [f"jobs/{job}.py", f"conf/{job}.toml", "--to", last, "--output", "answer"]


def summary_in(text):
    (line,) = (line for line in text.splitlines() if line.startswith('{"job"'))
    return json.loads(line)


def check_answer(job):
    views, answer = pd.read_parquet("logs"), pd.read_parquet("answer")
    day, viewers = views["time"].dt.day, views["viewer_id"]
    if job == "active_users":
        found = answer.query("window_days == 1")["estimate"]
        expected = viewers.groupby(day).nunique()
    elif job == "video_viewers":
        found = answer["estimate"]
        expected = viewers.groupby(views["video_id"]).nunique().sort_values(ascending=False)
    elif job == "search_queries":
        found = answer["estimate"]
        expected = views["query"][day == 1].groupby(views["time"].dt.hour).nunique()
    else:
        first, second = set(viewers[day < 5]), set(viewers[day >= 5])
        found, expected = answer["estimate"], map(len, (first, first & second, second - first))
    assert list(found) == list(expected)


def in_process(argv, monkeypatch):
    monkeypatch.setattr(sys, "argv", argv)
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(argv[0], run_name="__main__")
    return stop.value.code


@pytest.mark.parametrize("job", JOBS[1:])
def test_a_job_gives_the_raw_counts_and_one_summary_line(job, monkeypatch, capsys):
    assert in_process(words(job), monkeypatch) == 0
    assert summary_in(capsys.readouterr().err)["status"] == "ok"
    check_answer(job)


def test_a_job_that_fails_says_why_in_its_summary_line(monkeypatch, capsys):
    Path("logs/cut.parquet").write_bytes(b"PAR1 and no more")
    assert in_process(words("retention"), monkeypatch) == 1
    summary = summary_in(capsys.readouterr().err)
    assert summary["status"] == "failed"
    assert "cut.parquet" in summary["error"]


@pytest.mark.parametrize(
    "job", [JOBS[0], *(pytest.param(job, marks=pytest.mark.deployment) for job in JOBS[1:])]
)
def test_a_job_runs_under_spark_submit(job):
    settings = ["--master", "local[2]", "--conf", "spark.ui.enabled=false"]
    settings += ["--driver-java-options", "-XX:TieredStopAtLevel=1"]
    done = subprocess.run(["spark-submit", *settings, *words(job)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    # spark-submit joins its Python's stderr to its stdout.
    assert summary_in(done.stdout)["status"] == "ok"
    check_answer(job)


@pytest.mark.deployment
def test_airflow_runs_the_dag(tmp_path):
    """Set SPARKDISTINCT_TEST_AIRFLOW to the airflow command of an environment with Airflow 3."""
    airflow = os.environ.get("SPARKDISTINCT_TEST_AIRFLOW") or pytest.skip("no Airflow is named")
    Path("dags").mkdir()
    shutil.copy("jobs/airflow_dag.py", "dags")
    environment = {
        **os.environ,
        "AIRFLOW_HOME": str(tmp_path),
        "AIRFLOW_VAR_SPARKDISTINCT_HOME": str(tmp_path),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__USAGE_DATA_COLLECTION__ENABLED": "false",
        "SCARF_ANALYTICS": "false",
    }
    for command in (["db", "migrate"], ["dags", "test", "active_users", "2026-01-04"]):
        subprocess.run([airflow, *command], env=environment, check=True, timeout=300)
    days = sorted({path.name for path in Path("stores/active_users").glob("data/*/day=*")})
    assert days == [f"day=2026-01-0{day}" for day in range(1, 7)]  # all that are over
