"""How few of a large input's hashes decide its sketch, so that Spark may drop the rest."""

import math

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec


def hashes_needed(spec: Spec) -> float:
    """Return how many distinct hashes to expect under a bound, for them to be nearly sure to do."""
    capacity, decided_by = spec.capacity, kind_of(spec).decided_by
    if decided_by == "smallest hashes":
        return capacity + 5 * math.sqrt(capacity) + 10
    if decided_by == "register minima":
        return capacity * (math.log(capacity) + 7)  # leaves a register empty once in e^7 times
    return math.inf
