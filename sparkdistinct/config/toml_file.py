"""Reads a job's TOML file, and checks its keys and their types."""

import os
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from sparkdistinct.spark.names import suggestion

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# For each key: str, int, float or bool; a tuple of the strings allowed; the Keys of a table;
# list[str], for which one string may stand; [Keys] for an array of tables; or dict for any table.
Keys = Mapping[str, Any]

_KINDS = {
    str: "a string in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    dict: "a table",
    list: "a list",
}


def read_config(
    path: str | os.PathLike[str], keys: Keys, required: Collection[str] = ()
) -> dict[str, Any]:
    """Return the file's contents, checked. `required` holds dotted names, such as "input.path".

    A key of an array of tables is named without an index, and is required in each table.
    """
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        return _table(tomllib.loads(text), keys, required, "")
    except OSError as error:
        raise ValueError(f"Cannot read the config file {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _table(
    table: dict[str, Any], keys: Keys, required: Collection[str], prefix: str
) -> dict[str, Any]:
    for key in table:
        if key not in keys:
            raise ValueError(
                f"Unknown key {prefix + key!r}.{suggestion(key, keys)} "
                f"The keys here are {', '.join(keys)}."
            )
    for key, kind in keys.items():
        if key not in table and prefix + key in required:
            raise ValueError(f"The key {prefix + key!r} is missing. Add it.")
        if key not in table and isinstance(kind, Mapping):
            _table({}, kind, required, f"{prefix}{key}.")
    return {key: _value(value, keys[key], required, prefix + key) for key, value in table.items()}


def _value(value: Any, kind: Any, required: Collection[str], name: str) -> Any:
    if isinstance(kind, Mapping):
        return _table(_value(value, dict, required, name), kind, required, f"{name}.")
    if isinstance(kind, list) or get_origin(kind) is list:
        (inner,) = kind if isinstance(kind, list) else get_args(kind)
        items = value if isinstance(value, list) else [value]
        if not items and name in required:
            raise ValueError(f"{name} is empty. Give at least one.")
        return [_value(item, inner, required, name) for item in items]
    if isinstance(kind, tuple):
        if value not in kind:
            raise ValueError(
                f"{name} must be one of {', '.join(kind)}, but is {value!r}."
                + suggestion(str(value), kind)
            )
    elif type(value) is not kind and not (kind is float and type(value) is int):
        raise ValueError(f"{name} must be {_KINDS.get(kind, kind.__name__)}, but is {value!r}.")
    return value
