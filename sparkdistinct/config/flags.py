"""Command-line flags, made from a table of options."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, get_args, get_origin

from sparkdistinct.config.schema import Option, options_of


def add_flags(group: Any, table: type, renamed: Mapping[str, str] = {}) -> None:
    """Add a flag for each option that has a help text. `max_rows` becomes `--max-rows`."""
    for name, option in options_of(table).items():
        if option.help is not None:
            flag = "--" + renamed.get(name, name).replace("_", "-")
            group.add_argument(flag, help=option.help.replace("%", "%%"), **_parsing(option))


def given_flags(
    args: argparse.Namespace, table: type, renamed: Mapping[str, str] = {}
) -> dict[str, Any]:
    """Return the flags of `add_flags` that were given, by their options' names."""
    flags = [name for name, option in options_of(table).items() if option.help is not None]
    values = {name: getattr(args, renamed.get(name, name), None) for name in flags}
    return {name: value for name, value in values.items() if value is not None}


def _parsing(option: Option) -> dict[str, Any]:
    kind = option.types[0]
    if get_origin(kind) is Literal:
        return {"choices": get_args(kind)}
    if get_origin(kind) is list:
        return {"type": lambda text: [item.strip() for item in text.split(",")], "metavar": "LIST"}
    if kind is bool:
        return {"action": "store_true", "default": None}
    return {"type": _one_of(option.choices) if option.choices else kind}


def _one_of(choices: Callable[[], Sequence[str]]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices():
            raise argparse.ArgumentTypeError(f"expected {' or '.join(choices())}, but got {text!r}")
        return text

    return parse
