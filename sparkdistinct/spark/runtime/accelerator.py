"""Loads the accelerator's jar into a running Spark, and calls it."""

import json
import threading
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from numbers import Integral
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.jvm import JAR, NO_JAR
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.runtime.sessions import is_connect, java_of
from sparkdistinct.spark.runtime.shipping import scratch_folder

_lock = threading.Lock()
# One for each JVM, which outlives spark.stop(). Py4J remembers a method by its class's name, so it
# could not call a second copy of the classes.
_entry_points: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
_uploaded: WeakSet[SparkSession] = WeakSet()
_ready: WeakSet[SparkSession] = WeakSet()


def obstacle(session: SparkSession) -> str | None:
    """Make the accelerator ready for a session. Return why it cannot be used, or None.

    A failure is not remembered: a full disk or a dropped connection may have passed by next time.
    """
    with _lock:
        if session in _ready:
            return None
        try:
            _load(session)
        except _NoJarError:
            return NO_JAR
        except Exception as error:  # Py4J and Connect share no narrower base
            cause = " ".join(line.strip() for line in str(error).splitlines()[:2])
            return f"Spark {session.version} would not load it ({cause[:300]})"
        _ready.add(session)
        return None


def column(session: SparkSession, call: str, columns: list[Column]) -> Column:
    if is_connect(session):
        return F.call_function("sparkdistinct", F.lit(call), *columns)
    return Column(_entry_point(session).column(call, [c._jc for c in columns]))


def register(session: SparkSession, keywords: Mapping[str, object]) -> None:
    """Give the functions their SQL names. NumPy's numbers are sent as plain ones."""
    text = json.dumps(keywords, default=lambda n: int(n) if isinstance(n, Integral) else float(n))
    if is_connect(session):
        _analyse(session, F.call_function("sparkdistinct_register", F.lit(text)))
    else:
        _entry_point(session).register(session._jsparkSession, text)


def fast_path_status(session: SparkSession) -> str:
    """Return "on", or why the fast path does not link on this Spark."""
    if is_connect(session):
        return str(session.sql("SELECT sparkdistinct_fast_path()").collect()[0][0])
    return str(_entry_point(session).fastPathStatus())


class _NoJarError(Exception):
    pass


def _load(session: SparkSession) -> None:
    if is_connect(session):
        if session not in _uploaded:
            session.addArtifacts(_jar())
            _uploaded.add(session)
        session.udf.registerJavaFunction("sparkdistinct_load", "sparkdistinct.ConnectBootstrap")
    # The classes extend Spark's internals, so see that they link before relying on them.
    built = column(session, str(Call("probe", "sketch")), [F.col("id")])
    _analyse(session, column(session, str(Call("probe", "interval")), [built]))


def _analyse(session: SparkSession, probe: Column) -> None:
    _ = session.range(0).select(probe).schema


def _entry_point(session: SparkSession) -> Any:
    gateway = session.sparkContext._gateway
    if gateway not in _entry_points:
        _entry_points[gateway] = _instantiate(session)
    return _entry_points[gateway]


def _instantiate(session: SparkSession) -> Any:
    """Use the copy that Spark was started with, as for the extension, or else add our own."""
    java, name = java_of(session), "sparkdistinct.Accelerator"
    loaders = list(_extensible_loaders(session))
    found = loaders[0].getResource("sparkdistinct/Accelerator.class")
    if found is not None and scratch_folder().name not in found.toString():
        given = loaders[0].loadClass(name).newInstance()
        with suppress(_NoJarError):
            _send_if_same(given, found.toString())
        return given
    # The outermost lives as long as the JVM, and is seen by the thread that reads tasks' results.
    loaders[-1].addURL(java.java.io.File(_jar()).toURI().toURL())
    own = loaders[-1].loadClass(name).newInstance()
    own.ship(_jar())
    return own


def _extensible_loaders(session: SparkSession) -> Iterator[Any]:
    """Yield the class loaders that take more jars: the session's, and so on to spark-submit's."""
    extensible = java_of(session).java.lang.Class.forName(
        "org.apache.spark.util.MutableURLClassLoader"
    )
    loader = session._jsparkSession.sharedState().jarClassLoader()
    while extensible.isInstance(loader):
        yield loader
        loader = loader.getParent()


def _send_if_same(given: Any, where: str) -> None:
    """The executors may lack that copy, as when only the driver's class path has it."""
    with zipfile.ZipFile(_jar()) as own:
        same = own.read("sparkdistinct/sources.sha256").decode() == given.sourceDigest()
    if same:
        given.ship(_jar())
    else:
        warnings.warn(
            f"Spark was started with another version of sparkdistinct's jar ({where}), and "
            "that one is used. Start Spark with the jar that `sparkdistinct jar` prints.",
            RuntimeWarning,
            stacklevel=1,
        )


@cache
def _jar() -> str:
    """Return the jar as a file with a plain path, even if the package is inside a zip."""
    if not JAR.is_file():
        raise _NoJarError
    path = scratch_folder() / f"{scratch_folder().name}.jar"
    path.write_bytes(JAR.read_bytes())
    return str(path)
