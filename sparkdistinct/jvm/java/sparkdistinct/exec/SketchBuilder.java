package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.io.Serializable;
import java.util.Arrays;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.BoundReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.execution.metric.SQLMetric;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.RowKey;
import sparkdistinct.catalyst.SketchAggregate;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.SmallestHashes;

/**
 * Builds the sketches of one aggregate function, for all of a task's groups. Each method that adds
 * something takes a group's {@link Handles handle}, and returns the one to keep in its place.
 */
public final class SketchBuilder implements Serializable {
  private static final long serialVersionUID = 1;

  /** The function, with its arguments bound to the first fields of a row. */
  final SketchAggregate aggregate;

  final int argumentCount;

  /** Whether a value's hash is all that the sketch needs of it. */
  final boolean takesHashes;

  /** Null unless this is the function that counts the operator's rows. */
  final SQLMetric inputRows;

  /** Null unless this is the function that counts the operator's groups. */
  private final SQLMetric groups;

  /** Whether its groups start from {@link SharedBounds}. */
  final boolean takesBounds;

  private final SharedBounds bounds;
  private final int number;
  private final SketchTable table;
  private final int capacity;
  private final int exactLimit;
  private transient RowKey key;

  /** `bounds` is null in a step that has no pilot. */
  SketchBuilder(
      SketchAggregate function,
      SketchTable table,
      SharedBounds bounds,
      boolean countsRows,
      int number) {
    Expression[] given = Call.toArray(function.children());
    Expression[] bound = new Expression[given.length];
    Arrays.setAll(bound, i -> new BoundReference(i, Compat.storedType(given[i].dataType()), true));
    scala.collection.Seq<Expression> arguments = seq(Arrays.asList(bound));
    aggregate = (SketchAggregate) Compat.call(function, "withNewChildren", arguments);
    argumentCount = given.length;
    this.table = table;
    inputRows = countsRows ? table.metrics.inputRows : null;
    groups = number == 0 ? table.metrics.groups : null;
    Header header = function.call.takesValues() ? function.call.header() : null;
    takesHashes = header != null && !header.kind.keepsValues();
    capacity = takesHashes ? header.capacity() : 0;
    exactLimit = takesHashes ? header.exactLimit() : 0;
    this.bounds = bounds;
    this.number = number;
    takesBounds = bounds != null && canTakeBounds(function);
  }

  static boolean canTakeBounds(SketchAggregate function) {
    return function.call.takesValues() && SmallestHashes.areKeptBy(function.call.header().kind);
  }

  /** Returns the handle that a group starts with. The row holds the group's keys. */
  long firstHandle(InternalRow keys) {
    return bounds.firstHandle(number, keys);
  }

  RowKey key() {
    if (key == null) key = new RowKey(Call.toArray(aggregate.children()), aggregate.call.header());
    return key;
  }

  /** Adds a hash that the handle admits. */
  long addHash(long handle, long hash) {
    Page page = table.page(handle);
    if (!page.isWritable()) return addToNewCell(handle, hash);
    int count = Handles.count(handle) + 1;
    page.put(Page.cellOf(handle), count, hash);
    return count < Page.HASHES_IN_CELL ? Handles.withCount(handle, count) : makeRoom(handle, page);
  }

  /** Adds the function's arguments, which are values or a stored sketch. */
  long addRow(long handle, InternalRow arguments) {
    if (!aggregate.call.takesValues()) {
      return arguments.isNullAt(0) ? handle : addSketch(handle, arguments.getBinary(0));
    }
    InternalRow row = key().present(arguments);
    if (row == null) return handle;
    long hash = key.hash(row);
    if (!Handles.admits(handle, hash)) return handle;
    if (takesHashes) return addHash(handle, hash);
    handle = table.writable(handle);
    Sketch sketch = sketchAt(handle);
    long before = sketch.memory();
    if (sketch.mayEnter(hash)) sketch.add(hash, key.bytes(row));
    return changed(handle, sketch, before);
  }

  long addPartial(long handle, byte[] partial) {
    if (!Partials.isHashes(partial)) return addSketch(handle, Partials.sketch(partial));
    int count = Partials.hashCount(partial);
    if (count < Page.HASHES_IN_CELL) {
      for (int i = 0; i < count; i++) handle = addHash(handle, Partials.hash(partial, i));
      return handle;
    }
    handle = table.writable(handle);
    Sketch sketch = sketchAt(handle);
    long before = sketch.memory();
    sketch.addAll(Partials.hashes(partial), 0, count);
    return changed(handle, sketch, before);
  }

  /** Adds all that another handle of the same table stands for, and uses that one up. */
  long addHandle(long handle, long other) {
    return addPartial(handle, toPartial(other));
  }

  /** Takes a group out of the table, as bytes that depend only on the values that it has had. */
  byte[] takePartial(long handle) {
    if (groups != null) groups.add(1L);
    return toPartial(handle);
  }

  /** Returns the partial that the same values would have made under this handle's bound. */
  byte[] cut(byte[] partial, long handle) {
    Sketch sketch = emptySketch();
    SmallestHashes.limit(sketch, Handles.threshold(handle));
    if (Partials.isHashes(partial)) {
      sketch.addAll(Partials.hashes(partial), 0, Partials.hashCount(partial));
    } else {
      sketch = sketch.merge(Partials.sketch(partial));
    }
    return Partials.ofSketch(aggregate.serialize(sketch));
  }

  private byte[] toPartial(long handle) {
    Cell cell = table.take(handle);
    if (takesBounds && bounds.areApplied() && Handles.isBounded(handle)) {
      // Values may have been turned away, even all of them, and the partial must say so.
      Sketch sketch = cell == Cell.EMPTY ? emptySketch() : gather(cell);
      SmallestHashes.limit(sketch, Handles.threshold(handle));
      return Partials.ofSketch(aggregate.serialize(sketch));
    }
    if (isCountedInCell(cell)) return Partials.ofHashes(sortUnsigned(cell.hashes));
    Sketch sketch = gather(cell);
    long[] hashes = takesHashes ? sketch.exactHashes() : null;
    if (hashes != null) return Partials.ofHashes(hashes);
    return Partials.ofSketch(aggregate.serialize(sketch));
  }

  /** Takes a group out of the table, as the function's result. */
  Object takeResult(long handle) {
    if (groups != null) groups.add(1L);
    Cell cell = table.take(handle);
    if (aggregate.call.isCount() && isCountedInCell(cell) && cell.hashes.length <= exactLimit) {
      return (long) cell.hashes.length;
    }
    return aggregate.eval(gather(cell));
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
    Sketch sketch = sketchAt(handle);
    long before = sketch.memory();
    page.drainTray(Page.cellOf(handle));
    return changed(handle, sketch, before);
  }

  private long addSketch(long handle, byte[] stored) {
    handle = table.writable(handle);
    Sketch sketch = sketchAt(handle);
    long before = sketch.memory();
    sketch = (Sketch) aggregate.merge(sketch, stored);
    table.page(handle).setSketch(Page.cellOf(handle), sketch);
    return changed(handle, sketch, before);
  }

  /** The sketch of a writable cell, to which something is about to be added. */
  private Sketch sketchAt(long handle) {
    Page page = table.page(handle);
    Sketch sketch = page.sketch(Page.cellOf(handle));
    if (sketch != null) return sketch;
    sketch = emptySketch();
    page.setSketch(Page.cellOf(handle), sketch);
    page.memory.hold(sketch.memory());
    return sketch;
  }

  private long changed(long handle, Sketch sketch, long memoryBefore) {
    table.page(handle).memory.grow(sketch.memory() - memoryBefore);
    return Handles.admitUpTo(handle, sketch.greatestFlipped() ^ Long.MIN_VALUE);
  }

  private Sketch emptySketch() {
    Sketch sketch = (Sketch) aggregate.createAggregationBuffer();
    if (aggregate.call.takesValues()) sketch.family = key().family;
    return sketch;
  }

  private boolean isCountedInCell(Cell cell) {
    return cell.isOnlyHashes() && cell.hashes.length <= capacity;
  }

  /** Merges a group's last cell with those that were spilled before it. */
  private Sketch gather(Cell last) {
    if (last == Cell.EMPTY) return (Sketch) aggregate.createAggregationBuffer();
    Sketch sketch = last.sketch != null ? last.sketch : emptySketch();
    for (Cell cell = last; cell != Cell.EMPTY; cell = table.take(cell.previousHandle())) {
      if (cell.sketch != sketch && cell.hasSketch()) {
        sketch = (Sketch) aggregate.merge(sketch, cell.sketchBytes());
      }
      sketch.addAll(cell.hashes, 0, cell.hashes.length);
    }
    return sketch;
  }

  private static long[] sortUnsigned(long[] few) {
    for (int i = 1; i < few.length; i++) {
      long hash = few[i];
      int at = i;
      for (; at > 0 && Long.compareUnsigned(few[at - 1], hash) > 0; at--) few[at] = few[at - 1];
      few[at] = hash;
    }
    return few;
  }

  /** Which table it fills is left out, so that Spark can reuse the shuffle of an equal plan. */
  @Override
  public boolean equals(Object other) {
    return other instanceof SketchBuilder && aggregate.equals(((SketchBuilder) other).aggregate);
  }

  @Override
  public int hashCode() {
    return aggregate.call.hashCode();
  }
}
