from typing import get_args

from sparkdistinct.config.accuracy import CountMethod
from sparkdistinct.spark.whole_frame import COUNT_METHODS


def test_the_count_command_offers_every_method():
    assert get_args(CountMethod) == COUNT_METHODS
