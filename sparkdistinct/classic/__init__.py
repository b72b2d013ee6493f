"""The textbook distinct-count estimators, one value at a time, for teaching and comparison.

Nothing here needs Spark. Each estimator reads an iterable once, and gives the same answer for
the same stream and seed. A Polars or pandas frame is read as its rows.

>>> from sparkdistinct import classic
>>> classic.algorithm_d("abracadabra", 10).estimate
5.0
"""

from .cvm import Sample, algorithm_d, algorithm_m, algorithm_x
from .levels import sampling_by_levels
from .minima import k_minimum_values, mean_of_minima, median_of_means, one_minimum
from .polynomial import modulus_over_minimum, polynomial_hash
from .rows import row_sampling
from .streams import knuth_stream

__all__ = [
    "Sample",
    "algorithm_d",
    "algorithm_m",
    "algorithm_x",
    "k_minimum_values",
    "knuth_stream",
    "mean_of_minima",
    "median_of_means",
    "modulus_over_minimum",
    "one_minimum",
    "polynomial_hash",
    "row_sampling",
    "sampling_by_levels",
]
