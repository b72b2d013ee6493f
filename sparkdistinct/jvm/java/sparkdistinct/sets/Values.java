package sparkdistinct.sets;

import static org.apache.spark.unsafe.Platform.BYTE_ARRAY_OFFSET;

import java.util.Arrays;
import org.apache.spark.sql.catalyst.expressions.XXH64;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.unsafe.array.ByteArrayMethods;

/**
 * A list of values in a few flat arrays. Bytes lie in the arena, each as its length, its mask if
 * the layout has masks, and then the bytes themselves.
 */
public final class Values {
  private static final byte[] NO_BYTES = {};

  final Layout layout;
  long[] keys;
  int size;
  byte[] arena = NO_BYTES;
  int arenaUsed;

  /** For bytes, each value's place in the arena. For words, its mask, or null with no masks. */
  private long[] along;

  private final int header;
  private int fetched; // only so that the JIT keeps the reads

  Values(Layout layout, int capacity) {
    this.layout = layout;
    keys = new long[capacity];
    along = layout == Layout.WORDS ? null : new long[capacity];
    header = layout.hasMasks ? 12 : 4;
  }

  /** The key of a value that is bytes. Many values share one, and are told apart by their bytes. */
  static long keyOf(Object base, long offset, int length) {
    return XXH64.hashUnsafeBytes(base, offset, length, 0) >>> 32;
  }

  public int size() {
    return size;
  }

  public long key(int i) {
    return keys[i];
  }

  public long mask(int i) {
    if (!layout.hasMasks) return 1;
    return layout.hasBytes ? Platform.getLong(arena, BYTE_ARRAY_OFFSET + along[i] + 4) : along[i];
  }

  int length(int i) {
    return Platform.getInt(arena, BYTE_ARRAY_OFFSET + along[i]);
  }

  /** Where a value's bytes start in the arena. */
  int start(int i) {
    return (int) along[i] + header;
  }

  long memory() {
    return 96 + (along == null ? 8L : 16L) * keys.length + arena.length;
  }

  void addWord(long word, long mask) {
    if (size == keys.length) grow();
    if (along != null) along[size] = mask;
    keys[size++] = word;
  }

  void addBytes(long key, long mask, Object base, long offset, int length) {
    int place = arenaUsed;
    arenaUsed = Math.addExact(place + header, length);
    if (arenaUsed > arena.length) arena = Arrays.copyOf(arena, Math.max(2 * place, arenaUsed));
    Platform.putInt(arena, BYTE_ARRAY_OFFSET + place, length);
    if (layout.hasMasks) Platform.putLong(arena, BYTE_ARRAY_OFFSET + place + 4, mask);
    Platform.copyMemory(base, offset, arena, BYTE_ARRAY_OFFSET + place + header, length);
    addWord(key, place);
  }

  void addAll(Values other, int from, int to) {
    if (layout.hasBytes) {
      for (int i = from; i < to; i++) {
        long offset = BYTE_ARRAY_OFFSET + other.start(i);
        addBytes(other.keys[i], other.mask(i), other.arena, offset, other.length(i));
      }
      return;
    }
    while (keys.length < size + to - from) grow();
    System.arraycopy(other.keys, from, keys, size, to - from);
    if (along != null) System.arraycopy(other.along, from, along, size, to - from);
    size += to - from;
  }

  private void grow() {
    keys = Arrays.copyOf(keys, Math.max(2 * keys.length, 4));
    if (along != null) along = Arrays.copyOf(along, keys.length);
  }

  void clear() {
    size = 0;
    arenaUsed = 0;
  }

  /** Notes that a value has met these conditions too. */
  void mark(int i, long mask) {
    if (!layout.hasMasks) return;
    if (layout.hasBytes) Platform.putLong(arena, BYTE_ARRAY_OFFSET + along[i] + 4, mask(i) | mask);
    else along[i] |= mask;
  }

  boolean hasBytes(int i, Object base, long offset, int length) {
    return length(i) == length
        && ByteArrayMethods.arrayEquals(arena, BYTE_ARRAY_OFFSET + start(i), base, offset, length);
  }

  /** Sorts by key and then by bytes, and makes one value of each that repeats. */
  void sortDistinct() {
    if (along == null && sortedByBitmap()) return;
    RadixSort.sort(keys, along, 0, size);
    if (layout.hasBytes) dropRepeatedBytes();
    else dropRepeatedWords();
  }

  /** Ids often lie close together, and then a bit for each number in their range sorts them. */
  private boolean sortedByBitmap() {
    if (size < 32) return false;
    long least = keys[0], greatest = least;
    for (int i = 0; i < size; i++) {
      least = Math.min(least, keys[i]);
      greatest = Math.max(greatest, keys[i]);
    }
    long lastWord = greatest - least >>> 6;
    if (lastWord > 2L * size) return false;
    long[] bitmap = new long[(int) lastWord + 1];
    for (int i = 0; i < size; i++) bitmap[(int) (keys[i] - least >>> 6)] |= 1L << keys[i] - least;
    int kept = 0;
    for (int word = 0; word < bitmap.length; word++) {
      for (long bits = bitmap[word]; bits != 0; bits &= bits - 1) {
        keys[kept++] = least + 64L * word + Long.numberOfTrailingZeros(bits);
      }
    }
    size = kept;
    return true;
  }

  /** It has no branch that depends on the data, which the processor would often guess wrong. */
  private void dropRepeatedWords() {
    int last = 0;
    for (int i = 1; i < size; i++) {
      long difference = keys[i] ^ keys[last], isNew = (difference | -difference) >>> 63;
      if (along != null) along[last + (int) isNew] = along[i] | along[last] & isNew - 1;
      last += (int) isNew;
      keys[last] = keys[i];
    }
    size = Math.min(size, last + 1);
  }

  /** From here on the arena is read at random. It is quicker to read it in order first. */
  private void fetchArenaIntoCache() {
    for (int at = 0; at < arenaUsed; at += 64) fetched += arena[at];
  }

  private void dropRepeatedBytes() {
    fetchArenaIntoCache();
    int kept = 0, firstOfKey = 0;
    for (int i = 0; i < size; i++) {
      if (kept == 0 || keys[i] != keys[kept - 1]) {
        firstOfKey = kept;
        keys[kept] = keys[i];
        along[kept++] = along[i];
        continue;
      }
      int found = search(i, firstOfKey, kept);
      if (found >= 0) {
        mark(found, mask(i));
      } else {
        long place = along[i];
        System.arraycopy(along, ~found, along, ~found + 1, kept - ~found);
        along[~found] = place;
        keys[kept++] = keys[i];
      }
    }
    size = kept;
  }

  /** Looks for value i among sorted ones. Returns its index, or ~ the index that it should have. */
  private int search(int i, int from, int to) {
    while (from < to) {
      int middle = from + to >>> 1;
      if (hasBytes(middle, arena, BYTE_ARRAY_OFFSET + start(i), length(i))) return middle;
      if (precedes(middle, i)) from = middle + 1;
      else to = middle;
    }
    return ~from;
  }

  /** The two must differ. */
  private boolean precedes(int a, int b) {
    if (length(a) != length(b)) return length(a) < length(b);
    int left = start(a), right = start(b);
    for (; arena[left] == arena[right]; left++) right++;
    return arena[left] < arena[right];
  }
}
