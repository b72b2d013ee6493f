"""Checks options against their description, and words what is wrong for the person who typed it.

A table of options is a msgspec Struct, or a TypedDict where it is passed on as keywords. An option
is a field whose type may be `Annotated` with its help text, and with `OneOf`.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

import msgspec

from sparkdistinct.values.spelling import suggestion

T = TypeVar("T")

_NOUNS = {
    str: "a string in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    date: "a date such as 2026-01-31",
    dict: "a table",
    list: "a list",
}


@dataclass(frozen=True)
class OneOf:
    """Choices that are looked up only when a value is checked, since that may load a library."""

    choices: Callable[[], Sequence[str]]


@dataclass(frozen=True)
class Option:
    """What a field's type says."""

    types: tuple[Any, ...]  # the alternatives, without None
    optional: bool
    help: str | None
    choices: Callable[[], Sequence[str]] | None

    @classmethod
    def of(cls, hint: Any) -> "Option":
        notes: list[Any] = []

        def alternatives(hint: Any) -> list[Any]:
            if get_origin(hint) is Annotated:
                notes.extend(get_args(hint)[1:])
                return alternatives(get_args(hint)[0])
            if get_origin(hint) in (Union, UnionType):
                return [each for part in get_args(hint) for each in alternatives(part)]
            return [hint]

        types = alternatives(hint)
        if get_origin(types[0]) is Literal:
            notes.append(OneOf(lambda: get_args(types[0])))
        return cls(
            tuple(each for each in types if each is not NoneType),
            NoneType in types,
            next((note for note in reversed(notes) if isinstance(note, str)), None),
            next((note.choices for note in notes if isinstance(note, OneOf)), None),
        )


def options_of(table: type) -> dict[str, Option]:
    hints = get_type_hints(table, include_extras=True)
    return {name: Option.of(hint) for name, hint in hints.items()}


def checked(given: Any, table: type[T], name: str = "") -> T:
    """Return the options as `table`. One item may stand for a list of it."""
    if not isinstance(given, Mapping):
        raise ValueError(f"{name or 'The config'} must be a table, but is {given!r}.")
    options, prefix = options_of(table), f"{name}." if name else ""
    for key in given:
        if key not in options:
            raise ValueError(
                f"Unknown key {f'{prefix}{key}'!r}.{suggestion(str(key), options)} "
                f"The keys here are {', '.join(options)}."
            )
    fields: Any = msgspec.inspect.type_info(table)
    for key in (field.name for field in fields.fields if field.required):
        if key not in given:
            if _is_table(inner := options[key].types[0]):
                checked({}, inner, prefix + key)  # which names the key that it needs
            raise ValueError(f"The key {prefix + key!r} is missing. Add it.")
        if isinstance(given[key], list | tuple) and not given[key]:
            raise ValueError(f"{prefix + key} is empty. Give at least one.")
    return table(**{key: _value(value, options[key], prefix + key) for key, value in given.items()})


def _value(value: Any, option: Option, name: str) -> Any:
    if value is None and option.optional:
        return None
    if option.choices:
        if value not in (choices := option.choices()):
            raise ValueError(
                f"{name} must be one of {', '.join(choices)}, but is {value!r}."
                + suggestion(str(value), choices)
            )
        return value
    kind = _alternative_for(value, option.types)
    if _is_table(kind):
        return checked(value, kind, name)
    if get_origin(kind) is list:
        items = value if isinstance(value, list | tuple) else [value]
        return [_value(item, Option.of(get_args(kind)[0]), name) for item in items]
    if get_origin(kind) is dict and isinstance(value, Mapping):
        inner = Option.of(get_args(kind)[1])
        return {str(key): _value(item, inner, f"{name}.{key}") for key, item in value.items()}
    try:
        return msgspec.convert(os.fspath(value) if isinstance(value, os.PathLike) else value, kind)
    except msgspec.ValidationError:
        nouns = (_NOUNS.get(get_origin(each) or each, "a table") for each in option.types)
        raise ValueError(f"{name} must be {' or '.join(nouns)}, but is {value!r}.") from None


def _alternative_for(value: Any, types: tuple[Any, ...]) -> Any:
    for kind in types:
        shape = dict if _is_table(kind) else get_origin(kind) or kind
        if shape is type(value) or (shape is list and isinstance(value, tuple)):
            return kind
    return types[0]


def _is_table(kind: Any) -> bool:
    return is_typeddict(kind) or isinstance(kind, type(msgspec.Struct))
