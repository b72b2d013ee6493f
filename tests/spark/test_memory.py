"""Jobs finish on a heap of 512 MB, which needs a JVM of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

JOBS = [
    "many_counts",
    "long_values",
    "exact_long_values",
    "lost_shuffle",
    "many_counts_off_the_fast_path",
]


def run_jobs(folder, heap, jobs):
    script = Path(__file__).with_name("small_heap.py")
    # Encrypted spills take three times as long without the optimising compiler.
    options = os.environ["SPARK_SUBMIT_OPTS"] + " -XX:TieredStopAtLevel=4"
    env, command = os.environ | {"SPARK_SUBMIT_OPTS": options}, [sys.executable, script, folder]
    run = subprocess.run([*command, heap, *jobs], env=env, capture_output=True, text=True)
    lines = [line for line in run.stdout.splitlines() if line.startswith("{")]
    results = {job: found for line in lines for job, found in json.loads(line).items()}

    def of(job):
        assert job in results, run.stderr[-3000:]
        return results[job]

    return of


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run_jobs(tmp_path_factory.mktemp("heap"), "512m", JOBS)


@pytest.mark.parametrize("job", ["many_counts", "many_counts_off_the_fast_path"])
def test_many_counts_of_repeated_values_fit_beside_count(result, job):
    assert result(job) == [[5000] * 8 + [36_000]]


def test_sketches_of_long_values_spill_when_they_outgrow_the_heap(result):
    assert result("long_values") == [9000]


def test_an_exact_count_spills_on_both_sides_of_the_shuffle(result):
    assert result("exact_long_values") == [250_000, True, True]


@pytest.mark.slow
def test_300_million_values_of_one_group_are_counted_on_a_heap_of_1_gb(tmp_path):
    job = "exact_huge_group"
    assert run_jobs(tmp_path, "1g", [job])(job) == [300_000_000, True, True]


def test_a_write_recovers_when_its_shuffle_files_are_lost(result):
    assert result("lost_shuffle") == [True, [2, 2, 250_000]]
