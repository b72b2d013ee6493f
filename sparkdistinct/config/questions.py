"""The choices that the questions of a store offer, and how the store to ask is named."""

import os
from typing import Literal, TypeAlias, get_args

Every: TypeAlias = Literal["hour", "day", "week", "month", "quarter", "year"]
Weekday: TypeAlias = Literal[
    "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
]

EVERY: tuple[str, ...] = get_args(Every)
WEEKDAYS: tuple[str, ...] = get_args(Weekday)


def store_named_by(given: str | os.PathLike[str]) -> str:
    """Return the store that a local TOML config names. Anything else is the store itself."""
    from sparkdistinct.config.toml_file import read_toml

    path = os.fspath(given)
    if not path.lower().endswith(".toml") or "://" in path or os.path.isdir(path):
        return path
    store = read_toml(path).get("store")
    if not isinstance(store, str) or not store:
        raise ValueError(
            f'{path} names no store. It needs a first line such as store = "sketches".'
        )
    return store
