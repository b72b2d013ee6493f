"""Keeps erased keys out of every sketch and dimension that is made from their columns."""

from collections import defaultdict
from collections.abc import Collection

from msgspec.structs import replace
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.hashing import keyed
from sparkdistinct.store.format.erasures import Erasure
from sparkdistinct.store.format.settings import key_of
from sparkdistinct.store.update.context import Run
from sparkdistinct.store.update.expressions import derived, key_columns


def marked(
    run: Run, logs: DataFrame, names: Collection[str]
) -> tuple[DataFrame, dict[str, Column]]:
    """Mark the rows of erased keys. Also return, for each name, the condition to leave out."""
    settings, lists = run.settings, defaultdict[Erasure, list[str]](list)
    for path, erasure in run.erasures.items():
        lists[replace(erasure, digests=())].append(f"{run.storage.uri}/{path}")
    found: dict[str, Column] = {}
    for number, (erasure, paths) in enumerate(lists.items()):
        if not (reached := [name for name in names if erasure.reaches(settings, name)]):
            continue
        spellings = (each.columns for each in settings.metrics.values())
        columns = next(each for each in spellings if key_of(each) == key_of(erasure.columns))
        key = key_columns(logs := derived(logs, settings, columns), settings, columns)
        hashed, digest = keyed(logs, key, settings.seed), f"sparkdistinct_erased_{number}"
        # Spark reads the lists itself, since 100,000 keys would swell every plan.
        reader = logs.sparkSession.read.options(__globPaths__=False, mode="FAILFAST")
        digests = reader.schema("digests array<string>").json(paths)
        digests = digests.select(F.explode("digests").alias(digest))
        digests = digests.distinct() if paths[1:] else digests
        # The low 16 bits spare most rows the cost of SHA-256.
        bits = F.conv(F.substring(digest, 1, 4), 16, 10).cast("long")
        sha = F.sha2(hashed.hash.cast("string"), 256)
        matches = (hashed.hash.bitwiseAND(65535) == bits) & sha.startswith(
            F.substring(digest, 5, 32)
        )
        logs = logs.join(F.broadcast(digests), matches, "left")
        for name in reached:
            found[name] = found.get(name, F.lit(False)) | F.col(digest).isNotNull()
    return logs, found
