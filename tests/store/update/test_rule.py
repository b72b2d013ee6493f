import re
from dataclasses import replace
from pathlib import Path

import pytest

from sparkdistinct.store.format.manifest import Batched, Period, Provenance, Seen
from sparkdistinct.store.update.config import load_config
from sparkdistinct.store.update.finishing import end_of, stops_short
from sparkdistinct.store.update.observation import (
    Difference,
    Files,
    Observation,
    Sketched,
    SourcePeriod,
    Times,
)
from sparkdistinct.store.update.rule import Action, Age, Holds, decide

MANUAL = Path(__file__).parents[3] / "docs" / "reference" / "runs.md"
METRICS = {"users": "user", "visits": {"count": True}}
SETTINGS = load_config({"store": "s", "source": {"time_column": "t"}, "metrics": METRICS}).settings
STORED = {"metrics": tuple(METRICS), "rows": 10, "times": 10, "seen": Seen("a", 10)}
LOST, GAINED = Difference(lost=True), Difference(gained=True, totals_differ=True)
REWRITTEN = Difference(lost=True, gained=True)
WORDS = {Action.REBUILD: "build", Action.MERGE: "merge", Action.KEEP: "keep", Action.DROP: "drop"}


def seen(rows, checksum, difference, change=Files.EDITED, is_fine=True, **more):
    source = SourcePeriod(Times(rows, checksum, 0, 9, is_fine), "b", change, **more)
    return Observation(source, True, Sketched(frozenset(METRICS)) if rows else None, difference)


def words(old, observed):
    decisions = (decide(SETTINGS, old, observed, age) for age in Age)
    return [
        WORDS[each.action] + (", in doubt" if each.period.in_doubt else "") for each in decisions
    ]


MORE, FEWER = seen(12, 12, GAINED, Files.ADDED), seen(3, 3, LOST, Files.REMOVED)
CASES = {
    Holds.NEW: [seen(3, 3, None)],
    Holds.SAME_TIMES: [seen(10, 10, Difference()), seen(10, 10, REWRITTEN)],
    Holds.ALL: [MORE],
    Holds.REPEATS: [seen(12, 12, Difference(totals_differ=True))],
    Holds.SOME: [FEWER, seen(4, 4, REWRITTEN, Files.REPLACED)],
    Holds.UNCLEAR: [
        seen(10, 10, REWRITTEN, is_fine=False),
        seen(11, 11, REWRITTEN),
        seen(4, 4, REWRITTEN, has_twin=True),
    ],
    Holds.NOTHING: [seen(0, 0, None)],
}


@pytest.mark.parametrize("holds", Holds)
def test_the_manuals_table_is_what_a_run_decides(holds):
    (row,) = re.findall(rf"(?m)^\| {re.escape(holds.value)} \|(.*)\|$", MANUAL.read_text())
    old = Period() if holds is Holds.NEW else Period(**STORED)
    for observed in CASES[holds]:
        assert words(old, observed) == [cell.strip(" *") for cell in row.split("|")]


def test_the_source_never_corrects_a_period_that_has_rows_of_batches():
    old = Period(**STORED, batched=Batched(has_rows=True))
    assert words(old, seen(4, 4, LOST, Files.ADDED)) == ["merge", "merge", "merge", "build"]
    assert words(old, FEWER) == ["merge, in doubt", "merge, in doubt", "merge", "build"]


@pytest.mark.parametrize(
    ("provenance", "observed", "doubts"),
    [
        (Provenance.UNEXPLAINED, FEWER, [True, False, False, False]),
        (Provenance.UNEXPLAINED, MORE, [False] * 4),
        (Provenance.UNCLEAR, FEWER, [True, False, True, False]),
        (Provenance.UNCLEAR, MORE, [False] * 4),
        (Provenance.LATE, MORE, [True, False, True, False]),
    ],
)
def test_what_settles_each_doubt(provenance, observed, doubts):
    found = words(Period(**STORED, provenance=provenance), observed)
    assert ["doubt" in each for each in found] == doubts


REPLACED = replace(MORE, source=replace(MORE.source, change=Files.REPLACED))
EXPIRED = {"provenance": Provenance.MORE}


@pytest.mark.parametrize(
    ("notes", "observed", "age", "is_exact"),
    [
        ({}, MORE, Age.PAST, True),
        ({}, REPLACED, Age.PAST, False),
        ({}, REPLACED, Age.WITHIN, True),
        (EXPIRED, MORE, Age.UNDECLARED, False),
        (EXPIRED, seen(10, 10, Difference()), Age.UNDECLARED, True),
        (EXPIRED, seen(10, 99, Difference()), Age.UNDECLARED, False),
        ({"batched": Batched(has_rows=True)}, MORE, Age.WITHIN, False),
        ({}, FEWER, Age.PAST, True),
        ({}, seen(3, 3, LOST, Files.REPLACED), Age.PAST, False),
        ({}, seen(0, 0, None), Age.PAST, True),
    ],
)
def test_a_total_is_exact_only_if_each_row_is_known_to_be_in_it_once(
    notes, observed, age, is_exact
):
    after = decide(SETTINGS, Period(**STORED, **notes), observed, age).period
    assert after.partial == (() if is_exact else ("visits",))


def test_compacting_the_same_rows_does_not_make_an_uncertain_total_exact():
    uncertain = decide(SETTINGS, Period(**STORED, **EXPIRED), MORE, Age.PAST).period
    compacted = seen(12, 12, Difference(), Files.REPLACED)
    assert decide(SETTINGS, uncertain, compacted, Age.PAST).period.partial == ("visits",)


@pytest.mark.parametrize(
    ("closes", "rows", "is_short"),
    [
        ([18, 18, 18], 1000, False),  # a shop
        ([18, 13, 18, 18, 13], 1000, False),  # that closes early once a week
        ([18, 18, 6], 1000, True),
        ([24, 24, 19], 1000, True),
        ([24, 24, 19], 5, False),
        ([6], 1000, False),
    ],
)
def test_a_last_day_stops_short_if_its_silence_is_far_longer_than_usual(closes, rows, is_short):
    times = {}
    for day, hour in enumerate(closes, 1):
        start = int(end_of(name := f"2026-01-0{day}", SETTINGS)) - 86_400
        times[name] = Times(rows, first=start, last=start + hour * 3600 - 1)
    assert stops_short(times, SETTINGS) == (name if is_short else None)
