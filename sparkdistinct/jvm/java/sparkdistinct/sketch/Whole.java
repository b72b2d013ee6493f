package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.TreeSet;

/**
 * What an intersection or difference remembers of a set that contains it, so that it is never
 * counted as the larger. The twin of sketches/wholes.py, which explains the rules.
 */
final class Whole implements Comparable<Whole> {
  static final List<Whole> NONE = Collections.emptyList();
  private static final int BYTES = 22, MAX_RANK = 255;

  private final long threshold;
  private final int kept;
  private final int stopped;
  private final int rank;
  private final long mark;

  private Whole(ByteBuffer in) {
    threshold = in.getLong();
    kept = in.getInt();
    stopped = in.get() & 0xFF;
    rank = in.get() & 0xFF;
    mark = in.getLong();
  }

  /** The sketch itself as a whole, given the wholes that it lies in. */
  private Whole(Record record, List<Whole> wholes) {
    threshold = record.threshold;
    kept = record.entries.length;
    stopped = threshold != Wire.NO_THRESHOLD && kept == record.size - 1 ? 1 : 0;
    int above = 0;
    for (Whole whole : wholes) {
      if (!whole.isExact() && Long.compareUnsigned(threshold, whole.threshold) < 0) {
        above = Math.max(above, whole.rank + 1);
      }
    }
    rank = Math.min(above, MAX_RANK);
    long folded = 0;
    for (long hash : record.entries) folded ^= hash;
    mark = folded;
  }

  static long estimate(Record record) {
    double least = record.entries.length / record.rate();
    for (Whole whole : record.wholes) least = Math.min(least, whole.kept / whole.rate());
    return Intervals.toCount(least);
  }

  static long[] bounds(Record record, double delta) {
    long lower = Long.MAX_VALUE, upper = Long.MAX_VALUE;
    for (Whole whole : around(record)) {
      double share = 1.0 / Math.max(whole.rank * (whole.rank + 1), 1);
      long[] found = Intervals.sampled(whole.kept, whole.rate(), delta, whole.stopped == 1, share);
      lower = Math.min(lower, found[0]);
      upper = Math.min(upper, Math.max(found[1], Intervals.toCount(whole.kept / whole.rate())));
    }
    return new long[] {lower, upper};
  }

  /** A number that the count cannot pass, whatever the sample. */
  static long knownLimit(Record record) {
    long least = Intervals.MAX_COUNT;
    for (Whole whole : around(record)) if (whole.isExact()) least = Math.min(least, whole.kept);
    return least;
  }

  /** The wholes of any part of this sketch: the sketch itself, and its own. */
  static List<Whole> around(Record record) {
    List<Whole> wholes = new ArrayList<>(record.wholes);
    wholes.add(new Whole(record, record.wholes));
    return wholes;
  }

  /** A union lies within a whole only if both sides do. */
  static List<Whole> common(List<Whole> ours, List<Whole> theirs) {
    if (ours.isEmpty()) return ours;
    List<Whole> both = new ArrayList<>(ours);
    both.retainAll(theirs);
    return both;
  }

  /** Drops each whole that another is below at every delta. Their order makes no difference. */
  static List<Whole> tightest(List<Whole> some, List<Whole> more) {
    TreeSet<Whole> sorted = new TreeSet<>(some);
    sorted.addAll(more);
    List<Whole> kept = new ArrayList<>();
    for (Whole whole : sorted) {
      if (kept.stream().anyMatch(other -> other.isBelow(whole))) continue;
      kept.removeIf(whole::isBelow);
      kept.add(whole);
    }
    return kept;
  }

  /** Those of the wholes that the part's own sample might pass. */
  static List<Whole> needed(Record part, List<Whole> some, List<Whole> more) {
    if (part.isExact()) return NONE;
    List<Whole> near = tightest(some, more);
    near.removeIf(new Whole(part, NONE)::isFarBelow);
    near.removeIf(new Whole(part, near)::isBelow);
    return near;
  }

  static long length(List<Whole> wholes) {
    return 4 + (long) BYTES * wholes.size();
  }

  static void write(ByteBuffer out, List<Whole> wholes) {
    out.putInt(wholes.size());
    for (Whole whole : wholes) {
      out.putLong(whole.threshold).putInt(whole.kept);
      out.put((byte) whole.stopped).put((byte) whole.rank).putLong(whole.mark);
    }
  }

  static List<Whole> read(ByteBuffer in) {
    Wire.need(in, 4);
    long count = in.getInt() & 0xFFFFFFFFL;
    Wire.need(in, BYTES * count);
    List<Whole> wholes = new ArrayList<>();
    boolean valid = count > 0;
    while (wholes.size() < count) {
      Whole whole = new Whole(in);
      valid &= whole.threshold != 0 && whole.stopped <= 1;
      valid &= whole.kept >= 0 && whole.kept <= Wire.MAX_ENTRIES;
      wholes.add(whole);
    }
    Wire.require(valid, "a whole is not valid");
    return wholes;
  }

  private boolean isExact() {
    return threshold == Wire.NO_THRESHOLD;
  }

  private double rate() {
    return Record.rateBelow(threshold);
  }

  private double standardError() {
    return Math.sqrt(kept * (1 - rate())) / rate();
  }

  private boolean isBelow(Whole other) {
    return Long.compareUnsigned(threshold, other.threshold) >= 0
        && kept <= other.kept
        && kept + stopped <= other.kept + other.stopped
        && rank <= other.rank;
  }

  private boolean isFarBelow(Whole other) {
    double gap = other.kept / other.rate() - (kept + 32) / rate() - 3 * standardError();
    return gap >= 8 * Math.abs(standardError() - other.standardError());
  }

  @Override
  public int compareTo(Whole other) {
    if (threshold != other.threshold) return Long.compareUnsigned(threshold, other.threshold);
    if (kept != other.kept) return kept - other.kept;
    if (stopped != other.stopped) return stopped - other.stopped;
    return rank != other.rank ? rank - other.rank : Long.compareUnsigned(mark, other.mark);
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof Whole && compareTo((Whole) other) == 0;
  }

  @Override
  public int hashCode() {
    return Long.hashCode(mark);
  }
}
