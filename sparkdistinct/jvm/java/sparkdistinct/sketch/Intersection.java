package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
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
  // In a buffer's bytes, these mark a sample, and the smallest sketch that went into one.
  private static final int SAMPLE = 66, SMALLEST = 67;

  // By the bits kept of each hash. A part keeps its family even when no hash is left in it.
  private final TreeMap<Integer, Record> parts = new TreeMap<>(Collections.reverseOrder());
  // Of the sketches that went into each sampled part.
  private final TreeMap<Integer, Record> smallest = new TreeMap<>();

  public Intersection add(byte[] sketch) {
    Record record = Wire.read(sketch);
    record.kind.checkIntersects();
    int bits = record.isExact() ? EXACT : ((BottomKKind) record.kind).bits(record.size);
    put(record.isEmpty() ? EMPTY : bits, record);
    if (!record.isExact()) smallest.merge(bits, record, Algebra::smaller);
    return this;
  }

  /** Takes in another buffer, as {@link #toBytes} wrote it. */
  public Intersection merge(byte[] buffer) {
    ByteBuffer in = ByteBuffer.wrap(buffer);
    while (in.hasRemaining()) {
      // In the first layout no mark comes before the bits, and a part is capped by its supersets.
      int mark = in.get(), bits = mark < SAMPLE ? mark : in.get();
      Record part = mark == SMALLEST ? Wire.read(Wire.take(in, in.getInt())) : readPart(in);
      if (mark < SAMPLE) part.lineage = Lineage.read(in, Wire.CAPPED, 0, part.threshold);
      if (mark != SMALLEST) put(bits, part);
      if (mark != SAMPLE && !part.isExact()) smallest.merge(bits, part, Algebra::smaller);
    }
    return this;
  }

  /** Returns the sketch of the values in all. No sketches give an empty one. */
  public Record result() {
    if (parts.isEmpty()) return Sketch.empty(Header.IDENTITY).toRecord();
    if (parts.containsKey(EMPTY)) return finish(EMPTY);
    Record result = null;
    for (int bits : parts.keySet()) {
      result = result == null ? finish(bits) : new Algebra(result, finish(bits)).select(true);
    }
    return result;
  }

  /**
   * Lays out the parts as they are in memory, since a kind's own bytes may lose their size. A
   * stream's checkpoint holds these bytes, so every earlier layout must still be read.
   */
  public byte[] toBytes() {
    TreeMap<Integer, byte[]> sketches = new TreeMap<>();
    smallest.forEach((bits, sketch) -> sketches.put(bits, Wire.write(sketch)));
    long length = sketches.values().stream().mapToLong(sketch -> 6 + sketch.length).sum();
    for (Record part : parts.values()) {
      length += 31 + 8L * part.entries.length;
      for (byte[] blob : blobs(part)) length += 4 + blob.length;
    }
    Wire.checkLength(length);
    ByteBuffer out = ByteBuffer.allocate((int) length);
    parts.forEach(
        (bits, part) -> {
          List<byte[]> blobs = blobs(part);
          out.put((byte) SAMPLE).put(bits.byteValue()).putInt(blobs.size());
          for (byte[] blob : blobs) out.putInt(blob.length).put(blob);
          out.putInt(part.size).putLong(part.seed).put((byte) part.encoding);
          out.putLong(part.threshold).putInt(part.entries.length);
          for (long hash : part.entries) out.putLong(hash);
        });
    sketches.forEach(
        (bits, sketch) ->
            out.put((byte) SMALLEST).put(bits.byteValue()).putInt(sketch.length).put(sketch));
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
    int large = Math.max(one.size, other.size);
    Record shared = new Algebra(resized(one, large), resized(other, large)).sample(true);
    shared.size = Math.min(one.size, other.size);
    shared.family = one.family;
    return shared;
  }

  private Record finish(int bits) {
    Record done = resized(parts.get(bits), parts.get(bits).size), superset = smallest.get(bits);
    if (done.isExact()) {
      if (done.entries.length == 0) done.family = Header.NO_FAMILY;
      return done;
    }
    long sampled =
        Arrays.stream(superset.entries)
            .filter(hash -> Long.compareUnsigned(hash, done.threshold) < 0)
            .count();
    long count = Parts.count(superset.estimate(), sampled, done.entries.length);
    done.lineage = Lineage.narrowed(superset, done, sampled, count, Long.MAX_VALUE);
    return done;
  }

  private static Record resized(Record part, int size) {
    Record copy = new Record(part);
    copy.size = size;
    copy.lineage = Lineage.NONE;
    copy.encoding = part.encoding;
    copy.threshold = part.threshold;
    copy.entries = part.entries;
    copy.values = part.values;
    return copy;
  }
}
