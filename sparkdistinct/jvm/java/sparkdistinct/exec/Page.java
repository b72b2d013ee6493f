package sparkdistinct.exec;

import java.io.IOException;
import java.util.Arrays;
import sparkdistinct.sketch.Accumulator;

/**
 * A block of cells, which is allocated, spilled and freed as one.
 *
 * <p>A cell is the size of a cache line, and holds a group's latest few hashes. Most groups never
 * outgrow it, and need no object. One that does gets a tray, where full cells gather until the tray
 * is drained into a sketch. Among thousands of sketches it takes several cache misses to reach one,
 * and so these are paid once a tray, not once a row. An exact count keeps values in the place of
 * hashes, and a set in the place of a sketch.
 */
final class Page {
  static final int CELLS = 512;
  private static final int WORDS = 8;
  static final int HASHES_IN_CELL = WORDS - 1;
  private static final int HASHES_IN_TRAY = 9 * HASHES_IN_CELL;

  // A cell's head, from the lowest bits up: how many hashes are in its tray, the tray's number
  // (from 1), a flag, and the address of the previous cell.
  private static final int FILL = 63, TRAY_SHIFT = 6, TRAY = 1023, TAKEN = 1 << 16;
  private static final int PREVIOUS_SHIFT = 17;

  final long firstAddress;
  final TableMemory memory;

  private Thread writer; // null once the page has left memory
  private long[] words; // for each cell, a count and then so many hashes
  private long[] heads;
  private long[] trays = {};
  private int trayCount;
  private Accumulator[] contents;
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
    heads = new long[CELLS];
  }

  static int cellOf(long handle) {
    return (int) Handles.address(handle) & (CELLS - 1);
  }

  /** The heap that the page takes, without its sketches. */
  long bytes() {
    return CELLS * (8L * WORDS + 16) + 8L * trays.length;
  }

  boolean isWritable() {
    return writer == Thread.currentThread();
  }

  boolean hasRoom() {
    return opened < CELLS;
  }

  /** Returns the address of a new cell, which continues the one at `previous`. */
  long openCell(long previous) {
    heads[opened] = previous << PREVIOUS_SHIFT;
    return firstAddress + opened++;
  }

  /** Makes this the cell's last hash, and the `count`-th. It reads nothing, so it never waits. */
  void put(int cell, int count, long hash) {
    words[cell * WORDS] = count;
    words[cell * WORDS + count] = hash;
  }

  /** Makes room in a full cell, and returns how many hashes it then holds. */
  int makeRoom(int cell) {
    int start = cell * WORDS;
    long head = heads[cell];
    if (tray(head) == 0) {
      int distinct = dropRepeats(start);
      if (distinct < HASHES_IN_CELL - 1) return distinct;
      head |= addTray() << TRAY_SHIFT;
    }
    int to = trayStart(head) + fill(head);
    for (int i = 0; i < HASHES_IN_CELL; i++) trays[to + i] = words[start + 1 + i];
    heads[cell] = head + HASHES_IN_CELL;
    words[start] = 0;
    return 0;
  }

  boolean isTrayFull(int cell) {
    return fill(heads[cell]) == HASHES_IN_TRAY;
  }

  /** Moves the hashes of a cell's tray into its sketch. */
  void drainTray(int cell) {
    long head = heads[cell];
    contents[cell].addAll(trays, trayStart(head), trayStart(head) + fill(head));
    heads[cell] = head & ~FILL;
  }

  /** Returns how many hashes are left. The words after them keep copies of some. */
  private int dropRepeats(int start) {
    int distinct = 0;
    for (int i = 1; i <= words[start]; i++) {
      long hash = words[start + i];
      boolean seen = false;
      for (int kept = 1; kept <= distinct; kept++) seen |= words[start + kept] == hash;
      if (!seen) words[start + ++distinct] = hash;
    }
    words[start] = distinct;
    return distinct;
  }

  private int addTray() {
    if (trayCount * HASHES_IN_TRAY == trays.length) {
      long before = bytes();
      trays = Arrays.copyOf(trays, Math.max(2 * trays.length, HASHES_IN_TRAY));
      memory.hold(bytes() - before);
    }
    return ++trayCount;
  }

  private static int tray(long head) {
    return (int) head >>> TRAY_SHIFT & TRAY;
  }

  private static int trayStart(long head) {
    return (tray(head) - 1) * HASHES_IN_TRAY;
  }

  private static int fill(long head) {
    return (int) head & FILL;
  }

  Accumulator content(int cell) {
    return contents == null ? null : contents[cell];
  }

  void setContent(int cell, Accumulator content) {
    if (contents == null) contents = new Accumulator[CELLS];
    contents[cell] = content;
  }

  boolean isSpilled() {
    return placeInFile >= 0;
  }

  /** Takes a cell out of a page that is in memory. */
  Cell take(int cell) {
    int start = cell * WORDS;
    if (words == null || (heads[cell] & TAKEN) != 0) {
      throw new IllegalStateException(
          "Spark asked twice for one group's sketch. Set " + Settings.SWITCH + "=false.");
    }
    long head = heads[cell];
    int inCell = dropRepeats(start), inTray = fill(head);
    long[] hashes = new long[inCell + inTray];
    for (int i = 0; i < inCell; i++) hashes[i] = words[start + 1 + i];
    if (inTray > 0) System.arraycopy(trays, trayStart(head), hashes, inCell, inTray);
    Cell found = new Cell(head >>> PREVIOUS_SHIFT, hashes, content(cell), null);
    heads[cell] = TAKEN;
    if (contents != null) contents[cell] = null;
    taken++;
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
            cell -> (heads[cell] & TAKEN) != 0 ? null : take(cell).toBytes(file));
    leaveMemory();
  }

  void leaveMemory() {
    writer = null;
    words = null;
    heads = null;
    trays = null;
    contents = null;
  }
}
