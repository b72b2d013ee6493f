"""Names the families of Apache DataSketches that no kind reads. `Foreign.java` is its twin."""

from sparkdistinct.values.errors import CorruptSketchError

HLL = 7

# By the number in the third byte.
_FAMILIES = {
    4: "theta Union",
    5: "theta Intersection",
    6: "theta AnotB",
    HLL: "HLL",
    8: "Quantiles",
    9: "Tuple",
    10: "Frequent Items",
    11: "Reservoir",
    12: "Reservoir Union",
    13: "VarOpt",
    14: "VarOpt Union",
    15: "KLL",
    16: "CPC",
    17: "REQ",
    18: "Count-Min",
    19: "EBPPS or Density",
    20: "t-digest",
    21: "Bloom filter",
}


def family_of(data: bytes) -> int | None:
    """Return the family's number, if the bytes start as those of DataSketches do."""
    fits = len(data) >= 3 and 1 <= data[0] & 0x3F <= 10 and 1 <= data[1] <= 4
    return data[2] if fits and data[2] in _FAMILIES else None


def refuse_if_known(data: bytes) -> None:
    family = family_of(data)
    if family is None:
        return
    if family == HLL:
        advice = (
            "Only sketch_estimate and sketch_interval take it. Merge such sketches with Spark's "
            "hll_union_agg; for anything else, build theta or KMV sketches from the source rows."
        )
    else:
        advice = (
            "Of that library's families, sparkdistinct reads compact theta sketches, CPC and HLL. "
            "Use the library itself, or build a sketch from the source rows."
        )
    raise CorruptSketchError(
        f"These bytes are of the {_FAMILIES[family]} family of Apache DataSketches. {advice}"
    )
