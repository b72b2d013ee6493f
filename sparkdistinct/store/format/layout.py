"""The names of a store's folders and files. docs/store-format.md defines them."""

import re
import secrets
from typing import NamedTuple

LOG, WORK, HISTORY = "_log", "_work", "_history"

RUN = r"\d{16}-[0-9a-f]{8}"
PERIOD = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:00[+-][\d:]+)?")
COMMIT = re.compile(rf"(?P<number>\d{{10}})_(?P<run>{RUN})\.json")
_DATA_FILE = re.compile(
    rf"(?P<stem>(?P<tag>\d{{4}}-\d\d-\d\d(T\d\d00[p-]\d{{4}}(\d\d)?)?)_(?P<run>{RUN})_\d+"
    rf"(_r(?P<rows>\d+)(?P<partial>p)?_c(?P<crc>[0-9a-f]{{8}}))?(_e(?P<writer>{RUN}))?)"
    r"(_k[0-9a-f]{8})?\.parquet"
)
_PAIRS = re.compile(r"(\d\d)(?=\d)")


class FileName(NamedTuple):
    """What a data file's name says: enough to list the file again, should the commits be lost."""

    name: str  # as a commit lists it
    period: str
    run: str
    writer: str  # the run that erased keys from it, or else `run`
    rows: int | None  # format 1 has neither this nor the checksum in a name
    crc: int | None
    partial: bool


def parse_file(path: str) -> FileName | None:
    """Return None for a file that no run wrote."""
    parts = _DATA_FILE.fullmatch(path.rpartition("/")[2])
    if parts is None:
        return None
    return FileName(
        f"{parts['stem']}.parquet",
        period_of(parts["tag"]),
        parts["run"],
        parts["writer"] or parts["run"],
        int(parts["rows"]) if parts["rows"] else None,
        int(parts["crc"], 16) if parts["crc"] else None,
        bool(parts["partial"]),
    )


def is_data_file(name: str) -> bool:
    return _DATA_FILE.fullmatch(name) is not None


def file_name(
    period: str, run: str, number: int, *, rows: int, partial: bool, crc: int, writer: str
) -> str:
    erased = "" if writer == run else f"_e{writer}"
    return f"{tag_of(period)}_{run}_{number}_r{rows}{'p' * partial}_c{crc:08x}{erased}.parquet"


def tag_of(period: str) -> str:
    """Return the period as it starts a file's name."""
    return period.replace(":", "").replace("+", "p")


def period_of(tag: str) -> str:
    return tag if len(tag) == 10 else tag[:10] + _PAIRS.sub(r"\1:", tag[10:].replace("p", "+"))


def folder_of(period: str) -> str:
    return f"day={period[:10]}"


def history_of(period: str) -> str:
    return f"{HISTORY}/{folder_of(period)}"


def new_history_path(period: str, name: str) -> str:
    """Each move has a name of its own, so that two at once cannot cut each other's copy short."""
    return f"{history_of(period)}/{name.removesuffix('.parquet')}_k{secrets.token_hex(4)}.parquet"


def commit_name(number: int, run: str) -> str:
    return f"{number:010d}_{run}.json"


def number_of_commit(name: str) -> int:
    return int(name[:10])


def run_of_commit(name: str) -> str:
    return name[11:].removesuffix(".json")


def staging_of(run: str) -> str:
    return f"{WORK}/{run}"


def intent_of(run: str) -> str:
    return f"{WORK}/{run}.json"


def new_run(seconds: float, after: str) -> str:
    """Return a name that sorts after another run's, even if this clock is behind."""
    return f"{max(int(seconds * 1e6), int(after[:16] or 0) + 1):016d}-{secrets.token_hex(4)}"


def started(run: str) -> float:
    return int(run[:16]) / 1e6
