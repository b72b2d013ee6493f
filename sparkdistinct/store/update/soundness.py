"""What a run checks in the store itself before it reads the source."""

from dataclasses import replace

from sparkdistinct.store.format.commit_log import command, read_log
from sparkdistinct.store.format.damage import Listing, find_files, unreadable
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.intents import read_intents
from sparkdistinct.store.format.layout import HISTORY, LOG, WORK, parse_file
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.state import DataFile, Period, State
from sparkdistinct.store.format.transaction import Transaction


def check_is_ours(transaction: Transaction) -> Listing:
    """Refuse a folder that is no store, or whose commits are lost. Return the store's files."""
    folder, state = transaction.folder, transaction.log.state
    names = [] if state else [name for name in folder.names() if name[0] != "."]
    is_store = {LOG, WORK, HISTORY} & set(names) or any(name.startswith("day=") for name in names)
    listing = folder.sizes() if state or is_store else {}
    if names and LOG not in names and WORK not in names and not any(map(parse_file, listing)):
        raise ValueError(
            f"{folder.uri} is not a sketch store, and holds other files, such as {names[0]}. "
            "Set store to a new or empty folder."
        )
    if unlisted := unlisted_files(folder, state, listing):
        days = listed(day_of(path.rpartition("/")[2]) for path in unlisted)
        raise ValueError(
            f"{folder.uri} holds sketches of {days} that no commit in its {LOG} folder lists, so "
            "commits have been lost. Restore that folder from a backup, or rebuild it from the "
            f"data files with: {command('repair', folder.uri)}"
        )
    return listing


def unlisted_files(
    folder: Folder, state: State | None, listing: Listing, *, repairing: bool = False
) -> list[str]:
    """Return the data files that are newer than the commits, and that no run is working on."""

    def newer_than(state: State | None, paths: list[str], busy: set[str]) -> list[str]:
        known = (
            {file.name for each in state.periods.values() for file in each.files} if state else ()
        )
        return [
            path
            for path in paths
            if path.rpartition("/")[2] not in known
            and path.startswith("day=" if state else ("day=", HISTORY))
            and (file := parse_file(path))
            and file.writer not in busy
            and (state is None or file.run > state.run_of(file.period))
        ]

    if not (found := newer_than(state, list(listing), set())):
        return []
    # In this order, a run that has finished since the listing is seen in one or the other.
    busy = set(read_intents(folder))
    latest = read_log(folder, repairing=repairing).state
    return [path for path in newer_than(latest, found, busy) if folder.exists(path)]


def sealed(folder: Folder, state: State, listing: Listing) -> tuple[dict[str, Period], set[str]]:
    """Give the files of format 1 their sizes and checksums. Also return the periods that fail."""
    old = {k: v for k, v in state.stored.items() if any(file.size is None for file in v.files)}
    paths = find_files(folder.spark, folder.uri, old.items(), listing=listing).paths
    broken = unreadable(folder.spark, folder.uri, sorted(paths.values()))
    sound = {
        name: replace(
            period,
            files=tuple(
                DataFile(file.name, listing[paths[file.name]], folder.checksum(paths[file.name]))
                for file in period.files
            ),
        )
        for name, period in old.items()
        if all(file.name in paths and paths[file.name] not in broken for file in period.files)
    }
    return sound, old.keys() - sound.keys()
