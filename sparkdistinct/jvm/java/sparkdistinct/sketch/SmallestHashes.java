package sparkdistinct.sketch;

/** What sharing bounds between tasks needs of the kinds that keep the k smallest hashes. */
public final class SmallestHashes {
  private SmallestHashes() {}

  public static boolean areKeptBy(Kind kind) {
    return kind instanceof BottomKKind;
  }

  /** The hashes in a sketch's bytes, from the smallest up. */
  public static long[] of(byte[] sketch) {
    return Wire.read(sketch).entries;
  }

  /** Lowers the threshold to this hash, if it is lower. The sketch is then not exact. */
  public static void limit(Sketch sketch, long threshold) {
    ((BottomK) sketch).cut(sketch.size, threshold);
  }

  /**
   * A hash's leading bits, as a number that rises with it. Few of the k smallest hashes share one,
   * and hashes that differ in it stay different in a sketch, which keeps more bits.
   */
  public static int coarse(long hash, int k) {
    return (int) Precision.toCode(hash, coarseBits(k));
  }

  /** The greatest hash of which {@link #coarse} gives this. */
  public static long greatestWith(int coarse, int k) {
    return Precision.fromCode(coarse + 1L, coarseBits(k)) - 1;
  }

  private static int coarseBits(int k) {
    return Math.min(Precision.bitLength(k) + 3, 26); // the code of more would not fit in an int
  }
}
