package sparkdistinct.sketch;

/** What a sketch's bytes say. Hashes and the threshold are unsigned. A kind may add state. */
public class Record extends Header {
  int encoding = Wire.EXACT;
  long threshold = Wire.NO_THRESHOLD;
  long[] entries;
  byte[][] values;

  Record(Header header) {
    super(header.kind, header.size, header.groups, header.seed);
    family = header.family;
    lineage = header.lineage;
  }

  boolean isExact() {
    return encoding == Wire.EXACT;
  }

  /** The probability with which each distinct value was kept. */
  double rate() {
    return rateBelow(threshold);
  }

  static double rateBelow(long threshold) {
    // Halved with its last bit kept, an unsigned number rounds to the same double.
    return threshold >= 0 ? threshold / 0x1p64 : (threshold >>> 1 | threshold & 1) / 0x1p63;
  }

  public long estimate() {
    return isExact() ? entries.length : kind.estimate(this);
  }
}
