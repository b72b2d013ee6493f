"""The command as a process of its own, which has to start Spark."""

import json
import os
import pty
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparkdistinct.cli.java import find_java, oldest_supported
from sparkdistinct.cli.main import main

ROOT = Path(__file__).parents[2]


def command(*words, cwd, stderr=subprocess.PIPE, **variables):
    return subprocess.run(
        [sys.executable, "-m", "sparkdistinct", *words],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": str(ROOT), **variables},
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        timeout=300,
    )


def watch(screen):
    """Return all that a terminal is sent before a NUL."""
    shown = b""
    while not shown.endswith(b"\0"):
        shown += os.read(screen, 4096)
    return shown[:-1]


def test_a_terminal_sees_only_progress_and_stdout_only_the_result(tmp_path):
    # Nanoseconds are what pandas writes, and what Spark refuses by default.
    table = pa.table({"user": [1, 2, 2], "time": pa.array([1, 2, 3], pa.timestamp("ns"))})
    pq.write_table(table, tmp_path / "é.parquet")
    screen, terminal = pty.openpty()
    words = ["count", "é.parquet", "--column", "user", "--format", "json", "--engine", "pandas"]
    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch, screen)  # meanwhile, or a slow run would fill the terminal
        try:
            variables = {"LC_ALL": "C", "PYSPARK_PYTHON": "no", "TERM": "xterm"}
            done = command(*words, cwd=tmp_path, stderr=terminal, **variables)
        finally:
            os.write(terminal, b"\0")
    os.close(terminal)
    os.close(screen)
    shown = watching.result()
    assert done.returncode == 0, shown
    assert json.loads(done.stdout) == [{"estimate": 2, "lower": 2, "upper": 2, "exact": True}]
    assert b"Starting Spark" in shown
    assert b" tasks" in shown
    assert shown.endswith(b"\x1b[2K")  # the line is erased
    assert os.listdir(tmp_path) == ["é.parquet"]


def test_workers_use_the_python_of_an_environment_that_is_not_activated(tmp_path):
    (tmp_path / "python3").symlink_to(shutil.which("false"))  # one that lacks our packages
    script = (
        "import sparkdistinct as sd; from pyspark.sql import SparkSession\n"
        "spark = SparkSession.builder.master('local[1]').config('spark.ui.enabled', False)\n"
        "print(sd.count_distinct(spark.getOrCreate().range(5), 'id', engine='pandas').value)"
    )
    variables = {name: value for name, value in os.environ.items() if name != "PYSPARK_PYTHON"}
    variables |= {"PYTHONPATH": str(ROOT), "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=variables, capture_output=True, text=True, timeout=300
    )
    assert done.stdout == "5\n", done.stderr


def test_a_failure_inside_spark_is_one_line(tmp_path):
    pq.write_table(pa.table({"user": [1]}), tmp_path / "a.parquet", compression="brotli")
    done = command("count", ".", "--column", "user", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith(f"sparkdistinct: Cannot read {tmp_path}/a.parquet: ")
    assert done.stderr.count("\n") == 1


def test_a_jvm_that_will_not_start_says_why(tmp_path):
    done = command("demo", "--conf", "spark.driver.memory=lots", cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("sparkdistinct: Spark did not start: Invalid maximum heap size")
    assert done.stderr.count("\n") == 1


def test_missing_java_is_one_line_with_the_fix(tmp_path):
    done = command("demo", cwd=tmp_path, PATH=str(tmp_path), JAVA_HOME="")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("sparkdistinct: Spark needs Java, and none was found. Install")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("script", "said"),
    [
        (None, "which has no bin/java"),
        (
            "echo 'java version \"1.7.0_80\"' >&2",
            f"needs Java {oldest_supported()} or later.* is 7",
        ),
        ("echo 'Unable to locate a Java Runtime.'; exit 1", "does not run .Unable to locate"),
    ],
)
def test_a_wrong_java_home_is_explained(tmp_path, monkeypatch, script, said):
    if script:
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin" / "java").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / "java").chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(ValueError, match=said):
        find_java()


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("count . --column a --epsilon 2", 1, "between 0 and 1"),
        ("count . --column a --epsilon 0.00001", 1, "limit"),
        ("count . --column a --epsilon 0.1 --k 5", 1, "conflict"),
        ("count . --column a --copies 5", 1, "does not size"),
        ("count . --column a --coins fresh --engine jvm", 1, "only in Python"),
        ("count . --column a --k many", 2, "invalid int"),
        ("count . --column a --encoding klingon", 1, "Unknown encoding"),
        ("count . --column a --delimiter ab", 1, "one character"),
        ("count . --column a --conf a", 2, "KEY=VALUE"),
        ("count gone --column a", 1, "no file or folder at gone"),
        ("count --column a", 1, "No path"),
        ("count .", 2, "--column"),
        ("demo --rows 0", 2, "above 0"),
        ("demo --output .", 1, "which the demo did not write"),
    ],
)
def test_bad_arguments_are_refused_before_spark_starts(monkeypatch, capsys, words, status, said):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr("sparkdistinct.cli.session.spark_session", None)
    assert main(words.split()) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert said in err
