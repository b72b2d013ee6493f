"""What a run learns from its source, whichever kind that is."""

from dataclasses import dataclass, field

from sparkdistinct.store.format.state import Input
from sparkdistinct.store.update.build import Built
from sparkdistinct.store.update.planner import Rules, Supply


@dataclass(frozen=True)
class Scan:
    supplies: dict[str, Supply]
    rules: Rules
    due: set[str]  # the periods to weigh against the stored ones
    built: Built | None  # which has those
    inputs: dict[str, Input] = field(default_factory=dict)
    # For each period, the metrics and dimensions whose columns its files do not have.
    unfilled: dict[str, set[str]] = field(default_factory=dict)
    rows_without_time: int = 0
    time_notice: str = ""  # of those among them that no earlier run has reported
