package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.TreeMap;

/**
 * The buffer of intersect_sketches, whose result is the same in whatever order sketches come and
 * buffers merge. The twin of sketches/intersecting.py, which explains how.
 */
public final class Intersection {
  private static final int EXACT = 65; // finer than any rounding
  private static final int EMPTY = 0;

  // By the bits kept of each hash. A part keeps its family even when no hash is left in it.
  private final TreeMap<Integer, Record> parts = new TreeMap<>(Collections.reverseOrder());

  public Intersection add(byte[] sketch) {
    Record record = Wire.read(sketch);
    record.kind.checkIntersects();
    int bits = record.isExact() ? EXACT : ((BottomKKind) record.kind).bits(record.size);
    record.wholes = Whole.around(record);
    put(record.isEmpty() ? EMPTY : bits, record);
    return this;
  }

  /** Takes in another buffer, as {@link #toBytes} wrote it. */
  public Intersection merge(byte[] buffer) {
    ByteBuffer in = ByteBuffer.wrap(buffer);
    while (in.hasRemaining()) put(in.get(), readPart(in));
    return this;
  }

  /** Returns the sketch of the values in all. No sketches give an empty one. */
  public Record result() {
    if (parts.isEmpty()) return Sketch.empty(Header.IDENTITY).toRecord();
    if (parts.containsKey(EMPTY)) return finish(parts.get(EMPTY));
    Record result = null;
    for (Record part : parts.values()) {
      result = result == null ? finish(part) : new Algebra(result, finish(part)).select(true);
    }
    return result;
  }

  /**
   * Lays out the parts as they are in memory, since a kind's own bytes may lose their wholes. A
   * stream's checkpoint holds these bytes, so another layout must start with a byte above 65.
   */
  public byte[] toBytes() {
    long length = 0;
    for (Record part : parts.values()) {
      length += 30 + 8L * part.entries.length + Whole.length(part.wholes);
      for (byte[] blob : blobs(part)) length += 4 + blob.length;
    }
    Wire.checkLength(length);
    ByteBuffer out = ByteBuffer.allocate((int) length);
    parts.forEach(
        (bits, part) -> {
          List<byte[]> blobs = blobs(part);
          out.put(bits.byteValue()).putInt(blobs.size());
          for (byte[] blob : blobs) out.putInt(blob.length).put(blob);
          out.putInt(part.size).putLong(part.seed).put((byte) part.encoding);
          out.putLong(part.threshold).putInt(part.entries.length);
          for (long hash : part.entries) out.putLong(hash);
          Whole.write(out, part.wholes);
        });
    return out.array();
  }

  private static List<byte[]> blobs(Record part) {
    List<byte[]> blobs = new ArrayList<>();
    Collections.addAll(blobs, part.kind.name.getBytes(StandardCharsets.US_ASCII), part.family);
    if (part.values != null) Collections.addAll(blobs, part.values);
    return blobs;
  }

  private static Record readPart(ByteBuffer in) {
    List<byte[]> blobs = new ArrayList<>();
    for (int left = in.getInt(); left > 0; left--) blobs.add(Wire.take(in, in.getInt()));
    Kind kind = Kinds.named(new String(blobs.remove(0), StandardCharsets.US_ASCII));
    Record part = new Record(new Header(kind, in.getInt(), 1, in.getLong()));
    part.family = blobs.remove(0);
    part.values = kind.keepsValues() ? blobs.toArray(new byte[0][]) : null;
    part.encoding = in.get();
    part.threshold = in.getLong();
    part.entries = new long[in.getInt()];
    for (int i = 0; i < part.entries.length; i++) part.entries[i] = in.getLong();
    part.wholes = Whole.read(in);
    return part;
  }

  private void put(int bits, Record part) {
    if (bits == EMPTY) {
      parts.merge(EMPTY, part, (one, other) -> other.outranks(one) ? other : one);
      return;
    }
    if (!parts.isEmpty() && parts.firstKey() != EMPTY) {
      parts.firstEntry().getValue().checkCompatible(part);
    }
    parts.merge(bits, part, Intersection::meet);
  }

  private static Record meet(Record one, Record other) {
    // At the larger size neither is cut, and what they share fits the smaller.
    int small = Math.min(one.size, other.size);
    one.size = other.size = Math.max(one.size, other.size);
    Record shared = new Algebra(one, other).select(true);
    shared.size = small;
    shared.family = one.family;
    shared.wholes = Whole.tightest(one.wholes, other.wholes);
    return shared;
  }

  private static Record finish(Record part) {
    Record done = new Record(part);
    done.encoding = part.encoding;
    done.threshold = part.threshold;
    done.entries = part.entries;
    done.values = part.values;
    done.wholes = Whole.needed(done, part.wholes, Whole.NONE);
    if (done.isExact() && done.entries.length == 0) done.family = Header.NO_FAMILY;
    return done;
  }
}
