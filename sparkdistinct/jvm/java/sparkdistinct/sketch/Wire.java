package sparkdistinct.sketch;

import java.nio.Buffer;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.List;
import java.util.zip.CRC32;

/** The byte format, as docs/format.md defines it. The twin of sketches/envelope.py. */
public final class Wire {
  public static final List<String> METHODS = Arrays.asList("kmv", "cvm", "mom");
  public static final int KMV = 1, CVM = 2, MOM = 3;
  static final int EXACT = 0, THRESHOLD = 1, REGISTERS = 2;
  static final long NO_THRESHOLD = -1;
  public static final int MAX_FAMILY_BYTES = 0xFFFF;
  static final int MAX_BYTES = 1 << 28;

  private static final byte[] MAGIC = {'S', 'D', 'S', 'K'};
  private static final int VERSION = 1, HEADER = 29, CHECKSUM = 4;
  private static final int MAX_ENTRIES = 1 << 24, BLOCK = 32, MAX_WIDTH = 56;

  private Wire() {}

  public static byte[] write(Record record) {
    long[] entries = record.entries;
    byte[] packed = record.encoding == THRESHOLD ? pack(record) : null;
    long length = HEADER + record.family.length + CHECKSUM;
    length += packed != null ? 8 + packed.length : entries.length * (record.isExact() ? 8L : 4L);
    if (record.values != null) for (byte[] value : record.values) length += 4 + value.length;
    checkLength(length);

    ByteBuffer out = ByteBuffer.allocate((int) length).order(ByteOrder.LITTLE_ENDIAN);
    out.put(MAGIC).put((byte) VERSION).put((byte) record.kind).put((byte) record.encoding);
    out.putShort((short) record.family.length).putInt(record.size).putInt(record.groups);
    out.putLong(record.seed).putInt(entries.length).put(record.family);
    if (packed != null) {
      out.putLong(record.threshold).put(packed);
    } else if (record.isExact()) {
      for (long hash : entries) out.putLong(hash);
    } else {
      for (long least : entries) out.putInt((int) Precision.toCode(least, Precision.REGISTER_BITS));
    }
    if (record.values != null) {
      for (byte[] value : record.values) out.putInt(value.length);
      for (byte[] value : record.values) out.put(value);
    }
    return out.putInt(checksum(out.array())).array();
  }

  public static void checkLength(long length) {
    if (length > MAX_BYTES) {
      throw new IllegalArgumentException(
          "The sketch would pass the limit of 256 MiB. Lower k, or use KMV, which keeps no"
              + " values.");
    }
  }

  public static Record read(byte[] data) {
    return read(data, NO_THRESHOLD);
  }

  /**
   * Parses a sketch. No length is trusted before the bytes that it counts are seen to be there.
   * Packed hashes from `wanted` up are left unread: a merge has no use for them.
   */
  public static Record read(byte[] data, long wanted) {
    for (int i = 0; i < Math.min(data.length, MAGIC.length); i++) {
      require(data[i] == MAGIC[i], "they do not start with SDSK");
    }
    require(data.length >= HEADER + CHECKSUM, "they are cut short");
    require(data.length <= MAX_BYTES, "they pass the limit of 256 MiB");
    ByteBuffer in = ByteBuffer.wrap(data).order(ByteOrder.LITTLE_ENDIAN);
    require(
        in.getInt(data.length - CHECKSUM) == checksum(data),
        "the checksum does not match, so they are cut or corrupt");
    ((Buffer) in).limit(data.length - CHECKSUM).position(MAGIC.length);

    int version = in.get() & 0xFF, kind = in.get() & 0xFF, encoding = in.get() & 0xFF;
    if (version != VERSION || kind < KMV || kind > MOM || encoding > REGISTERS) {
      throw new IllegalArgumentException(
          String.format(
              "This sketch has format version %s, kind %s and encoding %s, "
                  + "which this release does not know. Upgrade sparkdistinct.",
              version, kind, encoding));
    }
    int familyBytes = in.getShort() & 0xFFFF, size = in.getInt(), groups = in.getInt();
    Record record = new Record(new Header(kind, size, groups, in.getLong()));
    record.encoding = encoding;
    int count = in.getInt();
    long capacity = (long) size * groups;
    boolean shaped = kind == MOM ? encoding != THRESHOLD : size >= 2 && groups == 1;
    require(shaped && size > 0 && groups > 0 && capacity <= MAX_ENTRIES, "the size is not valid");
    long most = encoding == THRESHOLD ? capacity - 1 : capacity;
    require(count >= 0 && count <= most, "there are too many entries");
    record.family = take(in, familyBytes);
    for (byte letter : record.family) require(letter >= 0, "the type family is not ASCII");
    require(record.isEmpty() == (encoding == EXACT && count == 0), "the type family is not valid");

    if (encoding == REGISTERS) {
      require(kind == MOM && count == capacity, "registers are missing");
      record.entries = readRegisters(in, count);
    } else if (encoding == EXACT) {
      record.entries = readHashes(in, count);
    } else {
      readPacked(in, record, count, wanted);
    }
    if (kind == CVM) record.values = readValues(in, count, record.entries.length);
    require(!in.hasRemaining(), "there are bytes after the end");
    return record;
  }

  private static byte[] pack(Record record) {
    int bits = Precision.bitsFor(record.size), count = record.entries.length;
    long[] gaps = new long[count];
    byte[] widths = new byte[(count + BLOCK - 1) / BLOCK];
    long previous = 0;
    for (int i = 0; i < count; i++) {
      long code = Precision.toCode(record.entries[i], bits);
      gaps[i] = code - previous;
      previous = code;
      widths[i / BLOCK] = (byte) Math.max(widths[i / BLOCK], Precision.bitLength(gaps[i] | 1));
    }
    byte[] out = Arrays.copyOf(widths, widths.length + packedBytes(widths, count));
    long pending = 0;
    int held = 0, at = widths.length;
    for (int i = 0; i < count; i++) {
      pending |= gaps[i] << held;
      for (held += widths[i / BLOCK]; held >= 8; held -= 8, pending >>>= 8) {
        out[at++] = (byte) pending;
      }
    }
    if (held > 0) out[at] = (byte) pending;
    return out;
  }

  private static int packedBytes(byte[] widths, int count) {
    long bits = 0;
    for (int i = 0; i < widths.length; i++) bits += widths[i] * Math.min(BLOCK, count - i * BLOCK);
    return (int) ((bits + 7) / 8);
  }

  private static void readPacked(ByteBuffer in, Record record, int count, long wanted) {
    need(in, 8);
    int bits = Precision.bitsFor(record.size);
    long threshold = record.threshold = in.getLong();
    boolean rounded =
        threshold == NO_THRESHOLD || threshold == Precision.roundDown(threshold, bits);
    require(rounded && threshold != 0, "the threshold is not valid");
    byte[] widths = take(in, (count + BLOCK - 1) / BLOCK);
    for (byte width : widths) require(width >= 1 && width <= MAX_WIDTH, "a width is not valid");
    int at = skip(in, packedBytes(widths, count));

    byte[] data = in.array();
    long[] hashes = new long[Math.min(count, 64)];
    long code = 0, pending = 0;
    int held = 0, read = 0;
    for (; read < count; read++) {
      int width = widths[read / BLOCK];
      for (; held < width; held += 8) pending |= (data[at++] & 0xFFL) << held;
      long gap = pending & ((1L << width) - 1);
      pending >>>= width;
      held -= width;
      require(gap > 0 || read == 0, "the hashes are out of order");
      code += gap;
      long hash = Precision.fromCode(code, bits);
      require(
          code < Precision.codeLimit(bits) && Long.compareUnsigned(hash, threshold) < 0,
          "a hash is out of range");
      if (Long.compareUnsigned(hash, wanted) >= 0) break;
      if (read == hashes.length) hashes = Arrays.copyOf(hashes, Math.min(count, 16 * read));
      hashes[read] = hash;
    }
    record.entries = read == hashes.length ? hashes : Arrays.copyOf(hashes, read);
  }

  private static long[] readHashes(ByteBuffer in, int count) {
    need(in, 8L * count);
    long[] hashes = new long[count];
    for (int i = 0; i < count; i++) {
      hashes[i] = in.getLong();
      require(
          i == 0 || Long.compareUnsigned(hashes[i - 1], hashes[i]) < 0,
          "the hashes are out of order");
    }
    return hashes;
  }

  private static long[] readRegisters(ByteBuffer in, int count) {
    need(in, 4L * count);
    int bits = Precision.REGISTER_BITS;
    long[] registers = new long[count];
    for (int i = 0; i < count; i++) {
      long code = in.getInt() & 0xFFFFFFFFL;
      require(code <= Precision.toCode(Long.MAX_VALUE, bits), "a register is out of range");
      registers[i] = Precision.fromCode(code, bits);
    }
    return registers;
  }

  private static byte[][] readValues(ByteBuffer in, int count, int wanted) {
    int lengths = skip(in, 4L * count);
    byte[][] values = new byte[wanted][];
    for (int i = 0; i < count; i++) {
      long length = in.getInt(lengths + 4 * i) & 0xFFFFFFFFL;
      if (i < wanted) values[i] = take(in, length);
      else skip(in, length);
    }
    return values;
  }

  private static byte[] take(ByteBuffer in, long length) {
    int at = skip(in, length);
    return Arrays.copyOfRange(in.array(), at, in.position());
  }

  /** Moves on, and returns where the skipped bytes start. */
  private static int skip(ByteBuffer in, long length) {
    need(in, length);
    int at = in.position();
    ((Buffer) in).position(at + (int) length);
    return at;
  }

  private static void need(ByteBuffer in, long length) {
    require(length <= in.remaining(), "they are cut short");
  }

  private static int checksum(byte[] data) {
    CRC32 crc = new CRC32();
    crc.update(data, 0, data.length - CHECKSUM);
    return (int) crc.getValue();
  }

  private static void require(boolean holds, String otherwise) {
    if (!holds) {
      throw new IllegalArgumentException(
          "These bytes are not a sparkdistinct sketch: "
              + otherwise
              + ". "
              + "Pass the whole output of a sketch function, or rebuild it from the source rows.");
    }
  }
}
