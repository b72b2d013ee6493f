"""Delta and Iceberg tables by their paths, as deltalake and pyiceberg write them."""

import json
import shutil
import sys
from datetime import date, datetime, timezone
from pathlib import Path

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sparkdistinct as sd
from sparkdistinct.sources.opening import open_source

sql_catalog = pytest.importorskip("pyiceberg.catalog.sql")

TIMES = [datetime(2026, 1, day, 12, tzinfo=timezone.utc) for day in (1, 1, 2, 2)]
EVENTS = pa.table(
    {
        "user": ["ann", "bob", "cy", "dee"],
        "city": ["Zürich a/b", "Zürich a/b", "007", None],
        "time": pa.array(TIMES, pa.timestamp("us", "UTC")),
    }
)
LIVE = [("ann", "Zürich a/b"), ("cy", "007"), ("dee", None)]


def rows(spark, path, *names):
    found = sd.read_logs(spark, path).selectExpr(*names or ("user", "city"))
    return sorted(map(tuple, found.collect()))


def write_delta(folder, partition_by=("city",), **configuration):
    options = {"partition_by": list(partition_by), "configuration": configuration}
    deltalake.write_deltalake(folder, EVENTS, **options)
    return deltalake.DeltaTable(folder)


def write_iceberg(folder, rows=EVENTS, **properties):
    catalog = sql_catalog.SqlCatalog(
        "lake", uri=f"sqlite:///{folder}.db", warehouse=folder.as_uri()
    )
    catalog.create_namespace("shop")
    table = catalog.create_table(
        "shop.events", rows.schema, location=folder.as_uri(), properties=properties
    )
    if rows is EVENTS:
        with table.update_spec() as spec:
            spec.add_identity("city")
    table.append(rows)
    return table


def delete(table, condition):
    """Also leave the hint by which an Iceberg table's folder tells its current metadata file."""
    table.delete(condition)
    if current := getattr(table, "metadata_location", None):
        path = Path(current.removeprefix("file://"))
        path.with_name("version-hint.text").write_text(path.name.removesuffix(".metadata.json"))


@pytest.fixture(params=["Delta", "Iceberg"])
def table(request, tmp_path):
    """A table at tmp_path/table, which still has the file of the deleted bob."""
    written = (write_delta if request.param == "Delta" else write_iceberg)(tmp_path / "table")
    delete(written, "user = 'bob'")
    return written


def test_any_path_into_a_table_gives_its_live_rows(spark, table, tmp_path, remote):
    root = tmp_path / "table"
    (folder,) = root.glob("**/city=Z*")
    (tmp_path / "link").symlink_to(folder)
    assert rows(spark, root) == LIVE
    assert rows(spark, f"{remote}{root}/**/*.parquet") == LIVE
    assert rows(spark, tmp_path / "link") == LIVE[:1]
    for path in (f"{remote}{root}", f"{folder.parent}/city=*", list(root.iterdir())):
        assert len(open_source(spark, path=path).files) == 3


def test_a_table_among_other_files_is_refused(spark, table, tmp_path):
    (tmp_path / "a.csv").write_text("user\nann\n")
    with pytest.raises(ValueError, match=r"take in the \w+ table .*Give the table's path alone"):
        sd.read_logs(spark, tmp_path)


def test_a_missing_package_is_named(spark, tmp_path, monkeypatch):
    current = write_iceberg(tmp_path / "table").metadata_location
    monkeypatch.setitem(sys.modules, "pyiceberg.table", None)
    with pytest.raises(ValueError, match=r"pip install 'sparkdistinct\[iceberg\]'"):
        sd.read_logs(spark, current)


def test_a_store_follows_its_table(spark, table, tmp_path):
    (tmp_path / "job.toml").write_text(f"""
        store = "{tmp_path}/store"
        source = {{ path = "{tmp_path}/table", time_column = "time", expire_after_days = "never" }}
        metrics.users = "user"
    """)
    assert sd.update_store(spark, tmp_path / "job.toml")["days_written"] == [
        "2026-01-01/2026-01-02"
    ]
    delete(table, "user = 'cy'")
    assert sd.update_store(spark, tmp_path / "job.toml")["days_written"] == ["2026-01-02"]
    assert sd.open_store(spark, f"{tmp_path}/store").count().first().estimate == 2


def test_a_delta_table_is_read_from_its_checkpoint_with_its_latest_columns(spark, tmp_path):
    write_delta(tmp_path, ["time"]).create_checkpoint()
    added = EVENTS.slice(0, 1).append_column("n", pa.array([7]))
    deltalake.write_deltalake(tmp_path, added, mode="append", schema_mode="merge")
    (tmp_path / "_delta_log" / f"{0:020}.json").unlink()
    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    found = rows(session, tmp_path, "nvl(n, 0)", "unix_seconds(time)")
    assert found == [*((0, time.timestamp()) for time in TIMES), (7, TIMES[0].timestamp())]


def commit(folder, version, action):
    (folder / "_delta_log" / f"{version:020}.json").write_text(json.dumps(action) + "\n")


def first_add(folder):
    actions = map(json.loads, (folder / "_delta_log" / f"{0:020}.json").read_text().splitlines())
    return next(action["add"] for action in actions if "add" in action)


def test_partition_values_come_from_the_log_where_folders_differ(spark, tmp_path):
    write_delta(tmp_path, ["user"])
    commit(tmp_path, 1, {"add": first_add(tmp_path) | {"partitionValues": {"user": "zed"}}})
    assert rows(spark, tmp_path, "user")[-1] == ("zed",)


@pytest.mark.parametrize(
    ("logged", "hour"), [("2026-01-02 00:00:00", 5), ("2026-01-02T00:00:00.000000Z", 0)]
)
def test_a_partitions_time_with_no_zone_is_on_the_readers_clock(spark, tmp_path, logged, hour):
    deltalake.write_deltalake(tmp_path, EVENTS.slice(0, 1), partition_by=["time"])
    commit(tmp_path, 1, {"add": first_add(tmp_path) | {"partitionValues": {"time": logged}}})
    deltalake.DeltaTable(tmp_path).create_checkpoint()
    logs = open_source(spark, path=tmp_path, time_zone="America/New_York").read()
    expected = datetime(2026, 1, 2, hour, tzinfo=timezone.utc).timestamp()
    assert logs.selectExpr("unix_seconds(time)").first()[0] == expected


def test_a_date_that_was_widened_to_a_timestamp_is_its_midnight(spark, tmp_path):
    deltalake.write_deltalake(tmp_path, pa.table({"at": [datetime(2026, 1, 2, 9)]}))
    pq.write_table(pa.table({"at": [date(2026, 1, 1)]}), tmp_path / "old.parquet")
    commit(tmp_path, 1, {"add": first_add(tmp_path) | {"path": "old.parquet"}})
    assert rows(spark, tmp_path, "at") == [(datetime(2026, 1, 1),), (datetime(2026, 1, 2, 9),)]


@pytest.mark.smoke
def test_deletion_vectors_are_refused_once_a_file_has_one(spark, tmp_path):
    write_delta(tmp_path, [], **{"delta.enableDeletionVectors": "true"})
    assert len(open_source(spark, path=tmp_path).files) == 1
    # deltalake writes none. This one is as the protocol describes them.
    vector = {"storageType": "u", "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^", "offset": 1}
    vector |= {"sizeInBytes": 34, "cardinality": 1}
    commit(tmp_path, 1, {"add": first_add(tmp_path) | {"deletionVector": vector}})
    with pytest.raises(ValueError, match="has deletion vectors"):
        sd.read_logs(spark, tmp_path)


def test_column_mapping_is_refused(spark, tmp_path):
    write_delta(tmp_path, [], **{"delta.columnMapping.mode": "name"})
    with pytest.raises(ValueError, match="has column mapping"):
        sd.read_logs(spark, tmp_path)


@pytest.mark.parametrize("version", ["1", "2"])
def test_iceberg_columns_whose_names_are_escaped_in_the_files_are_read(spark, tmp_path, version):
    columns = pa.table({"user-id": [1], "User ID": [2], "$id": [3], "a b": [{"c-d": 4}]})
    table = write_iceberg(tmp_path / "table", columns, **{"format-version": version})
    found = sd.read_logs(spark, table.metadata_location).first().asDict(recursive=True)
    assert found == columns.to_pylist()[0]


def test_an_iceberg_column_is_found_by_its_id_whatever_it_was_called(spark, tmp_path):
    table = write_iceberg(tmp_path / "table", pa.table({"user": ["ann"], "at": [[{"x": 1}]]}))
    with table.update_schema() as change:
        change.rename_column("user", "person").rename_column("at.element.x", "y")
    table.update_schema().add_column("user", table.schema().find_type("person")).commit()
    table.append(pa.table({"person": ["bob"], "user": ["new"]}))
    current = Path(table.metadata_location.removeprefix("file://"))
    metadata = json.loads(current.read_text())
    current.write_text(json.dumps(metadata | {"schemas": metadata["schemas"][-1:]}))
    found = rows(spark, current, "person", "user", "at[0].y")
    assert found == [("ann", None, 1), ("bob", "new", None)]


def test_files_that_were_added_to_iceberg_with_no_ids_follow_its_name_mapping(spark, tmp_path):
    table = write_iceberg(tmp_path / "table", pa.table({"user": ["ann"]}))
    pq.write_table(pa.table({"user": ["bob"]}), tmp_path / "old.parquet")
    table.add_files([(tmp_path / "old.parquet").as_uri()])
    table.update_schema().rename_column("user", "person").commit()
    assert rows(spark, table.metadata_location, "person") == [("ann",), ("bob",)]


@pytest.mark.parametrize("is_elsewhere", [False, True], ids=["beside the data", "elsewhere"])
def test_a_folder_does_not_know_which_iceberg_commit_succeeded(spark, tmp_path, is_elsewhere):
    properties = {"write.metadata.path": (tmp_path / "notes").as_uri()} if is_elsewhere else {}
    table = write_iceberg(tmp_path / "table", **properties)
    table.delete("user = 'bob'")
    with pytest.raises(ValueError, match=r"Only the catalog.*--table.*current metadata file"):
        sd.read_logs(spark, tmp_path / "table")
    assert rows(spark, table.metadata_location) == LIVE


def test_iceberg_delete_files_are_refused(spark, tmp_path):
    from pyiceberg.manifest import DataFile, DataFileContent

    table = write_iceberg(tmp_path / "table")
    data = next(iter(table.scan().plan_files())).file
    same = ("file_format", "partition", "record_count", "file_size_in_bytes")
    deletes = DataFile.from_args(
        content=DataFileContent.POSITION_DELETES,
        file_path=f"{table.location()}/data/deletes.parquet",
        **{name: getattr(data, name) for name in same},
    )
    with table.transaction() as change, change.update_snapshot().fast_append() as append:
        append.append_data_file(deletes)
    with pytest.raises(ValueError, match="has delete files"):
        sd.read_logs(spark, table.metadata_location)


def test_an_iceberg_table_that_was_copied_is_refused(spark, tmp_path):
    delete(write_iceberg(tmp_path / "table"), "user = 'bob'")
    with pytest.raises(ValueError, match="was copied or moved"):
        sd.read_logs(spark, shutil.copytree(tmp_path / "table", tmp_path / "copy"))


def test_a_path_inside_a_hudi_table_is_refused(spark, tmp_path, prefix):
    (tmp_path / ".hoodie").mkdir()
    (tmp_path / "day=1").mkdir()
    (tmp_path / "day=1" / "a.parquet").write_text("rows")
    with pytest.raises(ValueError, match="Hudi connector"):
        sd.read_logs(spark, f"{prefix}{tmp_path}/day=1")


def test_a_connector_reads_only_the_tables_that_need_it(spark, tmp_path):
    """The real connectors are not on PyPI. This one answers to Delta's name."""
    datasource = pytest.importorskip("pyspark.sql.datasource")

    class Connector(datasource.DataSource):
        @classmethod
        def name(cls):
            return "delta"

        def schema(self):
            return "through_the_connector string"

    write_delta(tmp_path / "mapped", [], **{"delta.columnMapping.mode": "name"})
    write_delta(tmp_path / "plain", [])
    session = spark.newSession()
    session.dataSource.register(Connector)
    assert len(open_source(session, path=tmp_path / "plain").files) == 1
    source = open_source(session, path=tmp_path / "mapped")
    assert (source.read().columns, source.files) == (["through_the_connector"], None)
