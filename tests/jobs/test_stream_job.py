import os
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import sparkdistinct as sd

ROOT = Path(__file__).parents[2]


def deliver(name, viewers):
    views = pd.DataFrame({"time": "2026-01-01T10:00:00Z", "viewer_id": viewers, "country": "FR"})
    views.to_parquet(f"logs/{name}.parquet")


def test_a_stream_that_is_killed_and_restarted_counts_each_row_once(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("logs").mkdir()
    deliver("first", [1, 2, 2])
    words = [str(ROOT / "jobs" / "stream_users.py"), str(ROOT / "conf" / "stream_users.toml")]
    words += ["--input", str(tmp_path / "logs"), "--checkpoint", str(tmp_path / "checkpoint")]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    job = subprocess.Popen([sys.executable, *words], env=environment, start_new_session=True)
    try:
        deadline = time.monotonic() + 240
        while not any(Path().glob("stores/*/_delta_log/0*1.json")):
            assert job.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.02)
    finally:
        os.killpg(job.pid, signal.SIGKILL)
        job.wait()
    # The kill is meant to fall after the store's commit and before Spark's, which it may miss.
    for done in Path("checkpoint/commits").glob("*"):
        done.unlink()

    deliver("second", [2, 3])
    monkeypatch.setattr(sys, "argv", [*words, "--once"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(words[0], run_name="__main__")
    store = sd.open_store(spark, "stores/stream_users")
    counts = store.count(["users", "views"]).select("metric", "estimate", "exact").collect()
    assert list(map(tuple, counts)) == [("users", 3, True), ("views", 5, True)]
    assert store.verify() == []
