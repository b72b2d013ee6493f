package sparkdistinct.sets;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import sparkdistinct.sketch.Accumulator;

/**
 * One group's values. They are appended to a list, which costs no cache miss, and its repeats are
 * dropped now and then by sorting. A full list is packed as a sorted run, so no array grows large.
 *
 * <p>A look that finds few repeats puts the next one off for long. One that finds many starts an
 * index of recent values, which turns most further repeats away as they come.
 */
public final class ValueSet implements Accumulator {
  private static final int MOST_VALUES = 1 << 18, MOST_BYTES = 1 << 22;
  private static final int FIRST_LOOK = 64, PATIENCE = 16, MOST_RECENT = 1 << 16;

  public final Layout layout;
  private Values open;
  private int nextLook = FIRST_LOOK;

  /** By a hash of its key, where a value may be in the open list. Null while repeats are few. */
  private int[] recent;

  private List<Queue<byte[]>> runs;
  private long runBytes;

  public ValueSet(Layout layout) {
    this.layout = layout;
    open = new Values(layout, 4);
  }

  public void addWord(long word, long mask) {
    int twin = recent == null ? -1 : twinOf(word);
    if (twin >= 0) {
      open.mark(twin, mask);
      return;
    }
    open.addWord(word, mask);
    if (open.size >= nextLook) look();
  }

  /** Copies bytes that are given as Spark's unsafe classes give them. */
  public void addBytes(Object base, long offset, int length, long mask) {
    addBytes(Values.keyOf(base, offset, length), mask, base, offset, length);
  }

  private void addBytes(long key, long mask, Object base, long offset, int length) {
    int twin = recent == null ? -1 : twinOf(key);
    if (twin >= 0 && open.hasBytes(twin, base, offset, length)) {
      open.mark(twin, mask);
      return;
    }
    open.addBytes(key, mask, base, offset, length);
    if (open.size >= nextLook || open.arenaUsed >= MOST_BYTES) look();
  }

  @Override
  public void addAll(long[] words, int from, int to) {
    for (int i = from; i < to; i++) addWord(words[i], 1);
  }

  public void addChunk(byte[] chunk) {
    for (Chunk.Reader each = new Chunk.Reader(layout, chunk); each.advance(); ) {
      if (layout.hasBytes) addBytes(each.key, each.mask, chunk, each.offset, each.length);
      else addWord(each.key, each.mask);
    }
  }

  /** Returns the place of a recent value with this key. If none, notes where this one will go. */
  private int twinOf(long key) {
    int slot = slotOf(key), place = recent[slot];
    if (place < open.size && open.keys[place] == key) return place;
    recent[slot] = open.size;
    return -1;
  }

  private int slotOf(long key) {
    return (int) (key * 0x9E3779B97F4A7C15L >>> 48) & recent.length - 1;
  }

  private void look() {
    int before = open.size;
    boolean wasFull = before >= MOST_VALUES || open.arenaUsed >= MOST_BYTES;
    open.sortDistinct();
    boolean repeats = open.size <= before / 2;
    if (repeats && layout.hasBytes) {
      Values tight = new Values(layout, open.size);
      tight.addAll(open, 0, open.size);
      open = tight;
    }
    recent = null;
    if (wasFull && (!repeats || open.arenaUsed > MOST_BYTES / 2)) {
      packRun();
      nextLook = MOST_VALUES;
    } else if (repeats) {
      recent = new int[Math.min(Integer.highestOneBit(open.size) * 16, MOST_RECENT)];
      for (int i = 0; i < open.size; i++) recent[slotOf(open.keys[i])] = i;
      nextLook = Math.min(Math.max(4 * open.size, 4 * FIRST_LOOK), MOST_VALUES);
    } else {
      nextLook = Math.min(PATIENCE * before, MOST_VALUES);
    }
  }

  private void packRun() {
    Queue<byte[]> run = new ArrayDeque<>();
    Chunk.Writer writer = new Chunk.Writer();
    for (int i = 0; i < open.size; i++) {
      if (writer.add(open, i) || i == open.size - 1) run.add(writer.take());
    }
    for (byte[] chunk : run) runBytes += 24 + chunk.length;
    if (runs == null) runs = new ArrayList<>();
    runs.add(run);
    open.clear();
  }

  /** Hands every value to the merge, which frees each chunk as it reads it. The set is used up. */
  public void moveTo(Merge merge) {
    merge.addUnsorted(open);
    if (runs != null) for (Queue<byte[]> run : runs) merge.addRun(run::poll);
    open = null;
    runs = null;
  }

  @Override
  public long memory() {
    return 48 + open.memory() + runBytes + (recent == null ? 0 : 4L * recent.length);
  }
}
