"""The failure of a run whose source has stopped."""

from typing import Any


class StaleSourceError(ValueError):
    """The newest row is older than `source.stale_after_days`. The run has committed what it had.

    `summary` is what `update_store` would have returned.
    """

    def __init__(self, message: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary = summary or {}
