package sparkdistinct.sets;

import java.util.ArrayList;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Supplier;

/**
 * Gives the distinct values of several sorted runs in order, a batch at a time. It holds one chunk
 * of each run, so the runs may be far larger than memory.
 *
 * <p>A batch is all the values up to the key at which the first chunk ends. Sorting those few, which
 * fit the cache, is several times as fast as taking each from a heap.
 */
public final class Merge {
  private final Layout layout;
  private final List<Run> runs = new ArrayList<>(1);
  private Values batch;

  public Merge(Layout layout) {
    this.layout = layout;
  }

  /** Adds a run, which gives its chunks in order and then null. */
  public void addRun(Supplier<byte[]> chunks) {
    runs.add(new Run(new Values(layout, 0), chunks));
  }

  /** Adds words in any order, and takes over the array. */
  public void addWords(long[] words) {
    Values values = new Values(layout, 0);
    values.keys = words;
    values.size = words.length;
    addUnsorted(values);
  }

  void addUnsorted(Values values) {
    if (values.size == 0) return;
    values.sortDistinct();
    runs.add(new Run(values, () -> null));
  }

  /** Returns the next batch, which is valid until the next call, or null at the end. */
  public Values next() {
    runs.removeIf(run -> !run.hasValues());
    if (runs.isEmpty()) return null;
    Run first = runs.get(0);
    if (runs.size() == 1 && first.at == 0) {
      first.at = first.values.size;
      return first.values;
    }
    if (batch == null) batch = new Values(layout, 0);
    batch.clear();
    long last = Long.MAX_VALUE;
    for (Run run : runs) last = Math.min(last, run.lastKeyOfChunk());
    for (Run run : runs) run.moveUpTo(last, batch);
    batch.sortDistinct();
    return batch;
  }

  /** Packs all that is left as one run. */
  public void pack(Consumer<byte[]> chunks) {
    Chunk.Writer writer = new Chunk.Writer();
    for (Values values = next(); values != null; values = next()) {
      for (int i = 0; i < values.size; i++) if (writer.add(values, i)) chunks.accept(writer.take());
    }
    if (!writer.isEmpty()) chunks.accept(writer.take());
  }

  private static final class Run {
    final Values values;
    final Supplier<byte[]> rest;
    int at;

    Run(Values values, Supplier<byte[]> rest) {
      this.values = values;
      this.rest = rest;
    }

    boolean hasValues() {
      if (at < values.size) return true;
      byte[] chunk = rest.get();
      if (chunk == null) return false;
      values.clear();
      Chunk.unpack(chunk, values);
      at = 0;
      return true;
    }

    long lastKeyOfChunk() {
      return values.keys[Math.min(values.size, at + Chunk.MOST_VALUES) - 1];
    }

    /** Bytes with one key may go on in the next chunk, and must all be in one batch. */
    void moveUpTo(long last, Values batch) {
      while (hasValues() && values.keys[at] <= last) {
        int end = at;
        while (end < values.size && values.keys[end] <= last) end++;
        batch.addAll(values, at, end);
        at = end;
      }
    }
  }
}
