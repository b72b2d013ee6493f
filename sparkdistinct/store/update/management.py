"""The methods by which people look after a store. `Store` inherits them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pyspark.sql import SparkSession

from sparkdistinct.store.format.commit_log import read_state
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.periods import DateLike, to_bounds
from sparkdistinct.store.update.description import description_of, history_of
from sparkdistinct.store.update.erase import erase
from sparkdistinct.store.update.removal import drop, vacuum
from sparkdistinct.store.update.restore import restore
from sparkdistinct.store.update.verify import verify

if TYPE_CHECKING:
    import pandas as pd


class Managed:
    """An action changes the latest version, and returns a summary that `json.dumps` takes.

    With `dry_run`, it returns the same summary and changes nothing.
    """

    _spark: SparkSession
    _uri: str
    _version: int | None

    def describe(self) -> dict[str, Any]:
        """Return the store's version, settings, days and size, as `json.dumps` takes them.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> found = sd.open_store(spark, example_store(spark)).describe()
        >>> found["version"], found["days"], found["dimensions"]
        (1, ['2026-01-01/2026-01-02'], ['page'])
        """
        return description_of(self._uri, read_state(self._spark, self._uri, self._version))

    def history(self) -> pd.DataFrame:
        """Return a row for each recorded commit, newest first.

        The columns are `version`, `time`, `action`, `days_changed`, `days_shrunk` and `restorable`,
        which says whether every day of that version is still kept.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> history = sd.open_store(spark, example_store(spark)).history()
        >>> history[["version", "action", "days_changed"]].values.tolist()
        [[1, 'run', ['2026-01-01/2026-01-02']]]
        """
        return history_of(read_state(self._spark, self._uri))

    def restore(
        self,
        version: int,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        dry_run: bool = False,
    ) -> dict[str, Any]:
        """Commit a new version that is equal to an earlier one, on the days from `start` to `end`.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import scratch_store
        >>> store = sd.open_store(spark, scratch_store(spark, "undone"))
        >>> _ = store.drop(start="2026-01-02")
        >>> store.restore(1)
        {'version': 3, 'days_restored': ['2026-01-02'], 'days_dropped': []}
        """
        return restore(self._folder(), version, *to_bounds(start, end), dry_run)

    def verify(self) -> list[str]:
        """Check every current and kept file, and return a sentence for each problem.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> sd.open_store(spark, example_store(spark)).verify()
        []
        """
        return verify(Folder(self._spark, self._uri))

    def drop(
        self, *, start: DateLike | None = None, end: DateLike | None = None, dry_run: bool = False
    ) -> dict[str, Any]:
        """Take the days from `start` to `end` out of the store. No run adds them again by itself.

        They can be restored until the store is vacuumed.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import scratch_store
        >>> sd.open_store(spark, scratch_store(spark, "shorter")).drop(end="2026-01-01")
        {'version': 2, 'days_dropped': ['2026-01-01']}
        """
        return drop(self._folder(), *to_bounds(start, end), dry_run)

    def vacuum(self, *, older_than_days: float = 0, dry_run: bool = False) -> dict[str, Any]:
        """Delete, for good, the versions of periods that were replaced at least that long ago.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import scratch_store
        >>> store = sd.open_store(spark, scratch_store(spark, "cleaner"))
        >>> _ = store.drop(end="2026-01-01")
        >>> store.vacuum()["days_affected"]
        ['2026-01-01']
        """
        return vacuum(self._folder(), older_than_days, dry_run)

    def erase(
        self,
        keys: Iterable[Any],
        *,
        metric: str | Sequence[str] | None = None,
        dry_run: bool = False,
    ) -> dict[str, Any]:
        """Take keys out of every current and kept KMV or CVM sketch of these metrics, for good.

        Later runs leave the keys out too, even if they are still in the logs. A key of several
        columns is a tuple. `metric` may be left out if all distinct counts have the same key.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import scratch_store
        >>> store = sd.open_store(spark, scratch_store(spark, "forgetful"))
        >>> store.erase(["ann"], metric="users")["days_changed"]
        ['2026-01-01']
        >>> store.count().first().estimate
        2
        """
        return erase(self._folder(), keys, metric, dry_run)

    def _folder(self) -> Folder:
        if self._version is not None:
            raise ValueError(
                f"This Store shows version {self._version}, which cannot change. "
                "Open the store without version= to change it."
            )
        return Folder(self._spark, self._uri)
