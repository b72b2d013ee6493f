"""The methods by which people look after a store. `Store` inherits them.

Each imports its code when it is called, so that a question loads no writer.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.periods import DateLike, to_bounds
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.manage.description import description_of, history_of

if TYPE_CHECKING:
    import pandas as pd


class Managed:
    """An action changes the latest version, and returns a summary that `json.dumps` takes.

    With `dry_run`, it returns the same summary and changes nothing.
    """

    _storage: Storage
    _version: int | None
    _runner: Any = None  # it has the session, if there is one

    def describe(self) -> dict[str, Any]:
        """Return the store's version, settings, days and size, as `json.dumps` takes them.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> found = sd.open_store(spark, example_store(spark)).describe()
        >>> found["version"], found["days"], found["dimensions"]
        (1, ['2026-01-01/2026-01-02'], ['page'])
        """
        return description_of(self._storage, read_manifest(self._storage, self._version))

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
        return history_of(read_manifest(self._storage))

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
        from sparkdistinct.store.manage.restore import restore

        return restore(self._changeable(), version, *to_bounds(start, end), dry_run)

    def verify(self) -> list[str]:
        """Check every current and kept file, and return a sentence for each problem.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> sd.open_store(spark, example_store(spark)).verify()
        []
        """
        from sparkdistinct.store.manage.verify import verify

        return verify(self._storage)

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
        from sparkdistinct.store.manage.removal import drop

        return drop(self._changeable(), *to_bounds(start, end), dry_run)

    def vacuum(
        self, *, older_than_days: float | None = None, dry_run: bool = False
    ) -> dict[str, Any]:
        """Delete, for good, the versions of periods that were replaced at least that long ago.

        The default is the `keep_history_days` of the store's last run.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import scratch_store
        >>> store = sd.open_store(spark, scratch_store(spark, "cleaner"))
        >>> _ = store.drop(end="2026-01-01")
        >>> store.vacuum()["days_affected"]
        []
        >>> store.vacuum(older_than_days=0)["days_affected"]
        ['2026-01-01']
        """
        from sparkdistinct.store.manage.removal import vacuum

        return vacuum(self._changeable(), older_than_days, dry_run)

    def erase(
        self,
        keys: Iterable[Any],
        *,
        metric: str | Sequence[str] | None = None,
        dry_run: bool = False,
    ) -> dict[str, Any]:
        """Take keys out of every current and kept sketch that has the key of `metric`, for good.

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
        from sparkdistinct.store.manage.erase import erase

        return erase(self._changeable(), keys, metric, dry_run, self._classic_session())

    def _classic_session(self) -> Any:
        spark = self._runner.spark if self._runner else None
        # A session of Spark Connect has no `sparkContext` of its own.
        return spark if spark and "connect" not in type(spark).__module__ else None

    def _changeable(self) -> Storage:
        if self._version is not None:
            raise ValueError(
                f"This Store shows version {self._version}, which cannot change. "
                "Open the store without version= to change it."
            )
        return self._storage
