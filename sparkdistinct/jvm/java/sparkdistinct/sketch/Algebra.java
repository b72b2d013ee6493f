package sparkdistinct.sketch;

import java.util.Arrays;

/** What two sampling sketches say together, as in sketches/bottom_k.py. */
public final class Algebra {
  private final Record left;
  private final Record right;
  private final Record ours;
  private final Record theirs;
  // For each of our hashes, its place among theirs, or -1.
  private final int[] twins;

  /** Brings both to one threshold and one rounding, so that they can be compared. */
  public Algebra(Record left, Record right) {
    this.left = left;
    this.right = right;
    left.kind.checkIntersects();
    right.kind.checkIntersects();
    boolean bothHold = !left.isEmpty() && !right.isEmpty();
    if (bothHold) left.checkCompatible(right);
    boolean align = bothHold && !(left.isExact() && right.isExact());
    // An exact side may hold more than the smaller size allows, and so lower the threshold again.
    theirs = align ? cut(right, cut(left, right)) : right;
    ours = align ? cut(left, theirs) : left;
    twins = new int[ours.entries.length];
    long[] other = theirs.entries;
    for (int i = 0, at = 0; i < twins.length; i++) {
      while (at < other.length && Long.compareUnsigned(other[at], ours.entries[i]) < 0) at++;
      twins[i] = at < other.length && other[at] == ours.entries[i] ? at : -1;
    }
  }

  private static Record cut(Record record, Record other) {
    BottomK sketch = (BottomK) Sketch.empty(Header.IDENTITY).merge(record);
    // A size that was only inferred from the bytes is no reason to drop a hash.
    int size = record.kind.recordsShape() ? Math.min(record.size, other.size) : record.size;
    sketch.cut(size, other.threshold);
    return sketch.toRecord();
  }

  /** The intersection, counted from the smaller input; or the difference, which is the rest. */
  public Record select(boolean shared) {
    Record part = sample(shared);
    if (part.isExact()) return part;
    boolean isOurs = smaller(left, right) == left;
    int sampled = (isOurs ? ours : theirs).entries.length;
    long both = Parts.count((isOurs ? left : right).estimate(), sampled, both());
    long limit = Math.min(Lineage.knownLimit(left), Lineage.knownLimit(right));
    part.lineage =
        shared
            ? Lineage.narrowed(isOurs ? left : right, part, sampled, both, limit)
            : Lineage.narrowed(left, part, twins.length, left.estimate() - both, Long.MAX_VALUE);
    return part;
  }

  /** The sketch of the lesser estimate, whichever comes first. */
  static Record smaller(Record one, Record other) {
    if (one.estimate() != other.estimate()) return one.estimate() < other.estimate() ? one : other;
    return HashRun.precedes(Wire.write(other), Wire.write(one)) ? other : one;
  }

  /** Keeps our hashes that they have too, or those that they lack. */
  Record sample(boolean shared) {
    Record kept = new Record(ours);
    if (!(shared && theirs.isEmpty())) {
      kept.encoding = ours.encoding;
      kept.threshold = ours.threshold;
    }
    long[] hashes = new long[twins.length];
    byte[][] values = new byte[twins.length][];
    int count = 0;
    for (int i = 0; i < twins.length; i++) {
      if (twins[i] >= 0 != shared) continue;
      if (ours.values != null) {
        byte[] twin = shared ? theirs.values[twins[i]] : ours.values[i];
        values[count] = HashRun.precedes(twin, ours.values[i]) ? twin : ours.values[i];
      }
      hashes[count++] = ours.entries[i];
    }
    kept.entries = Arrays.copyOf(hashes, count);
    kept.values = ours.values == null ? null : Arrays.copyOf(values, count);
    if (count == 0 && kept.isExact()) kept.family = Header.NO_FAMILY;
    kept.lineage = Lineage.NONE;
    return kept;
  }

  /** Returns the estimate, its bounds and whether it is exact. */
  public Object[] jaccard(double delta) {
    int both = both(), either = twins.length + theirs.entries.length - both;
    if (ours.isExact() && theirs.isExact()) {
      return Intervals.exactly(either == 0 ? 1.0 : (double) both / either);
    }
    if (ours.isEmpty() || theirs.isEmpty()) return Intervals.exactly(0.0);
    Parts.Bounds overlap = overlap(delta);
    Parts.Bounds union =
        Intervals.sampled(either, ours.rate(), delta, false, 1)
            .at((double) left.estimate() + right.estimate() - overlap.value);
    return Parts.share(overlap, union, either, both, delta).asShare();
  }

  /** Their count less ours, with its bounds and whether it is exact. */
  public Object[] change(double delta) {
    if (left.isExact() && right.isExact()) {
      return Intervals.exactly(right.estimate() - left.estimate());
    }
    if (left.isEmpty()) return Intervals.of(right, delta);
    if (right.isEmpty()) {
      Object[] gone = Intervals.of(left, delta);
      return new Object[] {-(long) gone[0], -(long) gone[2], -(long) gone[1], false};
    }
    int both = both();
    long[] found =
        Intervals.change(theirs.entries.length - both, twins.length - both, ours.rate(), delta);
    long low = -Lineage.knownLimit(left), high = Lineage.knownLimit(right);
    Arrays.setAll(found, i -> Math.min(Math.max(found[i], low), high));
    return new Object[] {found[0], found[1], found[2], false};
  }

  /** The part of our set that is in theirs, with its bounds and whether it is exact. */
  public Object[] share(double delta) {
    if (left.isEmpty() || right.isEmpty()) return Intervals.exactly(0.0);
    if (ours.isExact()) return Intervals.exactly((double) both() / twins.length);
    return Parts.share(overlap(delta), bounds(left, delta), twins.length, both(), delta).asShare();
  }

  private Parts.Bounds overlap(double delta) {
    Record superset = smaller(left, right);
    int sampled = (superset == left ? ours : theirs).entries.length;
    return Parts.part(bounds(superset, delta), sampled, both(), delta);
  }

  private static Parts.Bounds bounds(Record record, double delta) {
    return ((BottomKKind) record.kind).bounds(record, delta);
  }

  private int both() {
    return (int) Arrays.stream(twins).filter(at -> at >= 0).count();
  }
}
