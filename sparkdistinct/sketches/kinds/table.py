"""From a method's name, or from bytes, to a sketch of the right class."""

from collections.abc import Iterable

from sparkdistinct.sketches import envelope
from sparkdistinct.sketches.kinds.cvm import CvmSketch
from sparkdistinct.sketches.kinds.kmv import KmvSketch
from sparkdistinct.sketches.kinds.mom import MomSketch
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import IDENTITY, Sketch
from sparkdistinct.values.errors import CorruptSketchError

_CLASSES: dict[str, type[Sketch]] = {"kmv": KmvSketch, "cvm": CvmSketch, "mom": MomSketch}


def empty(spec: Spec) -> Sketch:
    sketch = object.__new__(_CLASSES[spec.method])
    sketch._start(spec)
    return sketch


def from_bytes(data: bytes | bytearray | memoryview) -> Sketch:
    """Read a sketch written by `to_bytes` or by a sketch Column, in this or any earlier release.

    >>> import sparkdistinct as sd
    >>> sd.from_bytes(sd.CvmSketch(k=16).update([7, 8]).to_bytes())
    <CvmSketch(k=16, seed=0) of exactly 2 distinct values>
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise CorruptSketchError(
            f"A sketch is bytes, but got {type(data).__name__}. "
            "Pass the output of to_bytes, kmv_sketch, cvm_sketch or mom_sketch."
        )
    record = envelope.read(bytes(data))
    sketch = object.__new__(_CLASSES[record.method])
    sketch._state = record
    return sketch


def merge_all(sketches: Iterable[bytes | None]) -> Sketch:
    """Merge serialised sketches, skipping null."""
    merged = empty(IDENTITY)
    for data in sketches:
        if data is not None:
            merged |= from_bytes(data)
    return merged
