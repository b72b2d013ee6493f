package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.util.Arrays;

/**
 * What an intersection or difference remembers of how it was cut from a set. It is immutable. The
 * twin of sketches/lineage.py, which explains the rules.
 */
final class Lineage {
  private static final long[][] NO_ROWS = {};
  static final Lineage NONE = new Lineage(NO_ROWS, NO_ROWS, Wire.NO_THRESHOLD);

  // The fields of a superset and of a step, and the bytes of each.
  private static final int THRESHOLD = 0, KEPT = 1, STOPPED = 2, RANK = 3;
  private static final int SAMPLED = 0, HITS = 1, ESTIMATE = 2, LIMIT = 3;
  private static final int SUPERSET_BYTES = 22, STEP_BYTES = 24, MAX_RANK = 255, STALE = -1;

  private final long[][] supersets;
  private final long[][] steps;
  private final long threshold; // the part's, at which this holds

  private Lineage(long[][] supersets, long[][] steps, long threshold) {
    this.supersets = supersets;
    this.steps = steps;
    this.threshold = threshold;
  }

  static long estimate(Record record) {
    Lineage lineage = of(record);
    if (lineage == NONE) return Intervals.toCount(record.entries.length / record.rate());
    long[][] steps = lineage.steps;
    return steps.length > 0 ? steps[steps.length - 1][ESTIMATE] : leastCount(supersets(record));
  }

  static Parts.Bounds bounds(Record record, double delta) {
    double value = Double.MAX_VALUE, lower = value, upper = value;
    for (long[] each : supersets(record)) {
      double share = 1.0 / Math.max(each[RANK] * (each[RANK] + 1), 1);
      double rate = Record.rateBelow(each[THRESHOLD]);
      Parts.Bounds its = Intervals.sampled(each[KEPT], rate, delta, each[STOPPED] == 1, share);
      value = Math.min(value, its.value);
      lower = Math.min(lower, its.lower);
      upper = Math.min(upper, its.upper);
    }
    Parts.Bounds found = new Parts.Bounds(value, lower, upper);
    for (long[] step : of(record).steps) {
      found = Parts.part(found, step[SAMPLED], step[HITS], delta);
      found = new Parts.Bounds(step[ESTIMATE], found.lower, Math.min(found.upper, step[LIMIT]));
    }
    return found;
  }

  /** A number that the count cannot pass, whatever the sample. */
  static long knownLimit(Record record) {
    long least = Intervals.MAX_COUNT;
    for (long[] each : supersets(record)) {
      if (each[THRESHOLD] == Wire.NO_THRESHOLD) least = Math.min(least, each[KEPT]);
    }
    for (long[] step : of(record).steps) least = Math.min(least, step[LIMIT]);
    return least;
  }

  /** The lineage of a part, below whose threshold the superset has `sampled` values. */
  static Lineage narrowed(Record superset, Record part, long sampled, long count, long limit) {
    if (part.isExact() || !((BottomKKind) part.kind).keepsLineage()) return NONE;
    long[][] steps = of(superset).steps;
    int hits = part.entries.length, earlier = steps.length;
    limit = Math.min(limit, knownLimit(superset));
    if (!superset.isExact() && part.threshold == superset.threshold) {
      boolean isAll = hits == superset.entries.length && count == superset.estimate();
      if (isAll && limit == knownLimit(superset)) return of(superset);
      if (earlier > 0) sampled = steps[--earlier][SAMPLED]; // two cuts of one sample are one cut
    }
    steps = Arrays.copyOf(steps, earlier + 1);
    steps[earlier] = new long[] {sampled, hits, count, limit};
    return new Lineage(supersets(superset), steps, part.threshold);
  }

  /** A union lies in a superset only if both sides do. */
  Lineage union(Lineage other) {
    if (this == NONE || !Arrays.deepEquals(supersets, other.supersets)) return NONE;
    boolean isLower = Long.compareUnsigned(threshold, other.threshold) < 0;
    if (Arrays.deepEquals(steps, other.steps)) return isLower ? this : other;
    if (steps.length != 1 || other.steps.length != 1) return NONE;
    long sampled = Math.min(steps[0][SAMPLED], other.steps[0][SAMPLED]);
    long[][] step = {{sampled, STALE, 0, Intervals.MAX_COUNT}};
    return new Lineage(supersets, step, isLower ? threshold : other.threshold);
  }

  /** The record's lineage, brought up to date with its entries, which a merge may have changed. */
  static Lineage of(Record record) {
    Lineage lineage = record.lineage;
    if (lineage == NONE || lineage.threshold != record.threshold) return NONE;
    long[][] steps = lineage.steps;
    int hits = record.entries.length;
    if (steps.length == 0 || steps[steps.length - 1][HITS] == hits) return lineage;
    long sampled = steps[0][SAMPLED];
    if (steps.length > 1 || hits > sampled) return NONE;
    long count = Parts.count(leastCount(lineage.supersets), sampled, hits);
    long[][] step = {{sampled, hits, count, Intervals.MAX_COUNT}};
    return new Lineage(lineage.supersets, step, lineage.threshold);
  }

  /** The encoding that a record of this lineage has in bytes. */
  int encoding(int otherwise) {
    return steps.length > 0 ? Wire.PART : supersets.length > 0 ? Wire.CAPPED : otherwise;
  }

  long length() {
    long ofSteps = steps.length == 0 ? 0 : 4 + (long) STEP_BYTES * steps.length;
    return this == NONE ? 0 : 4 + (long) SUPERSET_BYTES * supersets.length + ofSteps;
  }

  void write(ByteBuffer out) {
    if (supersets.length > 0) out.putInt(supersets.length);
    for (long[] each : supersets) {
      out.putLong(each[0]).putInt((int) each[1]).put((byte) each[2]).put((byte) each[3]);
      out.putLong(each[4]);
    }
    if (steps.length > 0) out.putInt(steps.length);
    for (long[] step : steps) {
      out.putInt((int) step[0]).putInt((int) step[1]).putLong(step[2]).putLong(step[3]);
    }
  }

  static Lineage read(ByteBuffer in, int encoding, int entries, long threshold) {
    long[][] supersets = new long[rows(in, SUPERSET_BYTES)][];
    for (int i = 0; i < supersets.length; i++) {
      long[] each = {in.getLong(), unsigned(in), in.get() & 0xFF, in.get() & 0xFF, in.getLong()};
      boolean valid = each[THRESHOLD] != 0 && each[KEPT] <= Wire.MAX_ENTRIES && each[STOPPED] <= 1;
      Wire.require(valid, "a superset is not valid");
      supersets[i] = each;
    }
    long[][] steps = new long[encoding == Wire.PART ? rows(in, STEP_BYTES) : 0][];
    for (int i = 0; i < steps.length; i++) {
      long[] step = steps[i] = new long[] {unsigned(in), unsigned(in), in.getLong(), in.getLong()};
      boolean valid = step[HITS] <= step[SAMPLED] && step[SAMPLED] <= Wire.MAX_ENTRIES;
      valid &= step[ESTIMATE] >= 0 && step[ESTIMATE] <= step[LIMIT];
      valid &= step[LIMIT] <= Intervals.MAX_COUNT;
      Wire.require(valid && (i < steps.length - 1 || step[HITS] == entries), "a step is not valid");
    }
    return new Lineage(supersets, steps, threshold);
  }

  private static int rows(ByteBuffer in, int bytes) {
    Wire.need(in, 4);
    long count = unsigned(in);
    Wire.require(count > 0, "a list is empty");
    Wire.need(in, count * bytes);
    return (int) count;
  }

  private static long unsigned(ByteBuffer in) {
    return in.getInt() & 0xFFFFFFFFL;
  }

  /** The sets, the least of whose counts the steps start from. */
  private static long[][] supersets(Record record) {
    Lineage lineage = of(record);
    if (lineage.steps.length > 0) return lineage.supersets;
    long threshold = record.threshold, kept = record.entries.length, rank = 0, mark = 0;
    for (long[] each : lineage.supersets) {
      boolean isAbove = Long.compareUnsigned(threshold, each[THRESHOLD]) < 0;
      if (isAbove && each[THRESHOLD] != Wire.NO_THRESHOLD) rank = Math.max(rank, each[RANK] + 1);
    }
    for (long hash : record.entries) mark ^= hash;
    long stopped = threshold != Wire.NO_THRESHOLD && kept == record.size - 1 ? 1 : 0;
    long[][] all = new long[1 + lineage.supersets.length][];
    all[0] = new long[] {threshold, kept, stopped, Math.min(rank, MAX_RANK), mark};
    System.arraycopy(lineage.supersets, 0, all, 1, lineage.supersets.length);
    return all;
  }

  private static long leastCount(long[][] supersets) {
    double least = Double.MAX_VALUE;
    for (long[] each : supersets) {
      least = Math.min(least, each[KEPT] / Record.rateBelow(each[THRESHOLD]));
    }
    return Intervals.toCount(least);
  }
}
