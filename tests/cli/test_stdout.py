import io
import sys
from pathlib import Path

import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main

CITY = "K\xf6ln \u6771\u4eac"
JOB = 'input.path = "a.csv"\ncount.columns = "user"\ncount.by = "city"\noutput.format = "csv"\n'
RUNS = {
    "command": lambda spark: main(
        ["count", "a.csv", "--column", "user", "--by", "city", "--format", "csv"]
    ),
    "job": lambda spark: sd.Job("cities", "count").run(
        lambda job: job.write(sd.count_distinct(sd.read_logs(spark, "a.csv"), "user", by="city")),
        ["job.toml"],
    ),
}


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("terminal", "label"), [(False, CITY), (True, r"K\xf6ln \u6771\u4eac")])
def test_an_ascii_locale_changes_labels_only_on_a_terminal(
    spark, tmp_path, monkeypatch, run, terminal, label
):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(f"user,city\nann,{CITY}\n", encoding="utf-8")
    Path("job.toml").write_text(JOB)
    written = io.BytesIO()
    written.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, encoding="ascii"))
    assert RUNS[run](spark) == 0
    assert written.getvalue().decode().splitlines()[1] == f"{label},1,1,1,true"
