import json
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from sparkdistinct.cli.main import main

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def logs(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("logs").mkdir()
    views = pd.DataFrame({"viewer_id": [1, 2, 2, 3], "country": ["fr", "fr", "fr", "de"]})
    views.assign(**{"user.id": views["viewer_id"]}).to_parquet("logs/views.parquet")


def run_job(config, monkeypatch):
    Path("job.toml").write_text(config)
    monkeypatch.setattr(sys, "argv", ["compare.py", "job.toml"])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(ROOT / "jobs" / "compare.py"), run_name="__main__")
    return stop.value.code


def test_the_command_prints_json(capsys):
    quick = ["--methods", "kmv,mom", "--repeats", "1", "--epsilon", "0.2", "--no-exact"]
    assert main(["compare", "logs", "--column", "user.id", "--format", "json", *quick]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["method"] for row in rows[:2]] == ["kmv", "mom"]
    assert {(row["estimate"], row["truth"]) for row in rows} == {(3, None)}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--output", "absent/page.html"], "folder that exists"),
        (["--output", "page.pdf"], "Cannot write .pdf files"),
        (["--output", "page.out"], "End its name in .html"),
        (["--output", "logs/views.parquet", "--format", "csv"], "is also an input"),
        (["--methods", "hll"], "one of cvm, kmv, mom, cpc, fresh"),
        (["--by", "contry"], "country"),
    ],
)
def test_a_bad_flag_is_refused_in_one_line(flags, cause, capsys):
    assert main(["compare", "logs/views.parquet", "--column", "viewer_id", *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_the_job_writes_the_files_of_its_config(monkeypatch, capsys):
    config = (ROOT / "conf" / "compare.toml").read_text()
    config = config.replace("repeats = 4", "repeats = 1").replace("epsilon = 0.02", "epsilon = 0.2")
    assert run_job(config, monkeypatch) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("Distinct viewer_id by country")
    assert json.loads(printed.err.splitlines()[-1])["files"] == [
        "comparison.html",
        "comparison.csv",
    ]
    table = pd.read_csv("comparison.csv")
    assert set(zip(table["country"], table["estimate"], strict=True)) == {("fr", 2), ("de", 1)}
    assert "Error by group size" in Path("comparison.html").read_text(encoding="utf-8")


def test_the_job_names_a_bad_setting(monkeypatch, capsys):
    config = '[input]\npath = "logs"\n[compare]\ncolumns = "viewer_id"\nrepeats = 0'
    assert run_job(config, monkeypatch) == 1
    assert "job.toml: repeats must be" in json.loads(capsys.readouterr().err)["error"]
