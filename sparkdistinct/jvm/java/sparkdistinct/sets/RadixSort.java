package sparkdistinct.sets;

/** Sorts signed keys, and moves a second array along with them if there is one. */
final class RadixSort {
  private static final int FEW = 48, MOST_DIGIT_BITS = 12;

  private RadixSort() {}

  static void sort(long[] keys, long[] along, int from, int to) {
    int count = to - from;
    if (count <= FEW) {
      insertionSort(keys, along, from, to);
      return;
    }
    long least = keys[from], greatest = least;
    for (int i = from; i < to; i++) {
      least = Math.min(least, keys[i]);
      greatest = Math.max(greatest, keys[i]);
    }
    if (least == greatest) return;
    int bits = 64 - Long.numberOfLeadingZeros(greatest - least);
    int digit = Math.min(MOST_DIGIT_BITS, 32 - Integer.numberOfLeadingZeros(count));
    // Two digits tell nearly all keys apart. The few that tie on them are sorted afterwards.
    int sorted = Math.min(bits, 2 * digit), ignored = bits - sorted, low = sorted / 2;
    long[] spareKeys = new long[count], spareAlong = along == null ? null : new long[count];
    pass(keys, along, from, spareKeys, spareAlong, 0, count, least, ignored, low);
    pass(spareKeys, spareAlong, 0, keys, along, from, count, least, ignored + low, sorted - low);
    if (ignored > 0) sortTies(keys, along, from, to, least, ignored);
  }

  /** Copies the keys in the order of one digit of their distance from the least. */
  private static void pass(
      long[] keys,
      long[] along,
      int from,
      long[] keysOut,
      long[] alongOut,
      int outFrom,
      int count,
      long least,
      int shift,
      int bits) {
    int[] places = new int[1 << bits];
    int last = places.length - 1;
    for (int i = from; i < from + count; i++) places[(int) (keys[i] - least >>> shift) & last]++;
    for (int digit = 0, next = outFrom; digit <= last; digit++) {
      int taken = places[digit];
      places[digit] = next;
      next += taken;
    }
    for (int i = from; i < from + count; i++) {
      int place = places[(int) (keys[i] - least >>> shift) & last]++;
      keysOut[place] = keys[i];
      if (along != null) alongOut[place] = along[i];
    }
  }

  private static void sortTies(long[] keys, long[] along, int from, int to, long least, int shift) {
    for (int start = from, end; start < to; start = end) {
      long leading = keys[start] - least >>> shift;
      end = start + 1;
      while (end < to && keys[end] - least >>> shift == leading) end++;
      if (end - start > 1) sort(keys, along, start, end);
    }
  }

  private static void insertionSort(long[] keys, long[] along, int from, int to) {
    for (int i = from + 1; i < to; i++) {
      long key = keys[i], other = along == null ? 0 : along[i];
      int at = i;
      for (; at > from && keys[at - 1] > key; at--) {
        keys[at] = keys[at - 1];
        if (along != null) along[at] = along[at - 1];
      }
      keys[at] = key;
      if (along != null) along[at] = other;
    }
  }
}
