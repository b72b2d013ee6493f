"""Builds, extends, corrects and erases a store from each kind of source, and tells what it holds.

As a program, it takes the URL of a Connect server, a folder and a kind, and writes told.json.
"""

import gzip
import json
import shutil
import sys
import warnings
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession

import sparkdistinct as sd

KINDS = ("csv", "json", "parquet", "table", "query", "frame", "batches")


def rows_of(day, users):
    """Everyone views, and every other user buys a minute later."""
    return pd.DataFrame(
        {
            "at": f"2026-03-0{day} 09:0{step}:00",
            "user": f"u{n}",
            "event": event,
            "plan": "ab"[n % 2],
        }
        for n in users
        for step, event in enumerate(["view", "buy"][: 1 + n % 2])
    )


class Logs:
    def __init__(self, spark, folder, kind):
        self.spark, self.kind, self.folder, self.days = spark, kind, folder / "logs", {}
        self.folder.mkdir(parents=True)
        self.source = {"path": str(self.folder)} if kind in ("csv", "json", "parquet") else {}
        if kind in ("table", "query"):
            columns = "at string, user string, event string, plan string"
            spark.sql(f"CREATE TABLE of_{kind} ({columns}) USING parquet LOCATION '{self.folder}'")
            spark.sql(f"CREATE VIEW over_{kind} AS SELECT * FROM of_{kind}")
            self.source = {kind: "of_table" if kind == "table" else "SELECT * FROM over_query"}

    def save(self, day, rows):
        """Write behind Spark's back, as another program would. Return the keywords of a run."""
        self.days[day] = rows
        if self.kind == "frame":
            return {"source": self.spark.createDataFrame(pd.concat(self.days.values()))}
        if self.kind == "batches":
            return {"source": self.spark.createDataFrame(rows), "mode": "merge", "batch_id": day}
        if self.kind == "csv":
            rows.to_csv(self.folder / f"{day}.csv", index=False)
        elif self.kind == "json":
            text = rows.to_json(orient="records", lines=True)
            (self.folder / f"{day}.json.gz").write_bytes(gzip.compress(text.encode()))
        else:
            rows.to_parquet(self.folder / f"{day}.parquet")
        return {}


def history(spark, folder, kind):
    logs, told = Logs(spark, folder, kind), []
    within = "1h" if kind in ("json", "batches") else None  # events take most of the time
    config = {
        "store": str(folder / "store"),
        "dimensions": ["event"],
        "source": {"time_column": "at", "expire_after_days": "never", **logs.source},
        "metrics": {
            "users": {"column": "user", "events": within is not None, "k": 64},
            "payers": {"column": "user", "filter": "plan = 'b'"},
            "rows": {"count": True},
        },
    }

    if kind == "batches":  # a merge of nothing but sketches takes a path of its own
        del config["metrics"]["rows"]

    def run(keywords):
        summary = sd.update_store(spark, config, **keywords)
        store = sd.open_store(config["store"])
        answers = [store.count(name, every="day") for name in config["metrics"]]
        answers.append(
            store.funnel([{"event": "view"}, {"event": "buy"}], within=within, metric="users")
        )
        told.append(
            {
                "summary": {k: v for k, v in summary.items() if k.startswith(("days_", "rows_"))},
                "answers": [
                    json.loads(answer.to_json(date_format="iso", orient="records"))
                    for answer in answers
                ],
            }
        )

    run(logs.save(1, rows_of(1, range(20))))
    run(added := logs.save(2, rows_of(2, range(300))))
    run(added)
    sd.open_store(spark, config["store"]).erase(["u1", "u2"], metric="users")
    logs.save(1, rows_of(1, range(10)))  # a correction, which no batch brings
    run(logs.save(3, rows_of(3, range(30))))
    on_spark = sd.open_store(spark, config["store"]).count("payers").first()["estimate"]
    return {"runs": told, "payers": on_spark}


if __name__ == "__main__":
    url, folder, kind = sys.argv[1:]
    assert not shutil.which("java")
    warnings.filterwarnings("error", "sparkdistinct is using Pandas")
    session = SparkSession.builder.remote(url).config("spark.sql.shuffle.partitions", 2)
    Path("told.json").write_text(json.dumps(history(session.getOrCreate(), Path(folder), kind)))
