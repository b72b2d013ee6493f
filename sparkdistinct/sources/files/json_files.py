"""JSON: Spark's parser checks every object, and every value is read as it is written."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_groups import FileGroup, Load, by_schema, loader, scanned
from sparkdistinct.sources.files.formats import Coding, Head, heads
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.sources.files.text import (
    MAX_COLUMNS,
    TEXT,
    UNPARSED,
    by_file,
    check_length,
    example,
    excerpt,
    is_garbled,
    is_unfinished,
    naming_the_file,
    parsed,
    piece_limit,
    read_text,
    too_wide,
)
from sparkdistinct.sources.source import LogFile
from sparkdistinct.spark.runtime.error_classes import error_classes
from sparkdistinct.spark.runtime.json_schema import infer_json_schema

MAX_DEPTH = 100
# Spark's inference recurses, and a stack overflow ends the JVM. `_values_of` adds a level.
_OPTIONS = {"columnNameOfCorruptRecord": UNPARSED, "maxNestingDepth": str(MAX_DEPTH + 1)}

_STRING = r'"(?:[^"\\]++|\\.)*+"'
_UP_TO_NEXT_VALUE = rf'\G((?:{_STRING}|[^"}}\]]++|[}}\]](?!\s*+[{{\[]))*+[}}\]])'
_UP_TO_FRACTION = rf'\G((?:{_STRING}|[^"\d-]++|-?\d++(?![.eE]))*+)(-?\d[-+\d.eE]*+)'


class _Form(NamedTuple):
    coding: Coding
    one_piece: bool = False  # objects may span lines
    joined: bool = False  # objects may share a line, or the last line is unfinished


def json_groups(
    spark: SparkSession, files: list[LogFile], encoding: str | None, fold: Callable[[str], str]
) -> Iterator[FileGroup]:
    forms: dict[_Form, list[LogFile]] = {}
    numbers, known = set[tuple[str, ...]](), dict[LogFile, frozenset[str]]()
    for head in heads(spark, files, encoding):
        one_piece, coding = _spans_lines(head), head.coding
        if not head.is_all:
            fix = "Write one object on each line, or give Spark's executors more memory."
            check_length(spark, head, piece_limit(spark), fix, one_piece)
        if coding.encoding != "utf-8" and coding.codecs is None:
            coding = coding._replace(codecs=())
        forms.setdefault(_Form(coding, one_piece), []).append(head.file)
        # Among strings, Spark does not tell that a field also has numbers.
        numbers |= {(key,) for key in re.findall(r'"([^"\n]*)": ?-?\d+\.0\b', head.text)}
        keys = {*re.findall(r'"([^"\n]*)": ?', head.text)}
        known[head.file] = frozenset(sys.intern(key.lower()) for key in keys)
    for form, some in forms.items():
        for exact_form, alike in _checked(spark, form, some).items():
            for group in _groups(spark, exact_form, alike, fold):
                yield _unwrapped(group._replace(numbers={*group.numbers, *numbers}, known=known))


def _spans_lines(head: Head) -> bool:
    """A file of JSON lines with a broken one must not be loaded in one piece to say so."""
    first, *others = map(str.strip, re.split(r"[\r\n]+", head.text.strip()))
    is_closed = first.rstrip(",").endswith("]" if first.startswith("[") else "}")
    return bool(others) and (not is_closed or "{" in others)


def _values_of(text: Column) -> Column:
    """Return the text of each top-level value, or null. Alone, Spark would take only the first."""
    text = F.regexp_replace(text, r"\A\ufeff|,\s*+\z", "")
    listed = F.concat(F.lit("["), F.regexp_replace(text, _UP_TO_NEXT_VALUE, "$1,"), F.lit("]"))
    return F.from_json(listed, "array<string>", _OPTIONS)


def _may_hold_more() -> Column:
    """The cheap sign of a line that is not one object. Only such lines are parsed twice."""
    text = F.col(TEXT)
    is_flat = F.octet_length(F.substring_index(text, "}", 1)) + 1 == F.octet_length(text)
    return ~is_flat & (~text.endswith("}") | text.rlike(r"[}\]][\s,]*+[{\[]"))


def _checked(spark: SparkSession, form: _Form, files: list[LogFile]) -> dict[_Form, list[LogFile]]:
    """Find bytes that are not text, and lines with several objects. Inference finds the rest."""
    lines = read_text(spark, loader(spark, files), form.coding, form.one_piece)
    garbled = is_garbled(spark, Coding())
    if form.one_piece or form.coding.codecs is not None:
        form, is_odd = form._replace(joined=True), garbled
    else:
        is_odd = garbled | _may_hold_more()
    values = _values_of(F.col(TEXT))
    odd = lines.where(is_odd).withColumn(UNPARSED, F.when(values.isNotNull(), F.size(values)))
    is_bad = garbled | F.col(UNPARSED).isNull()
    found = by_file(odd, files, bad=F.bool_or(is_bad), most=F.max(UNPARSED))
    _refuse(spark, form, [file for file, row in found.items() if row.bad])
    forms: dict[_Form, list[LogFile]] = {}
    for file in files:
        joined = form.joined or (file in found and (found[file].bad or found[file].most > 1))
        forms.setdefault(form._replace(joined=joined), []).append(file)
    return forms


def _refuse(spark: SparkSession, form: _Form, files: list[LogFile]) -> None:
    """Raise for the first malformed text, unless it is a last line that is still being written."""
    if not files:
        return
    garbled, schema = is_garbled(spark, Coding()), f"array<struct<{UNPARSED}: string>>"
    values = _values_of(F.col(TEXT))
    are_objects = F.forall(values, lambda value: F.from_json(value, schema).isNotNull())
    are_objects &= F.col(TEXT).rlike(r"\A[\s\ufeff]*+(?:[{\[]|\z)")
    lines = read_text(spark, loader(spark, files), form.coding, form.one_piece)
    found = by_file(
        lines.where(garbled | ~F.coalesce(are_objects, F.lit(False))),
        files,
        text=example(F.lit(True), piece_limit(spark) if form.one_piece else 1 << 16),
        lines=F.count(F.lit(1)),
        garbled=F.bool_or(garbled),
    )
    for file, row in found.items():
        text = row.text.decode(errors="replace")
        if row.lines == 1 and text.startswith("{") and is_unfinished(spark, file, row.text):
            continue
        if row.garbled:
            raise ValueError(
                f"{shown(file.path)} is not UTF-8. Name its encoding, such as windows-1252."
            )
        brackets = re.findall(r"[][{}]", re.sub(r'"(?:[^"\\]|\\.)*"', "", text))
        if max(accumulate(1 if each in "[{" else -1 for each in brackets), default=0) > MAX_DEPTH:
            raise _too_deep(file)
        raise ValueError(
            f"{shown(file.path)} has text that is not one whole JSON object: {_place(text)}. "
            "If the file is cut short, copy it again; otherwise mend that place."
        )


def _place(text: str) -> str:
    """Spark says only that a text is malformed, and Python where."""
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        return excerpt(" ".join(text[max(0, error.pos - 40) : error.pos + 50].split()))
    return excerpt(text)


def _groups(
    spark: SparkSession, form: _Form, files: list[LogFile], fold: Callable[[str], str]
) -> Iterator[FileGroup]:
    def texts(spellings: dict[str, str], load: Load, as_spelled: bool = False) -> DataFrame:
        text = F.col(TEXT)
        for other, first in spellings.items():
            key, new = (json.dumps(name, ensure_ascii=False) for name in (other, first))
            text = F.regexp_replace(text, rf"\Q{key}\E(?=\s*+:)", re.sub(r"[$\\]", r"\\\g<0>", new))
        if as_spelled:  # in quotes, a fraction keeps its spelling; from_json would round it
            text = F.regexp_replace(text, _UP_TO_FRACTION, '$1"$2"')
        rows = read_text(spark, load, form.coding, form.one_piece)
        return rows.withColumn(TEXT, F.explode_outer(_values_of(text)))

    def infer(spellings: dict[str, str], some: list[LogFile]) -> T.StructType | None:
        rows = texts(spellings, loader(spark, some)) if form.joined or spellings else None
        try:
            with naming_the_file():
                if rows is not None:
                    given = rows.select(F.coalesce(TEXT, F.lit("?")))
                    return infer_json_schema(spark, given, _OPTIONS)
                return infer_json_schema(spark, [file.path for file in some], _OPTIONS)
        except RecursionError:
            error = _too_deep(some[0])
        except AnalysisException as cause:
            if "COLUMN_ALREADY_EXISTS" not in error_classes(cause):
                raise
            error = _repeated(some[0])
        if len(some) > 1:
            return None
        raise error

    def rows(spellings: dict[str, str], schema: T.StructType, load: Load) -> DataFrame:
        found, text = texts(spellings, load, as_spelled=True), F.col(TEXT)
        objects = F.when(text.startswith("["), F.from_json(text, "array<string>"))
        found = found.withColumn(TEXT, F.explode(objects.otherwise(F.array(text))))
        return parsed(found.where(text.isNotNull()), F.from_json(text, schema))

    for schema, some in by_schema(files, partial(infer, {})):
        if is_cut := UNPARSED in schema.names:
            _refuse(spark, form, some)
        spellings = _other_spellings(some[0], schema, fold, {})
        if spellings:
            schema = infer(spellings, some) or schema
            if _other_spellings(some[0], schema, fold, {}):
                raise _repeated(some[0])
        schema = T.StructType([field for field in schema if field.name != UNPARSED])
        if len(schema) > MAX_COLUMNS:
            raise too_wide(some[0], len(schema))
        as_text = _as_text(schema)
        assert isinstance(as_text, T.StructType)
        read = scanned("json", as_text)
        if form.joined or spellings or is_cut:
            read = partial(rows, spellings, as_text)
        plain = {
            f.name: f.dataType for f in schema if f.dataType in (T.LongType(), T.BooleanType())
        }
        if len(schema):
            yield FileGroup(some, as_text, read, set(_floats(schema, ())), plain)


def _other_spellings(
    file: LogFile,
    kind: T.DataType,
    fold: Callable[[str], str],
    first: dict[object, str],
    path: tuple[str, ...] = (),
) -> dict[str, str]:
    """Return the keys that differ from another only in case, each with the spelling that stays."""
    if len(path) > MAX_DEPTH:
        raise _too_deep(file)
    if isinstance(kind, T.ArrayType):
        return _other_spellings(file, kind.elementType, fold, first, (*path, ""))
    if isinstance(kind, T.StructType) and len({*kind.names}) < len(kind):
        raise _repeated(file)
    found: dict[str, str] = {}
    for field in reversed(kind.fields) if isinstance(kind, T.StructType) else ():
        place = (*path, fold(field.name))
        if (kept := first.setdefault(place, field.name)) != field.name:
            found[field.name] = first.setdefault(fold(kept), kept)
            found[kept] = first[fold(kept)]
        found |= _other_spellings(file, field.dataType, fold, first, place)
    return found


def _unwrapped(group: FileGroup) -> FileGroup:
    """An object whose one field is an array of objects, as CloudTrail writes, holds the rows."""
    (field, *others), kind = group.schema, group.schema[0].dataType
    if others or not (isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.StructType)):
        return group

    def rows(load: Load) -> DataFrame:
        found = group.rows(load)
        return found.select(F.explode(found[0]).alias("sparkdistinct_record"), "*")

    return group._replace(schema=T.StructType().add(field.name, kind.elementType), rows=rows)


def _as_text(kind: T.DataType) -> T.DataType:
    """A float among long ids would make Spark round them all."""
    if isinstance(kind, T.StructType):
        return T.StructType([T.StructField(f.name, _as_text(f.dataType)) for f in kind])
    return (
        T.ArrayType(_as_text(kind.elementType)) if isinstance(kind, T.ArrayType) else T.StringType()
    )


def _floats(kind: T.DataType, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    kind = kind.elementType if isinstance(kind, T.ArrayType) else kind
    if kind == T.DoubleType():
        yield path
    for field in kind if isinstance(kind, T.StructType) else ():
        yield from _floats(field.dataType, (*path, field.name))


def _too_deep(file: LogFile) -> ValueError:
    return ValueError(
        f"{shown(file.path)} has JSON that is nested deeper than the limit of {MAX_DEPTH} levels."
    )


def _repeated(file: LogFile) -> ValueError:
    return ValueError(
        f"An object in {shown(file.path)}, or in a file beside it, has keys that repeat or differ "
        "only in case. Set spark.sql.caseSensitive=true to keep the latter apart."
    )
