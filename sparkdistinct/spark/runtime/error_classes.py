"""Tells one of Spark's errors from another by its class, whose wording may change."""

import re
from typing import Any


def error_classes(error: BaseException) -> set[str]:
    """Return the classes of an error and its causes: `PATH_NOT_FOUND`, `FileNotFoundException`."""
    cause: Any = getattr(error, "java_exception", None) or getattr(error, "_origin", None)
    if cause is None:  # Spark Connect sends the causes only as text
        return set(re.findall(r"(?<=\[)[A-Z_]+(?=[].])|\w+Exception\b", str(error)))
    found = set()
    while cause is not None:
        found.add(cause.getClass().getSimpleName())
        if "getErrorClass" in dir(cause) and (condition := cause.getErrorClass()):
            found.add(condition.partition(".")[0])
        cause = cause.getCause()
    return found
