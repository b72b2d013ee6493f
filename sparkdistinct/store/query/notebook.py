"""What a notebook shows for a `Store`."""

from html import escape

from sparkdistinct.store.format.periods import listed
from sparkdistinct.store.query.snapshot import Snapshot


def summary_table(snapshot: Snapshot) -> str:
    settings, days = snapshot.settings, snapshot.days
    rows = {
        "Store": snapshot.uri,
        "Metrics": ", ".join(snapshot.metrics),
        "Dimensions": ", ".join(snapshot.dimensions) or "none",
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
