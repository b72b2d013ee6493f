from dataclasses import replace

import pytest

from sparkdistinct.store.format.manifest import Period
from sparkdistinct.store.update.rule import (
    Age,
    Difference,
    Files,
    SourcePeriod,
    Verdict,
    notes_after,
    verdict_on,
)

STORED = {"rows": 10, "checksum": 10, "seen": 10, "fingerprint": "a"}
MORE, FEWER = SourcePeriod(12, "b", 12, Files.ADDED), SourcePeriod(3, "b", 3, Files.REMOVED)
LOST, GAINED = Difference(lost=True), Difference(gained=True, totals_differ=True)


@pytest.mark.parametrize(
    ("notes", "source", "difference", "verdicts"),
    [
        ({}, MORE, GAINED, "rebuild rebuild rebuild"),
        ({}, MORE, Difference(totals_differ=True), "rebuild rebuild merge"),
        ({}, SourcePeriod(), LOST, "keep keep keep"),
        ({}, FEWER, LOST, "doubt rebuild merge"),
        ({}, MORE, Difference(lost=True, gained=True), "doubt rebuild merge"),
        ({}, FEWER, GAINED, "doubt rebuild merge"),
        ({}, FEWER, Difference(), "merge rebuild merge"),
        ({"batch_rows": True}, MORE, LOST, "merge merge merge"),
        ({"batch_rows": True}, FEWER, LOST, "doubt doubt merge"),
    ],
)
def test_the_verdict_with_no_expiry_within_it_and_past_it(notes, source, difference, verdicts):
    found = [verdict_on(Period(**STORED, **notes), source, difference, age) for age in Age]
    assert found == [Verdict[word.upper()] for word in verdicts.split()]


@pytest.mark.parametrize(
    ("notes", "verdict", "source", "age", "is_exact"),
    [
        ({}, Verdict.REBUILD, MORE, Age.PAST, True),
        ({}, Verdict.REBUILD, replace(MORE, change=Files.REPLACED), Age.PAST, False),
        ({}, Verdict.REBUILD, replace(MORE, change=Files.REPLACED), Age.WITHIN, True),
        ({"expired": True}, Verdict.REBUILD, MORE, Age.UNDECLARED, False),
        ({"expired": True}, Verdict.REBUILD, SourcePeriod(10, "b", 10), Age.UNDECLARED, True),
        ({"expired": True}, Verdict.REBUILD, SourcePeriod(10, "b", 99), Age.UNDECLARED, False),
        ({"batch_rows": True}, Verdict.REBUILD, MORE, Age.WITHIN, False),
        ({}, Verdict.MERGE, FEWER, Age.PAST, True),
        ({}, Verdict.MERGE, replace(FEWER, change=Files.REPLACED), Age.PAST, False),
        ({}, Verdict.KEEP, SourcePeriod(), Age.PAST, True),
    ],
)
def test_a_total_is_exact_only_if_each_row_is_known_to_be_in_it_once(
    notes, verdict, source, age, is_exact
):
    after = notes_after(verdict, Period(**STORED, **notes), source, age, ["events"])
    assert after.partial == (() if is_exact else ("events",))


def test_compacting_the_same_rows_does_not_make_an_uncertain_total_exact():
    uncertain = notes_after(Verdict.REBUILD, Period(**STORED, expired=True), MORE, Age.PAST, ["n"])
    compacted = replace(MORE, fingerprint="c", change=Files.REPLACED)
    assert notes_after(Verdict.REBUILD, uncertain, compacted, Age.PAST, ["n"]).partial == ("n",)
