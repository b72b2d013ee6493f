"""The tiny store that the examples in docstrings ask."""

from pyspark.sql import SparkSession

from sparkdistinct.spark.runtime.shipping import scratch_folder
from sparkdistinct.store.update.run import update_store

_HITS = """at,page,user
2026-01-01,home,ann
2026-01-01,shop,bob
2026-01-02,home,bob
2026-01-02,home,cy
"""


def example_store(spark: SparkSession) -> str:
    """Build it in a temporary folder, once, and return its URI. It needs a local session."""
    return scratch_store(spark, f"file:{scratch_folder() / 'example' / 'store'}")


def scratch_store(spark: SparkSession, uri: str) -> str:
    """Build it there, for an example that changes it."""
    hits = scratch_folder() / "example" / "hits.csv"
    if not hits.exists():
        hits.parent.mkdir()
        hits.write_text(_HITS)
    source = {"path": f"file:{hits}", "time_column": "at"}
    metrics = {"users": {"column": "user", "events": True}}
    update_store(
        spark, {"store": uri, "source": source, "dimensions": ["page"], "metrics": metrics}
    )
    return uri
