"""Asks every saved answer of one version of a store, and only then replaces the files."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from sparkdistinct.config.answers import PublishOptions
from sparkdistinct.config.toml_file import errors_naming
from sparkdistinct.sketches.options import DELTA
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.publish import folder, tables
from sparkdistinct.store.query import reporting
from sparkdistinct.store.query.gaps import warn
from sparkdistinct.store.query.request import Runner
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.store import Store
from sparkdistinct.store.query.usual_answers import usual_answers
from sparkdistinct.store.update.config import Config, ConfigLike, load_config

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def publish(
    config: ConfigLike,
    *,
    spark: SparkSession | None = None,
    storage_options: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Write a store's saved answers and their report, as `sparkdistinct publish` does.

    `config` is the path of a TOML file, or a dict of the same keys. Each of its `answers` becomes
    the Parquet table `NAME/answer.parquet` under `publish.path`, with the columns that its method
    of `Store` returns, and `report.html` shows them all. If it names none, they are those of
    `Store.report`. All come from one version of the store. If any fails, no file is changed.

    No Spark is needed. With a session as `spark`, it answers the questions that are too large for
    one process. `storage_options` go to `deltalake`. Returns a summary that `json.dumps` takes.

    >>> import pandas as pd, sparkdistinct as sd
    >>> from sparkdistinct.store.example import example_store
    >>> config = {
    ...     "store": example_store(spark),
    ...     "source": {"time_column": "at"},
    ...     "metrics": {"users": "user"},
    ...     "publish": {"path": "dashboards"},
    ...     "answers": {"daily": {"question": "count", "every": "day"}},
    ... }
    >>> sd.publish(config)["answers"]
    ['daily']
    >>> pd.read_parquet("dashboards/daily/answer.parquet").estimate.tolist()
    [2, 2]
    """

    def storage_at(uri: str) -> Storage:
        if spark is None:
            return Storage(uri, storage_options)
        from sparkdistinct.store.spark_files import storage_for

        return storage_for(spark, uri, storage_options)

    return publish_config(load_config(config), storage_at, spark)


def checked_options(config: Config) -> PublishOptions:
    """Return where the answers go, unless that place would do harm."""
    if config.publish is None:
        raise ValueError(
            f"{config.path} does not say where to publish. Add [publish], with a key such as "
            'path = "dashboards".'
        )
    with errors_naming(f"{config.path}: publish.path"):
        folder.check_place(config, config.publish.path, config.answers)
    return config.publish


def publish_config(
    config: Config, storage_at: Callable[[str], Storage], spark: SparkSession | None = None
) -> dict[str, Any]:
    began, options = time.monotonic(), checked_options(config)
    place = storage_at(options.path)
    store = Store(storage_at(config.store), Runner(spark, DELTA, "auto"))._at_one_version()
    snapshot, answers, notes = store._snapshot(), config.answers, list[str]()
    if not answers:
        answers, notes = usual_answers(store._request(None, None))
        folder.check_place(config, options.path, answers)

    asked, found = {}, reporting.ask(answers.values(), snapshot, store._at_one_version)
    for name in answers:
        try:
            asked[name] = next(found)
        except ValueError as error:
            raise ValueError(
                f"{config.path}: answers.{name}: {error} Nothing in {place.name} was changed."
            ) from error
    page = reporting.page(snapshot, list(asked.values()), options.title, DELTA, notes)
    files = {}
    for name, each in asked.items():
        path = f"{name}/{folder.TABLE}"
        # The usual answers' dates move on from night to night.
        keywords = each.saved.keywords if config.answers else {}
        # After an erasure too, nothing of the old table may stay in the file.
        recipe = each.saved.question, keywords, snapshot.manifest.erasures
        definition = hashlib.sha256(repr(recipe).encode()).hexdigest()
        old = folder.read(place, path)
        if (new := tables.encoded(each.rows, _about(snapshot, each), definition, old)) != old:
            files[path] = new
    folder.write(place, files | {folder.REPORT: page.encode()})

    if left := sorted(folder.names_in(place) - answers.keys()):
        warn(
            f"{place.name} still has tables that the config no longer names, so they are not "
            f"refreshed: {', '.join(left)}. Delete those folders once no dashboard reads them."
        )
    return {
        "path": place.name,
        "version": snapshot.manifest.version,
        "answers": list(answers),
        "not_refreshed": left,
        "seconds": round(time.monotonic() - began, 2),
    }


def _about(snapshot: Snapshot, asked: reporting.Asked) -> dict[str, str]:
    """Return what someone who has only the file needs to know of it."""
    return {
        "title": asked.saved.title,
        "question": asked.saved.question,
        "store_version": str(snapshot.manifest.version),
        "time_zone": snapshot.settings.time_zone,
        "last_finished_day": str(max(reporting.finished_days(snapshot), default="")),
    }
