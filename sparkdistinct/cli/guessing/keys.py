"""Chooses the column that tells one visitor from another."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import types as T

from sparkdistinct.cli.guessing.candidates import PERSON_WORDS, Candidate

KEY_TYPES = (T.StringType, T.IntegralType, T.BinaryType)

_USERS = {"user", "username", "uid"}
_IDS = {"id", "uuid", "guid", "key", "hash", "address", "addr"}
_DEVICES = {"device", "cookie", "browser", "install", "installation"}
_SERVERS = {"server", "s", "host", "target", "edge", "origin", "destination", "dst"}
# What has an id, and is no visitor.
_THINGS = {
    *("session", "visit", "event", "message", "insert", "request", "trace", "row", "order"),
    *("transaction", "product", "item", "page", "group", "type", "role", "country", "agent"),
}

# How well a column stands for a person. It is multiplied by the share of rows that have it, so a
# device's id that every row has comes before a user's id that one row in twenty lacks.
_USER, _PERSON, _LIKE_A_PERSON, _DEVICE, _ADDRESS = 1.0, 0.99, 0.98, 0.97, 0.6


class Profile(NamedTuple):
    distinct: Mapping[str, int]  # by column, estimated
    filled: Mapping[str, float]  # the share of rows that have a value
    unique: Collection[str]  # the columns in which no value repeats


def worth_by_name(column: Candidate) -> float:
    """Return 0 for a name that is not a visitor's, such as `session_id` or `user_agent`."""
    words = _subject(column)
    noun, is_id = words[-1] if words else "", words != column.words
    if words[:1] in (["is"], ["has"]):
        return 0
    if noun == "ip" or (noun == "remote" and is_id):
        return 0 if _SERVERS & {*words} else _ADDRESS
    if noun in _USERS or words[-2:] == ["user", "name"]:
        return _USER
    if noun in PERSON_WORDS:
        return _PERSON
    if noun == "cookie" or (is_id and noun in _DEVICES):
        return _DEVICE
    is_of_person = {*words} & (_USERS | PERSON_WORDS) and noun not in _THINGS
    return _LIKE_A_PERSON if is_id and is_of_person else 0


def is_id(column: Candidate) -> bool:
    return _subject(column) != column.words or worth_by_name(column) > 0


def ranked_keys(columns: Sequence[Candidate], profile: Profile) -> list[Candidate]:
    """Return the likeliest key first.

    Unless a name tells, that is the text with the most values that is no id of the row itself.
    """
    distinct, filled, unique = profile
    keys = [c for c in columns if isinstance(c.field.dataType, KEY_TYPES) and distinct[c.name]]
    keys = [c for c in keys if is_id(c) or not c.is_named_time]
    worth = {c: worth_by_name(c) for c in keys}
    people = [c for c in keys if worth[c] >= _PERSON]
    for column in keys:
        may_be = is_id(column) and not worth[column] and not _THINGS & {*column.words}
        if may_be and column.name not in unique and any(agree(column, each) for each in people):
            worth[column] = _LIKE_A_PERSON

    def rank(column: Candidate) -> tuple[float, ...]:
        values = distinct[column.name]
        # An id with far fewer values than there are users is that of their company or their app.
        is_coarse = any(worth[c] > worth[column] and distinct[c.name] > 2 * values for c in people)
        return (
            values > 1,
            0 if is_coarse else worth[column] * filled[column.name],
            filled[column.name] > 0.9,
            column.name not in unique,
            is_id(column) or not column.is_numeric,
            is_id(column),
            values,
        )

    return sorted(keys, key=rank, reverse=True)


def _subject(column: Candidate) -> list[str]:
    """Return the words that say whose id it is: `user`, of `user_id_hash` and of `userid`."""
    words = list(column.words)
    while words and words[-1] in _IDS:
        words.pop()
    if words and words[-1].removesuffix("id") in {*_USERS, *PERSON_WORDS, *_DEVICES, *_THINGS}:
        words[-1] = words[-1].removesuffix("id")
    return words


def agree(column: Candidate, person: Candidate) -> bool:
    """Say whether the two go nearly one to one, in the first rows that have both."""
    rows = [pair for pair in zip(column.cells, person.cells, strict=True) if all(pair)]
    pairs = {*rows}
    fewest = min(len({pair[side] for pair in pairs}) for side in (0, 1))
    return fewest > 1 and len(rows) > len(pairs) and len(pairs) <= 1.25 * fewest
