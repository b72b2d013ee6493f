package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import org.apache.spark.sql.types.DataType;
import sparkdistinct.values.DataSketchesKeyHash;
import sparkdistinct.values.KeyHash;

/**
 * The k smallest hashes, in the bytes of Apache DataSketches. The twin of sketches/kinds/theta.py,
 * which gives the reasons for the constants.
 */
final class Theta extends BottomKKind {
  private static final long serialVersionUID = 1;

  private static final int LEAST_K_OF_SAMPLE = 1 << 12, LEAST_K_OF_EXACT = 1 << 18;
  private static final long ALL = Long.MAX_VALUE; // the theta of a sketch that has dropped nothing
  private static final int ALPHA = 1, COMPACT = 3, UNION = 4;
  private static final int BIG_ENDIAN = 1, READ_ONLY = 2, EMPTY = 4, IS_COMPACT = 8, ORDERED = 16;

  static final Kind KIND = new Theta();

  private Theta() {
    super("theta", "theta", 4);
  }

  @Override
  public boolean hasCount() {
    return false;
  }

  @Override
  public boolean recordsShape() {
    return false;
  }

  @Override
  public KeyHash hashing(DataType[] types, long seed) {
    return new DataSketchesKeyHash(types, seed, DataSketchesKeyHash.Fold.THETA);
  }

  @Override
  String hashTitle() {
    return "MurmurHash3";
  }

  @Override
  long defaultSeed() {
    return DataSketchesSeeds.DEFAULT;
  }

  @Override
  double[] shape(Sizing given) {
    DataSketchesSeeds.checkGiven(this, given);
    return super.shape(given);
  }

  @Override
  int bits(int k) {
    return 64;
  }

  @Override
  int room(int k) {
    return k;
  }

  @Override
  boolean keepsLineage() {
    return false;
  }

  @Override
  Parts.Bounds bounds(Record record, double delta) {
    // The bytes do not say whether theta is itself a hash, and these bounds hold either way.
    return Intervals.sampled(record.entries.length, record.rate(), delta, false, 1);
  }

  @Override
  void checkSeeds(long ours, long theirs) {
    if (!DataSketchesSeeds.checkHashes(this, ours, theirs)) super.checkSeeds(ours, theirs);
  }

  @Override
  boolean recognises(byte[] data) {
    if (data.length < 3 || data[1] < 1 || data[1] > 4) return false;
    return data[2] >= ALPHA && data[2] <= (data[1] == 2 ? UNION : COMPACT);
  }

  /** Writes serial version 3, because the library inside Spark 3.5 cannot read version 4. */
  @Override
  byte[] write(Record record) {
    int count = record.entries.length, words = !record.isExact() ? 3 : count > 1 ? 2 : 1;
    int flags = READ_ONLY | IS_COMPACT | ORDERED | (record.isExact() && count == 0 ? EMPTY : 0);
    ByteBuffer out = ByteBuffer.allocate(8 * (words + count)).order(ByteOrder.LITTLE_ENDIAN);
    out.put(new byte[] {(byte) words, 3, COMPACT, 0, 0, (byte) flags});
    out.putShort((short) DataSketchesSeeds.hash(record.seed));
    if (words > 1) out.putLong(count);
    if (words > 2) out.putLong(record.threshold >>> 1);
    for (long hash : record.entries) out.putLong(hash >>> 1);
    return out.array();
  }

  /** With no checksum, the order of the hashes is the only proof, so all of them are read. */
  @Override
  Record read(byte[] data, long wanted) {
    require(data.length >= 8, "they are cut short");
    ByteBuffer in = ByteBuffer.wrap(data).order(ByteOrder.LITTLE_ENDIAN);
    int version = data[1], flags = data[5], seedHash = in.getShort(6) & 0xFFFF;
    long[] hashes = version == 4 ? readPacked(in) : readPlain(in);
    long theta = theta(in);
    if (version < 3 || (flags & ORDERED) == 0) Arrays.sort(hashes);
    require(theta > 0, "theta is out of range");
    boolean inRange = true, rising = true;
    long previous = 0;
    for (int i = 0; i < hashes.length; i++) {
      inRange &= hashes[i] > 0 & hashes[i] < theta;
      rising &= hashes[i] > previous;
      previous = hashes[i];
      hashes[i] <<= 1;
    }
    require(inRange, "a hash is out of range");
    require(rising, "the hashes repeat or are out of order");
    if (version >= 3) {
      require((flags & BIG_ENDIAN) == 0, "they are big-endian");
      if ((flags & EMPTY) != 0) {
        require(hashes.length == 0, "they hold hashes, but are marked as empty");
        theta = ALL;
      }
    }

    // Version 1 has no hash of the seed, and Java writes none in an empty sketch.
    boolean isEmpty = theta == ALL && hashes.length == 0;
    boolean hasNoSeed = version == 1 || isEmpty && seedHash == 0;
    long seed = hasNoSeed ? DataSketchesSeeds.DEFAULT : DataSketchesSeeds.ofHash(seedHash);
    int size = Math.max(hashes.length, theta == ALL ? LEAST_K_OF_EXACT : LEAST_K_OF_SAMPLE);
    Record record = new Record(new Header(this, size, 1, seed));
    record.entries = hashes;
    if (!isEmpty) record.family = DataSketchesSeeds.FAMILY;
    if (theta != ALL) {
      record.encoding = Wire.THRESHOLD;
      record.threshold = theta << 1;
    }
    return record;
  }

  /** Theta is the last word of the longest header, and the shorter ones leave it out. */
  private static long theta(ByteBuffer in) {
    int longest = in.get(1) == 4 ? 2 : 3;
    return (in.get(0) & 0x3F) == longest ? in.getLong(8 * longest - 8) : ALL;
  }

  /** Returns the hashes of serial versions 1 to 3, which hold 8 bytes for each. */
  private static long[] readPlain(ByteBuffer in) {
    int words = in.get(0) & 0x3F, version = in.get(1), family = in.get(2);
    boolean isTable = version == 3 && family != COMPACT; // stored while it was still updatable
    require(words >= (isTable || version == 1 ? 3 : 1) && words <= 3, "the header is not valid");
    require(in.limit() >= 8 * words, "they are cut short");
    long count = words > 1 ? number(in, 8, 4) : version == 3 && (in.get(5) & EMPTY) == 0 ? 1 : 0;
    long slots = isTable ? 1L << Math.min(in.get(4) & 0xFF, 32) : count;
    checkLength(in, count, 8 * (words + slots));
    long[] hashes = new long[(int) slots];
    for (int i = 0; i < hashes.length; i++) hashes[i] = in.getLong(8 * (words + i));
    if (!isTable) return hashes;
    long theta = theta(in);
    hashes = Arrays.stream(hashes).filter(hash -> hash > 0 && hash < theta).toArray();
    // An Alpha sketch may count hashes that theta has since passed.
    boolean agrees = family == ALPHA ? hashes.length <= count : hashes.length == count;
    require(agrees, "the number of hashes is wrong");
    return hashes;
  }

  /** The same for version 4: the gaps between hashes at one width, the highest bit first. */
  private static long[] readPacked(ByteBuffer in) {
    int words = in.get(0), width = in.get(3), countBytes = in.get(4);
    boolean valid = words >= 1 && words <= 2 && in.get(2) == COMPACT && width >= 1 && width <= 63;
    require(valid && countBytes >= 1 && countBytes <= 4, "the header is not valid");
    int start = 8 * words + countBytes;
    require(in.limit() >= start, "they are cut short");
    long count = number(in, 8 * words, countBytes);
    checkLength(in, count, start + (count * width + 7) / 8);
    // A gap may reach into a ninth byte.
    ByteBuffer stream = ByteBuffer.wrap(Arrays.copyOfRange(in.array(), start, in.limit() + 9));
    long[] hashes = new long[(int) count];
    long hash = 0, bit = 0;
    for (int i = 0; i < hashes.length; i++, bit += width) {
      int at = (int) (bit >>> 3), shift = (int) bit & 7;
      long bits = stream.getLong(at) << shift | (stream.get(at + 8) & 0xFF) << shift >>> 8;
      hashes[i] = hash += bits >>> (64 - width);
    }
    return hashes;
  }

  private static long number(ByteBuffer in, int at, int size) {
    long number = 0;
    for (int i = 0; i < size; i++) number |= (in.get(at + i) & 0xFFL) << 8 * i;
    return number;
  }

  private static void checkLength(ByteBuffer in, long count, long length) {
    require(in.limit() >= length, "they are cut short");
    require(in.limit() == length, "there are bytes after the end");
    require(count <= Wire.MAX_ENTRIES, "they pass the limit of 16,777,216 hashes");
  }

  private static void require(boolean holds, String otherwise) {
    if (!holds) throw DataSketchesSeeds.corrupt("theta", otherwise, null);
  }
}
