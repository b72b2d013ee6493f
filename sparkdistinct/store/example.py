"""The tiny store that the examples in docstrings ask."""

import json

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
    folder = scratch_folder() / "example"
    store, config = f"file:{folder / 'store'}", folder / "hits.toml"
    if not folder.exists():
        folder.mkdir()
        (folder / "hits.csv").write_text(_HITS)
        config.write_text(
            f"store = {json.dumps(store)}\n"
            'dimensions = ["page"]\n'
            f"source.path = {json.dumps(f'file:{folder}/hits.csv')}\n"
            'source.time_column = "at"\n'
            'metrics.users = "user"\n'
        )
    update_store(spark, config)
    return store
