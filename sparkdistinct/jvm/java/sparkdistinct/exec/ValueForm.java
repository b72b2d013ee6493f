package sparkdistinct.exec;

import java.math.BigDecimal;
import java.math.RoundingMode;
import java.util.Locale;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.codegen.CodeGenerator;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.Decimal;
import org.apache.spark.sql.types.DecimalType;
import org.apache.spark.sql.types.UserDefinedType;

/**
 * How an exact count holds a value of one of Spark's types: as a 64-bit word, or as bytes. Two
 * values have the same form just when Spark takes them for equal. So NaN is one value, and adding
 * zero makes -0.0 into 0.0.
 */
enum ValueForm {
  BOOLEAN("(%s) ? 1L : 0L"),
  BYTE("(long) (%s)"),
  SHORT("(long) (%s)"),
  INT("(long) (%s)"),
  LONG("%s"),
  FLOAT("(long) Float.floatToIntBits((%s) + 0.0f)"),
  DOUBLE("Double.doubleToLongBits((%s) + 0.0d)"),
  SMALL_DECIMAL(null),
  TEXT(null),
  BINARY(null),
  /** Anything else, and a tuple: the bytes of the row by which Spark would group. */
  ROW(null);

  /** The word as Java source, with a place for the value. Null if there is none. */
  final String source;

  ValueForm(String source) {
    this.source = source;
  }

  static ValueForm of(DataType type) {
    if (type instanceof UserDefinedType) return ROW;
    if (DataTypes.StringType.equals(type)) return TEXT;
    if (DataTypes.BinaryType.equals(type)) return BINARY;
    if (type instanceof DecimalType) {
      return ((DecimalType) type).precision() <= 18 ? SMALL_DECIMAL : ROW;
    }
    // Dates, times and intervals are ints and longs to generated code.
    if (!CodeGenerator.isPrimitiveType(type)) return ROW;
    return valueOf(CodeGenerator.javaType(type).toUpperCase(Locale.ROOT));
  }

  boolean isBytes() {
    return this == TEXT || this == BINARY || this == ROW;
  }

  /** The word of a row's first field. */
  long word(InternalRow row, DataType type) {
    switch (this) {
      case LONG:
        return row.getLong(0);
      case INT:
        return row.getInt(0);
      case SHORT:
        return row.getShort(0);
      case BYTE:
        return row.getByte(0);
      case BOOLEAN:
        return row.getBoolean(0) ? 1 : 0;
      case FLOAT:
        return Float.floatToIntBits(row.getFloat(0) + 0.0f);
      case DOUBLE:
        return Double.doubleToLongBits(row.getDouble(0) + 0.0d);
      default:
        return unscaled(row, (DecimalType) type);
    }
  }

  private static long unscaled(InternalRow row, DecimalType type) {
    Decimal value = row.getDecimal(0, type.precision(), type.scale());
    if (value.scale() == type.scale()) return value.toUnscaledLong();
    BigDecimal rounded = value.toJavaBigDecimal().setScale(type.scale(), RoundingMode.HALF_UP);
    return rounded.unscaledValue().longValue();
  }
}
