package sparkdistinct.exec;

import java.util.Arrays;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Sketch;

/**
 * The first few distinct hashes of many sketches that do not exist yet. Most groups never outgrow
 * their cell, so a row touches one cache line, and the collector has no object to trace.
 */
final class FirstHashes {
  private static final int WORDS = 8; // a count, then the hashes
  static final int CELL_BYTES = 8 * WORDS;
  private static final int PAGE_CELLS = 512;

  private long[][] pages = new long[1][];

  /** Returns false if the hash is new and the cell is full. */
  boolean offer(int cell, long hash) {
    long[] page = pageOf(cell);
    int start = cell % PAGE_CELLS * WORDS, count = (int) page[start];
    for (int i = 1; i <= count; i++) if (page[start + i] == hash) return true;
    if (count == WORDS - 1) return false;
    page[start + count + 1] = hash;
    page[start]++;
    return true;
  }

  /** Returns the sketch of a cell's hashes. */
  Sketch toSketch(int cell, Header header, byte[] family) {
    Sketch sketch = Sketch.empty(header);
    long[] page = pageOf(cell);
    int start = cell % PAGE_CELLS * WORDS;
    for (int i = 1; i <= page[start]; i++) {
      sketch.family = family;
      if (sketch.mayEnter(page[start + i])) sketch.add(page[start + i], null);
    }
    return sketch;
  }

  private long[] pageOf(int cell) {
    int at = cell / PAGE_CELLS;
    if (at >= pages.length) pages = Arrays.copyOf(pages, 2 * at);
    if (pages[at] == null) pages[at] = new long[PAGE_CELLS * WORDS];
    return pages[at];
  }
}
