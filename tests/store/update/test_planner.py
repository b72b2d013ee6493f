"""Drives the planner through a source's accidents, with sets of users in place of sketches."""

from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from itertools import count

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from sparkdistinct.store.format import codec
from sparkdistinct.store.format.change import Change, applied
from sparkdistinct.store.format.periods import FIRST_DAY, day_of
from sparkdistinct.store.format.settings import Metric, Settings
from sparkdistinct.store.format.state import Input, Period, State, merge
from sparkdistinct.store.format.versions import periods_at, replaced_before
from sparkdistinct.store.update.lookback import at_most
from sparkdistinct.store.update.planner import Comparison, Rules, make_plan, supplies_of, to_build

METRICS = {"users": Metric("distinct", ("user",))}
SETTINGS = Settings("day", "UTC", "time", None, "UTC", None, [], METRICS, "kmv", 16, 1, 0)
USERS = st.lists(st.integers(0, 11), min_size=1, max_size=6)
CHOICE = st.integers(0, 99)
KEEP_HISTORY_DAYS = 2


class Nights(RuleBasedStateMachine):
    """Each accident is followed by a run or not, so that several can meet in one."""

    @initialize(expire_after_days=st.sampled_from([None, 1, 3]))
    def start(self, expire_after_days):
        self.expire_after_days, self.today, self.ticks = (
            expire_after_days,
            date(2026, 1, 1),
            count(1),
        )
        self.files, self.away = {}, {}  # for each name, its time and its rows of (period, user)
        self.state, self.users, self.losses = State(SETTINGS), {}, []

    def write(self, name, rows):
        self.files[name] = next(self.ticks), rows

    def some_file(self, choice):
        return sorted(self.files)[choice % len(self.files)]

    def day(self, ago):
        return str(self.today - timedelta(days=ago))

    @rule(users=USERS, straddles=st.booleans(), how=st.sampled_from(["append", "rotate", "export"]))
    def next_night(self, users, straddles, how):
        self.today += timedelta(days=1)
        rows = [(self.day(0), user) for user in users] + [(self.day(1), users[0] + 20)] * straddles
        if how == "rotate":
            for age in (2, 1):
                if f"app.{age}" in self.files:
                    self.files[f"app.{age + 1}"] = self.files.pop(f"app.{age}")
        if how == "export":
            rows += [row for row in self.files.get("export", (0, []))[1] if row[0] > self.day(3)]
        self.write({"append": self.day(0), "rotate": "app.1", "export": "export"}[how], rows)
        self.run(False)

    @rule(users=USERS, ago=st.integers(0, 6), runs=st.booleans())
    def late_rows(self, users, ago, runs):
        self.write(f"late{next(self.ticks)}", [(self.day(ago), user + 6) for user in users])
        self.maybe_run(runs)

    @precondition(lambda self: self.files)
    @rule(choice=CHOICE, runs=st.booleans())
    def expire_a_file(self, choice, runs):
        del self.files[self.some_file(choice)]
        self.maybe_run(runs)

    @precondition(lambda self: self.files)
    @rule(choice=CHOICE, keep=st.integers(0, 5), shift=st.integers(0, 2), runs=st.booleans())
    def correct_a_file(self, choice, keep, shift, runs):
        name = self.some_file(choice)
        self.write(name, [(period, user + shift) for period, user in self.files[name][1][:keep]])
        self.maybe_run(runs)

    @precondition(lambda self: self.files)
    @rule(choices=st.lists(CHOICE, min_size=1, max_size=3), runs_half_way=st.booleans())
    def compact(self, choices, runs_half_way):
        names = {self.some_file(choice) for choice in choices}
        self.write(
            f"all{next(self.ticks)}", [row for n in sorted(names) for row in self.files[n][1]]
        )
        self.maybe_run(runs_half_way)
        for name in names:
            del self.files[name]
        self.run(False)

    @rule(half=st.integers(0, 1))
    def unmount_half_or_mount_it_again(self, half):
        if self.away:
            self.files, self.away = self.away | self.files, {}
        else:
            self.away = {name: self.files.pop(name) for name in sorted(self.files)[half::2]}
        self.run(False)

    def maybe_run(self, runs):
        if runs:
            self.run(False)

    def stored(self, periods):
        return {name: self.users[name, each.run] for name, each in periods.items() if each.rows}

    @rule(force=st.booleans())
    def run(self, force):
        state, before, source = self.state, self.stored(self.state.periods), {}
        for _, rows in self.files.values():
            for period, user in rows:
                source.setdefault(period, set()).add(user)
        inputs = {
            name: Input(len(rows), modified, dict(Counter(period for period, _ in rows)), 0)
            for name, (modified, rows) in self.files.items()
        }
        expiry = self.expire_after_days
        rules = Rules(
            expired_before=FIRST_DAY if expiry is None else self.today - timedelta(days=expiry),
            force=force,
        )
        supplies = supplies_of(inputs, state.inputs)
        built = {
            name: self.compare(before.get(name), source[name])
            for name in to_build(state, supplies, rules)
        }
        plan = make_plan(state, supplies, built, rules)
        self.commit(plan, supplies, inputs, before, source)

        after = self.stored(self.state.periods)
        assert not plan.drop
        for name, users in source.items():
            assert users <= after[name], "whatever the source holds is stored"
        for name, users in before.items():
            if users <= after[name]:
                continue
            assert day_of(name) >= rules.expired_before, "a day past its expiry only grows"
            assert not state.periods[name].expired, "and so does one that has not come back"
            assert name in plan.shrunk, "no loss is silent"
            self.losses.append((name, state.version, users))
        for name, version, users in self.losses:
            assert self.stored(periods_at(self.state, version, name.__eq__)) == {name: users}
        assert not to_build(self.state, supplies, replace(rules, force=False)), "one run is enough"

    def compare(self, old, new):
        return old and Comparison(same=old == new, lost=bool(old - new), gained=bool(new - old))

    def commit(self, plan, supplies, inputs, before, source):
        state, run = self.state, f"{next(self.ticks):016d}-00000000"
        now = self.today.toordinal()
        change = Change(
            "run", shrunk=plan.shrunk, inputs=inputs, forget_before=now - KEEP_HISTORY_DAYS
        )
        change.cleared = replaced_before(state, change.forget_before, pinned=False)
        for name in plan.replace:
            rows, digest = supplies[name].rows, supplies[name].digest
            change.written[name] = Period(metrics=("users",), rows=rows, seen=rows, inputs=digest)
            self.users[name, run] = source[name]
        for name, noted in plan.noted.items():
            if name in plan.grow:
                change.written[name], self.users[name, run] = noted, before[name] | source[name]
            else:
                change.amended.append((name, replace(noted, noted_by=run)))
        after = applied(state, change, run, state.version + 1, now)
        self.state = codec.decode(codec.encode(codec.Commit(after)), "").state
        assert self.state == after
        assert merge(state, after) == after, "a commit that a kill leaves behind changes nothing"


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=60, stateful_step_count=40)


def test_too_many_spans_are_bridged_across_their_shortest_gaps():
    days = [date(2026, 1, day) for day in (1, 3, 10, 12, 30)]
    spans = at_most([(day, day) for day in days], 3)
    assert [(first.day, last.day) for first, last in spans] == [(1, 3), (10, 12), (30, 30)]
