import pandas as pd
import pytest

import sparkdistinct as sd
from sparkdistinct.values.limits import MAX_DEPTH


def nested(depth, wrap=lambda inner: [inner]):
    value = 1
    for _ in range(depth):
        value = wrap(value)
    return value


@pytest.mark.parametrize("wrap", [lambda v: [v], lambda v: (v,), lambda v: {"a": v}])
@pytest.mark.parametrize("column", [list, iter, pd.Series])
def test_a_value_nested_10000_deep_is_refused_by_the_limit(wrap, column):
    with pytest.raises(sd.UnsupportedTypeError, match=f"more than {MAX_DEPTH} deep"):
        sd.KmvSketch().update(column([None, nested(10_000, wrap)]))


def test_a_list_that_holds_itself_is_refused():
    loop = []
    loop += [loop, loop]
    with pytest.raises(sd.UnsupportedTypeError, match="deep"):
        sd.KmvSketch().update([loop])


def test_a_value_at_the_limit_is_counted():
    assert sd.KmvSketch().update(iter([nested(MAX_DEPTH)])).estimate() == 1
