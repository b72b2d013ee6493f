"""Chooses between the JVM accelerator and the Pandas UDAFs."""

import warnings
from weakref import WeakSet

from pyspark.sql import Column, SparkSession

from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines import jvm, pandas_engine
from sparkdistinct.spark.engines.interface import EngineModule
from sparkdistinct.spark.options import Engine as Engine
from sparkdistinct.spark.runtime import accelerator
from sparkdistinct.spark.runtime.sessions import current_session, owner

_warned: WeakSet[object] = WeakSet()


def check_engine(engine: str) -> None:
    check_choice("engine", engine, ("auto", "jvm", "pandas"))


def uses_jvm(session: SparkSession, engine: str) -> bool:
    return _why_pandas(session, engine) is None


def engine_for(session: SparkSession, engine: str) -> EngineModule:
    return jvm if uses_jvm(session, engine) else pandas_engine


def build(call: Call, columns: list[Column], engine: str) -> Column:
    check_engine(engine)
    session = current_session()
    reason = _why_pandas(session, engine)
    if reason is None:
        return jvm.column(session, call, columns)
    if engine == "auto" and owner(session) not in _warned:
        _warned.add(owner(session))
        warnings.warn(
            f"sparkdistinct is using Pandas UDAFs, because {reason}. They shuffle "
            "every row, are many times slower, and cannot stand beside built-in aggregates. "
            "sd.sketch and sd.count_distinct stay fast without the accelerator. "
            'Pass engine="pandas" to silence this.',
            RuntimeWarning,
            stacklevel=3,
        )
    return pandas_engine.column(session, call, columns)


def _why_pandas(session: SparkSession, engine: str) -> str | None:
    check_engine(engine)
    if engine == "pandas":
        return "it was asked for"
    obstacle = accelerator.obstacle(session)
    if obstacle and engine == "jvm":
        raise ValueError(
            f'The JVM accelerator is not available: {obstacle}. Fix that, or use engine="pandas".'
        )
    return obstacle
