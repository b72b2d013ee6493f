package sparkdistinct.sets;

import static org.apache.spark.unsafe.Platform.BYTE_ARRAY_OFFSET;

import java.util.Arrays;

/**
 * A few thousand sorted values, packed for memory, a spill or the shuffle. It is never stored.
 *
 * <pre>
 * a word    its distance from the word before      [its mask]
 * bytes     their length, and then the bytes       [their mask]
 * </pre>
 *
 * <p>Each number takes seven bits to a byte, so ids that lie close together take one byte each.
 */
public final class Chunk {
  static final int MOST_VALUES = 4096;
  private static final int FULL_BYTES = 32 << 10, ROOM_FOR_NUMBERS = 20;

  private Chunk() {}

  /** Packs one chunk after another. */
  public static final class Writer {
    private byte[] bytes = new byte[64];
    private int length;
    private int count;
    private long previous;

    /** Returns whether the chunk is now full. */
    public boolean add(Values values, int i) {
      int valueLength = values.layout.hasBytes ? values.length(i) : 0;
      int needed = length + ROOM_FOR_NUMBERS + valueLength;
      if (needed > bytes.length) bytes = Arrays.copyOf(bytes, Math.max(2 * length, needed));
      if (values.layout.hasBytes) {
        put(valueLength);
        System.arraycopy(values.arena, values.start(i), bytes, length, valueLength);
        length += valueLength;
      } else {
        put(values.keys[i] - previous);
        previous = values.keys[i];
      }
      if (values.layout.hasMasks) put(values.mask(i));
      return ++count == MOST_VALUES || length >= FULL_BYTES;
    }

    private void put(long number) {
      int at = length;
      for (; number >>> 7 != 0; number >>>= 7) bytes[at++] = (byte) (number | 0x80);
      bytes[at] = (byte) number;
      length = at + 1;
    }

    public boolean isEmpty() {
      return count == 0;
    }

    /** Returns the chunk, and starts the next. */
    public byte[] take() {
      byte[] chunk = Arrays.copyOf(bytes, length);
      length = count = 0;
      previous = 0;
      return chunk;
    }
  }

  /** Steps through a chunk. Its fields describe the value that it has reached. */
  public static final class Reader {
    private final Layout layout;
    private final byte[] chunk;
    private int at;

    public long key;
    long mask = 1;
    long offset;
    int length;

    public Reader(Layout layout, byte[] chunk) {
      this.layout = layout;
      this.chunk = chunk;
    }

    public boolean advance() {
      if (at == chunk.length) return false;
      if (layout.hasBytes) {
        length = (int) number();
        offset = BYTE_ARRAY_OFFSET + at;
        key = Values.keyOf(chunk, offset, length);
        at += length;
      } else {
        key += number();
      }
      if (layout.hasMasks) mask = number();
      return true;
    }

    private long number() {
      long number = 0;
      for (int shift = 0; ; shift += 7) {
        byte next = chunk[at++];
        number |= (next & 0x7FL) << shift;
        if (next >= 0) return number;
      }
    }
  }

  static void unpack(byte[] chunk, Values into) {
    for (Reader each = new Reader(into.layout, chunk); each.advance(); ) {
      if (into.layout.hasBytes) into.addBytes(each.key, each.mask, chunk, each.offset, each.length);
      else into.addWord(each.key, each.mask);
    }
  }
}
