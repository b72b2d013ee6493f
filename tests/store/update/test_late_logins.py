"""The manual's recipe for visitors who log in later."""

import pandas as pd
import pytest

import sparkdistinct as sd

QUERY = """
WITH events AS (SELECT * FROM parquet.`{logs}`),
logins AS (
  SELECT anonymous_id, min_by(user_id, struct(time, user_id)) AS user_id
  FROM events WHERE user_id IS NOT NULL GROUP BY anonymous_id
)
SELECT time, event, coalesce(events.user_id, logins.user_id, anonymous_id) AS person
FROM events LEFT JOIN logins USING (anonymous_id)
"""
DAYS = {
    1: [("phone", None, "view"), ("laptop", None, "view"), ("stranger", None, "view")],
    # Ann signs in on both of her devices, and lends one to Bob.
    2: [("phone", "ann", "buy"), ("laptop", "ann", "view"), ("laptop", "bob", "view")],
}


@pytest.mark.parametrize("expiry", ["never", pytest.param(0, marks=pytest.mark.slow)])
def test_a_login_gives_a_visitors_earlier_days_to_the_user(spark, tmp_path, expiry):
    (logs := tmp_path / "logs").mkdir()
    source = {"query": QUERY.format(logs=logs), "time_column": "time", "expire_after_days": expiry}
    config = {
        "store": str(tmp_path / "store"),
        "dimensions": ["event"],
        "source": source,
        "metrics": {"people": {"column": "person", "events": True}},
    }
    for day, rows in DAYS.items():
        table = pd.DataFrame(rows, columns=["anonymous_id", "user_id", "event"], dtype="string")
        table["time"] = [f"2026-03-0{day} 09:0{minute}:00" for minute in range(len(rows))]
        table.to_parquet(logs / f"{day}.parquet")
        summary = sd.update_store(spark, config)
    assert summary["days_written"] == ["2026-03-01/2026-03-02"]

    store = sd.open_store(config["store"])
    assert store.count(every="day")["estimate"].tolist() == [2, 2]
    assert store.count()["estimate"].tolist() == [3]
    funnel = store.funnel([{"event": "view"}, {"event": "buy"}], within="7d")
    assert funnel["estimate"].tolist() == [3, 1]
