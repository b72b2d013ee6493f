"""All that decides what a store holds, besides the logs. It is fixed by the first run."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from sparkdistinct.sketches.sizing import Spec


@dataclass(frozen=True)
class Settings:
    grain: str
    time_zone: str
    time_column: str
    time_format: str | None
    source_time_zone: str
    filter: str | None
    dimensions: list[str]
    metrics: dict[str, list[str]]
    method: str
    size: int
    groups: int
    seed: int

    @property
    def spec(self) -> Spec:
        return Spec(self.method, self.size, self.groups, self.seed)

    @property
    def hourly(self) -> bool:
        return self.grain == "hour"


_CONFIG_KEYS = {
    "time_column": "source.time_column",
    "time_format": "source.time_format",
    "source_time_zone": "source.time_zone",
    "method": "accuracy.method",
    "size": "the sketch size that [accuracy] gives",
    "groups": "the number of groups that [accuracy] gives",
    "seed": "accuracy.seed",
}


def differences(wanted: Settings, stored: Settings) -> list[str]:
    """Describe each setting that differs, by its name in a config."""
    ours, theirs = asdict(wanted), asdict(stored)
    changed = [name for name in ours if ours[name] != theirs[name]]
    if sorted(wanted.dimensions) == sorted(stored.dimensions) and "dimensions" in changed:
        changed.remove("dimensions")
    if "time_zone" in changed and wanted.time_zone == wanted.source_time_zone:
        changed = [name for name in changed if name != "source_time_zone"]  # it only follows
    return [
        f"{_CONFIG_KEYS.get(name, name)} is {_shown(ours[name])}, "
        f"but the store has {_shown(theirs[name])}"
        for name in changed
    ]


def _shown(value: Any) -> str:
    return "none" if value is None else json.dumps(value, ensure_ascii=False)
