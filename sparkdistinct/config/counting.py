"""The configs of the count job and the compare job."""

from typing import Annotated, Literal, TypedDict, get_args

from msgspec import Struct, field

from sparkdistinct.config.accuracy import CompareAccuracy, CountAccuracy
from sparkdistinct.config.reading import Reading

TableFormat = Literal["table", "csv", "json"]
ComparisonFormat = Literal["table", "csv", "json", "html"]
TABLE_FORMATS: tuple[str, ...] = get_args(TableFormat)
COMPARISON_FORMATS: tuple[str, ...] = get_args(ComparisonFormat)
REPEATS = 4  # even, so that each order is also run backwards


class Input(Reading):
    path: list[str]


class _Grouping(TypedDict, total=False):
    by: list[str]


class Count(_Grouping):
    columns: list[str]


class Contest(TypedDict, total=False):
    """The keywords of `sd.compare` that say what is run."""

    methods: Annotated[list[str], "which of ours to run (default: cvm,kmv,mom,cpc,fresh)"]
    repeats: Annotated[int, f"timed runs of each (default: {REPEATS})"]


class Compare(Count, Contest, total=False):
    exact: bool


class CountOutput(Struct, frozen=True):
    format: TableFormat = "table"
    path: str | None = None


class CompareOutput(Struct, frozen=True):
    path: list[str] = field(default_factory=list)
    format: ComparisonFormat | None = None


class CountJob(Struct):
    input: Input
    count: Count
    accuracy: CountAccuracy = field(default_factory=CountAccuracy)
    output: CountOutput = CountOutput()


class CompareJob(Struct):
    input: Input
    compare: Compare
    accuracy: CompareAccuracy = field(default_factory=CompareAccuracy)
    output: CompareOutput = CompareOutput()
