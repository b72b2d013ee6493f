"""One self-contained HTML page: no script, no network, and users' text stays text.

Each function takes plain text and gives `Html`, and only `Html` goes into a page unescaped.
"""

from __future__ import annotations

import html
import io
import re
import warnings
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NewType

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Html = NewType("Html", str)

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#009e73", "#56b4e9", "#cc79a7", "#d55e00", "#e69f00", "#8c6d31", "#555555")

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 74rem; margin: 0 auto; padding: 1rem 1rem 3rem; }
h1, h2, p, li, figcaption { overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem; }
p, ul { max-width: 50rem; }
ul { padding-left: 1.2rem; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .35rem .6rem; border-bottom: 1px solid #dde2e8; white-space: pre; }
th { border-bottom: 2px solid #1c2430; vertical-align: bottom; }
tbody tr:nth-child(even) { background: #1c24300a; }
/* A shadow on the right shows that the table goes on, and is covered once it is scrolled there. */
.scrolls { background: linear-gradient(#fff, #fff) right / 1rem 100% no-repeat local,
  linear-gradient(to left, #1c243055, #fff0) right / 1rem 100% no-repeat scroll; }
.figures { display: grid; gap: 1.5rem;
  grid-template-columns: repeat(auto-fit, minmax(min(100%, 24rem), 1fr)); }
figure { margin: 1rem 0; }
figure svg { width: 100%; height: auto; }
figcaption, .aside { font-size: .9rem; color: #4a5565; }
figcaption:first-child { font-size: 1rem; font-weight: 600; color: inherit; }
.charts { display: grid; gap: 0 1.5rem; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 22rem), 1fr)); }
.charts.wide { grid-template-columns: repeat(auto-fill, minmax(min(100%, 28rem), 1fr)); }
.charts figure:only-child { grid-column: 1 / -1; max-width: 40rem; }
.cards { display: grid; gap: 1rem; margin: .5rem 0 1rem;
  grid-template-columns: repeat(auto-fit, minmax(min(100%, 15rem), 1fr)); }
.card { border: 1px solid #dde2e8; border-radius: .5rem; padding: .8rem 1rem; }
.card h3, .card p { margin: 0; }
.card h3 { font-size: 1rem; overflow-wrap: anywhere; }
.card .number { font-size: 2rem; font-weight: 600; line-height: 1.3; }
.card .change { margin-top: .6rem; font-weight: 600; }
.rise { color: #0062a0; }
.fall { color: #b34700; }
summary { cursor: pointer; }
"""
_PLOT_STYLE = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays selectable, and the browser's fonts draw any script
    "text.parse_math": False,  # a value with two dollar signs is no formula
}


def page(title: str, *parts: Html) -> str:
    """Return the whole document, with the title as its first heading. Write it as UTF-8."""
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n'
        f"<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{escape(title)}</h1>\n"
        + "\n".join(parts)
        + "\n</body>\n</html>\n"
    )


def escape(text: object) -> Html:
    # A lone surrogate, which stands for a byte that was not UTF-8, cannot be written.
    return Html(html.escape(str(text).encode(errors="replace").decode()))


def heading(text: str) -> Html:
    return Html(f"<h2>{escape(text)}</h2>")


def paragraph(text: str) -> Html:
    return Html(f"<p>{escape(text)}</p>")


def aside(text: str) -> Html:
    """Return a paragraph in small print."""
    return Html(f'<p class="aside">{escape(text)}</p>')


def bullets(*items: str) -> Html:
    return Html("<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>")


def table(frame: pd.DataFrame, right: Collection[str] = ()) -> Html:
    """Return a table that scrolls sideways when narrow. Null is blank.

    Numbers get thousands separators and go to the right, as do the columns named in `right`.
    """
    head, columns = [], []
    for name, values in frame.items():
        numeric = values.dtype.kind in "iuf"
        side = f' style="text-align:{"right" if numeric or name in right else "left"}"'
        head.append(f'<th scope="col"{side}>{escape(name)}</th>')
        cells = (
            "" if missing else escape(f"{value:,}" if numeric else value)
            for value, missing in zip(values, values.isna(), strict=True)
        )
        columns.append([f"<td{side}>{cell}</td>" for cell in cells])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return Html(
        f'<div class="scrolls" style="overflow-x:auto"><table>\n'
        f"<thead><tr>{''.join(head)}</tr></thead>\n"
        f"<tbody>\n{rows}\n</tbody></table></div>"
    )


def figure(
    draw: Callable[[Axes], None],
    caption: str,
    inches: tuple[float, float] = (5.2, 3.8),
    *,
    as_title: bool = False,
) -> Html:
    """Return what `draw` puts on the axes, as inline SVG. The default size is legible on a phone.

    The caption stands below it, or above it `as_title`.
    Formulas are off, so a log axis needs a plain tick formatter, such as `EngFormatter`.
    """
    import matplotlib.style
    from matplotlib.figure import Figure

    out = io.StringIO()
    style = {**_PLOT_STYLE, "svg.hashsalt": caption}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        drawing = Figure(figsize=inches, layout="constrained")
        axes = drawing.subplots()
        axes.set_prop_cycle(color=COLOURS)
        draw(axes)
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        drawing.savefig(out, format="svg", metadata=unsigned)
    svg = out.getvalue()
    # Every drawing numbers its groups from 1, and ids must be unique in a page.
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") + len("<svg") :])
    image = f'<svg role="img" aria-label="{escape(caption)}"{svg}'
    text = f"<figcaption>{escape(caption)}</figcaption>"
    return Html(f"<figure>{text + image if as_title else image + text}</figure>")


def side_by_side(*figures: Html) -> Html:
    """Lay figures out in as many columns as fit."""
    return Html(f'<div class="figures">{"".join(figures)}</div>')
