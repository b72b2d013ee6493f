package sparkdistinct.sketch;

import static sparkdistinct.sketch.Wire.NO_THRESHOLD;
import static sparkdistinct.sketch.Wire.need;
import static sparkdistinct.sketch.Wire.require;
import static sparkdistinct.sketch.Wire.skip;
import static sparkdistinct.sketch.Wire.take;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;

/** What the kinds that keep the k smallest hashes share. The twin of sketches/bottom_k.py. */
abstract class BottomKKind extends Kind {
  private static final long serialVersionUID = 1;
  private static final int BLOCK = 32, MAX_WIDTH = 56;

  BottomKKind(String name, String title, int number) {
    super(name, title, number);
  }

  /** The leading bits that a full sketch keeps of each hash. 64 rounds nothing. */
  int bits(int k) {
    return Precision.bitsFor(k);
  }

  /** How many hashes a full sketch holds. The next one up is its threshold. */
  int room(int k) {
    return k - 1;
  }

  /** Whether its bytes have room for a lineage. */
  boolean keepsLineage() {
    return true;
  }

  @Override
  public boolean intersects() {
    return true;
  }

  @Override
  public List<String> sizeKeywords() {
    return Collections.singletonList("k");
  }

  @Override
  double[] shape(Sizing given) {
    return new double[] {size(given), 1};
  }

  private static double size(Sizing given) {
    if (given.has("k")) return given.whole("k", 0, 2, Wire.MAX_ENTRIES);
    if (given.has("rsd")) return Math.ceil(1 / (given.rsd() * given.rsd())) + 2;
    double epsilon = given.epsilon(), delta = given.delta();
    if (given.isProven()) {
      double factor = (2 + epsilon) * (1 + epsilon) / (epsilon * epsilon);
      return 1 + Math.ceil(factor * Math.log(2 / delta));
    }
    return Sizing.least(
        k -> {
          double[] tails = Sizing.tails((int) k, k - 1, epsilon);
          return tails[0] + tails[1] <= delta;
        },
        2);
  }

  @Override
  Sketch empty(Header header) {
    return new BottomK(header);
  }

  @Override
  long estimate(Record record) {
    return Lineage.estimate(record);
  }

  @Override
  final Object[] interval(Record record, double delta) {
    return bounds(record, delta).asCount();
  }

  Parts.Bounds bounds(Record record, double delta) {
    return Lineage.bounds(record, delta);
  }

  @Override
  byte[] write(Record record) {
    byte[] packed = record.isExact() ? null : pack(record);
    long length = packed == null ? 8L * record.entries.length : 8 + packed.length;
    if (record.values != null) for (byte[] value : record.values) length += 4 + value.length;
    Lineage lineage = Lineage.of(record);
    ByteBuffer out = Wire.begin(record, length + lineage.length());
    if (packed == null) for (long hash : record.entries) out.putLong(hash);
    else out.putLong(record.threshold).put(packed);
    if (record.values != null) {
      for (byte[] value : record.values) out.putInt(value.length);
      for (byte[] value : record.values) out.put(value);
    }
    lineage.write(out);
    return Wire.seal(out);
  }

  @Override
  Record read(byte[] data, long wanted) {
    ByteBuffer in = Wire.open(data);
    Record record = Wire.readHeader(in, this);
    int count = Wire.count(in);
    require(record.size >= 2 && record.groups == 1, "the size is not valid");
    require(record.encoding != Wire.REGISTERS, "the encoding is not valid");
    if (record.isExact()) {
      record.entries = Wire.readHashes(in, count);
    } else {
      require(count < record.size, "there are too many entries");
      readPacked(in, record, count, wanted);
    }
    if (keepsValues()) record.values = readValues(in, count, record.entries.length);
    if (record.encoding >= Wire.CAPPED) {
      record.lineage = Lineage.read(in, record.encoding, count, record.threshold);
      record.encoding = Wire.THRESHOLD;
    }
    Wire.finish(in);
    return record;
  }

  private byte[] pack(Record record) {
    int bits = bits(record.size), count = record.entries.length;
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

  private void readPacked(ByteBuffer in, Record record, int count, long wanted) {
    need(in, 8);
    int bits = bits(record.size);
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
}
