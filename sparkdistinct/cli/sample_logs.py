"""Generated logs of video views, for trying the jobs, and the demo's counts of them."""

import pandas as pd
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.cli.count_table import count_table

BUILT_IN = "approx_count_distinct"
START = 1_767_225_600  # 2026-01-01 00:00 UTC
VIDEOS = 12
_COUNTRIES = ("US", "IN", "BR", "DE", "JP", "GB", "MX", "FR")
_DEVICES = ("phone", "tv", "laptop", "tablet")
_TOPICS = ("cats", "pasta", "chess", "guitar", "football", "yoga", "trains", "origami")


def video_views(spark: SparkSession, rows: int, days: int = 7, seed: int = 0) -> DataFrame:
    """Return `rows` views, in order of time over `days` days from 2026-01-01 UTC.

    The columns are time, viewer_id, video_id, country, device and query. A few videos and viewers
    account for most views. A viewer keeps one country; query is null unless a search led to the
    view. The rows depend on the arguments alone, not on the partitioning.
    """
    if rows < 1 or days < 1:
        raise ValueError(f"rows and days must be at least 1, but got {rows} and {days}.")

    def uniform(purpose: str, of: Column) -> Column:
        return F.shiftrightunsigned(F.xxhash64(F.lit(f"{purpose} {seed}"), of), 11) / 2.0**53

    def skewed(purpose: str, of: Column, size: int) -> Column:
        return F.floor(uniform(purpose, of) ** 2 * size)

    def one_of(names: tuple[str, ...], of: Column) -> Column:
        return F.array(*map(F.lit, names))[skewed(names[0], of, len(names)).cast("int")]

    row = F.col("id")
    viewer = skewed("viewer", row, max(1, rows // 4))
    video = F.floor(-F.log2(1 - uniform("video", row)) * 1.25) % VIDEOS + 1
    query = F.concat_ws(" ", one_of(_TOPICS, row), skewed("query", row, max(1, rows // 100)))
    return spark.range(rows).select(
        F.timestamp_seconds(START + F.floor(row * (days * 86_400 / rows))).alias("time"),
        (viewer + 1).alias("viewer_id"),
        F.concat(F.lit("video-"), F.lpad(video.cast("string"), 2, "0")).alias("video_id"),
        one_of(_COUNTRIES, viewer).alias("country"),
        one_of(_DEVICES, row).alias("device"),
        F.when(uniform("searched", row) < 0.3, query).alias("query"),
    )


def viewers_table(logs: DataFrame) -> pd.DataFrame:
    ours = count_table(logs, ["viewer_id"], ["video_id"], {}).drop(columns="exact")
    videos = logs.groupBy("video_id")
    # Apart, since beside count_distinct the built-in sketch is kept for every viewer.
    for name, count in (("count_distinct", F.count_distinct), (BUILT_IN, F.approx_count_distinct)):
        ours[name] = ours["video_id"].map(dict(videos.agg(count("viewer_id")).collect()))
    for name in ("estimate", BUILT_IN):
        errors = (ours[name] / ours["count_distinct"] - 1).map("{:+.1%}".format)
        place = list(ours.columns).index("upper" if name == "estimate" else name) + 1
        ours.insert(place, "error", errors, allow_duplicates=True)
    return ours
