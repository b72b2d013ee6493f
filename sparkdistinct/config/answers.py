"""The saved answers of a store's config, and where they are published."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Struct

from sparkdistinct.config.schema import checked

# The methods of `Store` whose answers are tables of counts.
Question = Literal[
    "count",
    "rolling",
    "change",
    "stickiness",
    "days_active",
    "lifecycle",
    "retention",
    "overlap",
    "funnel",
    "frequency",
    "experiment",
]
_ABOUT_USERS = ("events", "audience", "sketches")
# A name is a folder. Query engines skip one that starts with "_" or ".".
_NAME = re.compile(r"[^\W_][\w-]{0,79}")


class PublishOptions(Struct, kw_only=True, frozen=True):
    path: Annotated[
        str,
        "the folder or URI that gets NAME/answer.parquet for each answer, and report.html; "
        "it must lie outside the store and the logs",
    ]
    title: Annotated[str | None, "the title of the report (default: from the store's name)"] = None


class AnswerOptions(Struct, kw_only=True):
    """Every other key of an answer is a keyword of its question."""

    question: Annotated[Question, "the method of Store to ask; the other keys are its keywords"]
    title: Annotated[str | None, "its heading in the report (default: from its name)"] = None


class SavedAnswer(NamedTuple):
    question: str
    title: str
    keywords: Mapping[str, Any]


def saved_answers(tables: Mapping[str, Any]) -> dict[str, SavedAnswer]:
    """Return the answers of [answers] in their order. Their keywords are not checked here."""
    folders: dict[str, str] = {}
    for name in tables:
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"answers cannot hold the name {name!r}, as it names a folder. Use up to 80 "
                "letters, digits, _ and -, starting with a letter or a digit."
            )
        if (other := folders.setdefault(name.casefold(), name)) != name:
            raise ValueError(
                f"answers.{other} and answers.{name} are one folder on some disks. Rename one."
            )
    return {name: _saved(name, table) for name, table in tables.items()}


def _saved(name: str, table: Any) -> SavedAnswer:
    key = f"answers.{name}"
    if not isinstance(table, Mapping):
        raise ValueError(f'{key} must be a table with a key such as question = "count".')
    if table.get("question") in _ABOUT_USERS:
        raise ValueError(
            f"{key} cannot be saved, as {table['question']} tells of single users. "
            "Save a count, a funnel or a frequency."
        )
    keywords = dict(table)
    own = {each: keywords.pop(each) for each in AnswerOptions.__struct_fields__ if each in table}
    options = checked(own, AnswerOptions, key)
    words = name.replace("_", " ")
    return SavedAnswer(options.question, options.title or words[0].upper() + words[1:], keywords)
