"""Loads the accelerator into a running Spark, and builds its Columns."""

import threading
from functools import cache
from importlib import resources
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.spark.call import Call
from sparkdistinct.spark.runtime.sessions import is_connect, isolates_artifacts, owner
from sparkdistinct.spark.runtime.shipping import scratch_folder

_lock = threading.Lock()
_accelerators: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
_obstacles: WeakKeyDictionary[Any, str | None] = WeakKeyDictionary()
_checked_sessions: WeakSet[SparkSession] = WeakSet()


def obstacle(session: SparkSession) -> str | None:
    """Load the accelerator if that was not tried yet. Return why it cannot be used, or None."""
    with _lock:
        if owner(session) not in _obstacles:
            _obstacles[owner(session)] = _load(session)
        found = _obstacles[owner(session)]
        if found is None and session not in _checked_sessions:
            if isolates_artifacts(session):
                session._jsparkSession.addArtifact(_jar())
            _checked_sessions.add(session)
        return found


def column(session: SparkSession, call: Call, columns: list[Column]) -> Column:
    if is_connect(session):
        return F.call_function("sparkdistinct", F.lit(str(call)), *columns)
    return Column(_accelerators[owner(session)].column(str(call), [c._jc for c in columns]))


def register(session: SparkSession, call: Call) -> None:
    if is_connect(session):
        _analyse(session, F.call_function("sparkdistinct_register", F.lit(str(call))))
    else:
        _accelerators[owner(session)].register(session._jsparkSession, str(call))


def _load(session: SparkSession) -> str | None:
    try:
        jar = _jar()
    except FileNotFoundError:
        return "this copy of sparkdistinct has no accelerator.jar; install it with pip to build one"
    try:
        if is_connect(session):
            session.addArtifacts(jar)
            session.udf.registerJavaFunction("sparkdistinct_load", "sparkdistinct.ConnectBootstrap")
        else:
            _accelerators[owner(session)] = _instantiate(session, jar)
        # The classes extend Spark's internals, so see that they link before relying on them.
        built = column(session, Call("probe", "sketch"), [F.col("id")])
        _analyse(session, column(session, Call("probe", "interval"), [built]))
    except Exception as error:  # Py4J and Connect share no narrower base
        cause = " ".join(line.strip() for line in str(error).splitlines()[:2])
        return f"Spark {session.version} would not load it ({cause[:300]})"
    return None


def _analyse(session: SparkSession, probe: Column) -> None:
    _ = session.range(0).select(probe).schema


def _instantiate(session: SparkSession, jar: str) -> Any:
    java: Any = session._jvm
    url = java.java.io.File(jar).toURI()
    loader = session._jsparkSession.sharedState().jarClassLoader()
    loader.addURL(url.toURL())
    session._jsc.addJar(url.toString())
    return loader.loadClass("sparkdistinct.Accelerator").newInstance()


@cache
def _jar() -> str:
    """Return the jar as a file with a plain path, even if the package is inside a zip."""
    contents = resources.files("sparkdistinct.jvm").joinpath("accelerator.jar").read_bytes()
    path = scratch_folder() / f"{scratch_folder().name}.jar"
    path.write_bytes(contents)
    return str(path)
