"""Self-contained HTML pages: no script, no network, and users' text stays text.

The markup is in `templates/`, where Jinja escapes every value but a figure's SVG.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#009e73", "#56b4e9", "#cc79a7", "#d55e00", "#e69f00", "#8c6d31", "#555555")

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("sparkdistinct.render"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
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


class Table(NamedTuple):
    head: list[str]
    rows: list[tuple[str, ...]]
    sides: list[str]  # "left" or "right", for each column


class Figure(NamedTuple):
    caption: str
    svg: str  # the element, less its opening "<svg"


def fill(template: str, **values: Any) -> str:
    """Return the HTML of one of `templates/`. Write it as UTF-8."""
    # A lone surrogate, which stands for a byte that was not UTF-8, cannot be written.
    return _TEMPLATES.get_template(template).render(values).encode(errors="replace").decode()


def table(frame: pd.DataFrame, right: Collection[str] = ()) -> Table:
    """Return the cells as text, with null blank. The columns named in `right` align that way."""
    cells = frame.astype(object).where(frame.notna(), "")
    return Table(
        list(map(str, frame.columns)),
        [tuple(map(str, row)) for row in cells.to_numpy()],
        ["right" if name in right else "left" for name in frame.columns],
    )


def figure(
    draw: Callable[[Axes], None], caption: str, inches: tuple[float, float] = (5.2, 3.8)
) -> Figure:
    """Return what `draw` puts on the axes. The default size is legible on a phone.

    Formulas are off, so a log axis needs a plain tick formatter, such as `EngFormatter`.
    """
    import matplotlib.figure
    import matplotlib.style

    out = io.StringIO()
    style = {**_PLOT_STYLE, "svg.hashsalt": caption}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        drawing = matplotlib.figure.Figure(figsize=inches, layout="constrained")
        axes = drawing.subplots()
        axes.set_prop_cycle(color=COLOURS)
        draw(axes)
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        drawing.savefig(out, format="svg", metadata=unsigned)
    svg = out.getvalue()
    # Every drawing numbers its groups from 1, and ids must be unique in a page.
    return Figure(caption, re.sub(r'<g id="[^"]*"', "<g", svg.partition("<svg")[2]))
