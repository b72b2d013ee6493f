package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Arrays;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.BoundReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.execution.metric.SQLMetric;
import org.apache.spark.sql.types.DataType;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.RowKey;
import sparkdistinct.catalyst.SketchAggregate;
import sparkdistinct.sketch.Accumulator;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.SmallestHashes;
import sparkdistinct.sketch.Wire;

/** Builds the sketches of one aggregate function, for all of a task's groups. */
public final class SketchBuilder extends Builder {
  private static final long serialVersionUID = 1;

  /** The function, with its arguments bound to the first fields of a row. */
  final SketchAggregate aggregate;

  /** Whether a value's hash is all that the sketch needs of it. */
  private final boolean takesHashes;

  /** Null unless this is the function that counts the operator's groups. */
  private final SQLMetric groups;

  private final SharedBounds bounds;
  private final int number;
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
    super(
        table,
        Call.toArray(function.children()).length,
        bounds != null && canTakeBounds(function),
        countsRows);
    Expression[] given = Call.toArray(function.children());
    Expression[] bound = new Expression[given.length];
    Arrays.setAll(bound, i -> new BoundReference(i, Compat.storedType(given[i].dataType()), true));
    scala.collection.Seq<Expression> arguments = seq(Arrays.asList(bound));
    aggregate = (SketchAggregate) Compat.call(function, "withNewChildren", arguments);
    groups = number == 0 ? table.metrics.groups : null;
    Header header = function.call.takesValues() ? function.call.header() : null;
    takesHashes = header != null && !header.kind.keepsValues();
    capacity = takesHashes ? header.capacity() : 0;
    exactLimit = takesHashes ? header.exactLimit() : 0;
    this.bounds = bounds;
    this.number = number;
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

  @Override
  String name() {
    return aggregate.prettyName();
  }

  @Override
  DataType resultType() {
    return aggregate.dataType();
  }

  @Override
  RowKey.Inline inline(CodegenContext context, ExprCode[] arguments) {
    return takesHashes ? key().inline(context, arguments) : null;
  }

  /** Adds the function's arguments, which are values or a stored sketch. */
  @Override
  long addRow(long handle, InternalRow arguments) {
    if (!aggregate.call.takesValues()) {
      byte[] stored = arguments.isNullAt(0) ? null : arguments.getBinary(0);
      return Wire.isNull(stored) ? handle : addSketch(handle, stored);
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

  @Override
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

  @Override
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

  @Override
  Object takeResult(long handle) {
    if (groups != null) groups.add(1L);
    Cell cell = table.take(handle);
    if (aggregate.call.isCount() && isCountedInCell(cell) && cell.hashes.length <= exactLimit) {
      return (long) cell.hashes.length;
    }
    return aggregate.eval(gather(cell));
  }

  private long addSketch(long handle, byte[] stored) {
    handle = table.writable(handle);
    Sketch sketch = sketchAt(handle);
    long before = sketch.memory();
    sketch = (Sketch) aggregate.merge(sketch, stored);
    table.page(handle).setContent(Page.cellOf(handle), sketch);
    return changed(handle, sketch, before);
  }

  private Sketch sketchAt(long handle) {
    return (Sketch) contentAt(handle);
  }

  @Override
  Accumulator newContent() {
    return emptySketch();
  }

  @Override
  long changed(long handle, Accumulator content, long memoryBefore) {
    long greatest = ((Sketch) content).greatestFlipped() ^ Long.MIN_VALUE;
    return Handles.admitUpTo(super.changed(handle, content, memoryBefore), greatest);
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
    Sketch sketch = last.content != null ? (Sketch) last.content : emptySketch();
    for (Cell cell = last; cell != Cell.EMPTY; cell = table.take(cell.previousHandle())) {
      if (cell.content != sketch && cell.hasContent()) {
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
