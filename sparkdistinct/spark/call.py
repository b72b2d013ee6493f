"""One use of a function, as either engine is told of it."""

from dataclasses import dataclass
from typing import TypeAlias

from pyspark.sql import Column
from pyspark.sql import functions as F

from sparkdistinct.sketches.sizing import DELTA, Spec
from sparkdistinct.sketches.sketch import IDENTITY

ColumnOrName: TypeAlias = Column | str


@dataclass(frozen=True)
class Call:
    name: str
    operation: str  # one in the table of functions, or fresh
    spec: Spec = IDENTITY
    delta: float = DELTA

    def __str__(self) -> str:
        """The form that the accelerator's `Call` parses."""
        spec = self.spec
        sized = f"{spec.method} {spec.size} {spec.groups} {spec.seed}"
        return f"{self.name} {self.operation} {sized} {self.delta!r}"


def to_columns(given: tuple[object, ...], col: object = None) -> list[Column]:
    """Accept names and Columns, on their own or in one list, or by Spark's own keyword."""
    if col is not None and given:
        raise ValueError("Columns were given both by position and as col=. Give them one way.")
    if col is not None:
        given = (col,)
    if len(given) == 1 and isinstance(given[0], list | tuple):
        given = tuple(given[0])
    if not given:
        raise ValueError("No column was given. Pass one or more column names or Columns.")
    return [_to_column(each) for each in given]


def _to_column(given: object) -> Column:
    if isinstance(given, str):
        return F.col(given)
    # Under Spark 3.5 a Connect Column is no subclass of Column.
    if any(kind.__name__ == "Column" for kind in type(given).__mro__):
        return given  # type: ignore[return-value]
    raise ValueError(
        f"Expected a column name or a Column, but got {given!r}. "
        "Pass accuracy by keyword, as in epsilon=0.01 or rsd=0.01."
    )
