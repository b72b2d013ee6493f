"""What `cli/query.py` calls while its answers are Spark DataFrames."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def gap_warnings() -> Iterator[list[str]]:
    """Hold back the store's warnings, which are in the list once the block ends. Others pass."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "The store")
        yield notes
    for each in caught:
        if not str(each.message).startswith("The store"):
            warnings.warn(each.message, stacklevel=1)
        elif str(each.message) not in notes:
            notes.append(str(each.message))
