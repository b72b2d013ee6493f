"""Every answer says what each of its columns means."""

import pandas as pd
import pytest
from store_builder import build_store, distinct

import sparkdistinct as sd
from sparkdistinct.render.roles import Role

pytestmark = pytest.mark.filterwarnings("ignore:The store")

STEPS = [{"share": "a"}, {"share": "b"}]
QUESTIONS = {
    "count": {"every": "day", "by": "share"},
    "rolling": {},
    "change": {"every": "day"},
    "stickiness": {},
    "days_active": {"by": "share"},
    "lifecycle": {},
    "retention": {"every": "day", "return_where": {}},
    "overlap": {"by": "share"},
    "funnel": {"steps": STEPS, "within": "2d"},
    "frequency": {},
    "experiment": {"metric": "users", "of": "users", "by": "share", "control": "a"},
    "events": {},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    times = ["2026-01-01 09:00:01", "2026-01-02 10:00:02", "2026-01-02 11:00:03"]
    logs = pd.DataFrame({"time": times, "user": [1, 1, 2], "share": ["a", "b", "a"]})
    metrics = {"users": distinct(events=True)}
    path = build_store(str(tmp_path_factory.mktemp("shapes")), logs, metrics, ["share"])
    return sd.open_store(path)._at_one_version()


@pytest.mark.parametrize("question", QUESTIONS)
def test_each_column_has_a_role_and_the_drawn_ones_are_numbers(store, question):
    rows, shape = getattr(store, question)(**QUESTIONS[question])
    assert list(shape.roles) == rows.column_names
    assert shape.roles[shape.value].is_number
    assert shape.roles[shape.size] is Role.COUNT
    assert "{" not in shape.key.format(unit=shape.unit)


def test_a_dimension_is_a_group_whatever_its_name(store):
    assert store.count(["users"], by="share").shape.groups == ["metric", "share"]
    roles = store.days_active(by="share").shape.roles
    assert (roles["by_share"], roles["share"]) == (Role.GROUP, Role.SHARE)


def test_bounds_have_the_role_of_their_number(store):
    assert store.stickiness().shape.columns(Role.SHARE) == ["estimate", "lower", "upper"]
