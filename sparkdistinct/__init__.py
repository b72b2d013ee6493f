"""Fast, mergeable distinct counts with error bars for PySpark.

The names below and `sparkdistinct.classic` are the public surface. Every other module is private.
"""

from sparkdistinct.render.comparison_report import Comparison, compare
from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sketches.kinds.cvm import CvmSketch
from sparkdistinct.sketches.kinds.kmv import KmvSketch
from sparkdistinct.sketches.kinds.mom import MomSketch
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.sketches.planning import plan
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.sources.opening import read_logs
from sparkdistinct.spark.columns import (
    approx_distinct_cvm,
    approx_distinct_kmv,
    approx_distinct_mom,
    cvm_sketch,
    kmv_sketch,
    merge_sketches,
    mom_sketch,
)
from sparkdistinct.spark.questions import (
    sketch_difference,
    sketch_estimate,
    sketch_intersection,
    sketch_interval,
    sketch_jaccard,
    sketch_union,
)
from sparkdistinct.spark.sql import register
from sparkdistinct.spark.whole_frame import count_distinct, sketch
from sparkdistinct.store.query.store import Store, open_store
from sparkdistinct.store.update.run import update_store
from sparkdistinct.values.errors import (
    CorruptSketchError,
    IncompatibleSketchError,
    UnsupportedTypeError,
)

__all__ = [
    "Comparison",
    "CorruptSketchError",
    "CvmSketch",
    "Estimate",
    "IncompatibleSketchError",
    "KmvSketch",
    "MomSketch",
    "Sketch",
    "Store",
    "UnsupportedTypeError",
    "approx_distinct_cvm",
    "approx_distinct_kmv",
    "approx_distinct_mom",
    "compare",
    "count_distinct",
    "cvm_sketch",
    "from_bytes",
    "kmv_sketch",
    "merge_sketches",
    "mom_sketch",
    "open_store",
    "plan",
    "read_logs",
    "register",
    "sketch",
    "sketch_difference",
    "sketch_estimate",
    "sketch_intersection",
    "sketch_interval",
    "sketch_jaccard",
    "sketch_union",
    "update_store",
]
