"""The speed benchmark's results as Markdown tables and a plot."""

import re
from pathlib import Path
from typing import Any

import contenders as c
from speed_shapes import DUCKDB, SHAPES

Case = dict[str, Any]
Measured = dict[str, dict[str, Case]]  # by Spark version, newest first, and then by name

MAIN_COLUMNS = (c.FLOOR, c.OURS, c.REPLACED, c.BUILT_IN, c.HLL, c.EXACT, DUCKDB)
OTHER_COLUMNS = (c.MOM, c.THETA, c.BUILT_IN_THETA)
SLOW_ROUTES = (c.BUILT_IN_EQUAL_ERROR, c.NO_JAR, c.TWO_PASS, c.PANDAS)


def tables(measured: Measured) -> dict[str, str]:
    """Return each table by the name that marks its place in docs/performance.md."""
    newest = next(iter(measured.values()))
    return {
        "times": _times(measured, MAIN_COLUMNS),
        "errors": _by_shape(newest, (*MAIN_COLUMNS[1:5], DUCKDB), "error"),
        "shuffles": _by_shape(newest, MAIN_COLUMNS[1:6], "shuffle_bytes"),
        "kinds": _times(measured, OTHER_COLUMNS),
        "others": _others(newest),
    }


def details(case: Case) -> str:
    """All that was measured in one case, with task CPU time, which a busy machine disturbs less."""
    first = next(iter(case["results"].values()))
    rows = [
        [
            name,
            _time(found, first),
            _time(found, first, "cpu_seconds"),
            *(_figure(found, what) for what in ("shuffle_bytes", "peak_bytes", "error")),
        ]
        for name, found in case["results"].items()
    ]
    return _table([case["title"], "seconds", "task CPU", "shuffle", "peak heap", "error"], rows)


def rewrite(page: Path, by_name: dict[str, str]) -> None:
    def fill(marked: re.Match[str]) -> str:
        return f"<!-- speed.py: {marked[1]} -->\n{by_name[marked[1]]}\n<!-- end -->"

    text = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"(?s)<!-- speed.py: (\w+) -->.*?<!-- end -->", fill, text), "utf-8")


def plot(measured: Measured, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    panels = figure.subplots(1, len(measured), sharey=True, sharex=True, squeeze=False)[0]
    bars = {c.OURS: "#0072b2", c.BUILT_IN: "#e69f00", c.HLL: "#999999"}
    for axes, (spark, cases) in zip(panels, measured.items(), strict=True):
        for place, (name, colour) in enumerate(bars.items()):
            found = {
                row + (place - 1) * 0.27: results[name]["seconds"] / results[c.FLOOR]["seconds"]
                for row, shape in enumerate(SHAPES)
                if "seconds" in (results := cases.get(shape, {}).get("results", {})).get(name, {})
            }
            drawn = axes.barh(list(found), list(found.values()), 0.27, color=colour, label=name)
            axes.bar_label(drawn, fmt="%.1f", fontsize=8, padding=2)
        axes.set(title=f"Spark {spark}", xlabel="time, as a multiple of the floor")
        axes.axvline(1, color="black", linewidth=0.8, linestyle=":")
        axes.margins(x=0.1)
    panels[0].set_yticks(range(len(SHAPES)), [shape.title for shape in SHAPES.values()])
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=90)


def _times(measured: Measured, names: tuple[str, ...]) -> str:
    rows = []
    for spark, cases in measured.items():
        heading = [[f"**Spark {spark}**", *[""] * len(names)]]
        for case in (cases[shape] for shape in SHAPES if shape in cases):
            cells = [_time(case["results"].get(n, {}), case["results"][c.FLOOR]) for n in names]
            if any(cells):
                rows += [*heading, [case["title"], *cells]]
                heading = []
    return _table(["", *names], rows)


def _by_shape(cases: dict[str, Case], names: tuple[str, ...], what: str) -> str:
    rows = [
        [case["title"], *(_figure(case["results"].get(name, {}), what) for name in names)]
        for case in (cases[shape] for shape in SHAPES if shape in cases)
    ]
    return _table(["", *names], rows)


def _others(cases: dict[str, Case]) -> str:
    rows = []
    for name, case in cases.items():
        (first, yardstick), *rest = case["results"].items()
        shown = [entry for entry in rest if name not in SHAPES or entry[0] in SLOW_ROUTES]
        size = f", {case['rows'] / 1e6:.3g}M rows" if "rows" in case else ""
        for place, (contender, found) in enumerate([(first, yardstick), *shown] if shown else []):
            title = "" if place else case["title"][0].upper() + case["title"][1:] + size
            rows.append([title, contender, _time(found, yardstick)])
    return _table(["Case", "Contender", "Seconds"], rows, text_columns=2)


def _time(found: Case, yardstick: Case, what: str = "seconds") -> str:
    if what not in found or not yardstick.get(what):
        return str(found.get("failure", ""))
    ratio = "" if found is yardstick else f" ({found[what] / yardstick[what]:.2f})"
    return f"{found[what]:.2f}{ratio}"


def _figure(found: Case, what: str) -> str:
    if what not in found:
        return ""
    if what == "error":
        return f"{found[what]:.2%}"
    return f"{found[what] / 1e6:.0f} MB" if found[what] >= 1e7 else f"{found[what] / 1e3:,.0f} kB"


def _table(header: list[str], rows: list[list[str]], text_columns: int = 1) -> str:
    lines = [header, ["---"] * text_columns + ["--:"] * (len(header) - text_columns), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
