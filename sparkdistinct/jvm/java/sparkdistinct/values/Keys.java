package sparkdistinct.values;

import java.io.ByteArrayOutputStream;
import java.lang.reflect.Method;
import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.StringJoiner;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.SpecializedGetters;
import org.apache.spark.sql.catalyst.expressions.XXH64;
import org.apache.spark.sql.catalyst.util.ArrayData;
import org.apache.spark.sql.catalyst.util.MapData;
import org.apache.spark.sql.types.*;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.unsafe.types.CalendarInterval;
import org.apache.spark.unsafe.types.UTF8String;

/**
 * The canonical hash and bytes of the values of one Spark type, as docs/internals/sketch-format.md
 * defines them.
 */
public final class Keys {
  public static final long SPARK_SEED = 42;
  private static final int MAX_DEPTH = 32;

  // One class and a switch, not a subclass each: the per-row call then always inlines.
  private enum Shape {
    LONG,
    INT,
    SHORT,
    BYTE,
    BOOLEAN,
    DOUBLE,
    FLOAT,
    STRING,
    COLLATED,
    BINARY,
    DECIMAL,
    INTERVAL,
    STRUCT,
    ARRAY,
    MAP
  }

  public final String family;
  private final Shape shape;
  private final Keys[] parts;
  private DecimalType decimal;
  private Method sortKey;
  private Object collationId;

  private Keys(Shape shape, String name, Keys... parts) {
    this.shape = shape;
    this.parts = parts;
    StringJoiner inside = new StringJoiner(",", name + "<", ">");
    for (Keys part : parts) inside.add(part.family);
    this.family = shape.compareTo(Shape.STRUCT) >= 0 ? inside.toString() : name;
  }

  /** Throws IllegalArgumentException for a type that cannot be counted. */
  public static Keys of(DataType type) {
    return of(type, 1);
  }

  static Keys struct(Keys[] fields) {
    return new Keys(Shape.STRUCT, "struct", fields);
  }

  private static Keys of(DataType type, int depth) {
    if (type instanceof UserDefinedType) return of(((UserDefinedType<?>) type).sqlType(), depth);
    if (type instanceof LongType) return new Keys(Shape.LONG, "integer");
    if (type instanceof IntegerType) return new Keys(Shape.INT, "integer");
    if (type instanceof ShortType) return new Keys(Shape.SHORT, "integer");
    if (type instanceof ByteType) return new Keys(Shape.BYTE, "integer");
    if (type instanceof BooleanType) return new Keys(Shape.BOOLEAN, "boolean");
    if (type instanceof DoubleType) return new Keys(Shape.DOUBLE, "float");
    if (type instanceof FloatType) return new Keys(Shape.FLOAT, "float");
    if (type instanceof BinaryType) return new Keys(Shape.BINARY, "binary");
    if (type instanceof DateType) return new Keys(Shape.INT, "date");
    if (type instanceof TimestampType) return new Keys(Shape.LONG, "timestamp");
    if (type instanceof TimestampNTZType) return new Keys(Shape.LONG, "timestamp_ntz");
    if (type instanceof DayTimeIntervalType) return new Keys(Shape.LONG, "duration");
    if (type instanceof YearMonthIntervalType) return new Keys(Shape.INT, "months");
    if (type instanceof CalendarIntervalType) return new Keys(Shape.INTERVAL, "interval");
    if (type instanceof NullType) return new Keys(Shape.LONG, "void");
    if (type instanceof StringType) return string(type);
    if (type.getClass().getSimpleName().equals("TimeType")) return new Keys(Shape.LONG, "time");
    if (type instanceof DecimalType) {
      Keys keys = new Keys(Shape.DECIMAL, "decimal");
      keys.decimal = (DecimalType) type;
      return keys;
    }
    if (depth > MAX_DEPTH) {
      throw new IllegalArgumentException(
          "Cannot count a type nested more than " + MAX_DEPTH + " deep. Count its fields instead.");
    }
    if (type instanceof ArrayType) {
      return new Keys(Shape.ARRAY, "array", of(((ArrayType) type).elementType(), depth + 1));
    }
    if (type instanceof MapType) {
      MapType map = (MapType) type;
      return new Keys(
          Shape.MAP, "map", of(map.keyType(), depth + 1), of(map.valueType(), depth + 1));
    }
    if (type instanceof StructType) {
      return struct(
          Arrays.stream(((StructType) type).fields())
              .map(field -> of(field.dataType(), depth + 1))
              .toArray(Keys[]::new));
    }
    throw new IllegalArgumentException(
        "Cannot count values of type " + type.simpleString() + ". Cast them to string first.");
  }

  /** Collations came with Spark 4, so they are reached by reflection. */
  private static Keys string(DataType type) {
    String[] name = type.simpleString().split(" collate ");
    if (name.length == 1 || name[1].equals("UTF8_BINARY")) return new Keys(Shape.STRING, "string");
    Keys keys = new Keys(Shape.COLLATED, "string collate " + name[1]);
    try {
      keys.collationId = StringType.class.getMethod("collationId").invoke(type);
      keys.sortKey =
          Class.forName("org.apache.spark.sql.catalyst.util.CollationFactory")
              .getMethod("getCollationKeyBytes", UTF8String.class, int.class);
    } catch (ReflectiveOperationException e) {
      throw new IllegalArgumentException(
          "This Spark gives no sort key for " + keys.family + ". Collate it as UTF8_BINARY.", e);
    }
    return keys;
  }

  /** Where every value's hash starts under this seed. It is also the hash of null. */
  public static long start(long seed) {
    return XXH64.hashLong(seed, SPARK_SEED);
  }

  /** Hashes a value that is not null. */
  public long hash(SpecializedGetters row, int i, long start) {
    if (shape == Shape.LONG) return XXH64.hashLong(row.getLong(i), start);
    if (shape == Shape.STRING) return XXH64.hashUTF8String(row.getUTF8String(i), start);
    return hashOther(row, i, start);
  }

  /** The same as a Java expression, or null for a type that has no short one. */
  String hashSource(String value, long start) {
    String hash = XXH64.class.getName() + ".%s(%s, " + start + "L)";
    switch (shape) {
      case LONG:
      case INT:
      case SHORT:
      case BYTE:
        return family.equals("void") ? null : String.format(hash, "hashLong", value);
      case BOOLEAN:
        return String.format(hash, "hashLong", "(" + value + ") ? 1L : 0L");
      case DOUBLE:
      case FLOAT:
        return String.format(hash, "hashLong", "Double.doubleToLongBits((" + value + ") + 0.0)");
      case STRING:
        return String.format(hash, "hashUTF8String", value);
      default:
        return null;
    }
  }

  private long hashOther(SpecializedGetters row, int i, long start) {
    switch (shape) {
      case COLLATED:
        return hashBytes(sortKey(row.getUTF8String(i)), start);
      case BINARY:
      case DECIMAL:
        return hashBytes(bytes(row, i, start), start);
      case INTERVAL:
        {
          long hash = XXH64.hashLong(3, start);
          for (long field : intervalFields(row, i)) {
            hash = XXH64.hashLong(XXH64.hashLong(field, start), hash);
          }
          return hash;
        }
      case STRUCT:
        {
          InternalRow fields = row.getStruct(i, parts.length);
          long hash = XXH64.hashLong(parts.length, start);
          for (int f = 0; f < parts.length; f++) {
            hash = XXH64.hashLong(parts[f].hashOrNull(fields, f, start), hash);
          }
          return hash;
        }
      case ARRAY:
        {
          ArrayData items = row.getArray(i);
          long folded = 0;
          for (int at = 0; at < items.numElements(); at++) {
            folded ^= placed(at, parts[0].hashOrNull(items, at, start));
          }
          return XXH64.hashLong(folded, XXH64.hashLong(items.numElements(), start));
        }
      case MAP:
        {
          MapData map = row.getMap(i);
          long folded = 0;
          for (int at = 0; at < map.numElements(); at++) folded ^= entryHash(map, at, start);
          return XXH64.hashLong(folded, XXH64.hashLong(map.numElements(), start));
        }
      default:
        return XXH64.hashLong(word(row, i), start);
    }
  }

  /** The bytes that a CVM sketch keeps of a value that is not null. */
  byte[] bytes(SpecializedGetters row, int i, long start) {
    switch (shape) {
      case STRING:
      case COLLATED:
        return row.getUTF8String(i).getBytes().clone();
      case BINARY:
        return row.getBinary(i).clone();
      case DECIMAL:
        BigDecimal value =
            row.getDecimal(i, decimal.precision(), decimal.scale()).toJavaBigDecimal();
        value = value.stripTrailingZeros();
        return (value.unscaledValue() + "e" + -value.scale()).getBytes(StandardCharsets.US_ASCII);
      case INTERVAL:
      case STRUCT:
      case ARRAY:
      case MAP:
        return containerBytes(row, i, start);
      default:
        return littleEndian(word(row, i), 8);
    }
  }

  private byte[] containerBytes(SpecializedGetters row, int i, long start) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    if (shape == Shape.INTERVAL) {
      for (long field : intervalFields(row, i)) frame(out, littleEndian(field, 8));
    } else if (shape == Shape.STRUCT) {
      InternalRow fields = row.getStruct(i, parts.length);
      for (int f = 0; f < parts.length; f++) frame(out, parts[f].bytesOrNull(fields, f, start));
    } else if (shape == Shape.ARRAY) {
      ArrayData items = row.getArray(i);
      for (int at = 0; at < items.numElements(); at++) {
        frame(out, parts[0].bytesOrNull(items, at, start));
      }
    } else {
      MapData map = row.getMap(i);
      long[][] order = new long[map.numElements()][];
      Arrays.setAll(order, at -> new long[] {entryHash(map, at, start), at});
      Arrays.sort(order, (a, b) -> Long.compareUnsigned(a[0], b[0]));
      for (long[] entry : order) {
        frame(out, parts[0].bytesOrNull(map.keyArray(), (int) entry[1], start));
        frame(out, parts[1].bytesOrNull(map.valueArray(), (int) entry[1], start));
      }
    }
    return out.toByteArray();
  }

  /** Appends a part of a container: its length, or -1 for null, then its bytes. */
  static void frame(ByteArrayOutputStream out, byte[] part) {
    out.write(littleEndian(part == null ? -1 : part.length, 4), 0, 4);
    if (part != null) out.write(part, 0, part.length);
  }

  /** The bytes by which this collation compares a string. */
  byte[] sortKey(UTF8String text) {
    try {
      return (byte[]) sortKey.invoke(null, text, collationId);
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException("Spark gave no sort key for " + family, e);
    }
  }

  long word(SpecializedGetters row, int i) {
    switch (shape) {
      case INT:
        return row.getInt(i);
      case SHORT:
        return row.getShort(i);
      case BYTE:
        return row.getByte(i);
      case BOOLEAN:
        return row.getBoolean(i) ? 1 : 0;
      case DOUBLE:
        // Adding zero turns -0.0 into 0.0, and doubleToLongBits makes all NaNs one.
        return Double.doubleToLongBits(row.getDouble(i) + 0.0);
      case FLOAT:
        return Double.doubleToLongBits(row.getFloat(i) + 0.0);
      default:
        return row.getLong(i);
    }
  }

  private long hashOrNull(SpecializedGetters row, int i, long start) {
    return row.isNullAt(i) ? start : hash(row, i, start);
  }

  private byte[] bytesOrNull(SpecializedGetters row, int i, long start) {
    return row.isNullAt(i) ? null : bytes(row, i, start);
  }

  private long entryHash(MapData map, int at, long start) {
    return placed(
        parts[0].hashOrNull(map.keyArray(), at, start),
        parts[1].hashOrNull(map.valueArray(), at, start));
  }

  private static long placed(long place, long hash) {
    return XXH64.hashLong(hash, XXH64.hashLong(place, SPARK_SEED));
  }

  private static long[] intervalFields(SpecializedGetters row, int i) {
    CalendarInterval interval = row.getInterval(i);
    return new long[] {interval.months, interval.days, interval.microseconds};
  }

  private static long hashBytes(byte[] bytes, long start) {
    return XXH64.hashUnsafeBytes(bytes, Platform.BYTE_ARRAY_OFFSET, bytes.length, start);
  }

  private static byte[] littleEndian(long number, int size) {
    byte[] bytes = new byte[size];
    for (int i = 0; i < size; i++) bytes[i] = (byte) (number >>> 8 * i);
    return bytes;
  }
}
