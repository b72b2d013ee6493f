"""Drives stores through random histories, and compares them with plain sets after each step.

The model knows what really happened, which a store cannot. So an exact answer must be the model's,
and any other must lie between what is certain and all that the store has ever been shown.
"""

import os
import random
from collections import Counter
from dataclasses import replace
from datetime import date, datetime, timezone
from functools import lru_cache

import memory_store
import pytest
from memory_store import Killed, Log, MemoryLogs, MemoryStorage, Row, cells_of, regrouped
from msgspec import structs

import sparkdistinct as sd
from sparkdistinct.store.format import clock, delta_table
from sparkdistinct.store.format.delta_log import SPARES, ChangedError, read_manifest
from sparkdistinct.store.format.manifest import DataFile
from sparkdistinct.store.format.storage import DamageError
from sparkdistinct.store.format.writing import transact
from sparkdistinct.store.manage.erase import erase
from sparkdistinct.store.manage.removal import drop, vacuum
from sparkdistinct.store.manage.repair import repair
from sparkdistinct.store.manage.restore import restore
from sparkdistinct.store.manage.verify import verify
from sparkdistinct.store.update import refresh
from sparkdistinct.store.update.apply import begin, carry_out
from sparkdistinct.store.update.config import load_config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAY = 86_400
NEW_YEAR = int(datetime(2026, 1, 1, tzinfo=timezone.utc).timestamp())
DAYS = [f"2026-01-0{n}" for n in (3, 4, 5)]  # those of the logs
STREAMED, OLD = "2026-01-02", "2026-01-01"  # one has only batches, and the other expired unseen
METRICS = {"users": "user", "pairs": ["user", "device"], "visits": {"count": True}}


def config(names, expiry, history_days, store="/memory"):
    return {
        "store": store,
        "filter": "NOT is_bot",
        "keep_history_days": history_days,
        "dimensions": sorted(names & {"device"}),
        "source": {"time_column": "time", "time_format": "seconds"}
        | ({} if expiry is None else {"expire_after_days": expiry}),
        "metrics": {name: each for name, each in METRICS.items() if name in names},
    }


@lru_cache(None)
def job(*arguments):
    return load_config(config(*arguments))


class History:
    """A calm history has only what a well-kept source does, though machines may fail in it."""

    def __init__(self, seed, is_calm):
        self.draw = draw = random.Random(seed)
        self.is_calm, self.has_files = is_calm, draw.random() < 0.7
        self.expiry = draw.choice([4, "never"] if is_calm else [None, 4, 4, "never"])
        self.tick = 1 if is_calm else draw.choice([1, 1, 1, DAY])  # the times may be dates
        self.history_days, self.now = draw.choice([1, 30]), NEW_YEAR + 5 * DAY + 3600
        self.names = frozenset(["users", "device", *draw.choice([[], ["visits"], ["visits"]])])
        self.storage, self.backup, self.logs, self.count = MemoryStorage(), {}, {}, 0
        # What happened, what the store was shown of it, and what it must have counted.
        self.truth, self.shown, self.certain = [], [], []
        self.erased, self.batches, self.versions, self.delta_version = set(), [], {}, 0
        self.told, self.answers, self.always = [], Counter(), self.names
        self.has_had_totals = "visits" in self.names

    def start(self):
        for day in DAYS:
            self.arrive([*self.rows(day), self.last_row(day)])
        self.certain = list(self.truth)
        self.run()

    def start_of(self, day):
        return NEW_YEAR + (int(day[-2:]) - 1) * DAY

    def last_row(self, day, user=0):
        """Each day's rows go on to its end."""
        return Row(self.start_of(day) + DAY - self.tick, user, "tv", False)

    def rows(self, day, most=5):
        draw, start = self.draw, self.start_of(day)
        return [
            Row(
                start + draw.randrange(DAY // self.tick) * self.tick,
                draw.randrange(9),
                draw.choice(["phone", "tv"]),
                draw.random() < 0.1,
            )
            for _ in range(draw.randint(2, most))
        ]

    def number(self):
        self.count += 1
        return self.count

    def put(self, rows, name=None, lacks=None):
        self.logs[name or f"f{self.number()}"] = log = Log(rows, self.number(), lacks)
        self.shown += (Counter(log.read()) - Counter(self.shown)).elements()

    def arrive(self, rows, lacks=None):
        self.truth += rows
        self.shown += Log(rows, 0, lacks).read()
        self.put(rows, lacks=lacks)

    def is_past(self, day):
        return self.expiry == 4 and self.start_of(day) + 5 * DAY <= self.now

    def may_expire(self, day):
        return self.expiry is None or self.is_past(day)

    def a_day(self, matches):
        return self.draw.choice([day for day in DAYS if matches(day)] or [None])

    def source(self):
        rows = [row for log in self.logs.values() for row in log.rows]
        return self.logs if self.has_files else rows

    def update(self, source, is_batch=False, batch_id=None, stream=""):
        def attempt(base):
            settings = job(self.names, self.expiry, self.history_days)
            run = begin(settings, self.storage, base, (None, None), False)
            return carry_out(run, MemoryLogs(run, source, stream), is_batch, batch_id, False)

        self.attempt(lambda: transact(self.storage, attempt))

    def run(self):
        self.update(self.source())

    def attempt(self, action):
        """The action may fail at any of its changes. The log may be lost before it is repeated."""
        if self.versions and self.draw.random() < 0.25:
            storage = self.storage
            storage.fuse, storage.failure = (
                self.draw.randrange(9),
                self.draw.choice([OSError, Killed]),
            )
            try:
                return action()
            except (OSError, Killed):
                self.told.append("failed")
            finally:
                storage.fuse = None
            if self.draw.random() < 0.4:
                self.lost_log()
        return action()

    # What a source does.

    def late_rows(self):
        if day := self.a_day(lambda day: not (self.is_calm and self.is_past(day))):
            self.arrive(self.rows(day))
            self.run()

    def compaction(self):
        whole = [k for k, v in self.logs.items() if not v.lacks]
        if self.is_calm:
            day = self.a_day(lambda day: not self.is_past(day))
            whole = [name for name in whole if self.logs[name].rows[0].day == day]
        if names := self.draw.sample(whole, min(2, len(whole))):
            self.put([row for name in names for row in self.logs.pop(name).rows])
            self.run()

    def renaming(self):
        self.logs = {f"{name}.1": log for name, log in self.logs.items()}
        self.run()

    def expiry_of_logs(self):
        """Whole files go, or all of a day's rows."""
        if day := self.a_day(self.may_expire):
            names = [k for k, v in self.logs.items() if all(row.day == day for row in v.rows)]
            for name in names[: 1 if self.has_files else None]:
                if len(self.logs) > 1:
                    del self.logs[name]
            self.run()

    def rotation(self):
        """A file is written again without its oldest rows."""
        name = self.draw.choice(list(self.logs))
        log = self.logs[name]
        gone = [row for row in sorted(log.rows)[:2] if self.may_expire(row.day)]
        if rest := list((Counter(log.rows) - Counter(gone)).elements()):
            del self.logs[name]
            self.put(rest, self.draw.choice([name, None]), log.lacks)
            self.run()

    def correction(self):
        """A row is taken back. One must stay, since a day with none is kept."""
        name = self.draw.choice(list(self.logs))
        log = self.logs[name]
        row, *rest = log.rows
        if not self.is_past(row.day) and any(each.day == row.day for each in rest):
            self.put(rest, name, log.lacks)
            self.truth.remove(row)
            self.certain = [each for each in self.certain if each != row]
            self.run()

    def rewritten_keys(self):
        """A join gives some of a day's users other ids, and late rows may come that night."""
        day = self.a_day(lambda day: not (self.is_calm and self.is_past(day)))
        ids = {
            user: 100 + self.number() for user in set(self.draw.sample(range(9), 5)) - self.erased
        }
        for name, log in list(self.logs.items()):
            changed = {
                r: r._replace(user=ids[r.user]) for r in log.rows if r.day == day and r.user in ids
            }
            if changed and not log.lacks:
                for row in filter(changed.__contains__, log.rows):
                    self.truth[self.truth.index(row)] = changed[row]
                self.certain = [row for row in self.certain if row not in changed]
                self.put([changed.get(row, row) for row in log.rows], name)
        if day and (self.has_files or not self.is_calm) and self.draw.random() < 0.3:
            self.arrive(self.rows(day))
        self.run()

    def missing_column(self):
        if self.has_files:
            self.arrive(self.rows(self.draw.choice(DAYS[:2])), self.draw.choice(Row._fields[1:]))
            self.run()

    def stragglers(self):
        if self.is_past(OLD):
            self.truth += self.rows(OLD)
            self.arrive([*self.rows(OLD), self.last_row(OLD)])
            self.run()

    def cut_export(self):
        """A new day's logs stop at dawn, and the rest come later."""
        day, start = "2026-01-06", self.start_of("2026-01-06")
        if self.tick == 1 and self.now > start + DAY and not any(r.day == day for r in self.truth):
            early = [Row(start + n * 1801, n, "tv", False) for n in range(6)]
            late = [*self.rows(day), self.last_row(day)]
            self.truth += late
            self.arrive(early)
            self.run()
            self.check()
            self.shown += late
            self.put(late)
            self.run()

    def next_day(self):
        self.now += DAY if self.now < NEW_YEAR + 9 * DAY else 0
        self.run()

    # What people and streams do.

    def batch(self):
        day = self.draw.choice([STREAMED, *([] if self.is_calm else DAYS)])
        if self.is_calm and self.is_past(day) and not any(r.day == day for r in self.truth):
            return
        rows, number = self.rows(day, most=3), self.number()
        rows[0] = self.last_row(day, 1000 + number)  # no two batches are alike
        names = [(number, "query"), (f"web-{number}", "")]
        names += [] if self.has_had_totals else [(None, "")] * 2
        self.batches.append((rows, *self.draw.choice(names)))
        self.truth += rows
        self.certain += rows
        self.send(*self.batches[-1])

    def replay(self):
        if named := [batch for batch in self.batches if batch[1] is not None]:
            self.send(*self.draw.choice(named))

    def send(self, rows, batch_id, stream):
        self.shown += rows * 2  # a failed attempt may have taken effect
        self.update(rows, True, batch_id, stream)

    def config_change(self):
        self.names ^= {self.draw.choice(["pairs", "device", "visits"])}
        self.always &= self.names
        self.has_had_totals |= "visits" in self.names
        self.run()

    def erasure(self):
        self.erased.add(user := self.draw.randrange(9))
        self.attempt(lambda: erase(self.storage, [user], "users", False))
        self.versions = dict.fromkeys(self.versions)  # they stay, with other contents

    def drop_and_restore(self):
        version, day = (
            read_manifest(self.storage).version,
            date.fromisoformat(self.draw.choice(DAYS)),
        )
        self.attempt(lambda: drop(self.storage, day, day, False))
        self.attempt(lambda: restore(self.storage, version, None, None, False))

    def restore_and_undo(self):
        version, then = read_manifest(self.storage).version, self.draw.choice(list(self.versions))
        if self.history_days > 1:
            restore(self.storage, then, None, None, False)
            assert self.versions[then] in (None, self.contents(read_manifest(self.storage)))
            self.attempt(lambda: restore(self.storage, version, None, None, False))

    def our_vacuum(self):
        self.versions = dict([self.versions.popitem()])
        self.attempt(lambda: vacuum(self.storage, 0, False))

    # What happens to the store's folder.

    def lost_log(self):
        if self.storage.files(SPARES):  # after Trino's VACUUM, the log has the only manifest
            commits = sorted(p for p in self.storage.files("_delta_log") if p.endswith(".json"))
            if self.draw.random() < 0.5:
                self.storage.delete([*self.storage.files("_delta_log"), *self.caches()])
            else:
                self.storage.write(commits[-1], b'{"add": ')
            with pytest.raises(DamageError, match="store repair"):
                read_manifest(self.storage)
            self.repair()

    def caches(self):
        """Without its cache, a run cannot tell if a file has only gone or has been replaced."""
        return set() if self.is_calm else set(self.storage.files("_cache"))

    def repair(self):
        def files():
            return Counter(v.data for k, v in self.storage.contents.items() if "erased" not in k)

        before, summary = files(), repair(self.storage, False, False)
        assert not before - files(), "repair has deleted something"
        return summary

    def incremental_backup(self):
        self.backup |= self.storage.contents
        copy = MemoryStorage(self.backup)
        assert read_manifest(copy) == read_manifest(self.storage)
        assert all("erasure was cut short" in each or "kept" in each for each in verify(copy))

    def backup_over_the_store(self):
        self.storage.contents |= {
            k: v for k, v in self.backup.items() if "_cache" not in k or not self.is_calm
        }

    def other_engine(self, changes_data):
        table, day = delta_table.load(self.storage), self.draw.choice(DAYS)
        old = [path for path, its in table.handle.items() if its == day]
        for path in old:
            copy, contents = f"day={day}/part-{self.number()}.parquet", self.storage.read(path)
            self.storage.write(copy, b"other rows" if changes_data else contents)
            adds = [(day, DataFile(copy, len(contents)))]
            memory_store.write_commit(self.storage, table.version + 1, adds, old, changes_data)
        return old

    def their_compaction(self):
        self.other_engine(changes_data=False)

    def their_update(self):
        if self.other_engine(changes_data=True):
            with pytest.raises(ChangedError):
                read_manifest(self.storage)
            assert len(self.repair()["commits_undone"]) == 1

    def their_vacuum(self):
        live = delta_table.load(self.storage).handle
        others = (
            path for path in self.storage.contents if not path.startswith(("_delta", "_cache"))
        )
        self.storage.delete({*others, *self.caches()} - live.keys())
        self.versions = {}

    def contents(self, manifest):
        return {
            day: memory_store.read_file(self.storage, period.files[0]) if period.files else {}
            for day, period in manifest.stored.items()
        }

    def check(self):
        manifest, version = read_manifest(self.storage), delta_table.load(self.storage).version
        assert version >= self.delta_version, "Delta's version went back"
        contents, self.delta_version = self.contents(manifest), version
        self.check_answers(manifest, contents)
        self.versions[manifest.version] = contents
        # Only a vacuum or the expiry of history makes a version unrestorable.
        oldest = min(self.versions)
        if self.history_days > 1:
            assert not [
                gap
                for k in manifest.periods
                for gap in manifest.gaps(k)
                if gap and gap[-1] >= oldest
            ]
        needed = (p for _, p in manifest.every_version() if not p.until or p.until > oldest)
        assert all(file.path in self.storage.contents for p in needed for file in p.files)

    def check_answers(self, manifest, contents):
        assert {row.day for row in self.truth} == contents.keys()
        sides = [memory_store._by_day(each) for each in (self.truth, self.certain, self.shown)]
        for day, period in manifest.stored.items():
            for names in {period.names, period.names - {"device"}}:
                found = regrouped(contents[day], names)
                truth, certain = (cells_of(each[day], names, self.erased) for each in sides[:2])
                shown = cells_of(sides[2][day], names)
                for key in found.keys() | truth.keys():
                    nothing = 0 if key[0] == "visits" else set()
                    answer, right = found.get(key, nothing), truth.get(key, nothing)
                    is_exact = period.is_exact({key[0], *names & {"device"}})
                    self.answers[is_exact] += 1
                    assert is_exact or not self.is_calm, (day, key, period)
                    if key[0] == "pairs":  # an erasure cannot take a user out of stored pairs
                        answer = {pair for pair in answer if pair[0] not in self.erased}
                    if is_exact:
                        assert answer == right, (day, key, period)
                    else:  # what is added later is certain of nothing that came before
                        least = certain.get(key, nothing) if names <= self.always else nothing
                        assert least <= answer <= shown.get(key, nothing), (day, key, period)


CALM = [
    *(History.late_rows, History.compaction, History.renaming, History.expiry_of_logs),
    *(History.correction, History.rewritten_keys, History.next_day, History.next_day),
    *(History.batch, History.batch, History.replay, History.config_change, History.erasure),
]
OF_THE_STORE = [
    *(History.drop_and_restore, History.restore_and_undo, History.our_vacuum, History.lost_log),
    *(History.incremental_backup, History.backup_over_the_store, History.their_compaction),
    *(History.their_update, History.their_vacuum),
]
ACCIDENTS = [
    *(History.rotation, History.missing_column, History.stragglers, History.cut_export),
    *(History.late_rows, History.expiry_of_logs, History.next_day),
]


def play(history, steps, monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: history.now)
    for step in [History.start, *steps]:
        history.told.append(step.__name__)
        step(history)
        history.check()


@pytest.mark.parametrize("hundred", range(10))
def test_answers_are_right_or_not_exact_and_nothing_is_lost(hundred, monkeypatch):
    memory_store.stand_in(monkeypatch)
    answers = Counter()
    for seed in range(100 * hundred, 100 * hundred + 100):
        history = History(seed, is_calm=seed % 4 == 0)
        steps = CALM + OF_THE_STORE + ([] if history.is_calm else ACCIDENTS)
        try:
            play(history, history.draw.choices(steps, k=25), monkeypatch)
        except Exception as error:
            raise AssertionError(f"The seed {seed} failed after {history.told}") from error
        answers += history.answers
    assert answers[True] > 2 * answers[False] > 0


class OnSpark(History):
    """Does everything to a real store too, and holds the two runs' observations equal."""

    def __init__(self, seed, has_files, site, monkeypatch):
        super().__init__(seed, is_calm=False)
        self.has_files, self.site, self.tick, self.expiry = has_files, site, 1, 4
        self.names = self.always = frozenset(["users", "device", "visits"])
        self.has_had_totals = True
        self.observed, observe = [], refresh.observe

        def watched(*arguments):
            self.observed.append(observe(*arguments))
            return self.observed[-1]

        monkeypatch.setattr(refresh, "observe", watched)

    def attempt(self, action):
        with pytest.MonkeyPatch.context() as patch:
            memory_store.stand_in(patch)
            return action()

    def check(self):
        manifest = self.attempt(lambda: (History.check(self), read_manifest(self.storage))[1])
        contents = self.attempt(lambda: self.contents(manifest))
        for metric in ("users", "visits"):
            answer = sd.open_store(self.site.uri).count(metric, every="day").dropna()
            for row in answer.itertuples():
                cell = regrouped(contents[str(row.period)], {metric}).get((metric, None), 0)
                is_exact = manifest.periods[str(row.period)].is_exact([metric])
                assert (row.estimate, row.exact) == (
                    len(cell) if isinstance(cell, set) else cell,
                    is_exact,
                )

    def update(self, source, is_batch=False, batch_id=None, stream=""):
        self.observed.clear()
        super().update(source, is_batch, batch_id)
        settings = config(self.names, self.expiry, self.history_days, self.site.uri)
        options = {"mode": "merge", "batch_id": batch_id} if is_batch else {}
        if isinstance(source, dict):
            settings["source"]["path"] = str(self.site.logs)
            self.mirror(source)
        else:
            values = (f"({r.time}L, {r.user}L, '{r.device}', {r.is_bot})" for r in source)
            rows = self.site.spark.sql(f"VALUES {', '.join(values)}").toDF(*Row._fields)
            options["source"] = rows.coalesce(1)
        sd.update_store(self.site.spark, settings, **options)
        if not is_batch:
            ours, sparks = ({k: comparable(v) for k, v in each.items()} for each in self.observed)
            assert ours == sparks, self.told

    def mirror(self, logs):
        for path in self.site.logs.iterdir():
            path.unlink()
        for name, log in logs.items():
            columns = dict(zip(Row._fields, zip(*log.rows, strict=True), strict=True))
            self.site.write_table(name, {k: v for k, v in columns.items() if k != log.lacks})
            os.utime(self.site.logs / f"{name}.parquet", (log.modified, log.modified))

    def erasure(self):
        super().erasure()
        sd.open_store(self.site.uri).erase(sorted(self.erased), metric="users")


def comparable(seen):
    """The two sides hash in their own ways, and name their files in their own ways."""
    source = seen.source
    times = structs.replace(source.times, checksum=0)
    source = replace(source, times=times, fingerprint="", files=len(source.files))
    return replace(seen, source=source)


STEPS = ["late_rows", "correction", "missing_column", "erasure", "next_day", "next_day"]
STEPS += ["next_day", "rewritten_keys", "batch", "rotation", "stragglers", "expiry_of_logs"]


@pytest.mark.parametrize(
    ("seed", "has_files"),
    [(1, True), (2, False), *(pytest.param(n, n % 2, marks=pytest.mark.slow) for n in (3, 4, 5))],
)
def test_spark_observes_what_the_model_does(site, monkeypatch, seed, has_files):
    history = OnSpark(seed, has_files, site, monkeypatch)
    names = STEPS if seed < 3 else history.draw.sample(STEPS, len(STEPS))
    play(history, [getattr(OnSpark, name) for name in names], monkeypatch)
