package sparkdistinct.exec;

import java.io.IOException;
import java.util.Arrays;
import sparkdistinct.sketch.Sketch;

/**
 * A block of cells, which is allocated, spilled and freed as one.
 *
 * <p>A cell is the size of a cache line, and holds a group's latest few hashes. Most groups never
 * outgrow it, and need no object. For the others it gathers hashes, so that their sketch is fetched
 * from memory once for several rows.
 */
final class Page {
  static final int CELLS = 512;
  private static final int WORDS = 8;
  static final int HASHES_IN_CELL = WORDS - 1;
  static final long BYTES = CELLS * (8L * WORDS + 8);

  // A cell's first word: the previous address, these flags, and the number of hashes that follow.
  private static final int COUNT = 7, HAS_SKETCH = 8, TAKEN = 16, PREVIOUS_SHIFT = 8;

  final long firstAddress;
  final TableMemory memory;

  private Thread writer; // null once the page has left memory
  private long[] words;
  private Sketch[] sketches;
  private int opened;
  private int taken;
  private long placeInFile = -1;

  /** The page of address 0, which is never written. */
  Page() {
    firstAddress = 0;
    memory = null;
  }

  Page(long firstAddress, TableMemory memory) {
    this.firstAddress = firstAddress;
    this.memory = memory;
    writer = Thread.currentThread();
    words = new long[CELLS * WORDS];
  }

  static int cellOf(long handle) {
    return (int) handle & (CELLS - 1);
  }

  boolean isWritable() {
    return writer == Thread.currentThread();
  }

  boolean hasRoom() {
    return opened < CELLS;
  }

  /** Returns the address of a new cell, which continues the one at `previous`. */
  long openCell(long previous) {
    words[opened * WORDS] = previous << PREVIOUS_SHIFT;
    return firstAddress + opened++;
  }

  /** Returns whether the cell is full, and must be drained before its next hash. */
  boolean append(int cell, long hash) {
    long[] all = words;
    int start = cell * WORDS;
    long head = all[start];
    int count = (int) head & COUNT;
    if ((head & HAS_SKETCH) == 0) {
      for (int i = 1; i <= count; i++) if (all[start + i] == hash) return false;
    }
    all[start + count + 1] = hash;
    all[start] = head + 1;
    return count + 1 == HASHES_IN_CELL;
  }

  /** Moves a cell's hashes into its sketch. */
  void drain(int cell) {
    int start = cell * WORDS;
    sketches[cell].addAll(words, start + 1, start + 1 + ((int) words[start] & COUNT));
    words[start] &= ~COUNT;
  }

  Sketch sketch(int cell) {
    return sketches == null ? null : sketches[cell];
  }

  void setSketch(int cell, Sketch sketch) {
    if (sketches == null) sketches = new Sketch[CELLS];
    sketches[cell] = sketch;
    words[cell * WORDS] |= HAS_SKETCH;
  }

  boolean isSpilled() {
    return placeInFile >= 0;
  }

  /** Takes a cell out of a page that is in memory. */
  Cell take(int cell) {
    int start = cell * WORDS;
    if (words == null || (words[start] & TAKEN) != 0) {
      throw new IllegalStateException(
          "Spark asked twice for one group's sketch. Set " + SketchStrategy.SWITCH + "=false.");
    }
    long head = words[start];
    long[] hashes = Arrays.copyOfRange(words, start + 1, start + 1 + ((int) head & COUNT));
    Cell found = new Cell(head >>> PREVIOUS_SHIFT, hashes, sketch(cell), null);
    words[start] = TAKEN;
    if (sketches != null) sketches[cell] = null;
    if (++taken == CELLS) leaveMemory();
    return found;
  }

  Cell readBack(int cell, SpillFile file) throws IOException {
    return Cell.fromBytes(file.read(placeInFile, cell));
  }

  boolean isUsedUp() {
    return taken == CELLS;
  }

  void spillTo(SpillFile file) throws IOException {
    placeInFile =
        file.write(
            opened,
            cell -> isUsedUp() || (words[cell * WORDS] & TAKEN) != 0 ? null : take(cell).toBytes());
    leaveMemory();
  }

  private void leaveMemory() {
    writer = null;
    words = null;
    sketches = null;
  }
}
