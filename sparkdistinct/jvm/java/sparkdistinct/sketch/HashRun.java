package sparkdistinct.sketch;

import java.util.Arrays;

/**
 * Hashes that start as a tiny array and grow: a sorted, distinct run, then arrivals in any order.
 * Appending touches one cache line where a hash table would touch any, which is what counts when a
 * task fills many sketches at once. It can keep the least value seen with each hash.
 */
final class HashRun {
  static final long NO_BOUND = -1;
  private static final int SETTLE_FROM = 62, MAX_RECENT = 1 << 15;
  // Fewer than any rounding keeps, so hashes with different prefixes stay different.
  private static final int MAX_PREFIX_BITS = 28;

  private long[] hashes = new long[14];
  private byte[][] values;
  private int settled;
  private int count;
  private int settleAt = SETTLE_FROM;
  private long valueBytes;
  // Where each hash may be in the run. Made once arrivals prove to be mostly repeats, to turn those
  // away at one look. An entry that is out of date only lets a repeat in.
  private char[] recent;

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
    long held = 64 + 8L * hashes.length + (recent == null ? 0 : 2L * recent.length);
    return values == null ? held : held + 4L * values.length + 24L * count + valueBytes;
  }

  /** Returns whether the run is full, and must be settled before the next hash. */
  boolean add(long hash, byte[] value) {
    if (recent != null) {
      int slot = recentSlot(hash), at = recent[slot];
      if (at < count && hashes[at] == hash) return false;
      recent[slot] = (char) count;
    }
    if (values != null) {
      values[count] = value;
      valueBytes += value.length;
    }
    hashes[count++] = hash;
    if (count < hashes.length) return false;
    if (count >= settleAt) return true;
    resize(Math.min(2 * count + 2, settleAt));
    return false;
  }

  private int recentSlot(long hash) {
    return (int) (hash * 0x9E3779B97F4A7C15L >>> 48) & (recent.length - 1);
  }

  /**
   * Returns a hash that at least so many distinct ones do not pass, or NO_BOUND. It counts distinct
   * prefixes in a bitmap, which is several times quicker than sorting and a few percent looser.
   */
  long boundOfSmallest(int wanted) {
    long all = 0;
    for (int i = 0; i < count; i++) all |= hashes[i];
    int prefixBits = Math.min(Math.max(Precision.bitLength(count) + 3, 6), MAX_PREFIX_BITS);
    int shift = Math.max(Precision.bitLength(all) - prefixBits, 0);
    long[] seen = new long[1 << (prefixBits - 6)];
    for (int i = 0; i < count; i++) {
      int prefix = (int) (hashes[i] >>> shift);
      seen[prefix >>> 6] |= 1L << prefix;
    }
    for (int word = 0, found = 0; word < seen.length; word++) {
      found += Long.bitCount(seen[word]);
      if (found >= wanted) return ((word + 1L) << 6 << shift) - 1;
    }
    return NO_BOUND;
  }

  /** Keeps the order of the rest. The run must keep no values. */
  void dropAbove(long bound) {
    int stillSettled = place(bound + 1, settled), kept = stillSettled;
    for (int i = settled; i < count; i++) {
      long hash = hashes[kept] = hashes[i];
      // The borrow of an unsigned subtraction, because a branch here could not be predicted.
      kept += 1 - (int) ((~bound & hash | ~(bound ^ hash) & bound - hash) >>> 63);
    }
    settled = stillSettled;
    count = kept;
  }

  /** Sorts the hashes as unsigned numbers and drops repeats. */
  void settle() {
    if (settled == count) return;
    if (settled == count - 1 && values == null) {
      settleOne();
      return;
    }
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
      if (recent == null || recent.length < wanted) recent = new char[wanted];
    }
    for (int i = 0; recent != null && i < count; i++) recent[recentSlot(hashes[i])] = (char) i;
  }

  /** A running count settles after every row. */
  private void settleOne() {
    long hash = hashes[settled];
    int at = place(hash, settled);
    if (at == settled || hashes[at] != hash) {
      System.arraycopy(hashes, at, hashes, at + 1, settled++ - at);
      hashes[at] = hash;
    }
    count = settled;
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

  /**
   * Leaves room for enough arrivals to pay for settling them: as many as there are hashes, or more
   * while few are repeats, but never room for much more than twice the sketch's capacity.
   */
  void makeRoom(int capacity) {
    long wanted = recent == null && values == null ? 8L * count : 2L * count;
    settleAt = (int) Math.max(Math.min(wanted, 2L * capacity) + 2, SETTLE_FROM);
    if (count == hashes.length || hashes.length > settleAt) {
      resize(Math.min(2 * count + SETTLE_FROM, settleAt));
    }
  }

  /** Where this hash is in a settled run, or would be. */
  int place(long hash) {
    return place(hash, count);
  }

  private int place(long hash, int among) {
    int low = 0, high = among;
    while (low < high) {
      int middle = (low + high) >>> 1;
      if (Long.compareUnsigned(hashes[middle], hash) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  long[] toArray() {
    return Arrays.copyOf(hashes, count);
  }

  void copyTo(Record record) {
    record.entries = toArray();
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
