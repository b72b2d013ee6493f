"""The config that `init` writes."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparkdistinct.cli.guessing.choices import Choices

FIRST_LINE = "# Written by `sparkdistinct init`."
PERSONAL = "The store is personal data: it holds hashes of the key. Guard it as you guard the logs."

_SIZE_LINE = "# Expected size: "
_FUNNEL_STEPS = 3
_CONFIG = """\
{first_line}
{size_line}
# {personal}

store = {store}  # a folder or a URI; it is the only record of a day once its logs are gone
time_zone = "UTC"  # where a day starts and ends; set it before the first run

# What you can group and filter by. A day keeps a sketch for each combination of their values.
dimensions = {dimensions}{spare}
{columns}
[source]
{source}

# Are old logs ever deleted? If so, give the age in days at which that may begin; if not, "never".
# Until you say, a day that has lost some of its rows keeps its old counts and is not exact.
# expire_after_days = 28

[metrics]
users = {metric}

# Each run writes the answers below to this folder, as Parquet tables and as report.html.
[publish]
path = {dashboards}

{answers}
"""


def config_text(store: str, dashboards: str, source: Mapping[str, object], found: Choices) -> str:
    time, key = found.time.column, _toml(found.key)
    source = {**source, "time_column": time.name, "time_format": found.time.format}
    spare = ", ".join(map(_toml, found.other_dimensions[:8]))
    metric = f"{key}  # the column whose distinct values are counted"
    if found.event_column:
        metric = f"{{ column = {key}, events = true }}  # with the events' times, for funnels"
    return _CONFIG.format(
        first_line=FIRST_LINE,
        size_line=f"{_SIZE_LINE}{size_text(found)}.",
        personal=PERSONAL,
        store=_toml(store),
        dimensions=_toml(found.dimensions),
        spare=f"  # you could add {spare}" if spare else "",
        columns=f"\n[columns]\n{time.name} = {_toml(time.sql)}\n" if time.sql else "",
        source="\n".join(f"{name} = {_toml(v)}" for name, v in source.items() if v is not None),
        metric=metric,
        dashboards=_toml(dashboards),
        answers="\n\n".join(_answers(found)),
    )


def size_text(found: Choices) -> str:
    from rich.filesize import decimal

    now, yearly = (
        decimal(int(float(f"{size:.2g}"))).replace(".0 ", " ")
        for size in (found.bytes, found.bytes / found.days * 365)
    )
    days = "1 day" if found.days == 1 else f"{found.days:,} days"
    return f"about {now} for {days}, or {yearly} a year"


def without_size(text: str) -> list[str]:
    return [line for line in text.splitlines() if not line.startswith(_SIZE_LINE)]


def _answers(found: Choices) -> Iterator[str]:
    """None names a range, since an old export has no day in the last weeks."""
    yield '[answers.active_users]\nquestion = "rolling"'
    yield '[answers.weekly_retention]\nquestion = "retention"'
    named = {re.sub(r"[^a-z0-9]+", "_", each.lower())[-60:]: each for each in found.dimensions}
    for words, name in named.items():
        yield (
            f'[answers.users_by_{words}]\nquestion = "count"\n'
            f"title = {_toml(f'Users by {name}')}\nby = {_toml([name])}\ntop = 10"
        )
    if len(found.events) > 1:
        column = _toml(found.event_column)
        steps = (f"{{ {column} = {_toml(name)} }}" for name in found.events[:_FUNNEL_STEPS])
        yield (
            "# These steps are only the events with the most users. Put your own in their place.\n"
            f"# The events include {', '.join(map(_toml, found.events[:12]))}.\n"
            f'[answers.funnel]\nquestion = "funnel"\nsteps = [{", ".join(steps)}]\nwithin = "7d"'
        )


def _toml(value: object) -> str:
    """TOML reads JSON's strings, numbers and lists."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
