"""The table of kinds, and the way from a method's name, or from bytes, to a sketch."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sparkdistinct.sketches import envelope, foreign
from sparkdistinct.sketches.kind import Kind
from sparkdistinct.sketches.kinds.cpc import CpcSketch
from sparkdistinct.sketches.kinds.cvm import CvmSketch
from sparkdistinct.sketches.kinds.kmv import KmvSketch
from sparkdistinct.sketches.kinds.mom import MomSketch
from sparkdistinct.sketches.kinds.theta import ThetaSketch
from sparkdistinct.sketches.sizing import Spec, check_choice
from sparkdistinct.sketches.sketch import IDENTITY, Sketch
from sparkdistinct.sketches.state import State
from sparkdistinct.values.errors import CorruptSketchError

_TABLE: tuple[type[Sketch], ...] = (KmvSketch, CvmSketch, MomSketch, ThetaSketch, CpcSketch)

CLASSES = {each._kind.name: each for each in _TABLE}
KINDS = {each._kind.name: each._kind for each in _TABLE}
METHODS = tuple(KINDS)


def kind_of(spec: Spec) -> Kind:
    return KINDS[spec.method]


def spec_for(method: str, options: Mapping[str, Any], *, fresh: bool = False) -> Spec:
    """Check the method and keywords, and return the sketch that they ask for."""
    check_choice("method", method, METHODS)
    return KINDS[method].spec(options, fresh=fresh)


def empty(spec: Spec) -> Sketch:
    return _holding(kind_of(spec).blank(spec))


def from_bytes(data: bytes | bytearray | memoryview) -> Sketch:
    """Read a sketch written by `to_bytes` or by a sketch Column, in this or any earlier release.

    It also reads the theta and CPC sketches of Apache DataSketches, whichever engine wrote them.

    >>> import sparkdistinct as sd
    >>> sd.from_bytes(sd.CvmSketch(k=16).update([7, 8]).to_bytes())
    <CvmSketch(k=16, seed=0) of exactly 2 distinct values>
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise CorruptSketchError(
            f"A sketch is bytes, but got {type(data).__name__}. "
            "Pass the output of to_bytes, or of a Column such as kmv_sketch."
        )
    data = bytes(data)
    for kind in KINDS.values():
        if kind.recognises(data):
            return _holding(kind.read(data))
    foreign.refuse_if_known(data)
    envelope.refuse(data)


def merge_all(sketches: Iterable[bytes | None], spec: Spec | None = None) -> Sketch:
    """Merge serialised sketches, skipping null.

    Pass the `spec` that built them where it is known, because not every kind's bytes record it.
    """
    merged = empty(spec or IDENTITY)
    for data in sketches:
        if data is not None:
            merged |= from_bytes(data) if spec is None else _read_as(data, spec)
    return merged


def _read_as(data: bytes, spec: Spec) -> Sketch:
    sketch, kind = from_bytes(data), kind_of(spec)
    if kind.records_shape or sketch._kind is not kind:
        return sketch
    blank = empty(spec)
    if sketch._is_empty:
        return blank
    kind.check_seeds(spec.seed, sketch._state.seed)
    state = kind.resized(sketch._state, spec.size)
    return blank._with(replace(blank._merged(state), family=state.family))


def _holding(record: State) -> Sketch:
    sketch = object.__new__(CLASSES[record.method])
    sketch._state = record
    return sketch
