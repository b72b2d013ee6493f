"""What only a Column's text tells: PySpark has no way to ask before the Column meets its frame."""

import re

from pyspark.sql import Column


def name_of(column: Column) -> str:
    return _text(column).rpartition(" AS ")[2]


def is_star(column: Column) -> bool:
    return bool(re.fullmatch(r"(.*\.)?\*|(un)?resolvedstar\(.*\)", _text(column), re.IGNORECASE))


def _text(column: Column) -> str:
    return repr(column).removeprefix("Column<'").removesuffix("'>")
