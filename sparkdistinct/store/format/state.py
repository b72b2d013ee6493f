"""What a store holds, as one commit file says it. docs/store-format.md defines the format.

Each period belongs to the newest run that wrote it. So states merge in any order, any number of
times, and runs need no lock.
"""

import json
import re
from dataclasses import dataclass, replace
from typing import Any

from sparkdistinct.store.format.settings import Settings, differences

FORMAT = "sparkdistinct-store"
VERSION = 1

RUN = r"\d{16}-[0-9a-f]{8}"
PERIOD = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:00[+-][\d:]+)?")
DATA_FILE = re.compile(rf"(?P<tag>[\dTp-]+)_(?P<run>{RUN})_\d+\.parquet")


@dataclass(frozen=True)
class Period:
    run: str
    files: list[str]  # in the folder of its day; none if the filter left no row
    rows: int  # in the logs, before the filter; 0 marks a period that was dropped
    inputs: str  # a digest of the log files that it was built from
    lost_inputs: bool = False  # some of those were later seen to be gone
    expired: bool = False  # and that was taken for expiry, not for a correction


@dataclass(frozen=True)
class Input:
    """What was learnt about one log file, so that it need not be opened again."""

    size: int
    modified: int
    periods: dict[str, int]  # rows in each
    rows_without_time: int


@dataclass(frozen=True)
class State:
    settings: Settings
    types: dict[str, str]  # each metric's type family
    periods: dict[str, Period]
    inputs: dict[str, Input]

    @property
    def stored(self) -> dict[str, Period]:
        return {name: period for name, period in self.periods.items() if period.rows}

    def run_of(self, period: str) -> str:
        """Return the run that the period belongs to, or a name that is older than any."""
        return self.periods[period].run if period in self.periods else ""


def merge(older: State, newer: State) -> State:
    """Return the state with the work of both. Inputs are only a cache, so the newer's will do."""
    periods = dict(older.periods)
    for name, period in newer.periods.items():
        periods[name] = max(periods.get(name, period), period, key=_rank)
    return replace(newer, types=older.types | newer.types, periods=periods)


def _rank(period: Period) -> tuple[str, bool, bool]:
    return period.run, period.lost_inputs, period.expired


def conflicts(wanted: State, stored: State) -> list[str]:
    """Describe what keeps the sketches of one state from merging with those of the other."""
    return differences(wanted.settings, stored.settings) or [
        f"metrics.{name} is of type {family} in the logs, but of type {stored.types[name]} in "
        "the store, so each value would count twice"
        for name, family in wanted.types.items()
        if stored.types.get(name, family) != family
    ]


def tag_of(period: str) -> str:
    """Return the period as it starts a file's name."""
    return period.replace(":", "").replace("+", "p")


def folder_of(period: str) -> str:
    return f"day={period[:10]}"


def to_json(state: State) -> bytes:
    document = {"format": FORMAT, "version": VERSION, **vars(state)}
    return json.dumps(document, default=vars, separators=(",", ":")).encode()


def from_json(contents: bytes, name: str) -> State | None:
    """Return the state, or None if the file was cut short."""
    try:
        document = json.loads(contents)
    except (ValueError, RecursionError):
        return None
    try:
        if document["format"] == FORMAT and document["version"] > VERSION:
            raise ValueError(
                f"{name} has format version {document['version']}, which this release does not "
                "know. Upgrade sparkdistinct."
            )
        return _state(document)
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(
            f"{name} is not a commit of a sketch store ({error!r}). Restore it from a backup."
        ) from None


def _state(document: Any) -> State:
    periods = {name: Period(**fields) for name, fields in document["periods"].items()}
    for name, period in periods.items():
        # These names become paths, and decide what is deleted.
        named = PERIOD.fullmatch(name) and re.fullmatch(RUN, period.run)
        if not named or not all(map(DATA_FILE.fullmatch, period.files)):
            raise KeyError(name)
    inputs = {name: Input(**fields) for name, fields in document["inputs"].items()}
    return State(Settings(**document["settings"]), dict(document["types"]), periods, inputs)
