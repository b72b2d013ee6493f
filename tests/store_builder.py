"""Writes real stores from pandas frames with no JVM, for the tests of questions."""

from collections import Counter, namedtuple
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa

from sparkdistinct.sketches.kinds.table import empty, kind_of, spec_for
from sparkdistinct.store.format.changes import Change
from sparkdistinct.store.format.commit import commit, new_folder
from sparkdistinct.store.format.manifest import DataFile, Period, Provenance
from sparkdistinct.store.format.rewriting import encoded, put
from sparkdistinct.store.format.schema import EVENTS_A_ROW, table_schema
from sparkdistinct.store.format.settings import Metric, Settings, events_column
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.values.canonical import columns_of, fields_of, key_of


def distinct(column="user", where=None, **settings):
    """`where` is a query of pandas."""
    return Metric("distinct", (column,), where, **settings)


def build_store(path, logs, metrics=None, dimensions=(), *, zone="UTC", notes=None, **accuracy):
    """`logs` has `time`, in UTC. `notes` maps a day to fields of its `Period`."""
    metrics = metrics or {"users": distinct()}
    spec = spec_for(accuracy.pop("method", "kmv"), accuracy)
    shape = (spec.method, spec.size, spec.groups, spec.seed)
    settings = Settings("day", zone, "time", None, zone, None, list(dimensions), metrics, *shape)
    times = pd.to_datetime(logs["time"], utc=True)
    labels = logs[settings.dimension_columns].astype(str)
    marks = [logs.eval(each.filter) for each in metrics.values() if each.events and each.filter]
    marks = pd.concat([labels, *marks, times.notna()], axis=1, ignore_index=True)
    logs = logs.assign(
        microsecond=times.dt.as_unit("us").astype("int64"),
        row=pd.util.hash_pandas_object(marks, index=False).to_numpy().view(np.int64),
    )
    types = {
        name: "bigint" if each.is_total else _key(logs[each.columns[0]].dropna()[:1]).family
        for name, each in metrics.items()
    }
    schema, storage, periods = table_schema(settings, types).remove(0), Storage(path), {}
    folder, by_dimensions = new_folder(), settings.dimensions_of
    for day, own in logs.groupby(times.dt.tz_convert(zone).dt.date.to_numpy()):
        stored = [
            segment
            for by, names in groupby(sorted(metrics, key=by_dimensions), by_dimensions)
            for segment in _segments(settings, own, by, list(names))
        ]
        contents = encoded(pa.Table.from_pylist(stored, schema))
        file = put(storage, folder, str(day), DataFile("a.parquet", 0), contents, len(stored))
        fields = (notes or {}).get(str(day), {})
        if (fields := dict(fields)).pop("in_doubt", False):
            fields["provenance"] = Provenance.UNEXPLAINED
        labels = tuple(settings.labels)
        periods[str(day)] = Period((file,), tuple(metrics), labels, len(own), **fields)
    commit(storage, None, Change("run", periods, settings=settings, types=types))
    return path


def _key(values):
    return key_of(fields_of(columns_of(values).to_struct_array().combine_chunks()))


def _segments(settings, logs, by, names):
    places = logs.groupby(by, dropna=False).indices if by else {(): np.arange(len(logs))}
    labels = {name: logs[name].to_numpy(object) for name in by}
    segments = [
        {name: None if pd.isna(own[at[0]]) else str(own[at[0]]) for name, own in labels.items()}
        for at in places.values()
    ]
    further = []
    for name in names:
        metric, spec = settings.metrics[name], settings.spec_of(name)
        wanted = logs.eval(metric.filter).to_numpy() if metric.filter else np.ones(len(logs), bool)
        values = logs[metric.columns[0]] if metric.columns else pd.Series(np.ones(len(logs), int))
        wanted = wanted & values.notna().to_numpy()
        keys, times = pa.array(values), logs["microsecond"].to_numpy()
        if not metric.is_total:
            hashes, _, family = kind_of(spec).hashing.hash_keys(_key(values), spec.seed)
        for segment, at in zip(segments, places.values(), strict=True):
            at = at[wanted[at]]
            if metric.is_total:
                segment[name] = int(values.iloc[at].sum())
                continue
            sketch = empty(spec)
            if kind_of(spec).keeps_values:
                sketch.update(keys.take(at))
            else:
                sketch._add(hashes[at], family)
            segment[name] = sketch.to_bytes()
            if metric.events:
                at = at[hashes[at] < (sketch._state.threshold or 2**64 - 1)]
                marks = logs["row"].to_numpy()[at]
                events = Counter(zip(hashes[at], times[at], marks, strict=True))
                events = [
                    (user.view(np.int64), time // 10**6, count, time % 10**6, mark)
                    for (user, time, mark), count in sorted(events.items())
                ]
                column, own = events_column(name), {key: segment[key] for key in by}
                segment[column] = events[:EVENTS_A_ROW]
                further += [
                    own | {column: events[start : start + EVENTS_A_ROW]}
                    for start in range(EVENTS_A_ROW, len(events), EVENTS_A_ROW)
                ]
    return segments + further


def rows(frame):
    """Return the rows of a pandas or Spark answer as named tuples, with None for null."""
    if isinstance(frame, pd.DataFrame):
        found = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    else:
        found = frame.collect()
    row = namedtuple("Row", frame.columns, rename=True)
    return [row(*each) for each in found]
