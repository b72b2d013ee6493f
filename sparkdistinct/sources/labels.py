"""Labels of groups that are spelled almost alike."""

import unicodedata
import warnings
from collections.abc import Iterable


def warn_of_lookalikes(name: str, labels: Iterable[str]) -> None:
    """Labels are never merged, but two that a reader would take for one are worth a word."""
    seen: dict[str, str] = {}
    for label in labels:
        look = unicodedata.normalize("NFKC", label).casefold().strip(" .")
        if seen.setdefault(look, label) != label:
            warnings.warn(
                f"The groups {seen[look]!a} and {label!a} of {name!r} differ only in case, spaces, "
                "a full stop or Unicode form. They are counted apart.",
                stacklevel=2,
            )
            return
