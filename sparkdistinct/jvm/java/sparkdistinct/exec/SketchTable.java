package sparkdistinct.exec;

import java.io.IOException;
import java.io.ObjectInputStream;
import java.io.Serializable;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import org.apache.spark.TaskContext;

/**
 * The cells behind the {@link Handles} of one aggregate operator. It is part of the plan, and every
 * task deserialises a copy of its own, which starts empty.
 *
 * <p>A handle stays valid when its cell is spilled. The group's next value goes to a new cell that
 * points to the old one, and the chain is merged when the group is given out. So a task gives the
 * same rows however often it spills, which Spark demands of a task that it runs again.
 */
final class SketchTable implements Serializable {
  private static final long serialVersionUID = 1;

  final SketchMetrics metrics;
  final long memoryLimit;

  private transient volatile Page[] pages;
  private transient int pageCount;
  private transient Map<Thread, TableMemory> memories;
  private transient TableMemory lastUsed;

  SketchTable(SketchMetrics metrics, long memoryLimit) {
    this.metrics = metrics;
    this.memoryLimit = memoryLimit;
  }

  private void readObject(ObjectInputStream in) throws IOException, ClassNotFoundException {
    in.defaultReadObject();
    pages = new Page[] {new Page()};
    pageCount = 1;
    memories = new HashMap<>();
  }

  Page page(long handle) {
    return pages[(int) (Handles.address(handle) / Page.CELLS)];
  }

  /** Returns the handle, moved to a new cell if this thread cannot write to the one that it has. */
  long writable(long handle) {
    if (page(handle).isWritable()) return handle;
    TableMemory memory = lastUsed;
    if (memory == null || memory.owner != Thread.currentThread()) memory = memoryOfThisThread();
    return Handles.withAddress(handle, memory.openCell(Handles.address(handle)));
  }

  /** Takes the cell of a handle out of the table. */
  Cell take(long handle) {
    if (Handles.address(handle) == 0) return Cell.EMPTY;
    Page page = page(handle);
    return page.memory.take(page, Page.cellOf(handle));
  }

  synchronized Page addPage(TableMemory memory) {
    Page[] all = pageCount < pages.length ? pages : Arrays.copyOf(pages, 2 * pageCount);
    Page page = new Page((long) pageCount * Page.CELLS, memory);
    all[pageCount++] = page;
    pages = all;
    return page;
  }

  private synchronized TableMemory memoryOfThisThread() {
    lastUsed =
        memories.computeIfAbsent(
            Thread.currentThread(), thread -> new TableMemory(TaskContext.get(), this));
    return lastUsed;
  }
}
