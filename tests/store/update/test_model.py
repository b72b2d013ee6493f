"""Drives a store through a random history, and compares it with plain sets after each step.

The model knows why each row left the source, which the store cannot. So each of the store's answers
must be the model's, or else not exact.
"""

import random
import shutil
from collections import Counter
from datetime import datetime, timedelta, timezone

import pytest

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAYS = range(1, 6)
COLUMNS = ("time", "user", "device")


class Model:
    def __init__(self, site, seed, has_files, expiry):
        self.site, self.draw, self.has_files, self.expiry = (
            site,
            random.Random(seed),
            has_files,
            expiry,
        )
        self.files, self.truth, self.erased, self.count = {}, [], set(), 0
        self.checked = Counter()
        declared = () if expiry is None else expiry
        site.configure(
            dimensions=["device"], metrics__events__count=True, source__expire_after_days=declared
        )

    def rows(self, days):
        def row():
            time = datetime(2026, 1, self.draw.choice(days), tzinfo=timezone.utc)
            time += timedelta(seconds=self.draw.randrange(86_400))
            return time, self.draw.randrange(12), self.draw.choice(["phone", "tv"])

        return [row() for _ in range(self.draw.randrange(3, 14))]

    def frame(self, rows):
        values = ", ".join(f"(timestamp'{t}', {user}L, '{device}')" for t, user, device in rows)
        return self.site.spark.sql(f"VALUES {values}").toDF(*COLUMNS).coalesce(1)

    def put(self, rows, name=None):
        self.count += 1
        self.files[name := name or f"f{self.count}"] = rows
        self.site.write_table(name, dict(zip(COLUMNS, zip(*rows, strict=True), strict=True)))

    def remove(self, name):
        (self.site.logs / f"{name}.parquet").unlink()
        return self.files.pop(name)

    def run(self):
        rows = [row for each in self.files.values() for row in each]
        return self.site.update(**({} if self.has_files else {"source": self.frame(rows)}))

    def is_past(self, row):
        return self.expiry is None or (self.expiry != "never" and row[0].day < 6 - self.expiry)

    def late_file(self):
        rows = self.rows(self.draw.sample(DAYS, 2))
        self.put(rows)
        self.truth += rows

    def compaction(self):
        self.put([row for name in list(self.files)[:2] for row in self.remove(name)])

    def rotation(self):
        """The oldest file loses the rows that may expire."""
        if len(self.files) > 1 and (
            rest := [row for row in self.remove(next(iter(self.files))) if not self.is_past(row)]
        ):
            self.put(rest)

    def correction(self):
        """A row is taken back. A day with none left is kept, so one must stay."""
        name = self.draw.choice(list(self.files))
        rows = self.files[name]
        wrong = [
            row
            for row in rows
            if (self.expiry is None or not self.is_past(row))
            and sum(other[0].day == row[0].day for other in rows) > 1
        ]
        if wrong:
            self.put([row for row in rows if row != wrong[0]], name)
            self.truth.remove(wrong[0])

    def batch(self):
        rows = self.rows([self.draw.choice(DAYS)])
        self.count += 1
        self.site.update(source=self.frame(rows), mode="merge", batch_id=self.count)
        self.truth += rows

    def erasure(self):
        self.erased.add(user := self.draw.randrange(12))
        sd.open_store(self.site.uri).erase([user])

    def drop_and_restore(self):
        store, day = sd.open_store(self.site.uri), f"{self.truth[0][0]:%Y-%m-%d}"
        version = store.describe()["version"]
        store.drop(start=day, end=day)
        store.restore(version)

    def vacuum(self):
        sd.open_store(self.site.uri).vacuum(older_than_days=0)

    def repair(self):
        for folder in ("_delta_log", "_cache"):
            shutil.rmtree(self.site.store / folder, ignore_errors=True)
        sd.repair_store(self.site.spark, self.site.uri)

    def check(self, history):
        store = sd.open_store(self.site.uri)
        for metric in ("users", "events"):
            expected = {}
            for time, user, device in self.truth:
                expected.setdefault((time.day, device), []).append(user)
            found = store.count(metric, every="day", by="device")
            answers = {(row.period.day, row.device): row for row in found.itertuples()}
            assert expected.keys() <= answers.keys(), history
            for key, answer in answers.items():
                users = expected.get(key, [])
                right = len(set(users) - self.erased) if metric == "users" else len(users)
                assert answer.estimate == right or not answer.exact, (metric, key, history)
                self.checked[bool(answer.exact)] += 1


STEPS = [
    *(Model.late_file, Model.compaction, Model.rotation, Model.correction, Model.batch),
    *(Model.erasure, Model.drop_and_restore, Model.vacuum, Model.repair),
]
SHORT = [(1, True, 3, 1), (2, False, None, 1)]
LONG = [
    pytest.param(seed, has_files, expiry, 3, marks=pytest.mark.slow)
    for seed, (has_files, expiry) in enumerate(
        ((files, expiry) for files in (True, False) for expiry in (None, 3, "never")), 3
    )
]


@pytest.mark.parametrize(("seed", "has_files", "expiry", "rounds"), SHORT + LONG)
def test_every_answer_is_right_or_not_exact(site, set_day, seed, has_files, expiry, rounds):
    set_day(6)
    model, history = Model(site, seed, has_files, expiry), []
    steps = [step for _ in range(rounds) for step in model.draw.sample(STEPS, len(STEPS))]
    model.late_file()
    model.late_file()
    for step in [Model.late_file, *steps]:
        history.append(step.__name__)
        step(model)
        model.run()
        model.check(history)
    assert model.checked[True] > model.checked[False] / 2
