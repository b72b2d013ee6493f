package sparkdistinct.sketch;

import java.util.Arrays;

/** What a sketch's bytes say. Hashes and the threshold are unsigned. */
public final class Record extends Header {
  int encoding = Wire.EXACT;
  long threshold = Wire.NO_THRESHOLD;
  long[] entries;
  byte[][] values;

  Record(Header header) {
    super(header.kind, header.size, header.groups, header.seed);
    family = header.family;
  }

  boolean isExact() {
    return encoding == Wire.EXACT;
  }

  /** The probability with which each distinct value was kept. */
  double rate() {
    // Halved with its last bit kept, an unsigned number rounds to the same double.
    return threshold >= 0 ? threshold / 0x1p64 : (threshold >>> 1 | threshold & 1) / 0x1p63;
  }

  /** The median over groups of the mean of a median-of-means sketch's minima, on (0, 1). */
  double medianMinimum() {
    double[] sums = new double[groups];
    for (int i = 0; i < entries.length; i++) sums[i / size] += entries[i];
    Arrays.sort(sums);
    double middle = (sums[(groups - 1) / 2] + sums[groups / 2]) / 2;
    return Math.min(Math.max(middle / size / entries.length / 0x1p55, 0x1p-62), 1 - 0x1p-30);
  }

  public long estimate() {
    if (isExact()) return entries.length;
    return Intervals.toCount(kind == Wire.MOM ? 1 / medianMinimum() - 1 : entries.length / rate());
  }
}
