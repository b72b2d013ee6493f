"""What a notebook shows for a `Store`."""

from sparkdistinct.render.page import fill
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.query.snapshot import Snapshot


def summary_table(snapshot: Snapshot) -> str:
    settings, days = snapshot.settings, snapshot.days
    rows = {
        "Store": snapshot.storage.name,
        "Metrics": _described(snapshot, snapshot.metrics),
        "Dimensions": _described(snapshot, snapshot.dimensions),
        "Days": f"{listed(days)} ({len(days):,} in all)" if days else "none",
        "Periods": f"{settings.grain}s in {settings.time_zone}",
    }
    return fill("store_cell.html", rows=rows)


def _described(snapshot: Snapshot, names: list[str]) -> str:
    described = []
    for name in names:
        periods = snapshot.holding([name])
        notes = ["a total"] * (name in snapshot.metrics and snapshot.is_total(name))
        notes += ["retired"] * (name in snapshot.settings.retired)
        notes += [listed(map(day_of, periods)) or "no days"] * (periods != snapshot.periods)
        described.append(f"{name} ({'; '.join(notes)})" if notes else name)
    return ", ".join(described) or "none"
