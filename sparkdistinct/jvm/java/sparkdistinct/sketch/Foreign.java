package sparkdistinct.sketch;

/** Names the families of Apache DataSketches that no kind reads. The twin of foreign.py. */
final class Foreign {
  static final int HLL = 7;

  // By the number in the third byte.
  private static final int FIRST = 4;
  private static final String[] FAMILIES = {
    "theta Union",
    "theta Intersection",
    "theta AnotB",
    "HLL",
    "Quantiles",
    "Tuple",
    "Frequent Items",
    "Reservoir",
    "Reservoir Union",
    "VarOpt",
    "VarOpt Union",
    "KLL",
    "CPC",
    "REQ",
    "Count-Min",
    "EBPPS or Density",
    "t-digest",
    "Bloom filter"
  };

  private Foreign() {}

  /** Returns the family's number if the bytes start as those of DataSketches do, or else 0. */
  static int familyOf(byte[] data) {
    if (data.length < 3 || data[1] < 1 || data[1] > 4) return 0;
    boolean fits = (data[0] & 0x3F) >= 1 && (data[0] & 0x3F) <= 10;
    return fits && data[2] >= FIRST && data[2] < FIRST + FAMILIES.length ? data[2] : 0;
  }

  static void refuseIfKnown(byte[] data) {
    int family = familyOf(data);
    if (family == 0) return;
    String advice =
        family == HLL
            ? "Only sketch_estimate and sketch_interval take it. Merge such sketches with Spark's "
                + "hll_union_agg; for anything else, build theta or KMV sketches from the source "
                + "rows."
            : "Of that library's families, sparkdistinct reads compact theta sketches, CPC and "
                + "HLL. Use the library itself, or build a sketch from the source rows.";
    throw new IllegalArgumentException(
        String.format(
            "These bytes are of the %s family of Apache DataSketches. %s",
            FAMILIES[family - FIRST], advice));
  }
}
