"""Has Spark write a plan's new rows. They are no part of the store until a commit."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from sparkdistinct.spark.runtime.sessions import parallelism
from sparkdistinct.store.format.commit import written_files
from sparkdistinct.store.format.manifest import DataFile, Period
from sparkdistinct.store.format.schema import partition_columns, tag_of
from sparkdistinct.store.update.build import Built, Tally
from sparkdistinct.store.update.combine import merge
from sparkdistinct.store.update.context import Plan, Run
from sparkdistinct.store.update.events import file_order
from sparkdistinct.store.update.rule import Recipe
from sparkdistinct.store.update.segments import Segments, hash_of

FILE_BYTES = 64 << 20  # a larger period is shared among several tasks
_ROW_BYTES, _EVENT_BYTES = 64, 8
_OPTIONS = {
    "maxRecordsPerFile": "0",
    # By default Parquet buffers 100 rows before it looks at their size, and a row may be megabytes.
    "parquet.page.size.row.check.min": "1",
}
_SMALL_ROW_GROUPS = {"parquet.block.size": str(1 << 20)}  # a question skips those it does not need


def write(
    run: Run, plan: Plan, built: Built, folder: str, is_batch: bool
) -> dict[str, tuple[DataFile, ...]]:
    """Write below that folder, and return each period's files."""
    by_recipe, sizes = defaultdict(list), Counter[str]()
    for name, recipe in plan.recipes.items():
        tally, old = built.tallies.get(name, Tally()), run.manifest.periods.get(name, Period())
        sizes[name] = tally.size + tally.segments * _ROW_BYTES
        if tally.segments and built.segments.with_events(recipe.fresh):
            sizes[name] += plan.survey.periods[name].rows * _EVENT_BYTES
        sizes[name] += sum(file.size for file in old.files) if recipe.stored else 0
        if sizes[name]:  # it is 0 if the filter has left no row
            by_recipe[recipe].append(name)
    expected = 0
    for recipe, periods in by_recipe.items():
        rows = _rows(run, built, recipe, periods, is_batch)
        its = {name: sizes[name] for name in periods}
        expected += _save(built.segments, rows, recipe.names, its, f"{run.storage.uri}/{folder}")
    files = written_files(run.storage, folder)
    arrived = sum(file.rows or 0 for each in files.values() for file in each)
    if arrived != expected:
        raise OSError(
            f"Spark made {expected:,} rows, but {arrived:,} arrived in {run.storage.name}, so "
            "nothing was stored. On a cluster, the store must be on a file system that the driver "
            "and every executor share, and over Spark Connect this client too."
        )
    return files


def _rows(run: Run, built: Built, recipe: Recipe, periods: list[str], is_batch: bool) -> DataFrame:
    segments, names = built.segments, recipe.names
    fresh = segments.only(built.rows(periods), names, recipe.fresh)
    is_finer = (built.names - recipe.fresh).intersection(segments.settings.labels)
    if not recipe.stored and not is_finer:
        return fresh
    old = built.stored_rows(run, periods if recipe.stored else [], names)
    return merge(segments, segments.only(old, names, recipe.stored), fresh, names, is_batch)


def _save(
    segments: Segments,
    rows: DataFrame,
    names: Collection[str],
    sizes: Mapping[str, int],
    folder: str,
) -> int:
    """Return how many rows Spark wrote."""
    labels = [segments.alias(name) for name in segments.labels(names)]
    shares = {tag_of(name): -(-size // FILE_BYTES) for name, size in sizes.items()}
    if sum(shares.values()) == 1:
        # Coalescing spares a shuffle, but leaves the work before it to one task.
        rows = rows.coalesce(1) if sum(sizes.values()) < FILE_BYTES / 64 else rows.repartition(1)
    else:
        large = (F.when(F.col("period") == k, n) for k, n in shares.items() if n > 1)
        share = F.pmod(hash_of(map(F.col, ["period", *labels])), F.coalesce(*large, F.lit(1)))
        cores = parallelism(segments.spark)
        tasks = max(min(len(sizes), cores), 2 * sum(sizes.values()) // FILE_BYTES)
        rows = rows.repartition(tasks, F.col("period"), share)
    partitions = partition_columns(segments.settings)
    rows = rows.withColumn("day", F.substring("period", 1, 10))
    columns = [F.col(alias).alias(name) for name, alias in segments.columns(names).items()]
    unused = set(segments.settings.dimensions).intersection(names) - set(segments.labels(names))
    columns += [F.lit(None).cast("string").alias(name) for name in sorted(unused)]
    order, options = [], _OPTIONS
    if segments.with_events(names):
        order, options = [file_order(segments, names)], _OPTIONS | _SMALL_ROW_GROUPS
    rows = rows.sortWithinPartitions(*partitions, *order, *labels)
    rows, seen = rows.select(*partitions, *segments.times[1:], *columns), Observation()
    writer = rows.observe(seen, F.count(F.lit(1)).alias("rows")).write.options(**options)
    writer.mode("append").partitionBy(*partitions).parquet(folder)
    return int(seen.get["rows"])
