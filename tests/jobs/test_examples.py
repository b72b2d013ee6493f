import ast
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
JOBS = sorted(set(ROOT.glob("jobs/*.py")) - {ROOT / "jobs" / "airflow_dag.py"})


@pytest.fixture(autouse=True)
def logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("logs").mkdir()
    for part, ids in enumerate(([1, 2, 3, None], [3, 4, 5])):
        views = pd.DataFrame({"viewer_id": pd.array(ids, "Int64"), "exact": "a", "user.id": part})
        views.to_parquet(f"logs/{part}.parquet")


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.stem)
def test_an_example_is_short_and_imports_only_the_top_level(job):
    nodes = list(ast.walk(ast.parse(job.read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    assert [name for name in modules if name.startswith("sparkdistinct")] == ["sparkdistinct"]
    assert len(job.read_text().splitlines()) <= 45


def test_sketches_of_partitions_count_a_value_in_two_of_them_once(spark, monkeypatch, capsys):
    job = ROOT / "jobs" / "partition_sketches.py"
    monkeypatch.setattr(sys, "argv", [str(job), str(ROOT / "conf" / "partition_sketches.toml")])
    with pytest.raises(SystemExit):
        runpy.run_path(str(job), run_name="__main__")
    summary = json.loads(capsys.readouterr().err.splitlines()[-1])
    ways = ("kmv", "median_of_means", "cvm", "approx_count_distinct")
    assert [summary.get(way) for way in ways] == [5] * 4, summary


def test_the_count_job_starts_its_own_spark_and_takes_names_as_they_are_typed():
    Path("job.toml").write_text(
        'input.path = "logs"\ncount = { columns = "viewer_id", by = ["exact", "user.id"] }\n'
        'output = { path = "out.csv", format = "csv" }'
    )
    command = [sys.executable, ROOT / "jobs" / "count_distinct.py", "job.toml"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert json.loads(done.stderr.splitlines()[-1])["status"] == "ok", done.stderr
    assert Path("out.csv").read_text().splitlines() == [
        "by_exact,user.id,estimate,lower,upper,exact",
        "a,0,3,3,3,true",
        "a,1,3,3,3,true",
    ]
    assert sorted(os.listdir()) == ["job.toml", "logs", "out.csv"]
