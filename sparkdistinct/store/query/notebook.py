"""What a notebook shows for a `Store`."""

from html import escape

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
    left = 'style="text-align:left"'
    # Jupyter would take text between two dollar signs for a formula.
    return '<table class="tex2jax_ignore mathjax_ignore">{}</table>'.format(
        "".join(
            f'<tr><th scope="row" {left}>{name}</th><td {left}>{escape(text)}</td></tr>'
            for name, text in rows.items()
        )
    )


def _described(snapshot: Snapshot, names: list[str]) -> str:
    described = []
    for name in names:
        periods = snapshot.holding([name])
        notes = ["a total"] * (name in snapshot.metrics and snapshot.is_total(name))
        notes += ["retired"] * (name in snapshot.settings.retired)
        notes += [listed(map(day_of, periods)) or "no days"] * (periods != snapshot.periods)
        described.append(f"{name} ({'; '.join(notes)})" if notes else name)
    return ", ".join(described) or "none"
