"""A transaction's notice of the periods whose files it may add, move or delete."""

import re
from contextlib import suppress

import msgspec

from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.layout import PERIOD, RUN, WORK, intent_of


class Intent(msgspec.Struct, omit_defaults=True):
    periods: list[str]  # that it writes
    cleared: list[str] = []  # of which it only clears kept versions
    amends: bool = False  # it rewrites versions that exist, so no later run makes it needless


def write_intent(folder: Folder, run: str, intent: Intent) -> None:
    folder.create(intent_of(run), msgspec.json.encode(intent))


def read_intents(folder: Folder) -> dict[str, Intent | None]:
    """Return the intent of each run that has not been swept; None if its file is torn."""
    intents = {}
    for name in folder.names(WORK):
        if re.fullmatch(rf"{RUN}\.json", name):
            with suppress(FileNotFoundError):
                intents[name.removesuffix(".json")] = _parse(folder.read(f"{WORK}/{name}"))
    return intents


def _parse(contents: bytes) -> Intent | None:
    try:
        intent = msgspec.json.decode(contents, type=Intent)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return intent if all(map(PERIOD.fullmatch, intent.periods + intent.cleared)) else None
