package sparkdistinct.sketch;

import java.nio.Buffer;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.zip.CRC32;

/**
 * From a sketch to bytes and back, through its kind; and the header and checksum that
 * docs/internals/sketch-format.md puts around a kind's own bytes. The twin of sketches/envelope.py.
 */
public final class Wire {
  static final int EXACT = 0, THRESHOLD = 1, REGISTERS = 2;
  static final int CAPPED = 3, PART = 4; // THRESHOLD followed by a lineage, in bytes only
  static final long NO_THRESHOLD = -1;
  static final int MAX_BYTES = 1 << 28, MAX_ENTRIES = 1 << 24;

  private static final byte[] MAGIC = {'S', 'D', 'S', 'K'};
  private static final int VERSION = 1, KIND_AT = 5, COUNT_AT = 25, HEADER = 29, CHECKSUM = 4;

  private Wire() {}

  public static byte[] write(Record record) {
    return record.kind.write(record);
  }

  /** Returns a buffer that holds the header, and has room for this many bytes of the kind's own. */
  static ByteBuffer begin(Record record, long own) {
    long length = HEADER + record.family.length + own + CHECKSUM;
    checkLength(length);
    ByteBuffer out = ByteBuffer.allocate((int) length).order(ByteOrder.LITTLE_ENDIAN);
    out.put(MAGIC).put((byte) VERSION).put((byte) record.kind.number);
    out.put((byte) Lineage.of(record).encoding(record.encoding));
    out.putShort((short) record.family.length).putInt(record.size).putInt(record.groups);
    return out.putLong(record.seed).putInt(record.entries.length).put(record.family);
  }

  static byte[] seal(ByteBuffer out) {
    return out.putInt(checksum(out.array())).array();
  }

  public static void checkLength(long length) {
    if (length > MAX_BYTES) {
      throw new IllegalArgumentException(
          "The sketch would pass the limit of 256 MiB. Lower k, or use KMV, which keeps no"
              + " values.");
    }
  }

  /** Some engines write no bytes for a null sketch. */
  public static boolean isNull(byte[] data) {
    return data == null || data.length == 0;
  }

  public static Record read(byte[] data) {
    return read(data, NO_THRESHOLD);
  }

  /** Hashes from `wanted` up may be left unread: a merge has no use for them. */
  public static Record read(byte[] data, long wanted) {
    Kind kind = Kinds.of(data);
    if (kind != null) return kind.read(data, wanted);
    Foreign.refuseIfKnown(data);
    throw askForUpgrade(open(data).array());
  }

  static boolean isOfKind(byte[] data, int number) {
    if (data.length <= KIND_AT || data[KIND_AT] != number) return false;
    for (int i = 0; i < MAGIC.length; i++) if (data[i] != MAGIC[i]) return false;
    return true;
  }

  /** Checks the ends. No length is trusted before the bytes that it counts are seen to be there. */
  static ByteBuffer open(byte[] data) {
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
    return in;
  }

  /** Returns the record without its entries, and moves on to the kind's own bytes. */
  static Record readHeader(ByteBuffer in, Kind kind) {
    int version = in.get(), number = in.get(), encoding = in.get() & 0xFF;
    if (version != VERSION || number != kind.number || encoding > PART) {
      throw askForUpgrade(in.array());
    }
    int familyBytes = in.getShort() & 0xFFFF, size = in.getInt(), groups = in.getInt();
    Record record = new Record(new Header(kind, size, groups, in.getLong()));
    record.encoding = encoding;
    int count = in.getInt();
    long capacity = (long) size * groups;
    require(size > 0 && groups > 0 && capacity <= MAX_ENTRIES, "the size is not valid");
    require(count >= 0 && count <= capacity, "there are too many entries");
    record.family = take(in, familyBytes);
    for (byte letter : record.family) require(letter >= 0, "the type family is not ASCII");
    require(record.isEmpty() == (encoding == EXACT && count == 0), "the type family is not valid");
    return record;
  }

  /** The number of entries that the header gives. */
  static int count(ByteBuffer in) {
    return in.getInt(COUNT_AT);
  }

  static void finish(ByteBuffer in) {
    require(!in.hasRemaining(), "there are bytes after the end");
  }

  private static IllegalArgumentException askForUpgrade(byte[] data) {
    return new IllegalArgumentException(
        String.format(
            "This sketch has format version %s, kind %s and encoding %s, "
                + "which this release does not know. Upgrade sparkdistinct.",
            data[KIND_AT - 1] & 0xFF, data[KIND_AT] & 0xFF, data[KIND_AT + 1] & 0xFF));
  }

  static long[] readHashes(ByteBuffer in, int count) {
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

  static byte[] take(ByteBuffer in, long length) {
    int at = skip(in, length);
    return Arrays.copyOfRange(in.array(), at, in.position());
  }

  /** Moves on, and returns where the skipped bytes start. */
  static int skip(ByteBuffer in, long length) {
    need(in, length);
    int at = in.position();
    ((Buffer) in).position(at + (int) length);
    return at;
  }

  static void need(ByteBuffer in, long length) {
    require(length <= in.remaining(), "they are cut short");
  }

  private static int checksum(byte[] data) {
    CRC32 crc = new CRC32();
    crc.update(data, 0, data.length - CHECKSUM);
    return (int) crc.getValue();
  }

  static void require(boolean holds, String otherwise) {
    if (!holds) {
      throw new IllegalArgumentException(
          "These bytes are not a sparkdistinct sketch: "
              + otherwise
              + ". Pass the whole output of a sketch function, or rebuild it from the source rows.");
    }
  }
}
