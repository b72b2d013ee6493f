package sparkdistinct.exec;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.LinkedHashSet;
import java.util.Set;
import org.apache.spark.TaskContext;
import org.apache.spark.memory.MemoryConsumer;
import org.apache.spark.memory.MemoryMode;
import org.apache.spark.util.TaskCompletionListener;

/**
 * The pages that one thread of a task has added to a {@link SketchTable}. It reserves their memory
 * from Spark, and spills them when Spark grants no more or wants it for another operator.
 *
 * <p>Only that thread writes to them or spills them, so adding a hash takes no lock. Another thread
 * may take cells out, as the one that feeds a Python worker does on Spark 3.5.
 */
final class TableMemory extends MemoryConsumer {
  /** So much is used without asking, as Spark's own collections do, so that work always goes on. */
  private static final long UNRESERVED = 4 << 20;

  final Thread owner = Thread.currentThread();

  private final TaskContext task;
  private final SketchTable table;
  private final Set<Page> resident = new LinkedHashSet<>();
  private Page filling;
  private SpillFile file;
  private long held;
  private long peak;

  TableMemory(TaskContext task, SketchTable table) {
    super(task.taskMemoryManager(), task.taskMemoryManager().pageSizeBytes(), MemoryMode.ON_HEAP);
    this.task = task;
    this.table = table;
    task.addTaskCompletionListener((TaskCompletionListener) ended -> close());
  }

  /** Returns the address of a new cell. Call {@link #grow} once it has been written. */
  long openCell(long previous) {
    if (filling == null || !filling.hasRoom()) {
      filling = table.addPage(this);
      resident.add(filling);
      hold(filling.bytes());
    }
    return filling.openCell(previous);
  }

  /** Notes memory that the next call of {@link #grow} will reserve. */
  void hold(long bytes) {
    held += bytes;
  }

  /** Accounts for a change in a sketch's size. Every page may have been spilled when it returns. */
  void grow(long bytes) {
    held += bytes;
    peak = Math.max(peak, held);
    long lacking = held - getUsed() - UNRESERVED;
    if (held > table.memoryLimit || lacking > 0 && acquireMemory(lacking + held / 8) < lacking) {
      try {
        spillPages();
      } catch (IOException e) {
        throw new UncheckedIOException("Could not spill sketches to the executor's local disk.", e);
      }
    }
  }

  synchronized Cell take(Page page, int cell) {
    try {
      if (page.isSpilled()) return page.readBack(cell, file);
    } catch (IOException e) {
      throw new UncheckedIOException("Could not read back a spilled sketch.", e);
    }
    Cell found = page.take(cell);
    if (Thread.currentThread() != owner) return found;
    if (found.content != null) held -= found.content.memory();
    if (page.isUsedUp() && resident.remove(page)) {
      held -= page.bytes();
      page.leaveMemory();
    }
    long spare = getUsed() - held;
    if (getUsed() > 0 && spare > held / 4) freeMemory(Math.min(spare, getUsed()));
    return found;
  }

  synchronized byte[] readSpilled(long position, int length) {
    try {
      return file.readBytes(position, length);
    } catch (IOException e) {
      throw new UncheckedIOException("Could not read back spilled values.", e);
    }
  }

  @Override
  public long spill(long wanted, MemoryConsumer trigger) throws IOException {
    // When the request is our own, `grow` sees the shortfall and spills.
    if (trigger == this || Thread.currentThread() != owner || getUsed() == 0) return 0;
    return spillPages();
  }

  private synchronized long spillPages() throws IOException {
    if (file == null) file = new SpillFile();
    long lengthBefore = file.length(), reserved = getUsed();
    for (Page page : resident) page.spillTo(file);
    table.metrics.addSpill(task, held, file.length() - lengthBefore);
    resident.clear();
    filling = null;
    held = 0;
    freeMemory(reserved);
    return reserved;
  }

  private synchronized void close() {
    table.metrics.addPeak(task, peak);
    freeMemory(getUsed());
    try {
      if (file != null) file.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
