"""From a state to a commit's bytes and back. The Structs here are the file format."""

import re
import zlib
from dataclasses import dataclass
from typing import Any, Literal

import msgspec
from msgspec import Struct

from sparkdistinct.store.format import layout
from sparkdistinct.store.format.settings import Metric, Settings
from sparkdistinct.store.format.state import (
    Batch,
    DataFile,
    Input,
    Period,
    State,
    Version,
)

FORMAT_VERSION = 2

_SEAL = re.compile(rb',"checksum":"([0-9a-f]{8})"\}\s*\Z')


@dataclass(frozen=True)
class Commit:
    state: State
    parents: tuple[str, ...] = ()  # the commits that it takes the place of
    format_version: int = FORMAT_VERSION


@dataclass(frozen=True)
class Footer:
    """What each data file says of its store, so that lost commits can be rebuilt."""

    settings: Settings
    types: dict[str, str]
    batch: Batch | None = None


class _Metric(Struct, omit_defaults=True):
    kind: Literal["distinct", "sum", "count"]
    columns: tuple[str, ...] = ()
    filter: str | None = None


class _Settings(Struct, omit_defaults=True):
    grain: Literal["day", "hour"]
    time_zone: str
    time_column: str
    time_format: str | None
    source_time_zone: str
    filter: str | None
    dimensions: list[str]
    metrics: dict[str, _Metric | list[str]]  # format 1 has lists of columns
    method: str
    size: int
    groups: int
    seed: int
    columns: dict[str, str] = {}
    retired: list[str] = []
    recovered: bool = False


class _Period(Struct, omit_defaults=True):
    run: str
    files: list[str]
    rows: int
    inputs: str
    sizes: list[int | None] = []
    checksums: list[int | None] = []
    version: int = 0
    since: int | None = None
    base: str = ""
    layout: int = 0
    batches: dict[str, tuple[tuple[int, int], ...]] = {}
    held: bool = False
    erasures: int = 0
    erased_by: str = ""
    seen: int | None = None
    expired: bool = False
    partial: tuple[str, ...] = ()
    unfilled: tuple[str, ...] = ()
    noted_by: str = ""
    until: int = 0
    replaced_at: float = 0.0
    pinned: bool = False


class _Layout(Struct, frozen=True):
    metrics: tuple[str, ...]
    dimensions: tuple[str, ...]


class _Input(Struct):
    size: int
    modified: int
    periods: dict[str, int]
    rows_without_time: int


class _Batch(Struct):
    stream: str
    id: int
    digest: str


class _Version(Struct, omit_defaults=True):
    number: int
    time: float
    action: str
    days: tuple[str, ...] = ()
    shrunk: tuple[str, ...] = ()
    batch: _Batch | None = None


class _Header(Struct):
    format: Literal["sparkdistinct-store"]
    version: int


class _Commit(_Header, omit_defaults=True):
    settings: _Settings
    types: dict[str, str]
    periods: dict[str, _Period]
    inputs: dict[str, _Input]
    layouts: list[_Layout] = []
    kept: dict[str, list[_Period]] = {}
    versions: dict[str, _Version] = {}
    first_version: int = 1
    recorded_from: int = 1
    erasures: dict[str, dict[str, tuple[int, ...]]] = {}
    lags: dict[str, tuple[int, int]] = {}
    parents: tuple[str, ...] = ()


class _Footer(Struct, omit_defaults=True):
    settings: _Settings
    types: dict[str, str]
    batch: _Batch | None = None


def encode(commit: Commit) -> bytes:
    state, layouts = commit.state, dict[_Layout, int]()
    periods = {name: _write_period(each, layouts) for name, each in state.periods.items()}
    kept = {k: [_write_period(each, layouts) for each in v] for k, v in state.kept.items()}
    document = _Commit(
        format="sparkdistinct-store",
        version=FORMAT_VERSION,
        settings=_write_settings(state.settings),
        types=state.types,
        periods=periods,
        inputs={
            name: _Input(each.size, each.modified, each.periods, each.rows_without_time)
            for name, each in state.inputs.items()
        },
        layouts=list(layouts),
        kept=kept,
        versions={
            run: _Version(v.number, v.time, v.action, v.days, v.shrunk, _write_batch(v.batch))
            for run, v in state.versions.items()
        },
        first_version=state.first_version,
        recorded_from=state.recorded_from,
        erasures=state.erasures,
        lags=state.lags,
        parents=commit.parents,
    )
    body = msgspec.json.encode(document)[:-1]
    return body + b',"checksum":"%08x"}' % zlib.crc32(body)


def decode(contents: bytes, path: str) -> Commit | None:
    """Return the commit, or None if the file was cut short or its checksum is wrong."""
    seal = _SEAL.search(contents[-64:])
    if seal and zlib.crc32(contents[: -len(seal[0])]) != int(seal[1], 16):
        return None
    try:
        version = msgspec.json.decode(contents, type=_Header).version
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path} has format version {version}, which this release does not know. "
                "Upgrade sparkdistinct."
            )
        document = msgspec.json.decode(contents, type=_Commit)
        if version == 1:
            _upgrade(document, path.rpartition("/")[2])
        elif not seal:
            return None
        return Commit(_read_state(document), document.parents, version)
    except (msgspec.ValidationError, LookupError) as error:
        raise ValueError(
            f"{path} is not a commit of a sketch store ({error}). Restore it from a backup, or "
            "rebuild it from the data files with sparkdistinct store repair."
        ) from None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


class NewerFormatError(ValueError):
    """No repair may take such a commit for a damaged one."""


def encode_footer(footer: Footer) -> str:
    document = _Footer(_write_settings(footer.settings), footer.types, _write_batch(footer.batch))
    return msgspec.json.encode(document).decode()


def decode_footer(text: str) -> Footer:
    document = msgspec.json.decode(text, type=_Footer)
    return Footer(_read_settings(document.settings), document.types, _read_batch(document.batch))


def _upgrade(document: _Commit, name: str) -> None:
    """A commit of format 1 is a store's first version, and all its periods hold every metric."""
    number, run, settings = (
        layout.number_of_commit(name),
        layout.run_of_commit(name),
        document.settings,
    )
    document.layouts = [_Layout(tuple(settings.metrics), tuple(settings.dimensions))]
    document.versions = {run: _Version(number, layout.started(run), "run")}
    document.first_version = number
    for period in document.periods.values():
        period.version = number
        period.sizes = period.checksums = [None] * len(period.files)


def _read_state(document: _Commit) -> State:
    layouts = document.layouts
    if not all(map(layout.COMMIT.fullmatch, document.parents)):
        raise KeyError("parents")
    return State(
        settings=_read_settings(document.settings),
        types=document.types,
        periods={
            name: _read_period(name, each, layouts) for name, each in document.periods.items()
        },
        kept={
            name: tuple(_read_period(name, each, layouts) for each in kept)
            for name, kept in document.kept.items()
        },
        versions={
            run: Version(v.number, v.time, v.action, v.days, v.shrunk, _read_batch(v.batch))
            for run, v in document.versions.items()
        },
        first_version=document.first_version,
        recorded_from=document.recorded_from,
        erasures=document.erasures,
        inputs={
            name: Input(each.size, each.modified, each.periods, each.rows_without_time)
            for name, each in document.inputs.items()
        },
        lags=document.lags,
    )


def _read_period(name: str, given: _Period, layouts: list[_Layout]) -> Period:
    # These names become paths, and decide what is deleted.
    named = layout.PERIOD.fullmatch(name) and re.fullmatch(layout.RUN, given.run)
    if not named or not all(map(layout.is_data_file, given.files)):
        raise KeyError(name)
    return Period(
        run=given.run,
        version=given.version,
        base=given.base,
        since=given.version if given.since is None else given.since,
        metrics=layouts[given.layout].metrics,
        dimensions=layouts[given.layout].dimensions,
        batches=given.batches,
        held=given.held,
        files=tuple(
            DataFile(file, given.sizes[n], given.checksums[n]) for n, file in enumerate(given.files)
        ),
        erasures=given.erasures,
        erased_by=given.erased_by,
        rows=given.rows,
        inputs=given.inputs,
        seen=given.rows if given.seen is None else given.seen,
        expired=given.expired,
        partial=given.partial,
        unfilled=given.unfilled,
        noted_by=given.noted_by,
        until=given.until,
        replaced_at=given.replaced_at,
        pinned=given.pinned,
    )


def _write_period(period: Period, layouts: dict[_Layout, int]) -> _Period:
    return _Period(
        run=period.run,
        files=[file.name for file in period.files],
        rows=period.rows,
        inputs=period.inputs,
        sizes=[file.size for file in period.files],
        checksums=[file.crc for file in period.files],
        version=period.version,
        since=None if period.since == period.version else period.since,
        base=period.base,
        layout=layouts.setdefault(_Layout(period.metrics, period.dimensions), len(layouts)),
        batches=dict(period.batches),
        held=period.held,
        erasures=period.erasures,
        erased_by=period.erased_by,
        seen=None if period.seen == period.rows else period.seen,
        expired=period.expired,
        partial=period.partial,
        unfilled=period.unfilled,
        noted_by=period.noted_by,
        until=period.until,
        **_unless_zero(replaced_at=period.replaced_at),
        pinned=period.pinned,
    )


def _unless_zero(**fields: float) -> dict[str, Any]:
    """msgspec leaves out a default only if it is the very object, which a float seldom is."""
    return {name: value for name, value in fields.items() if value}


def _read_settings(given: _Settings) -> Settings:
    return Settings(
        grain=given.grain,
        time_zone=given.time_zone,
        time_column=given.time_column,
        time_format=given.time_format,
        source_time_zone=given.source_time_zone,
        filter=given.filter,
        dimensions=given.dimensions,
        metrics={
            name: Metric("distinct", tuple(each))
            if isinstance(each, list)
            else Metric(each.kind, each.columns, each.filter)
            for name, each in given.metrics.items()
        },
        method=given.method,
        size=given.size,
        groups=given.groups,
        seed=given.seed,
        columns=given.columns,
        retired=frozenset(given.retired),
        recovered=given.recovered,
    )


def _write_settings(settings: Settings) -> _Settings:
    return _Settings(
        grain="hour" if settings.hourly else "day",
        time_zone=settings.time_zone,
        time_column=settings.time_column,
        time_format=settings.time_format,
        source_time_zone=settings.source_time_zone,
        filter=settings.filter,
        dimensions=settings.dimensions,
        metrics={k: _Metric(v.kind, v.columns, v.filter) for k, v in settings.metrics.items()},
        method=settings.method,
        size=settings.size,
        groups=settings.groups,
        seed=settings.seed,
        columns=settings.columns,
        retired=sorted(settings.retired),
        recovered=settings.recovered,
    )


def _read_batch(given: _Batch | None) -> Batch | None:
    return None if given is None else Batch(given.stream, given.id, given.digest)


def _write_batch(batch: Batch | None) -> _Batch | None:
    return None if batch is None else _Batch(batch.stream, batch.id, batch.digest)
