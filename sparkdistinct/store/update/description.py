"""A store's state and its commits, as people read them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.store.format.periods import day_of, day_ranges
from sparkdistinct.store.format.settings import as_configured
from sparkdistinct.store.format.state import State
from sparkdistinct.store.format.versions import lost_versions
from sparkdistinct.store.update.report import gaps

if TYPE_CHECKING:
    import pandas as pd


def description_of(uri: str, state: State) -> dict[str, Any]:
    settings, stored = state.settings, state.stored
    kept = [period for versions in state.kept.values() for period in versions if period.rows]
    lacking = {
        name: day_ranges(
            day_of(period) for period, each in stored.items() if name not in each.names
        )
        for name in (*settings.metrics, *settings.dimensions)
    }
    return {
        "store": shown(uri),
        "version": state.version,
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
        "days_kept": day_ranges(day_of(name) for name, each in stored.items() if each.expired),
        "days_dropped": day_ranges(
            day_of(name) for name, each in state.periods.items() if each.held
        ),
        "days_without": {name: days for name, days in lacking.items() if days},
        "bytes": sum(file.size or 0 for period in stored.values() for file in period.files),
        "history_bytes": sum(file.size or 0 for period in kept for file in period.files),
    }


def history_of(state: State) -> pd.DataFrame:
    import pandas as pd

    lost = lost_versions(state)
    rows = [
        {
            "version": each.number,
            "time": pd.Timestamp(each.time, unit="s", tz="UTC").floor("s"),
            "action": each.action,
            "days_changed": list(each.days),
            "days_shrunk": list(each.shrunk),
            "restorable": each.number >= state.first_version and each.number not in lost,
        }
        for each in sorted(state.versions.values(), key=lambda v: (v.number, v.time), reverse=True)
    ]
    return pd.DataFrame(rows)
