import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from sparkdistinct.cli.sample_logs import video_views

ROOT = Path(__file__).parents[2]


def test_the_shops_funnel_experiment_and_bills_are_those_of_its_logs(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    video_views(spark, 2000, days=3).write.parquet(str(tmp_path / "logs"))
    words = [str(ROOT / "jobs/shop.py"), str(ROOT / "conf/shop.toml"), "--output", "answer"]
    monkeypatch.setattr(sys, "argv", words)
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(words[0], run_name="__main__")

    logs = pd.read_parquet("logs").sort_values("time")
    steps = logs["query"].notna().astype(int).mask(logs["video_id"] > "video-03", 2)
    reached = {}
    for user, step in zip(logs["viewer_id"], steps, strict=True):
        reached[user] = reached.get(user, 0) + (step == reached.get(user, 0))
    funnel = [sum(count > step for count in reached.values()) for step in range(3)]
    assert list(pd.read_parquet("answer/funnel")["estimate"]) == funnel
    assert list(pd.read_parquet("dashboards/shop/checkout")["estimate"]) == funnel

    has_viewed = (steps == 0).groupby(logs["viewer_id"]).cummax()
    viewers = set(logs["viewer_id"][has_viewed])
    buyers = set(logs["viewer_id"][has_viewed & (steps == 2)])
    arms = ({user for user in viewers if user % 2 == odd} for odd in (0, 1))
    rates = [len(arm & buyers) / len(arm) for arm in arms]
    assert list(pd.read_parquet("answer/experiment")["rate"]) == pytest.approx(rates)

    bills = logs.groupby("country")["viewer_id"].nunique()
    assert list(pd.read_parquet("answer/billing")["estimate"]) == list(bills)
