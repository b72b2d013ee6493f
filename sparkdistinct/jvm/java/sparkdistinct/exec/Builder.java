package sparkdistinct.exec;

import java.io.Serializable;
import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.execution.metric.SQLMetric;
import org.apache.spark.sql.types.DataType;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.RowKey;
import sparkdistinct.sketch.Accumulator;

/**
 * Builds the state of one aggregate function, for all of a task's groups. Each method that adds
 * something takes a group's {@link Handles handle}, and returns the one to keep in its place.
 */
public abstract class Builder implements Serializable {
  private static final long serialVersionUID = 1;

  /**
   * The JIT cannot inline through a handle that is not final. With makeRoom inlined, the code for
   * one row grows too large to be inlined in its turn, and then every row pays for a call.
   */
  private static MethodHandle makeRoomOutOfLine = findMakeRoom();

  final SketchTable table;
  final int argumentCount;

  /** Whether its groups start from {@link SharedBounds}. */
  final boolean takesBounds;

  /** Null unless this is the function that counts the operator's rows. */
  final SQLMetric inputRows;

  Builder(SketchTable table, int argumentCount, boolean takesBounds, boolean countsRows) {
    this.table = table;
    this.argumentCount = argumentCount;
    this.takesBounds = takesBounds;
    inputRows = countsRows ? table.metrics.inputRows : null;
  }

  abstract String name();

  abstract DataType resultType();

  /** Gives the source of the word for {@link #addHash}, or null if rows go to {@link #addRow}. */
  abstract RowKey.Inline inline(CodegenContext context, ExprCode[] arguments);

  abstract long addRow(long handle, InternalRow arguments);

  /** Adds what another task has sent. */
  abstract long addPartial(long handle, byte[] partial);

  /** Adds all that another handle of the same table stands for, and uses that one up. */
  abstract long addHandle(long handle, long other);

  /** Takes a group out of the table, as the function's result. */
  abstract Object takeResult(long handle);

  abstract Accumulator newContent();

  /** Accounts for what was just added to a cell's content. */
  long changed(long handle, Accumulator content, long memoryBefore) {
    table.page(handle).memory.grow(content.memory() - memoryBefore);
    return handle;
  }

  /** Adds a word that the handle admits: a sketch's hash, or an exact count's value itself. */
  final long addHash(long handle, long hash) {
    Page page = table.page(handle);
    if (!page.isWritable()) return addToNewCell(handle, hash);
    int count = Handles.count(handle) + 1;
    page.put(Page.cellOf(handle), count, hash);
    if (count < Page.HASHES_IN_CELL) return Handles.withCount(handle, count);
    try {
      return (long) makeRoomOutOfLine.invokeExact(this, handle, page);
    } catch (Throwable e) {
      throw Compat.unchecked(e);
    }
  }

  private static MethodHandle findMakeRoom() {
    MethodType type = MethodType.methodType(long.class, long.class, Page.class);
    try {
      return MethodHandles.lookup().findSpecial(Builder.class, "makeRoom", type, Builder.class);
    } catch (ReflectiveOperationException e) {
      throw new LinkageError(e.toString(), e);
    }
  }

  private long addToNewCell(long handle, long hash) {
    handle = table.writable(handle);
    Page page = table.page(handle);
    page.put(Page.cellOf(handle), 1, hash);
    page.memory.grow(0);
    return Handles.withCount(handle, 1);
  }

  private long makeRoom(long handle, Page page) {
    handle = Handles.withCount(handle, page.makeRoom(Page.cellOf(handle)));
    if (page.isTrayFull(Page.cellOf(handle))) return drainTray(handle, page);
    page.memory.grow(0);
    return handle;
  }

  private long drainTray(long handle, Page page) {
    Accumulator content = contentAt(handle);
    long before = content.memory();
    page.drainTray(Page.cellOf(handle));
    return changed(handle, content, before);
  }

  /** The content of a writable cell, to which something is about to be added. */
  final Accumulator contentAt(long handle) {
    Page page = table.page(handle);
    Accumulator content = page.content(Page.cellOf(handle));
    if (content != null) return content;
    content = newContent();
    page.setContent(Page.cellOf(handle), content);
    page.memory.hold(content.memory());
    return content;
  }
}
