"""Delta and Iceberg tables by their paths, as deltalake and pyiceberg write them."""

import json
import shutil
import sys
from datetime import datetime, timezone

import pyarrow as pa
import pytest

import sparkdistinct as sd
from sparkdistinct.sources.opening import open_source

deltalake = pytest.importorskip("deltalake")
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


def write_iceberg(folder):
    catalog = sql_catalog.SqlCatalog(
        "lake", uri=f"sqlite:///{folder}.db", warehouse=folder.as_uri()
    )
    catalog.create_namespace("shop")
    table = catalog.create_table("shop.events", EVENTS.schema, location=folder.as_uri())
    with table.update_spec() as spec:
        spec.add_identity("city")
    table.append(EVENTS)
    return table


@pytest.fixture(params=["Delta", "Iceberg"])
def table(request, tmp_path):
    """A table at tmp_path/table, which still has the file of the deleted bob."""
    written = (write_delta if request.param == "Delta" else write_iceberg)(tmp_path / "table")
    written.delete("user = 'bob'")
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


def test_a_missing_package_is_named(spark, table, tmp_path, monkeypatch):
    for module in ("deltalake", "pyiceberg.table.metadata"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=r"pip install 'sparkdistinct\[(delta|iceberg)\]'"):
        sd.read_logs(spark, tmp_path / "table")


def test_a_store_follows_its_table(spark, table, tmp_path):
    (tmp_path / "job.toml").write_text(f"""
        store = "{tmp_path}/store"
        source = {{ path = "{tmp_path}/table", time_column = "time" }}
        metrics.users = "user"
    """)
    assert sd.update_store(spark, tmp_path / "job.toml")["days_written"] == [
        "2026-01-01/2026-01-02"
    ]
    table.delete("user = 'cy'")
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


def test_a_renamed_or_reused_iceberg_column_is_refused(spark, tmp_path):
    table = write_iceberg(tmp_path / "table")
    before, kind = table.metadata_location, table.schema().find_type("user")
    table.update_schema().rename_column("user", "person").commit()
    with pytest.raises(ValueError, match=r"renamed column \('user', now 'person'\)"):
        sd.read_logs(spark, tmp_path / "table")
    table.update_schema().delete_column("person").commit()
    assert sd.read_logs(spark, tmp_path / "table").columns == ["city", "time"]
    table.update_schema().add_column("user", kind).commit()
    with pytest.raises(ValueError, match="dropped and added again"):
        sd.read_logs(spark, tmp_path / "table")
    assert len(rows(spark, before)) == 4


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
    with pytest.raises(ValueError, match=r"has delete files \(position deletes\)"):
        sd.read_logs(spark, tmp_path / "table")


def test_an_iceberg_table_that_was_copied_or_made_again_is_refused(spark, tmp_path):
    table = write_iceberg(tmp_path / "table")
    with pytest.raises(ValueError, match="was copied or moved"):
        sd.read_logs(spark, shutil.copytree(tmp_path / "table", tmp_path / "copy"))
    table.catalog.drop_table("shop.events")
    table.catalog.create_table("shop.events", EVENTS.schema, location=table.location())
    with pytest.raises(ValueError, match="Only the catalog"):
        sd.read_logs(spark, tmp_path / "table")


def test_a_path_inside_a_hudi_table_is_refused(spark, tmp_path, prefix):
    (tmp_path / ".hoodie").mkdir()
    (tmp_path / "day=1").mkdir()
    (tmp_path / "day=1" / "a.parquet").write_text("rows")
    with pytest.raises(ValueError, match="Hudi connector"):
        sd.read_logs(spark, f"{prefix}{tmp_path}/day=1")


def test_a_session_with_a_connector_reads_the_table_through_it(spark, tmp_path):
    """The real connectors are not on PyPI. This one answers to Delta's name."""
    datasource = pytest.importorskip("pyspark.sql.datasource")

    class Connector(datasource.DataSource):
        @classmethod
        def name(cls):
            return "delta"

        def schema(self):
            return "through_the_connector string"

    write_delta(tmp_path, [], **{"delta.columnMapping.mode": "name"})
    session = spark.newSession()
    session.dataSource.register(Connector)
    source = open_source(session, path=tmp_path)
    assert (source.read().columns, source.files) == (["through_the_connector"], None)
