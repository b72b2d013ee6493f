"""What `cli/query.py` calls while its answers are Spark DataFrames."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sparkdistinct.render.answer_page import answer_page


def store_page(
    title: str,
    scope: Sequence[str],
    answers: Mapping[str, pd.DataFrame],
    notes: Mapping[str, Sequence[str]],
) -> str:
    ((question, answer),) = answers.items()
    return answer_page(title, scope, question, answer, notes.get(question, ()))


def collected(answer: Any) -> pd.DataFrame:
    return pd.DataFrame(answer.collect(), columns=answer.columns, dtype=object)
