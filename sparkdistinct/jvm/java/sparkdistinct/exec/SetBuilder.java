package sparkdistinct.exec;

import static org.apache.spark.unsafe.Platform.BYTE_ARRAY_OFFSET;
import static sparkdistinct.catalyst.Scala.seq;

import java.util.Arrays;
import java.util.List;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.BoundReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.UnsafeArrayData;
import org.apache.spark.sql.catalyst.expressions.UnsafeProjection;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.unsafe.types.UTF8String;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.RowKey;
import sparkdistinct.sets.Chunk;
import sparkdistinct.sets.Layout;
import sparkdistinct.sets.Merge;
import sparkdistinct.sets.ValueSet;
import sparkdistinct.sets.Values;
import sparkdistinct.sketch.Accumulator;

/**
 * Builds the sets of one {@link CountedKey}, for all of a task's groups. Plain words gather in the
 * cell first, as a sketch's hashes do. A partial is a {@link Chunk}.
 */
public final class SetBuilder extends Builder {
  private static final long serialVersionUID = 1;

  /** A chunk of up to so many bytes has few words, which may never need a set. */
  private static final int SHORT_CHUNK = 64;

  final int conditions;
  private final DataType[] types;
  private final ValueForm form;
  private final Layout layout;
  private transient ThreadLocal<UnsafeProjection> toRow;

  /** The arguments are the key's columns, and then the mask if there are several conditions. */
  SetBuilder(List<Expression> arguments, int conditions, SketchTable table, boolean countsRows) {
    super(table, arguments.size(), false, countsRows);
    this.conditions = conditions;
    int columns = conditions > 1 ? argumentCount - 1 : argumentCount;
    types = arguments.stream().limit(columns).map(Expression::dataType).toArray(DataType[]::new);
    form = columns == 1 ? ValueForm.of(types[0]) : ValueForm.ROW;
    layout = Layout.of(form.isBytes(), conditions > 1);
  }

  @Override
  String name() {
    return "distinct_values";
  }

  @Override
  DataType resultType() {
    return DataTypes.createArrayType(DataTypes.LongType, false);
  }

  @Override
  Accumulator newContent() {
    return new ValueSet(layout);
  }

  @Override
  RowKey.Inline inline(CodegenContext context, ExprCode[] arguments) {
    if (layout != Layout.WORDS || form.source == null) return null;
    String word = String.format(form.source, arguments[0].value());
    return new RowKey.Inline("!(" + arguments[0].isNull() + ")", word);
  }

  @Override
  long addRow(long handle, InternalRow row) {
    long mask = layout.hasMasks ? row.getLong(types.length) : 1;
    if (mask == 0) return handle;
    for (int i = 0; i < types.length; i++) if (row.isNullAt(i)) return handle;
    if (layout == Layout.WORDS) return addHash(handle, form.word(row, types[0]));
    handle = table.writable(handle);
    ValueSet set = (ValueSet) contentAt(handle);
    long before = set.memory();
    if (layout.hasBytes) addBytes(set, row, mask);
    else set.addWord(form.word(row, types[0]), mask);
    return changed(handle, set, before);
  }

  private void addBytes(ValueSet set, InternalRow row, long mask) {
    if (form == ValueForm.TEXT) {
      UTF8String text = row.getUTF8String(0);
      set.addBytes(text.getBaseObject(), text.getBaseOffset(), text.numBytes(), mask);
    } else if (form == ValueForm.BINARY) {
      byte[] bytes = row.getBinary(0);
      set.addBytes(bytes, BYTE_ARRAY_OFFSET, bytes.length, mask);
    } else {
      if (toRow == null) toRow = ThreadLocal.withInitial(this::projection);
      UnsafeRow key = toRow.get().apply(row);
      set.addBytes(key.getBaseObject(), key.getBaseOffset(), key.getSizeInBytes(), mask);
    }
  }

  private UnsafeProjection projection() {
    Expression[] columns = new Expression[types.length];
    Arrays.setAll(columns, i -> new BoundReference(i, types[i], false));
    return (UnsafeProjection)
        Compat.call(UnsafeProjection.class, "create", seq(Arrays.asList(columns)));
  }

  @Override
  long addPartial(long handle, byte[] chunk) {
    if (chunk.length == 0) return handle;
    if (layout == Layout.WORDS && chunk.length <= SHORT_CHUNK) {
      for (Chunk.Reader each = new Chunk.Reader(layout, chunk); each.advance(); ) {
        handle = addHash(handle, each.key);
      }
      return handle;
    }
    handle = table.writable(handle);
    ValueSet set = (ValueSet) contentAt(handle);
    long before = set.memory();
    set.addChunk(chunk);
    return changed(handle, set, before);
  }

  @Override
  long addHandle(long handle, long other) {
    if (Handles.address(handle) == 0) return other;
    long[] merged = {handle};
    takeValues(other).pack(chunk -> merged[0] = addPartial(merged[0], chunk));
    return merged[0];
  }

  /** Takes a group out of the table. Its values come sorted, so no spill can change them. */
  Merge takeValues(long handle) {
    Merge merge = new Merge(layout);
    while (Handles.address(handle) != 0) {
      Cell cell = table.take(handle);
      if (cell.content != null) {
        ValueSet set = (ValueSet) cell.content;
        set.addAll(cell.hashes, 0, cell.hashes.length);
        set.moveTo(merge);
      } else {
        merge.addWords(cell.hashes);
      }
      if (cell.spilled != null) {
        merge.addRun(SpilledRun.read(cell.spilled, table.page(handle).memory));
      }
      handle = cell.previousHandle();
    }
    return merge;
  }

  /** Takes a group out of the table, as its count for each condition. */
  long[] takeCounts(long handle) {
    long[] counts = new long[conditions];
    Merge merge = takeValues(handle);
    for (Values batch = merge.next(); batch != null; batch = merge.next()) {
      if (layout.hasMasks) countBits(batch, counts);
      else counts[0] += batch.size();
    }
    return counts;
  }

  private static void countBits(Values batch, long[] counts) {
    for (int i = 0; i < batch.size(); i++) {
      for (long bits = batch.mask(i); bits != 0; bits &= bits - 1) {
        counts[Long.numberOfTrailingZeros(bits)]++;
      }
    }
  }

  @Override
  Object takeResult(long handle) {
    return UnsafeArrayData.fromPrimitiveArray(takeCounts(handle));
  }

  /** Which table it fills is left out, so that Spark can reuse the shuffle of an equal plan. */
  @Override
  public boolean equals(Object other) {
    return other instanceof SetBuilder
        && conditions == ((SetBuilder) other).conditions
        && Arrays.equals(types, ((SetBuilder) other).types);
  }

  @Override
  public int hashCode() {
    return 31 * types.length + conditions;
  }
}
