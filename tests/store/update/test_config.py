from pathlib import Path

import pytest

from sparkdistinct.store.update.config import load_config

GOOD = 'store = "s"\nsource.path = "logs"\nsource.time_column = "t"\nmetrics.users = "u"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + 'dimension = ["a"]', "Unknown key 'dimension'. Did you mean 'dimensions'"),
        (GOOD + 'source.time_colum = "a"', "'source.time_colum'. Did you mean 'time_column'"),
        (GOOD + 'grain = "hourly"', "grain must be one of .* Did you mean 'hour'"),
        (GOOD + 'time_zone = "Europe/Pariss"', "time_zone .* Did you mean 'Europe/Paris'"),
        (GOOD + 'source.time_zone = "x"', "source.time_zone must be a time zone"),
        (GOOD + "accuracy.epsilon = 2", r"in \[accuracy\], epsilon must be"),
        (GOOD + 'dimensions = ["Day"]', "dimensions cannot hold the name 'Day'"),
        (GOOD + 'dimensions = ["a", "A"]', "dimensions repeats the name 'A'"),
        (GOOD + 'dimensions = ["users"]', "metrics repeats the name 'users'"),
        (GOOD + "metrics.n = 1", "metrics.n must be a column's name"),
        (GOOD + 'metrics.n = { sum = "a", count = true }', "metrics.n needs exactly one of"),
        (GOOD + 'metrics.n = { colum = "a" }', "'metrics.n.colum'. Did you mean 'column'"),
        (GOOD + 'source.table = "t"', "source.path conflicts with source.table"),
        (GOOD + "source.earliest = 2026-02-01\nsource.latest = 2026-01-01", "Swap them"),
        (GOOD + "keep_days = 0", "keep_days must be 1 or more"),
        (GOOD + "source.expire_after_days = -1", "must not be negative"),
        (GOOD + 'source.expire_after_days = "no"', 'a number or "never"'),
        (GOOD + 'metrics.n = { sum = "a", events = true }', "metrics.n is a total.*no events"),
        (GOOD + 'metrics.n = { column = "a", exact = true, k = 9 }', "conflicts with metrics.n.k"),
        (GOOD + 'metrics.n = { column = "a", epsilon = 2 }', "in metrics.n, epsilon must be"),
        (GOOD + 'metrics.n = { column = "a", dimensions = "n" }', "metrics repeats the name 'n'"),
        (
            GOOD + 'metrics.n = { column = "a", events = true }\naccuracy.method = "theta"',
            'events cannot be kept beside theta.*method = "kmv"',
        ),
        (GOOD.replace('"s"', '""'), "store is empty"),
        (GOOD.replace('metrics.users = "u"', "[metrics]"), r"\[metrics\] is empty"),
        (GOOD.replace('metrics.users = "u"', ""), "'metrics' is missing"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, text, message):
    path = tmp_path / "job.toml"
    path.write_text(text)
    with pytest.raises(ValueError, match=f"job.toml: .*{message}"):
        load_config(path)


def test_the_source_is_on_the_stores_clock_unless_told(tmp_path):
    path = Path(tmp_path, "job.toml")
    path.write_text(GOOD + 'time_zone = "Asia/Tokyo"')
    assert load_config(path).settings.source_time_zone == "Asia/Tokyo"


@pytest.mark.parametrize(
    ("shared", "own", "expected"),
    [
        ({"k": 100, "seed": 7}, {"epsilon": 0.1}, {"epsilon": 0.1, "seed": 7}),
        ({"epsilon": 0.1, "delta": 0.01}, {"k": 50}, {"k": 50}),
        ({"delta": 0.01}, {"epsilon": 0.1}, {"epsilon": 0.1, "delta": 0.01}),
        ({"k": 100}, {"method": "mom"}, {"method": "mom"}),
        ({"method": "mom", "epsilon": 0.1}, {"exact": True}, {"k": 5_000_000}),
    ],
)
def test_a_metric_takes_from_accuracy_what_it_does_not_set_itself(shared, own, expected):
    def spec(accuracy, keys):
        metrics = {"users": {"column": "u", **keys}}
        job = {"store": "s", "source": {"time_column": "t"}, "metrics": metrics}
        return load_config(job | {"accuracy": accuracy}).settings.spec_of("users")

    assert spec(shared, own) == spec(expected, {})
