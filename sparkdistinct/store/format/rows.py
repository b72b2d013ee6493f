"""Reads the rows of some periods with no Spark: only the listed files, and only if sound."""

import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from sparkdistinct.store.format.manifest import DataFile, Manifest
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.schema import table_schema
from sparkdistinct.store.format.storage import DamageError, Storage, UnreachableError, in_parallel

MISSING = "is missing"


def read_rows(
    storage: Storage, manifest: Manifest, periods: Iterable[str], columns: Sequence[str]
) -> pa.Table:
    """Return `period`, which is each row's period by name, and then these columns.

    The rows are in the order of `periods`. A column is null in a period that does not hold it.
    """
    known = table_schema(manifest.settings, manifest.types)
    schema = pa.schema([("period", pa.string()), *map(known.field, columns)])

    def read(item: tuple[str, DataFile]) -> pa.Table:
        name, file = item
        required = manifest.periods[name].names.intersection(columns)
        try:
            table = read_file(storage, file, columns)
            if lacking := required.difference(table.column_names):
                raise DamageError(f"lacks the column {min(lacking)}")
        except DamageError as fault:
            raise damage_error(storage, {(name, file.path): str(fault)}) from None
        constants = {"period": name, "day": day_of(name)}
        arrays = [
            table[field.name].cast(field.type)
            if field.name in table.column_names
            else pa.repeat(pa.scalar(constants.get(field.name), field.type), len(table))
            for field in schema
        ]
        return pa.table(arrays, schema=schema)

    files = [(name, file) for name in periods for file in manifest.periods[name].files]
    return pa.concat_tables(in_parallel(read, files) or [schema.empty_table()])


def read_file(storage: Storage, file: DataFile, columns: Sequence[str] | None = None) -> pa.Table:
    """Return those of the columns that a file has."""
    with opened(storage, file) as parquet:
        there = parquet.schema_arrow.names
        wanted = there if columns is None else [name for name in there if name in columns]
        table = parquet.read(wanted, use_threads=False)
        # Damage to a page's header can end a column early with no error.
        if len(table) != parquet.metadata.num_rows:
            raise DamageError(f"has {len(table):,} rows, not {parquet.metadata.num_rows:,}")
        return table


@contextmanager
def opened(storage: Storage, file: DataFile) -> Iterator[pq.ParquetFile]:
    """Open a file so that each page is checked as it is read. A fault raises `DamageError`."""
    try:
        with _open(storage, file) as source:
            parquet = pq.ParquetFile(
                source,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",
                pre_buffer=not storage.is_local,
                buffer_size=1 << 20 if storage.is_local else 0,
            )
            if file.rows not in (None, rows := parquet.metadata.num_rows):
                raise DamageError(f"has {rows:,} rows, not {file.rows:,}")
            yield parquet
    except FileNotFoundError:
        raise DamageError(MISSING) from None
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        # An error with a number comes from the operating system, and not from the file's bytes.
        if isinstance(error, UnreachableError | MemoryError) or getattr(error, "errno", None):
            raise
        raise DamageError(f"cannot be read ({str(error).strip().splitlines()[0]})") from None


def checksum(storage: Storage, path: str) -> int:
    crc = 0
    with storage.open(path) as source:
        for start in range(0, size := source.size(), 1 << 24):
            crc = zlib.crc32(source.read(min(1 << 24, size - start)), crc)
    return crc


def fault_of(storage: Storage, file: DataFile, checksums: bool = True) -> str | None:
    """Say what is wrong with a file."""
    try:
        _open(storage, file).close()
        if checksums and file.crc is None:
            read_file(storage, file)
        elif checksums and file.crc != checksum(storage, file.path):
            return "has been altered"
    except DamageError as error:
        return str(error)
    return None


def find_faults(
    storage: Storage, files: Collection[tuple[str, DataFile]], *, checksums: bool = True
) -> dict[tuple[str, str], str]:
    """Return the faults of these files of periods, by the period and the file's path."""
    found = in_parallel(lambda item: fault_of(storage, item[1], checksums), files)
    return {(k, file.path): text for (k, file), text in zip(files, found, strict=True) if text}


def damaged_periods(
    storage: Storage, manifest: Manifest, periods: Iterable[str], *, checksums: bool = True
) -> set[str]:
    files = [(name, file) for name in periods for file in manifest.periods[name].files]
    return {name for name, _ in find_faults(storage, files, checksums=checksums)}


def damage_error(storage: Storage, faults: Mapping[tuple[str, str], str]) -> DamageError:
    (_, path), fault = min(faults.items())
    what = "gone from" if set(faults.values()) == {MISSING} else "damaged in"
    return DamageError(
        f"The sketch files of {listed(day_of(name) for name, _ in faults)} are {what} "
        f"{storage.name}: {path} {fault}. If the store has just been vacuumed or erased from, ask "
        "again. If not, copy them back from a backup, or call sparkdistinct run --force with no "
        "range, which rebuilds the days whose logs are complete and keeps all others."
    )


def _open(storage: Storage, file: DataFile) -> pa.NativeFile:
    try:
        source = storage.open(file.path)
    except FileNotFoundError:
        raise DamageError(MISSING) from None
    if (size := source.size()) != file.size:
        source.close()
        raise DamageError(f"has {size:,} bytes, not {file.size:,}")
    return source
