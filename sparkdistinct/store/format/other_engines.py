"""Follows the commits of other engines that only tidy the table, such as OPTIMIZE and VACUUM."""

import json
from typing import Any
from urllib.parse import unquote

from msgspec.structs import replace

from sparkdistinct.store.format.changes import Change, applied
from sparkdistinct.store.format.delta_table import commit_path
from sparkdistinct.store.format.manifest import DataFile, Manifest
from sparkdistinct.store.format.schema import partition_columns, period_of
from sparkdistinct.store.format.storage import Storage

Actions = dict[str, list[dict[str, Any]]]  # those of one commit, by their kind


def actions_of(storage: Storage, version: int) -> Actions | None:
    """Return None if the commit is lost, cut short, or gone in a clean-up of the log."""
    found: Actions = {}
    try:
        for line in storage.read(commit_path(version)).splitlines():
            for kind, action in json.loads(line).items():
                found.setdefault(kind, []).append(action)
    except (FileNotFoundError, ValueError):
        return None
    return found or None


def operation_of(actions: Actions) -> str:
    return str(actions.get("commitInfo", [{}])[0].get("operation", "a commit"))


def is_ours(actions: Actions) -> bool:
    return str(actions.get("commitInfo", [{}])[0].get("userMetadata")).startswith("sparkdistinct")


def followed(storage: Storage, manifest: Manifest, newest: int) -> Manifest:
    """Make a version of the store of each later commit, as far as they only tidy the table."""
    own = actions_of(storage, manifest.commit) if manifest.commit < newest else None
    while manifest.commit < newest and (actions := actions_of(storage, manifest.commit + 1)):
        if not _keeps_the_form(actions, own) or not (change := _tidying(manifest, actions)):
            break
        time = actions.get("commitInfo", [{}])[0].get("timestamp", 0) / 1e3
        manifest = replace(applied(manifest, change, time), commit=manifest.commit + 1)
    return manifest


def _keeps_the_form(actions: Actions, own: Actions | None) -> bool:
    """A commit may set the table's properties, but not its schema or its protocol."""
    schemas = [json.loads(each["schemaString"]) for each in actions.get("metaData", ())]
    ours = [json.loads(each["schemaString"]) for each in (own or {}).get("metaData", ())]
    versions = {(p["minReaderVersion"], p["minWriterVersion"]) for p in actions.get("protocol", ())}
    return all(schema in ours for schema in schemas) and versions <= {(1, 2)}


def _tidying(manifest: Manifest, actions: Actions) -> Change | None:
    adds, removes = actions.get("add", []), actions.get("remove", [])
    if any(each["dataChange"] for each in (*adds, *removes)):
        return None
    column, added = partition_columns(manifest.settings)[-1], dict[str, list[DataFile]]()
    for add in adds:
        rows = json.loads(add.get("stats") or "{}").get("numRecords")
        file = DataFile(unquote(add["path"]), add["size"], rows)
        added.setdefault(period_of(add["partitionValues"][column]), []).append(file)
    gone = {unquote(each["path"]) for each in (*adds, *removes)}
    periods = {
        name: replace(period, files=files)
        for name, period in manifest.periods.items()
        for files in [(*(f for f in period.files if f.path not in gone), *added.get(name, ()))]
        if files != period.files
    }
    return Change(operation_of(actions).lower(), periods)
