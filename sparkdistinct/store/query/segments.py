"""Who is in a segment, and who is in two: audiences and overlaps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT
from sparkdistinct.sketches.intervals import sampled_counts
from sparkdistinct.sketches.kinds.table import from_bytes, kind_of, merge_all
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.query.counts import buckets_of, count
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.merging import counts, estimate_columns, merge, rates, ratio_columns
from sparkdistinct.store.query.plan import Columns, Merged, QuestionPlan, Scan, row
from sparkdistinct.store.query.presence import at, presence
from sparkdistinct.store.query.selection import Selection

OVERLAP = Shape(
    "Overlap",
    "A bar counts those who are in both.",
    Chart.ROWS,
    {"segment_a": Role.VALUE, "segment_b": Role.VALUE, "jaccard": Role.SHARE},
    beside={"jaccard": "{} of those in either"},
)


def audience(selection: Selection, days: DayRange) -> QuestionPlan:
    """Return a question whose stored rows are those of the audience."""
    selection.snapshot.check_distinct(selection.metric)
    if not selection.calendar.bucket(days.extent).stored:
        stored = listed(map(day_of, selection.snapshot.holding(selection.columns)))
        raise ValueError(
            f"The store has no day with {' and '.join(selection.columns)} in {days.extent}. "
            f"It has {stored or 'none at all'}."
        )
    return count(selection, days, None)


def audience_sketch(scan: Scan, stored: pa.ChunkedArray) -> Sketch:
    kind, stored = kind_of(scan.spec), stored.drop_null()
    if kind.keeps_values or not kind.intersects or not len(stored):
        return merge_all(stored.to_pylist())
    merged: Any = merge(scan, stored, np.zeros(len(stored), np.int64), 1, beyond_size=False)
    longest = stored[int(np.argmax(pc.binary_length(stored)))]
    sketch: Sketch = merged.sketch(from_bytes(longest.as_py()))
    return sketch


def overlap(selection: Selection, days: DayRange) -> QuestionPlan:
    selection.snapshot.check_sets(selection.metric)
    if len(selection.by) != 1:
        raise ValueError("An overlap is between the values of one dimension. Name one in by.")
    buckets = buckets_of(selection, days, None)
    question = selection.question([buckets[0].stored], [row(buckets)], _overlap, OVERLAP)
    return replace(question, across_groups=True)


def _overlap(merged: Merged) -> Columns:
    from scipy.sparse import csr_array

    (samples,), labels, delta = merged.slots, merged.groups["g0"].combine_chunks(), merged.delta
    found = presence([samples], 1)
    shape = (len(found.user) + 1, len(samples) + 1)
    members = csr_array((np.ones(len(found.user)), (found.user, found.slot)), shape)
    shared = (members.T @ members).toarray()

    # The segments are paired in the order of their names, and null comes last in a pair.
    order = pc.array_sort_indices(labels).to_numpy().astype(np.int64)
    first, second = (order[each] for each in np.triu_indices(len(order), 1))
    threshold = np.minimum(samples.thresholds[first], samples.thresholds[second])
    one, other = (at(counts(samples, delta), each) for each in (first, second))
    in_one, in_other = (samples.count_below(each, threshold) for each in (first, second))
    hits = shared[first, second]
    both = parts.overlap(one, other, in_one, in_other, hits, delta).both
    sampled, exact = in_one + in_other - hits, threshold == EXACT
    either = sampled_counts(sampled, rates(threshold), delta, False)
    either = either.at(one.value + other.value - both.value)
    return {
        "segment_a": labels.take(first),
        "segment_b": labels.take(second),
        **estimate_columns(both, exact),
        **ratio_columns(
            "jaccard", parts.share(both, either, sampled, hits, delta), either.value > 0
        ),
    }
