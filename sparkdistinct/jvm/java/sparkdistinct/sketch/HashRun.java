package sparkdistinct.sketch;

import java.util.Arrays;

/**
 * Hashes that start as a tiny array and grow: a sorted, distinct run, then arrivals in any order.
 * Appending touches one cache line where a hash table would touch any, which is what counts when a
 * task fills many sketches at once. It can keep the least value seen with each hash.
 */
final class HashRun {
  private static final int SETTLE_FROM = 64, MAX_RECENT = 1 << 16;

  private long[] hashes = new long[6];
  private byte[][] values;
  private int settled;
  private int count;
  private long valueBytes;
  // Made once arrivals prove to be mostly repeats, to turn those away at one look.
  private long[] recent;

  HashRun(boolean keepsValues) {
    values = keepsValues ? new byte[hashes.length][] : null;
  }

  /** The number of distinct hashes, once settled. */
  int count() {
    return count;
  }

  long get(int i) {
    return hashes[i];
  }

  long valueBytes() {
    return valueBytes;
  }

  long memory() {
    long held = 64 + 8L * hashes.length + (recent == null ? 0 : 8L * recent.length);
    return values == null ? held : held + 4L * values.length + 24L * count + valueBytes;
  }

  /** Returns whether the run is full, and must be settled before the next hash. */
  boolean add(long hash, byte[] value) {
    if (recent != null && hash != 0) {
      int at = (int) (hash * 0x9E3779B97F4A7C15L >>> 48) & (recent.length - 1);
      if (recent[at] == hash) return false;
      recent[at] = hash;
    }
    if (values != null) {
      values[count] = value;
      valueBytes += value.length;
    }
    hashes[count++] = hash;
    if (count == hashes.length && count < SETTLE_FROM) resize(2 * count + 2);
    return count == hashes.length;
  }

  /** Sorts the hashes as unsigned numbers and drops repeats. */
  void settle() {
    if (settled == count) return;
    long[] before = values == null ? null : Arrays.copyOf(hashes, count);
    long[] arrivals = sortFlipped(hashes, settled, count);
    // Merge from the top down, in place.
    int old = settled - 1, next = arrivals.length - 1, to = count - 1;
    while (next >= 0 && old >= 0) {
      long ours = hashes[old] ^ Long.MIN_VALUE, theirs = arrivals[next];
      int takeOurs = ours > theirs ? 1 : 0;
      hashes[to--] = Math.max(ours, theirs) ^ Long.MIN_VALUE;
      old -= takeOurs;
      next -= 1 - takeOurs;
    }
    for (; next >= 0; next--) hashes[next] = arrivals[next] ^ Long.MIN_VALUE;
    int known = settled, total = count;
    dropRepeats(before);
    if (values == null && total >= SETTLE_FROM && 2 * (count - known) < total - known) {
      int wanted = Math.min(Integer.highestOneBit(count) * 16, MAX_RECENT);
      if (recent == null || recent.length < wanted) recent = new long[wanted];
    }
  }

  /** Rounds a settled run down to its leading bits. */
  void round(int bits) {
    for (int i = 0; i < count; i++) hashes[i] = Precision.roundDown(hashes[i], bits);
    dropRepeats(values == null ? null : Arrays.copyOf(hashes, count));
  }

  /** Keeps the first hashes of a settled run. */
  void keep(int first) {
    for (int i = first; values != null && i < count; i++) {
      valueBytes -= values[i].length;
      values[i] = null;
    }
    settled = count = first;
  }

  /** Leaves room for as many arrivals as there are hashes, which pays for settling them. */
  void makeRoom() {
    if (2 * count + 2 > hashes.length) resize(2 * count + 2);
  }

  /** Where this hash is in a settled run, or would be. */
  int place(long hash) {
    int low = 0, high = count;
    while (low < high) {
      int middle = (low + high) >>> 1;
      if (Long.compareUnsigned(hashes[middle], hash) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  void copyTo(Record record) {
    record.entries = Arrays.copyOf(hashes, count);
    record.values = values == null ? null : Arrays.copyOf(values, count);
  }

  /** `owners` holds the hash of each value, in the order that the values are still in. */
  private void dropRepeats(long[] owners) {
    int distinct = Math.min(count, 1);
    for (int i = 1; i < count; i++) {
      if (hashes[i] != hashes[distinct - 1]) hashes[distinct++] = hashes[i];
    }
    settled = count = distinct;
    if (values == null) return;
    byte[][] placed = new byte[values.length][];
    for (int i = 0; i < owners.length; i++) {
      int at = place(owners[i]);
      if (placed[at] == null || precedes(values[i], placed[at])) placed[at] = values[i];
    }
    values = placed;
    valueBytes = 0;
    for (int i = 0; i < count; i++) valueBytes += values[i].length;
  }

  private void resize(int capacity) {
    hashes = Arrays.copyOf(hashes, capacity);
    if (values != null) values = Arrays.copyOf(values, capacity);
  }

  /**
   * Returns these hashes sorted, with their sign bits flipped so that they compare as signed.
   * Hashes are spread evenly, so dealing them into buckets leaves almost nothing to sort.
   */
  private static long[] sortFlipped(long[] hashes, int from, int to) {
    long[] out = new long[to - from];
    int fullest = out.length;
    if (out.length <= 16) {
      for (int i = from; i < to; i++) out[i - from] = hashes[i] ^ Long.MIN_VALUE;
    } else {
      long all = 0;
      for (int i = from; i < to; i++) all |= hashes[i];
      int bucketBits = Precision.bitLength(out.length) + 1;
      int shift = Math.max(Precision.bitLength(all) - bucketBits, 0);
      int[] ends = new int[(1 << bucketBits) + 1];
      for (int i = from; i < to; i++) ends[(int) (hashes[i] >>> shift) + 1]++;
      fullest = 0;
      for (int b = 1; b < ends.length; b++) {
        fullest = Math.max(fullest, ends[b]);
        ends[b] += ends[b - 1];
      }
      for (int i = from; i < to; i++) {
        out[ends[(int) (hashes[i] >>> shift)]++] = hashes[i] ^ Long.MIN_VALUE;
      }
    }
    if (fullest > 32) Arrays.sort(out); // repeats, or a forged sketch
    for (int i = 1; i < out.length; i++) {
      long hash = out[i];
      int at = i;
      for (; at > 0 && out[at - 1] > hash; at--) out[at] = out[at - 1];
      out[at] = hash;
    }
    return out;
  }

  static boolean precedes(byte[] a, byte[] b) {
    for (int i = 0; i < Math.min(a.length, b.length); i++) {
      if (a[i] != b[i]) return (a[i] & 0xFF) < (b[i] & 0xFF);
    }
    return a.length < b.length;
  }
}
