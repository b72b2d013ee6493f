package sparkdistinct.values;

import java.io.Serializable;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.function.LongBinaryOperator;
import java.util.function.LongUnaryOperator;
import java.util.function.ToLongFunction;
import org.apache.spark.sql.catalyst.expressions.SpecializedGetters;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.util.ArrayData;
import org.apache.spark.sql.types.ArrayType;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.UserDefinedType;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.unsafe.types.UTF8String;

/**
 * A key's hash as Spark's theta_sketch_agg takes it, folded into the one word that a kind needs.
 * The twin of values/datasketches_hashing.py, which explains the folds.
 */
public final class DataSketchesKeyHash extends KeyHash {
  /** DataSketches records no type. */
  public static final String ANY_FAMILY = "any";

  /** Of the largest CPC sketch that the format allows. */
  public static final int ROW_BITS = 26;

  public enum Fold implements LongBinaryOperator {
    THETA,
    CPC;

    @Override
    public long applyAsLong(long first, long second) {
      if (this == THETA) return (first & -2) == 0 ? 2 : first & -2;
      long column = Long.numberOfLeadingZeros(second | 1);
      long row = 3 * first == 2 * second ? first >>> 1 : first;
      return second & -1L << 32 | column << ROW_BITS | row & (1 << ROW_BITS) - 1;
    }
  }

  private enum Shape {
    INTEGER,
    FLOAT,
    STRING,
    COLLATED,
    BINARY,
    INTS,
    LONGS,
    // No other engine has a hash for the rest, so our own stands for the value.
    OTHER
  }

  /** Generated code sees these as the JDK's interfaces, and the JIT inlines the call. */
  private static final class Seeded
      implements LongUnaryOperator, ToLongFunction<UTF8String>, Serializable {
    private static final long serialVersionUID = 1;

    private final long seed;
    private final Fold fold;

    Seeded(long seed, Fold fold) {
      this.seed = seed;
      this.fold = fold;
    }

    @Override
    public long applyAsLong(long word) {
      return Murmur3.hashLong(word, seed, fold);
    }

    @Override
    public long applyAsLong(UTF8String text) {
      return Murmur3.hashBytes(
          text.getBaseObject(), text.getBaseOffset(), text.numBytes(), seed, fold);
    }

    long of(byte[] bytes) {
      return Murmur3.hashBytes(bytes, Platform.BYTE_ARRAY_OFFSET, bytes.length, seed, fold);
    }
  }

  private final Seeded murmur;
  private final KeyHash own;
  private final Keys first;
  private final Shape shape;
  private final byte[] emptySortKey;

  /** Throws IllegalArgumentException for a type that cannot be counted. */
  public DataSketchesKeyHash(DataType[] types, long seed, Fold fold) {
    super(ANY_FAMILY);
    murmur = new Seeded(seed, fold);
    own = new Xxh64KeyHash(types, 0);
    first = Keys.of(types[0]);
    shape = types.length == 1 ? shapeOf(first.family, types[0]) : Shape.OTHER;
    emptySortKey = shape == Shape.COLLATED ? first.sortKey(UTF8String.EMPTY_UTF8) : null;
  }

  private static Shape shapeOf(String family, DataType type) {
    if (family.equals("integer")) return Shape.INTEGER;
    if (family.equals("float")) return Shape.FLOAT;
    if (family.equals("binary")) return Shape.BINARY;
    if (family.startsWith("string")) return family.equals("string") ? Shape.STRING : Shape.COLLATED;
    if (!family.equals("array<integer>")) return Shape.OTHER;
    DataType item = stored(((ArrayType) stored(type)).elementType());
    if (item.equals(DataTypes.IntegerType)) return Shape.INTS;
    return item.equals(DataTypes.LongType) ? Shape.LONGS : Shape.OTHER;
  }

  private static DataType stored(DataType type) {
    return type instanceof UserDefinedType ? stored(((UserDefinedType<?>) type).sqlType()) : type;
  }

  @Override
  public long hash(SpecializedGetters row, int[] at) {
    if (shape == Shape.INTEGER) return murmur.applyAsLong(first.word(row, at[0]));
    if (shape == Shape.STRING) return murmur.applyAsLong(row.getUTF8String(at[0]));
    switch (shape) {
      case FLOAT:
        return murmur.applyAsLong(first.word(row, at[0]));
      case COLLATED:
        return murmur.of(first.sortKey(row.getUTF8String(at[0])));
      case BINARY:
        return murmur.of(row.getBinary(at[0]));
      case INTS:
      case LONGS:
        return murmur.of(itemBytes(row.getArray(at[0])));
      default:
        return murmur.applyAsLong(own.hash(row, at));
    }
  }

  /** A null item is 0, as it is to Spark. */
  private byte[] itemBytes(ArrayData items) {
    ByteBuffer out = ByteBuffer.allocate(items.numElements() * (shape == Shape.INTS ? 4 : 8));
    out.order(ByteOrder.LITTLE_ENDIAN);
    for (int i = 0; i < items.numElements(); i++) {
      if (shape == Shape.INTS) out.putInt(items.isNullAt(i) ? 0 : items.getInt(i));
      else out.putLong(items.isNullAt(i) ? 0 : items.getLong(i));
    }
    return out.array();
  }

  @Override
  public boolean skips(SpecializedGetters row, int[] at) {
    switch (shape) {
      case STRING:
        return row.getUTF8String(at[0]).numBytes() == 0;
      case COLLATED:
        return Arrays.equals(first.sortKey(row.getUTF8String(at[0])), emptySortKey);
      case BINARY:
        return row.getBinary(at[0]).length == 0;
      case INTS:
      case LONGS:
        return row.getArray(at[0]).numElements() == 0;
      default:
        return false;
    }
  }

  @Override
  public String hashSource(CodegenContext context, String[] values) {
    String argument;
    if (shape == Shape.INTEGER || shape == Shape.STRING) argument = values[0];
    else if (shape == Shape.FLOAT) argument = "Double.doubleToLongBits((" + values[0] + ") + 0.0)";
    else argument = shape == Shape.OTHER ? own.hashSource(context, values) : null;
    if (argument == null) return null;
    Class<?> seenAs = shape == Shape.STRING ? ToLongFunction.class : LongUnaryOperator.class;
    String reference = context.addReferenceObj("murmur", murmur, seenAs.getName());
    String field =
        context.addMutableState(
            seenAs.getName(), "murmur", name -> name + " = " + reference + ";", true, true);
    return field + ".applyAsLong(" + argument + ")";
  }

  @Override
  public String skipsSource(String[] values) {
    return shape == Shape.STRING ? "(" + values[0] + ").numBytes() == 0" : "false";
  }
}
