package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.stream.IntStream;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;

/**
 * Estimates of Spark's HLL sketches, from the DataSketches library inside Spark. The library trusts
 * the lengths in a header, so they are checked here first. The twin of sketches/hll.py.
 */
public final class Hll {
  private static final int LIST = 0, REGISTERS = 2; // and between them, a hash set
  private static final int[] HEADER_BYTES = {8, 12, 40};
  private static final int EMPTY = 4, COMPACT = 8, LIST_SLOTS = 8;

  private Hll() {}

  public static boolean recognises(byte[] data) {
    return Foreign.familyOf(data) == Foreign.HLL;
  }

  public static long estimate(byte[] data) {
    return Intervals.toCount(read(data).getEstimate());
  }

  /** Returns the estimate, its bounds and whether it is exact. */
  public static Object[] interval(byte[] data, double delta) {
    HllSketch sketch = read(data);
    if (sketch.isEmpty()) return Intervals.exactly(0L);
    return Intervals.ofLibrary(
        sketch.getEstimate(), sketch::getLowerBound, sketch::getUpperBound, delta);
  }

  private static HllSketch read(byte[] data) {
    require(data.length >= 8, "they are cut short");
    ByteBuffer in = ByteBuffer.wrap(data).order(ByteOrder.LITTLE_ENDIAN);
    int logK = data[3], form = data[7] & 3, width = (data[7] & 0xFF) >> 2;
    boolean valid = data[1] == 1 && logK >= 4 && logK <= 21 && form <= REGISTERS && width <= 2;
    require(valid && 4 * data[0] == HEADER_BYTES[form], "the header is not valid");
    require(data.length >= HEADER_BYTES[form], "they are cut short");
    if (form == REGISTERS) checkRegisters(in, width);
    else checkCoupons(in, form);
    try {
      HllSketch sketch = HllSketch.heapify(data);
      sketch.getUpperBound(3);
      return sketch;
    } catch (RuntimeException | AssertionError e) {
      throw corrupt("the library says \"" + e.getMessage() + "\"", e);
    }
  }

  /** A small sketch is a list or a hash set of coupons: 4 bytes that stand for one value. */
  private static void checkCoupons(ByteBuffer in, int form) {
    int logSlots = in.get(4), flags = in.get(5), count = in.get(6) & 0xFF, slots = LIST_SLOTS;
    if (form == LIST) {
      require(count < slots, "there are too many entries");
    } else {
      require(logSlots >= 5 && logSlots <= in.get(3) - 3, "the header is not valid");
      count = in.getInt(8);
      slots = 1 << logSlots;
      require(count >= LIST_SLOTS && count <= slots * 3 / 4, "the number of entries is wrong");
    }
    require((flags & EMPTY) != 0 == (count == 0), "the number of entries is wrong");
    checkTable(in, HEADER_BYTES[form], (flags & COMPACT) != 0 ? count : slots, count);
  }

  /** Registers have 4, 6 or 8 bits. Those of 4 are followed by the values that do not fit. */
  private static void checkRegisters(ByteBuffer in, int width) {
    int logK = in.get(3), logSlots = in.get(4), least = in.get(6) & 0xFF, k = 1 << logK;
    int atLeast = in.getInt(32), overflows = in.getInt(36);
    double running = in.getDouble(8), low = in.getDouble(16), high = in.getDouble(24);
    boolean sums = low >= 0 && high >= 0 && low + high >= k / 0x1p64 && low + high <= k;
    boolean plausible = running >= 0 && running < 0x1p70 && sums;
    require(plausible && least < 64 && atLeast >= 0 && atLeast <= k, "the header is not valid");
    require(overflows >= 0 && overflows <= (width == 0 ? k : 0), "there are too many entries");
    int end = HEADER_BYTES[REGISTERS] + new int[] {k / 2, k * 3 / 4 + 1, k}[width], slots;
    if ((in.get(5) & COMPACT) != 0) {
      slots = overflows;
    } else if (overflows > 0) {
      slots = 1 << logSlots;
      require(
          logSlots >= 2 && logSlots <= logK + 1 && overflows < slots, "the header is not valid");
    } else {
      slots =
          (HllSketch.getMaxUpdatableSerializationBytes(logK, TgtHllType.values()[width]) - end) / 4;
    }
    checkTable(in, end, slots, overflows);
  }

  private static void checkTable(ByteBuffer in, int start, int slots, int count) {
    require(in.limit() >= start + 4L * slots, "they are cut short");
    require(in.limit() == start + 4L * slots, "there are bytes after the end");
    int[] used =
        IntStream.range(0, slots).map(i -> in.getInt(start + 4 * i)).filter(n -> n != 0).toArray();
    boolean distinct = IntStream.of(used).distinct().count() == used.length;
    require(distinct && used.length == count, "the number of entries is wrong");
  }

  private static void require(boolean holds, String otherwise) {
    if (!holds) throw corrupt(otherwise, null);
  }

  private static IllegalArgumentException corrupt(String why, Throwable cause) {
    return new IllegalArgumentException(
        "These bytes are not a whole HLL sketch: "
            + why
            + ". Pass the whole output of hll_sketch_agg, or rebuild it from the source rows.",
        cause);
  }
}
