"""The speed benchmark's results as Markdown tables, each named for its place in the manual."""

import math
import re
from pathlib import Path
from typing import Any

import contenders as c
import speed_exact
from speed_shapes import DUCKDB, SHAPES, SLOW, THETAS

Case = dict[str, Any]
Cases = dict[str, Case]

HEADINGS = {
    c.OURS: "CVM",
    c.CPC: "CPC",
    c.HLL: "HLL",
    c.BUILT_IN: "Built-in",
    c.REPLACED: "Replaced",
    DUCKDB: "DuckDB",
}
IN_RATIOS = ("growth", "running", "stored")
# What is compared, and then the case, the figure, the numerator and the denominator.
RATIOS = [
    ("256 tasks, 25 groups: shared bounds on over off", "many", "seconds", c.OURS, c.UNBOUNDED),
    ("The same", "many", "shuffle_bytes", c.OURS, c.UNBOUNDED),
    ("CVM in 1,024 tasks over 256", "growth", "shuffle_bytes", "1,024 tasks", "256 tasks"),
    ("A running count: CVM over the built-in", "running", "seconds", c.OURS, c.BUILT_IN),
    *(
        (f"{groups}: CPC over HLL", "stored", "stored_bytes", f"{c.CPC} {by}", f"{c.HLL} {by}")
        for groups, by in [("100 groups", "by country"), ("30,000 Zipf groups", "by page")]
    ),
]
FIGURES = {"seconds": "time", "shuffle_bytes": "shuffle", "stored_bytes": "stored bytes"}


def main_tables(cases: Cases) -> dict[str, str]:
    return {"shapes": _shapes(cases), "errors": _errors(cases), "ratios": _ratios(cases)}


def exact(cases: Cases) -> dict[str, str]:
    """Spark's time is the better of its two settings, and its shuffle the smaller."""
    rows = []
    for case in (cases[name] for name in speed_exact.CASES if name in cases):
        ours, duckdb = (case["results"].get(n, {}) for n in (speed_exact.OURS, speed_exact.DUCKDB))
        sparks = [case["results"].get(name, {}) for name in speed_exact.SPARKS]
        fastest, smallest = (
            min(sparks, key=lambda found: found.get(what, math.inf))
            for what in ("seconds", "shuffle_bytes")
        )
        times = [_figure(f, "seconds") or f.get("failure", "") for f in (fastest, ours, duckdb)]
        shuffles = [_figure(found, "shuffle_bytes") for found in (smallest, ours)]
        rows.append([case["title"], *times, _gain(fastest, ours), *shuffles])
    header = ["Spark", "Ours", "DuckDB", "Times as fast as Spark", "Spark's shuffle", "Ours"]
    return {"exact": _table(["", *header], rows)}


def _gain(sparks: Case, ours: Case) -> str:
    """A run that was cancelled at the cap gives a lower bound."""
    if "seconds" not in ours:
        return ""
    if cap := re.fullmatch(r"over (\S+) s", sparks.get("failure", "")):
        return f"over {math.floor(float(cap[1]) / ours['seconds'])}"
    return f"{sparks['seconds'] / ours['seconds']:.1f}" if "seconds" in sparks else ""


def others(cases: Cases) -> dict[str, str]:
    rows = []
    for name, case in cases.items():
        (first, yardstick), *rest = case["results"].items()
        shown = [each for each in rest if name not in SHAPES or each[0] in (*SLOW, c.MOM, *THETAS)]
        if name in IN_RATIOS or name in speed_exact.CASES or not shown:
            continue
        is_unsaid = "rows" in case and not case["title"].endswith(" rows")
        size = f", {case['rows'] / 1e6:.3g}M rows" if is_unsaid else ""
        for place, (contender, found) in enumerate([(first, yardstick), *shown]):
            title = "" if place else case["title"][0].upper() + case["title"][1:] + size
            rows.append([title, contender, _time(found, yardstick)])
    return {"others": _table(["Case", "Contender", "Seconds"], rows, text_columns=2)}


def details(case: Case) -> str:
    """All that was measured in one case, with task CPU time, which a busy machine disturbs less."""
    first = next(iter(case["results"].values()))
    sizes = ("shuffle_bytes", "stored_bytes", "peak_bytes", "error")
    rows = [
        [
            name,
            _time(found, first),
            _time(found, first, "cpu_seconds"),
            *(_figure(found, what) for what in sizes),
        ]
        for name, found in case["results"].items()
    ]
    header = [case["title"], "seconds", "task CPU", "shuffle", "stored", "peak heap", "error"]
    return _table(header, rows)


def rewrite(page: Path, by_name: dict[str, str]) -> None:
    """Replace these tables, and leave the page's others."""
    text = page.read_text(encoding="utf-8")
    for name, table in by_name.items():
        text = re.sub(
            rf"(?s)(<!-- speed.py: {name} -->).*?(<!-- end -->)", rf"\1\n{table}\n\2", text
        )
    page.write_text(text, encoding="utf-8")


def _by_shape(cases: Cases) -> list[tuple[str, Case]]:
    return [(cases[name]["title"], cases[name]["results"]) for name in SHAPES if name in cases]


def _shapes(cases: Cases) -> str:
    def cell(found: Case, floor: Case) -> str:
        if "seconds" not in found:
            return str(found.get("failure", ""))
        parts = f"{found['seconds'] / floor['seconds']:.2f}×", _figure(found, "shuffle_bytes")  # noqa: RUF001
        return ", ".join(filter(None, parts))

    rows = [
        [
            title,
            _figure(found[c.FLOOR], "seconds"),
            *(cell(found.get(name, {}), found[c.FLOOR]) for name in HEADINGS),
        ]
        for title, found in _by_shape(cases)
    ]
    return _table(["", "Floor", *HEADINGS.values()], rows)


def _errors(cases: Cases) -> str:
    rows = [
        [title, *(_figure(found.get(name, {}), "error") for name in HEADINGS)]
        for title, found in _by_shape({n: cases[n] for n in cases if n.startswith("beside-")})
    ]
    return _table(["", *HEADINGS.values()], rows)


def _ratios(cases: Cases) -> str:
    rows = []
    for title, case, what, *names in RATIOS:
        top, bottom = (cases.get(case, {}).get("results", {}).get(name, {}) for name in names)
        if what in top and what in bottom:
            both = f"{_figure(top, what)} / {_figure(bottom, what)}"
            rows.append([title, FIGURES[what], both, f"{top[what] / bottom[what]:.2f}"])
    return _table(["Comparison", "Of", "Figures", "Ratio"], rows, text_columns=2)


def _time(found: Case, yardstick: Case, what: str = "seconds") -> str:
    if what not in found or not yardstick.get(what):
        return str(found.get("failure", ""))
    ratio = "" if found is yardstick else f" ({found[what] / yardstick[what]:.2f})"
    return f"{found[what]:.2f}{ratio}"


def _figure(found: Case, what: str) -> str:
    if what not in found:
        return ""
    value = found[what]
    if what == "error":
        return f"{value:.2%}"
    if what == "seconds":
        return f"{value:.2f} s"
    if value < 1e6:
        return f"{value / 1e3:.0f} kB"
    return f"{value / 1e6:.{1 if value < 1e7 else 0}f} MB"


def _table(header: list[str], rows: list[list[str]], text_columns: int = 1) -> str:
    lines = [header, ["---"] * text_columns + ["--:"] * (len(header) - text_columns), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
