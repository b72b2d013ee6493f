"""All knowledge of formats 1 to 3. docs/internals/store-format.md describes them."""

import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace as with_fields
from functools import reduce
from itertools import pairwise
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec.structs import replace

from sparkdistinct.sketches.building import family_of, spec_of
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.changes import MERGES_OF_A_STREAM
from sparkdistinct.store.format.erasures import Erasure, digests_of
from sparkdistinct.store.format.manifest import (
    FORMAT,
    Batched,
    DataFile,
    Manifest,
    Merge,
    Period,
    Version,
)
from sparkdistinct.store.format.schema import period_of
from sparkdistinct.store.format.settings import Settings, joined
from sparkdistinct.store.format.storage import DamageError, Storage

Json = dict[str, Any]

MANIFESTS = "_manifests"  # where format 3 kept them
# Stands among a period's streams for batches that had no id, and of which there is no digest.
UNKNOWN_BATCHES = "?"

_RUN = r"\d{16}-[0-9a-f]{8}"
_COMMIT = re.compile(rf"_log/(\d{{10}})_({_RUN})\.json")
_FENCE = "_log/9999999999_9999999999999999-ffffffff.json"
_SEAL = re.compile(rb',"checksum":"([0-9a-f]{8})"\}\s*\Z')
_DATA_FILE = re.compile(
    r"(_history/)?day=[\d-]+/(?P<stem>(?P<tag>\d{4}-\d\d-\d\d(T\d{4}[p-]\d+)?)"
    rf"_(?P<run>{_RUN})_\d+(_r(?P<rows>\d+)(?P<partial>p)?_c(?P<crc>[0-9a-f]{{8}}))?"
    rf"(_e(?P<eraser>{_RUN}))?)(_k[0-9a-f]{{8}})?\.parquet"
)


def newer_format(storage: Storage, number: int) -> ValueError:
    return ValueError(
        f"{storage.name} has format version {number}, which this release does not know. "
        "Upgrade sparkdistinct."
    )


class _Header(msgspec.Struct):
    format: int


def decoded(storage: Storage, document: msgspec.Raw) -> Manifest:
    """Return the manifest in a file of format 3 or later."""
    number = msgspec.json.decode(document, type=_Header).format
    if number > FORMAT:
        raise newer_format(storage, number)
    if number == FORMAT:
        return msgspec.json.decode(document, type=Manifest)
    return _upgraded(msgspec.json.decode(document))


def _upgraded(given: Json) -> Manifest:
    """Convert a manifest that is spelled as in format 3, where each period lists its batches."""
    rest = msgspec.convert(given | {"periods": {}, "kept": {}}, Manifest)
    periods, kept, ledger = {}, dict[str, tuple[Period, ...]](), list[Merge]()
    for name, current in given.get("periods", {}).items():
        merged: dict[tuple[str, int], int] = {}  # the version that first had each batch
        versions = []
        for old in (*given.get("kept", {}).get(name, ()), current):
            batches, digests, number = (
                old.get("batches", {}),
                old.get("digests", {}),
                old["version"],
            )
            streams = {stream for stream in batches if stream and ":" not in stream}
            for stream, ranges in batches.items():
                most = MERGES_OF_A_STREAM if stream in streams else None
                for n in (n for a, b in ranges for n in range(b, a - 1, -1)[:most]):
                    if (stream, n) not in merged:
                        merged[stream, n], digest = number, digests.get(f"{stream}/{n}", "")
                        ledger.append(Merge(*_batch_name(stream, n), digest, (name,), number))
            undone = {
                (version, version)
                for (stream, n), version in merged.items()
                if not any(a <= n <= b for a, b in batches.get(stream, ()))
            }
            if any(k.startswith("rows:") and f"{k}/0" not in digests for k in batches):
                streams.add(UNKNOWN_BATCHES)
            batched = {"streams": sorted(streams), "undone": sorted(undone)}
            versions.append(_period(rest.settings, old, batched))
        periods[name] = versions[-1]
        kept |= {name: tuple(versions[:-1])} if versions[1:] else {}
    ledger.sort(key=lambda each: each.version)
    return replace(rest, periods=periods, kept=kept, ledger=tuple(ledger))


def _batch_name(stream: str, number: int) -> tuple[str, str]:
    if stream.startswith(("id:", "rows:")):
        return "", stream if stream.startswith("id:") else ""
    return stream, str(number)


def _period(settings: Settings, old: Json, batched: Json) -> Period:
    checksum = old.get("checksum", 0)  # 0 if it is not known, and -1 if no rows match it
    has_more = old.get("expired") or checksum == -1
    provenance = "unexplained" if old.get("in_doubt") else "more" if has_more else "equal"
    is_unknown = checksum in (0, -1) or (has_more and old.get("partial"))
    new = {
        "times": None if is_unknown else checksum,
        "provenance": provenance,
        "seen": (old.get("fingerprint", ""), old.get("seen", 0)),
        "batched": batched | {"has_rows": old.get("batch_rows", False)},
        "dimensions": (*old.get("dimensions", ()), *settings.own_labels(old.get("metrics", ()))),
    }
    return msgspec.convert(old | new, Period)


def own_files(paths: Iterable[str]) -> list[str]:
    others = set(paths) - {_FENCE}
    return [p for p in others if p.startswith(("_log/", "_work/")) or _DATA_FILE.fullmatch(p)]


def fence_off(storage: Storage) -> None:
    """Make earlier releases refuse the folder. They would take it for empty, and start anew."""
    storage.write(_FENCE, b'{"format":"sparkdistinct-store","version":3}')


def read_manifest(storage: Storage) -> Manifest | None:
    listing = {path: info.size for path, info in storage.files().items()}
    commits = _commits(storage, listing)
    if not commits:
        if any(map(_DATA_FILE.fullmatch, listing)):
            raise DamageError("There is no commit in _log")
        return None
    records = {run: each for commit in commits for run, each in commit["versions"].items()}
    history = sorted(records.values(), key=lambda each: (each["number"], each["time"]))
    # A file may be in its day's folder or in the history, or cut short in one of them.
    copies = defaultdict(list)
    for path in sorted(listing, reverse=True):
        if parts := _DATA_FILE.fullmatch(path):
            copies[f"{parts['stem']}.parquet"].append(path)

    def located(name: str, size: int | None, crc: int | None) -> DataFile:
        paths = sorted(copies[name], key=lambda path: listing[path] != size)
        path = paths[0] if paths else f"day={name[:10]}/{name}"
        return DataFile(path, listing.get(path, 0) if size is None else size, None, crc)

    def period(given: Json, later: Json | None) -> Json:
        unknown = [None] * len(given["files"])
        facts = given["files"], given.get("sizes", unknown), given.get("checksums", unknown)
        number = given.get("version", 0)
        notes = ("rows", "expired", "partial", "unfilled", "batches", "replaced_at", "pinned")
        return {
            **{key: given[key] for key in notes if key in given},
            **given["layout"],
            "files": tuple(map(located, *facts)),
            "dropped": given.get("held", False),
            "fingerprint": given["inputs"].strip("?"),
            "batch_rows": given["inputs"] == "?" or bool(given.get("batches")),
            "version": number,
            "since": given.get("since", number),
            "until": given.get("until", later.get("version", 0)) if later else 0,
        }

    by_period = _period_versions(commits)
    for parts in filter(None, map(_DATA_FILE.fullmatch, listing)):
        newest = by_period.get(period_of(parts["tag"]), [{"run": ""}])[-1]["run"]
        is_unfinished = f"_work/{parts['eraser'] or parts['run']}.json" in listing
        if parts.string.startswith("day=") and parts["run"] > newest and not is_unfinished:
            raise DamageError(f"No commit lists {parts.string}")
    versions = {
        name: [period(*pair) for pair in zip(given, [*given[1:], None], strict=True)]
        for name, given in by_period.items()
    }
    return _upgraded(
        {
            "settings": reduce(joined, (_settings(commit["settings"]) for commit in commits)),
            "format": commits[-1]["version"],
            "version": history[-1]["number"],
            "types": {name: kind for commit in commits for name, kind in commit["types"].items()},
            "periods": {name: each[-1] for name, each in versions.items()},
            "kept": {name: each[:-1] for name, each in versions.items()},
            "history": history,
            "first_version": commits[-1].get("first_version", 1),
        }
    )


def erasures_of(storage: Storage, settings: Settings) -> dict[Erasure, list[int]]:
    """Return each erasure in today's form, with the hashes that it took out."""
    found = {}
    for commit in _commits(storage, storage.files("_log").keys() | storage.files("_work").keys()):
        for by_metric in commit.get("erasures", {}).values():
            for name, hashes in by_metric.items():
                spares = tuple(other for other, its in by_metric.items() if its != hashes)
                if hashes:
                    columns = settings.metrics[name].columns
                    found[Erasure(columns, digests_of(hashes), spares)] = hashes
    return found


def recovered(storage: Storage) -> Manifest | None:
    """Rebuild a lost log from the names and footers of the data files. Each run is a version."""
    listing = storage.files()
    runs: dict[str, dict[str, re.Match[str]]] = defaultdict(dict)
    named = filter(None, map(_DATA_FILE.fullmatch, listing))
    for parts in sorted(named, key=lambda parts: (parts["eraser"] or "", parts.string)):
        runs[parts["run"]][period_of(parts["tag"])] = parts
    found = [(n, *item) for n, run in enumerate(sorted(runs), 1) for item in runs[run].items()]
    columns, described = {}, []
    for _, _, parts in found:
        contents = pa.BufferReader(storage.read(parts.string))
        with suppress(pa.ArrowException, OSError, ValueError):
            table = pq.ParquetFile(contents).read()
            columns[parts.string] = table.column_names
            described.append(_described(table))
    if not described:
        return None
    told = [settings for settings, _ in described if not settings.recovered]
    settings = reduce(joined, told or [described[0][0]])
    versions: dict[str, list[Period]] = defaultdict(list)
    for number, name, parts in found:
        names = columns.get(parts.string, [*settings.metrics, *settings.dimensions])
        metrics = tuple(each for each in settings.metrics if each in names)
        crc = int(parts["crc"], 16) if parts["crc"] else None
        period = Period(
            files=(DataFile(parts.string, listing[parts.string].size, None, crc),),
            metrics=metrics,
            dimensions=tuple(each for each in settings.dimensions if each in names),
            rows=int(parts["rows"] or 1),
            # It may have rows of batches, so a smaller source must not pass for a correction.
            batched=Batched(has_rows=True),
            partial=tuple(m for m in metrics if parts["partial"] and settings.metrics[m].is_total),
            version=number,
        )
        versions[name].append(period)
    last = len(runs) + 1
    for each in versions.values():
        current = [n for n, period in enumerate(each) if period.files[0].path.startswith("day=")]
        if current:
            del each[current[-1] + 1 :]  # what a killed run wrote, and a later one set aside
        else:
            each.append(Period(dropped=True, version=last))
    now = clock.now()
    return Manifest(
        settings=settings,
        format=2,
        version=last,
        types={name: kind for _, types in described for name, kind in types.items()},
        periods={k: replace(each[-1], since=each[0].version) for k, each in versions.items()},
        kept={
            name: tuple(
                replace(a, since=each[0].version, until=b.version, replaced_at=now, pinned=True)
                for a, b in pairwise(each)
            )
            for name, each in versions.items()
            if each[1:]
        },
        history=tuple(
            Version(n, now, "repair" if n == last else "recovered") for n in range(1, last + 1)
        ),
        # Their keys were in the lost log. Runs refuse until somebody has seen to that.
        erasures=tuple(sorted({parts["eraser"] for _, _, parts in found if parts["eraser"]})),
    )


def _described(table: pa.Table) -> tuple[Settings, dict[str, str]]:
    fields = json.loads(table.schema.metadata[b"org.apache.spark.sql.parquet.row.metadata"])
    if note := fields["fields"][-1]["metadata"].get("sparkdistinct"):
        footer = json.loads(note)
        return _settings(footer["settings"]), footer["types"]
    # A file of format 1 tells its sketches' shape, but not how the logs were read.
    sketches = {
        field.name: from_bytes(max(table[field.name].to_pylist(), key=len))
        for field in table.schema
        if field.type == pa.binary()
    }
    spec = spec_of(next(iter(sketches.values())))
    guess = {
        "grain": "hour" if "hour" in table.column_names else "day",
        **dict.fromkeys(("time_zone", "source_time_zone"), "UTC"),
        **{"time_column": "", "time_format": None, "filter": None},
        "dimensions": [field.name for field in table.schema if field.type == pa.string()],
        "metrics": {name: [name] for name in sketches},
        **{key: getattr(spec, key) for key in ("method", "size", "groups", "seed")},
    }
    types = {name: family for name, each in sketches.items() if (family := family_of(each))}
    return with_fields(_settings(guess), recovered=True), types


def _settings(given: Json) -> Settings:
    metrics = {
        name: {"kind": "distinct", "columns": each} if isinstance(each, list) else each
        for name, each in given["metrics"].items()
    }
    return msgspec.convert(given | {"metrics": metrics}, Settings)


def _commits(storage: Storage, paths: Iterable[str]) -> list[Json]:
    """Return the commits that no later one has replaced, oldest first. Racing runs left several."""
    commits, torn, paths = list[Json](), {}, set(paths) - {_FENCE}
    for parts in filter(None, map(_COMMIT.fullmatch, sorted(paths))):
        number, run = int(parts[1]), parts[2]
        commit = _decoded(storage, storage.read(parts.string))
        if commit is None:
            if f"_work/{run}.json" not in paths:  # or else its run was killed
                torn[number] = parts.string
            continue
        if commit["version"] == 1:
            settings = commit["settings"]
            commit["layouts"] = [{key: list(settings[key]) for key in ("metrics", "dimensions")}]
            commit["versions"] = {
                run: {"number": number, "time": int(run[:16]) / 1e6, "action": "run"}
            }
            commit["first_version"] = number
            for period in commit["periods"].values():
                period["version"] = number
        commits = [each for each in commits if not _has_seen(commit, each["run"], each["number"])]
        commits.append(commit | {"run": run, "number": number})
    if torn and max(torn) > max((commit["number"] for commit in commits), default=0):
        raise DamageError(f"{torn[max(torn)]} is damaged")
    return commits


def _decoded(storage: Storage, contents: bytes) -> Json | None:
    seal = _SEAL.search(contents[-64:])
    if seal and zlib.crc32(contents[: -len(seal[0])]) != int(seal[1], 16):
        return None
    try:
        commit: Json = json.loads(contents)
        number = commit["version"]
    except (ValueError, KeyError, TypeError):
        return None
    if number > 2:
        raise newer_format(storage, number)
    return commit if seal or number == 1 else None


def _has_seen(commit: Json, run: str, number: int) -> bool:
    return run in commit["versions"] or number < commit.get("recorded_from", 1)


def _period_versions(commits: list[Json]) -> dict[str, list[Json]]:
    """Return each period's versions, oldest first, without those that lost a race."""
    found: dict[str, dict[str, Json]] = defaultdict(dict)
    for commit in commits:
        for name, current in commit["periods"].items():
            for given in (*commit.get("kept", {}).get(name, ()), current):
                new = given | {"layout": commit["layouts"][given.get("layout", 0)]}
                both = found[name].get(new["run"], new), new
                notes = max(both, key=lambda each: each.get("noted_by", ""))
                files = max(both, key=lambda each: each.get("erased_by", ""))
                found[name][new["run"]] = notes | {
                    key: files[key] for key in ("files", "sizes", "checksums") if key in files
                }
    ordered = {name: [by_run[run] for run in sorted(by_run)] for name, by_run in found.items()}
    return {
        name: [a for a, b in pairwise(each) if b.get("base", "") >= a["run"]] + each[-1:]
        for name, each in ordered.items()
    }
