package sparkdistinct.exec;

import java.nio.ByteBuffer;
import sparkdistinct.sets.ValueSet;
import sparkdistinct.sketch.Accumulator;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.Wire;

/** What a cell held, once it has been taken out of its page. */
final class Cell {
  static final Cell EMPTY = new Cell(0, new long[0], null, null);

  /** The address of the cell that the group had before a spill, or 0. */
  private final long previous;

  /** Hashes that are in no sketch yet. If they never left the cell, they are distinct. */
  final long[] hashes;

  /** The sketch or the set of values, if the cell had one and was in memory. */
  final Accumulator content;

  /** If it was spilled: the sketch's bytes, or the place of the set's {@link SpilledRun}. */
  final byte[] spilled;

  Cell(long previous, long[] hashes, Accumulator content, byte[] spilled) {
    this.previous = previous;
    this.hashes = hashes;
    this.content = content;
    this.spilled = spilled;
  }

  /** Whether these hashes are distinct, and all that the group has had. */
  boolean isOnlyHashes() {
    return previous == 0 && !hasContent() && hashes.length < Page.HASHES_IN_CELL;
  }

  long previousHandle() {
    return Handles.withAddress(Handles.EMPTY, previous);
  }

  boolean hasContent() {
    return content != null || spilled != null;
  }

  /** The sketch's bytes, or null if there is no sketch. */
  byte[] sketchBytes() {
    return content == null ? spilled : Wire.write(((Sketch) content).toRecord());
  }

  /** A set may be too large for one record, so its values go ahead into the file. */
  byte[] toBytes(SpillFile file) {
    byte[] stored =
        content instanceof ValueSet ? SpilledRun.write((ValueSet) content, file) : sketchBytes();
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
