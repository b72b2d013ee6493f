"""Checks every file of a store against its commits."""

from sparkdistinct.sources.files.paths import shown
from sparkdistinct.store.format.commit_log import Log, backup_notice, command, existing, read_log
from sparkdistinct.store.format.damage import Listing, find_files, unreadable
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.intents import read_intents
from sparkdistinct.store.format.layout import LOG, parse_file
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.state import State
from sparkdistinct.store.format.versions import bypassed
from sparkdistinct.store.update.erase import unerased
from sparkdistinct.store.update.soundness import unlisted_files

_ATTEMPTS = 3


def verify(folder: Folder) -> list[str]:
    problems: list[str] = []
    for _ in range(_ATTEMPTS):
        try:
            log = read_log(folder)
            state = existing(log, folder.uri, folder)
        except ValueError as error:
            if not folder.names(LOG) and not any(map(parse_file, folder.sizes())):
                raise
            return [str(error)]
        intents, listing = read_intents(folder), folder.sizes()
        busy = {name for intent in intents.values() if intent for name in intent.periods}
        problems = _of_files(folder, state, listing, busy) + _of_log(
            folder, log, state, listing, busy
        )
        # What a run changed under the check is no problem.
        if not problems or read_log(folder).commits.keys() == log.commits.keys():
            break
    return problems


def _of_files(folder: Folder, state: State, listing: Listing, busy: set[str]) -> list[str]:
    versions = [(k, v) for k, v in state.every_version() if v.run not in bypassed(state, k)]
    found = find_files(folder.spark, folder.uri, versions, listing=listing)
    unsealed = [
        found.paths[file.name]
        for _, period in versions
        for file in period.files
        if file.crc is None and file.name in found.paths
    ]
    broken = unreadable(folder.spark, folder.uri, unsealed)
    faults = found.faults | {
        k: "cannot be read" for k, path in found.paths.items() if path in broken
    }
    problems = []
    for name, period in versions:
        is_current = period is state.periods[name]
        which = name if is_current else f"{name}, as kept from version {period.version}"
        problems += [
            f"{which}: {f.name} {faults[f.name]}." for f in period.files if f.name in faults
        ]
        if (
            is_current
            and name not in busy
            and found.is_sound(period)
            and not found.is_in_day_folder(period)
        ):
            problems.append(
                f"{name}: its only sound file is in the history. The next run puts it back."
            )
    return problems


def _of_log(folder: Folder, log: Log, state: State, listing: Listing, busy: set[str]) -> list[str]:
    if log.backups:
        return [backup_notice(log, folder.uri)]
    problems, unlisted = [], unlisted_files(folder, state, listing)
    if unlisted:
        days = listed(day_of(path.rpartition("/")[2]) for path in unlisted)
        problems.append(
            f"No commit lists the sketches of {days}. Rebuild the commits with: "
            f"{command('repair', folder.uri)}"
        )
    current = {file.name for period in state.periods.values() for file in period.files}
    for path in sorted(listing.keys() - unlisted):
        name, file = path.rpartition("/")[2], parse_file(path)
        is_visible = path.startswith("day=") and name[0] not in "._"
        if is_visible and name not in current and not (file and file.period in busy):
            problems.append(
                f"{shown(folder.uri)}/{path} is no part of the store. Questions ignore it, but "
                "spark.read.parquet does not, so move it away."
            )
    if pending := unerased(state):
        problems.append(
            f"Erased keys may still be in {listed(day_of(name) for name, _ in pending)}. "
            "The next run takes them out."
        )
    return problems
