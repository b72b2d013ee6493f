package sparkdistinct.exec;

import java.nio.ByteBuffer;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.Wire;

/** What a cell held, once it has been taken out of its page. */
final class Cell {
  static final Cell EMPTY = new Cell(0, new long[0], null, null);

  /** The address of the cell that the group had before a spill, or 0. */
  private final long previous;

  /** Hashes that are in no sketch yet. If they never left the cell, they are distinct. */
  final long[] hashes;

  /** The sketch, if the cell had one and was in memory. */
  final Sketch sketch;

  /** The sketch's bytes, if the cell had one and was spilled. */
  final byte[] spilled;

  Cell(long previous, long[] hashes, Sketch sketch, byte[] spilled) {
    this.previous = previous;
    this.hashes = hashes;
    this.sketch = sketch;
    this.spilled = spilled;
  }

  /** Whether these hashes are distinct, and all that the group has had. */
  boolean isOnlyHashes() {
    return previous == 0 && !hasSketch() && hashes.length < Page.HASHES_IN_CELL;
  }

  long previousHandle() {
    return Handles.withAddress(Handles.EMPTY, previous);
  }

  boolean hasSketch() {
    return sketch != null || spilled != null;
  }

  /** The sketch's bytes, or null if there is no sketch. */
  byte[] sketchBytes() {
    return sketch == null ? spilled : Wire.write(sketch.toRecord());
  }

  byte[] toBytes() {
    byte[] stored = sketchBytes();
    int length = 9 + 8 * hashes.length + (stored == null ? 0 : stored.length);
    ByteBuffer out = ByteBuffer.allocate(length);
    out.putLong(previous).put((byte) hashes.length);
    for (long hash : hashes) out.putLong(hash);
    if (stored != null) out.put(stored);
    return out.array();
  }

  static Cell fromBytes(byte[] bytes) {
    ByteBuffer in = ByteBuffer.wrap(bytes);
    long previous = in.getLong();
    long[] hashes = new long[in.get()];
    for (int i = 0; i < hashes.length; i++) hashes[i] = in.getLong();
    byte[] stored = in.hasRemaining() ? new byte[in.remaining()] : null;
    if (stored != null) in.get(stored);
    return new Cell(previous, hashes, null, stored);
  }
}
