from typing import Literal, TypedDict

import pytest
from msgspec import Struct

from sparkdistinct.config.toml_file import read_config


class Metric(TypedDict):
    name: str


class Input(Struct):
    path: list[str]
    format: Literal["parquet", "csv"] = "parquet"


class Config(Struct):
    input: Input
    epsilon: float = 0.5
    k: int = 2
    metric: list[Metric] | None = None


def test_a_good_file_is_returned_with_one_string_as_a_list(tmp_path):
    file = tmp_path / "job.toml"
    file.write_text('epsilon = 1\ninput.path = "a"\n[[metric]]\nname = "m"', encoding="utf-8-sig")
    assert read_config(file, Config) == Config(Input(["a"]), 1, metric=[{"name": "m"}])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('input.pth = "a"', "Unknown key 'input.pth'. Did you mean 'path'"),
        ("k = 1", "'input.path' is missing"),
        ("input.path = []", "input.path is empty"),
        ("input.path = [1]", "input.path must be a string"),
        ("input = 1", "input must be a table"),
        ('input = {path = "a", format = "parqet"}', "input.format must be.*mean 'parquet'"),
        ('input.path = "a"\nk = true', "k must be a whole number"),
        ('input.path = "a"\n[[metric]]', "'metric.name' is missing"),
        ("k = ", "not valid TOML"),
    ],
)
def test_an_error_names_the_file_and_the_key(tmp_path, text, said):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"job\.toml.*{said}"):
        read_config(tmp_path / "job.toml", Config)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"Cannot read the config file .*gone\.toml"):
        read_config(tmp_path / "gone.toml", Config)
