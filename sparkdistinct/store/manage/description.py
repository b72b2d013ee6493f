"""A store's state and its commits, as people read them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.store.format.manifest import Manifest, Period
from sparkdistinct.store.format.periods import day_of, day_ranges, gaps
from sparkdistinct.store.format.settings import as_configured
from sparkdistinct.store.format.storage import Storage

if TYPE_CHECKING:
    import pandas as pd


_HISTORY = ["version", "time", "action", "days_changed", "days_shrunk", "restorable"]


def description_of(storage: Storage, manifest: Manifest) -> dict[str, Any]:
    settings, stored = manifest.settings, manifest.stored

    def days(matches: Callable[[Period], object]) -> list[str]:
        return day_ranges(day_of(k) for k, period in manifest.periods.items() if matches(period))

    lacking = {
        name: day_ranges(day_of(k) for k, each in stored.items() if name not in each.names)
        for name in (*settings.metrics, *settings.labels)
    }
    files = {file for _, period in manifest.every_version() for file in period.files}
    current = sum(file.size for period in stored.values() for file in period.files)
    return {
        "store": storage.name,
        "format": manifest.format,
        "version": manifest.version,
        "grain": settings.grain,
        "time_zone": settings.time_zone,
        "filter": settings.filter,
        "columns": settings.columns,
        "dimensions": settings.dimensions,
        "metrics": {name: as_configured(metric) for name, metric in settings.metrics.items()},
        "retired": sorted(settings.retired),
        "method": settings.method,
        "size": kind_of(settings.spec).size_text(settings.spec),
        "seed": settings.seed,
        "periods": len(stored),
        "days": day_ranges(map(day_of, stored)),
        "days_missing": gaps(set(map(day_of, stored))),
        "days_kept": days(lambda period: period.rows and period.exceeds_source),
        "days_in_doubt": days(lambda period: period.in_doubt),
        "days_unfinished": days(lambda period: period.unfinished),
        "days_dropped": days(lambda period: period.dropped),
        "days_without": {name: found for name, found in lacking.items() if found},
        "keep_history_days": manifest.history_days,
        "bytes": current,
        "history_bytes": sum(file.size for file in files) - current,
    }


def history_of(manifest: Manifest) -> pd.DataFrame:
    import pandas as pd

    gone = {gap for name in manifest.periods for gap in manifest.gaps(name)}
    lost = {*range(manifest.first_version), *(version for gap in gone for version in gap)}
    rows = [
        {
            "version": each.number,
            "time": pd.Timestamp(each.time, unit="s", tz="UTC").floor("s"),
            "action": each.action,
            "days_changed": list(each.days),
            "days_shrunk": list(each.shrunk),
            "restorable": each.number not in lost,
        }
        for each in reversed(manifest.history)
    ]
    return pd.DataFrame(rows, columns=_HISTORY)
