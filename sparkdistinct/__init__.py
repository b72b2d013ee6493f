"""Fast, mergeable distinct counts with error bars for PySpark.

The names below and `sparkdistinct.classic` are the public surface. Every other module
is private. A name's module is loaded at its first use, so the sketches need no PySpark.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparkdistinct.cli.job import Job as Job
    from sparkdistinct.comparison.compare import Comparison as Comparison
    from sparkdistinct.comparison.compare import compare as compare
    from sparkdistinct.sketches.estimate import Estimate as Estimate
    from sparkdistinct.sketches.kinds.cpc import CpcSketch as CpcSketch
    from sparkdistinct.sketches.kinds.cvm import CvmSketch as CvmSketch
    from sparkdistinct.sketches.kinds.kmv import KmvSketch as KmvSketch
    from sparkdistinct.sketches.kinds.mom import MomSketch as MomSketch
    from sparkdistinct.sketches.kinds.table import from_bytes as from_bytes
    from sparkdistinct.sketches.kinds.theta import ThetaSketch as ThetaSketch
    from sparkdistinct.sketches.planning import plan as plan
    from sparkdistinct.sketches.sketch import Sketch as Sketch
    from sparkdistinct.sources.opening import read_logs as read_logs
    from sparkdistinct.spark.columns import approx_distinct_cpc as approx_distinct_cpc
    from sparkdistinct.spark.columns import approx_distinct_cvm as approx_distinct_cvm
    from sparkdistinct.spark.columns import approx_distinct_kmv as approx_distinct_kmv
    from sparkdistinct.spark.columns import approx_distinct_mom as approx_distinct_mom
    from sparkdistinct.spark.columns import cpc_sketch as cpc_sketch
    from sparkdistinct.spark.columns import cvm_sketch as cvm_sketch
    from sparkdistinct.spark.columns import kmv_sketch as kmv_sketch
    from sparkdistinct.spark.columns import mom_sketch as mom_sketch
    from sparkdistinct.spark.columns import theta_sketch as theta_sketch
    from sparkdistinct.spark.exact import exact_distinct as exact_distinct
    from sparkdistinct.spark.profiling import profile as profile
    from sparkdistinct.spark.questions import intersect_sketches as intersect_sketches
    from sparkdistinct.spark.questions import merge_sketches as merge_sketches
    from sparkdistinct.spark.questions import sketch_change as sketch_change
    from sparkdistinct.spark.questions import sketch_difference as sketch_difference
    from sparkdistinct.spark.questions import sketch_estimate as sketch_estimate
    from sparkdistinct.spark.questions import sketch_intersection as sketch_intersection
    from sparkdistinct.spark.questions import sketch_interval as sketch_interval
    from sparkdistinct.spark.questions import sketch_jaccard as sketch_jaccard
    from sparkdistinct.spark.questions import sketch_share as sketch_share
    from sparkdistinct.spark.questions import sketch_union as sketch_union
    from sparkdistinct.spark.sql import register as register
    from sparkdistinct.spark.whole_frame import count_distinct as count_distinct
    from sparkdistinct.spark.whole_frame import sketch as sketch
    from sparkdistinct.store.format.warning import StoreWarning as StoreWarning
    from sparkdistinct.store.manage.repair import repair_store as repair_store
    from sparkdistinct.store.publish.publication import publish as publish
    from sparkdistinct.store.query.store import Store as Store
    from sparkdistinct.store.query.store import open_store as open_store
    from sparkdistinct.store.update.run import update_store as update_store
    from sparkdistinct.values.errors import CorruptSketchError as CorruptSketchError
    from sparkdistinct.values.errors import IncompatibleSketchError as IncompatibleSketchError
    from sparkdistinct.values.errors import UnsupportedTypeError as UnsupportedTypeError

# Each public name, and its module. A test holds it equal to the imports above.
_HOMES = {
    "Comparison": "comparison.compare",
    "CorruptSketchError": "values.errors",
    "Estimate": "sketches.estimate",
    "IncompatibleSketchError": "values.errors",
    "Job": "cli.job",
    "Sketch": "sketches.sketch",
    "Store": "store.query.store",
    "StoreWarning": "store.format.warning",
    "UnsupportedTypeError": "values.errors",
    "compare": "comparison.compare",
    "count_distinct": "spark.whole_frame",
    "exact_distinct": "spark.exact",
    "from_bytes": "sketches.kinds.table",
    "intersect_sketches": "spark.questions",
    "merge_sketches": "spark.questions",
    "open_store": "store.query.store",
    "plan": "sketches.planning",
    "profile": "spark.profiling",
    "publish": "store.publish.publication",
    "read_logs": "sources.opening",
    "register": "spark.sql",
    "sketch": "spark.whole_frame",
    "sketch_change": "spark.questions",
    "sketch_difference": "spark.questions",
    "sketch_estimate": "spark.questions",
    "sketch_intersection": "spark.questions",
    "sketch_interval": "spark.questions",
    "sketch_jaccard": "spark.questions",
    "sketch_share": "spark.questions",
    "sketch_union": "spark.questions",
    "repair_store": "store.manage.repair",
    "update_store": "store.update.run",
}


def _homes() -> dict[str, str]:
    """Add the class and the Columns of each kind of sketch, which the table of kinds gives."""
    from sparkdistinct.sketches.kinds.table import CLASSES, KINDS

    homes = dict(_HOMES)
    for name, kind in KINDS.items():
        homes[CLASSES[name].__name__] = f"sketches.kinds.{name}"
        homes[f"{name}_sketch"] = "spark.columns"
        if kind.has_count:
            homes[f"approx_distinct_{name}"] = "spark.columns"
    return homes


def __getattr__(name: str) -> object:
    if name == "__all__":
        return __dir__()
    of_a_kind = name.endswith(("Sketch", "_sketch")) or name.startswith("approx_distinct_")
    home = (_homes() if of_a_kind else _HOMES).get(name)
    if home is None:
        raise AttributeError(f"module 'sparkdistinct' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"sparkdistinct.{home}"), name)
    return found


def __dir__() -> list[str]:
    return sorted(_homes())
