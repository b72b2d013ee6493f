package sparkdistinct.catalyst;

import java.io.ByteArrayOutputStream;
import java.nio.charset.StandardCharsets;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.BoundReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.XXH64;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.Wire;

/** Feeds a sketch the key that one or several columns make in each row. */
public final class RowKey {
  public final byte[] family;
  private final Expression[] columns;
  private final Keys[] keys;
  private final int[] ordinals;
  private final boolean inPlace;
  private final long start;

  public RowKey(Expression[] columns, long seed) {
    this.columns = columns;
    start = Keys.start(seed);
    keys = new Keys[columns.length];
    ordinals = new int[columns.length];
    boolean bound = true;
    for (Expression column : columns) bound &= column instanceof BoundReference;
    // Plain columns are read where they lie, which boxes nothing.
    inPlace = bound;
    for (int i = 0; i < columns.length; i++) {
      keys[i] = Keys.of(columns[i].dataType());
      ordinals[i] = bound ? ((BoundReference) columns[i]).ordinal() : i;
    }
    String name = keys.length == 1 ? keys[0].family : Keys.struct(keys).family;
    family = name.getBytes(StandardCharsets.US_ASCII);
    if (family.length > Wire.MAX_FAMILY_BYTES) {
      throw new IllegalArgumentException(
          "The type has too many fields to name in a sketch. Count fewer at once.");
    }
  }

  /** Skips the row if any of the columns is null. Returns the bytes by which the sketch grew. */
  public long addTo(Sketch sketch, InternalRow input) {
    InternalRow row = present(input);
    if (row == null) return 0;
    long hash = hash(row);
    return sketch.mayEnter(hash) ? enter(sketch, hash, row) : 0;
  }

  /** Returns a row that holds the key, or null if any of the columns is null. */
  public InternalRow present(InternalRow input) {
    InternalRow row = inPlace ? input : evaluate(input);
    if (keys.length == 1) return row.isNullAt(ordinals[0]) ? null : row;
    for (int ordinal : ordinals) if (row.isNullAt(ordinal)) return null;
    return row;
  }

  public long hash(InternalRow row) {
    if (keys.length == 1) return keys[0].hash(row, ordinals[0], start);
    long hash = XXH64.hashLong(keys.length, start);
    for (int i = 0; i < keys.length; i++) {
      hash = XXH64.hashLong(keys[i].hash(row, ordinals[i], start), hash);
    }
    return hash;
  }

  private long enter(Sketch sketch, long hash, InternalRow row) {
    long before = sketch.memory();
    if (sketch.family != family) sketch.family = family;
    sketch.add(hash, sketch.kind == Wire.CVM ? bytes(row) : null);
    return sketch.memory() - before;
  }

  private InternalRow evaluate(InternalRow input) {
    Object[] values = new Object[columns.length];
    for (int i = 0; i < values.length; i++) values[i] = columns[i].eval(input);
    return new GenericInternalRow(values);
  }

  byte[] bytes(InternalRow row) {
    if (keys.length == 1) return keys[0].bytes(row, ordinals[0], start);
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    for (int i = 0; i < keys.length; i++) Keys.frame(out, keys[i].bytes(row, ordinals[i], start));
    return out.toByteArray();
  }
}
