"""The functions' SQL names."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyspark.sql import SparkSession

from sparkdistinct.sketches.kinds.table import KINDS
from sparkdistinct.sketches.options import Options
from sparkdistinct.spark.runtime import accelerator

if TYPE_CHECKING:
    from typing_extensions import Unpack


def register(spark: SparkSession, **options: Unpack[Options]) -> None:
    """Give every Column function its name in this session's SQL. It needs the JVM accelerator.

    The keywords are the defaults of every call, which its named arguments override. Call it again
    to change them. `k` sizes KMV and CVM, and `copies` and `groups` size median-of-means.

    >>> import sparkdistinct as sd
    >>> sd.register(spark, epsilon=0.01)
    >>> spark.sql("SELECT approx_distinct_cvm(id % 5, seed => 7) FROM range(100)").first()[0]
    5
    """
    # One kind answers for all that are sized alike. Another's own limit is met where it is called.
    sized_by = {kind.size_keywords: kind for kind in reversed(KINDS.values())}
    sizes = {name for names in sized_by for name in names}
    for own, kind in sized_by.items():
        kind.spec({name: v for name, v in options.items() if name in own or name not in sizes})
    if obstacle := accelerator.obstacle(spark):
        raise ValueError(f"SQL names need the JVM accelerator, but {obstacle}. Use the Columns.")
    accelerator.register(spark, {name: v for name, v in options.items() if v is not None})
