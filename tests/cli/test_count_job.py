import json
import os
import runpy
import subprocess
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sparkdistinct as sd

ROOT = Path(__file__).parents[2]
JOB = 'input.path = "logs"\ncount.columns = "viewer_id"\n'


def main(words):
    work = runpy.run_path(str(ROOT / "jobs" / "count_distinct.py"))["main"]
    return sd.Job("count_distinct", "count").run(work, words)


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("logs").mkdir()
    pq.write_table(pa.table({"viewer_id": [1, 2, 2], "video_id": list("aab")}), "logs/a.parquet")


def test_the_shipped_job_runs_under_spark_submit_on_its_master(tmp_path):
    Path("events").mkdir()
    done = subprocess.run(
        [
            *("spark-submit", "--master", "local[1]", "--conf", "spark.ui.enabled=false"),
            *("--conf", "spark.eventLog.enabled=true", "--conf", "spark.eventLog.compress=false"),
            *("--conf", f"spark.eventLog.dir={tmp_path}/events"),
            *(ROOT / "jobs" / "count_distinct.py", ROOT / "conf" / "count_distinct.toml"),
        ],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    # spark-submit sends both of Python's streams to its stdout.
    *table, summary = done.stdout.splitlines()
    assert [line.split()[:2] for line in table] == [
        ["video_id", "estimate"],
        ["a", "2"],
        ["b", "1"],
    ]
    assert json.loads(summary).items() >= {"status": "ok", "groups": 2, "exact": True}.items()
    events = b"".join(file.read_bytes() for file in Path("events").rglob("*") if file.is_file())
    assert b'"spark.master":"local[1]"' in events


def test_the_output_file_is_replaced_only_by_a_run_that_succeeds(spark, capsys):
    output = '[output]\npath = "out.csv"\nformat = "csv"'
    Path("good.toml").write_text(JOB + output)
    Path("bad.toml").write_text(JOB.replace("viewer_id", "viewer") + output)
    assert (main(["good.toml"]), main(["bad.toml"])) == (0, 1)
    assert Path("out.csv").read_text() == "estimate,lower,upper,exact\n2,2,2,true\n"
    good, bad = map(json.loads, capsys.readouterr().err.splitlines())
    assert (good["status"], bad["status"]) == ("ok", "failed")
    assert "Did you mean 'viewer_id'" in bad["error"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("accuracy.epsilom = 0.1", "Did you mean 'epsilon'"),
        ("accuracy.epsilon = 2", "between 0 and 1"),
        ('output.path = "gone/out.csv"', "folder that exists"),
    ],
)
def test_a_bad_config_fails_with_a_summary_that_names_it(capsys, line, said):
    Path("job.toml").write_text(JOB + line)
    assert main(["job.toml"]) == 1
    error = json.loads(capsys.readouterr().err)["error"]
    assert error.startswith("job.toml")
    assert said in error
