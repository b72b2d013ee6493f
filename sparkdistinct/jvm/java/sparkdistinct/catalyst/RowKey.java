package sparkdistinct.catalyst;

import java.util.Arrays;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.BoundReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.UserDefinedType;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.values.KeyHash;

/** Feeds a sketch the key that one or several columns make in each row, hashed as its kind asks. */
public final class RowKey {
  /** Java expressions for generated code. The hash may be evaluated only if the key is present. */
  public static final class Inline {
    public final String present;
    public final String hash;

    public Inline(String present, String hash) {
      this.present = present;
      this.hash = hash;
    }
  }

  public final byte[] family;
  private final Expression[] columns;
  private final KeyHash hashing;
  private final int[] ordinals;
  private final boolean inPlace;

  /** Throws IllegalArgumentException for a type that this kind cannot count. */
  public RowKey(Expression[] columns, Header header) {
    this.columns = columns;
    DataType[] types = Arrays.stream(columns).map(Expression::dataType).toArray(DataType[]::new);
    hashing = header.kind.hashing(types, header.seed);
    family = hashing.family;
    // Plain columns are read where they lie, which boxes nothing.
    inPlace = Arrays.stream(columns).allMatch(column -> column instanceof BoundReference);
    ordinals = new int[columns.length];
    Arrays.setAll(ordinals, i -> inPlace ? ((BoundReference) columns[i]).ordinal() : i);
  }

  /** The key that is the first column of a row. */
  public static RowKey ofType(DataType type, Header header) {
    return new RowKey(new Expression[] {new BoundReference(0, type, true)}, header);
  }

  /** Skips a row that has no key. Returns the bytes by which the sketch grew. */
  public long addTo(Sketch sketch, InternalRow input) {
    InternalRow row = present(input);
    if (row == null) return 0;
    long hash = hash(row);
    return sketch.mayEnter(hash) ? enter(sketch, hash, row) : 0;
  }

  /** The same for one value in Catalyst's form, where this key came from {@link #ofType}. */
  public long addValue(Sketch sketch, Object value) {
    return addTo(sketch, new GenericInternalRow(new Object[] {value}));
  }

  /** Returns a row that holds the key, or null if a column is null or the kind skips this key. */
  public InternalRow present(InternalRow input) {
    InternalRow row = inPlace ? input : evaluate(input);
    if (ordinals.length == 1) {
      if (row.isNullAt(ordinals[0])) return null;
    } else {
      for (int ordinal : ordinals) if (row.isNullAt(ordinal)) return null;
    }
    return hashing.skips(row, ordinals) ? null : row;
  }

  public long hash(InternalRow row) {
    return hashing.hash(row, ordinals);
  }

  /** Gives {@link #present} and {@link #hash} of a value for each column, or null if it cannot. */
  public Inline inline(CodegenContext context, ExprCode[] input) {
    StringBuilder present = new StringBuilder();
    String[] values = new String[columns.length];
    for (int i = 0; i < values.length; i++) {
      if (columns[i].dataType() instanceof UserDefinedType) return null;
      values[i] = input[i].value().toString();
      present.append("!(").append(input[i].isNull()).append(") && ");
    }
    String hash = hashing.hashSource(context, values);
    if (hash == null) return null;
    return new Inline(present + "!(" + hashing.skipsSource(values) + ")", hash);
  }

  public byte[] bytes(InternalRow row) {
    return hashing.bytes(row, ordinals);
  }

  private long enter(Sketch sketch, long hash, InternalRow row) {
    long before = sketch.memory();
    if (sketch.family != family) sketch.family = family;
    sketch.add(hash, sketch.kind.keepsValues() ? bytes(row) : null);
    return sketch.memory() - before;
  }

  private InternalRow evaluate(InternalRow input) {
    Object[] values = new Object[columns.length];
    for (int i = 0; i < values.length; i++) values[i] = columns[i].eval(input);
    return new GenericInternalRow(values);
  }
}
