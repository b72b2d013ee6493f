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
    path: Annotated[list[str], "the files, folders or globs to read"]


class _Grouping(TypedDict, total=False):
    by: Annotated[list[str], "the columns to group by (default: none)"]


class Count(_Grouping):
    columns: Annotated[list[str], "the column to count; with several, their distinct tuples"]


class Contest(TypedDict, total=False):
    """The keywords of `sd.compare` that say what is run."""

    methods: Annotated[list[str], "which of ours to run (default: cvm,kmv,mom,cpc,fresh,exact)"]
    repeats: Annotated[int, f"timed runs of each (default: {REPEATS})"]


class Compare(Count, Contest, total=False):
    exact: Annotated[bool, "false skips the exact counts, and so the errors (default: true)"]


class CountOutput(Struct, frozen=True):
    format: Annotated[TableFormat, "how the counts are written"] = "table"
    path: Annotated[str | None, "the file to write, in place of standard output"] = None


class CompareOutput(Struct, frozen=True):
    path: Annotated[list[str], "the .html, .csv, .json or .txt files to write"] = field(
        default_factory=list
    )
    format: Annotated[
        ComparisonFormat | None, "how it is written (default: the file's ending, or else table)"
    ] = None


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
