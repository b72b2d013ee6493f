package sparkdistinct.scan;

import static org.apache.parquet.schema.LogicalTypeAnnotation.TimeUnit.MICROS;
import static org.apache.parquet.schema.LogicalTypeAnnotation.TimeUnit.MILLIS;
import static org.apache.parquet.schema.LogicalTypeAnnotation.dateType;
import static org.apache.parquet.schema.LogicalTypeAnnotation.decimalType;
import static org.apache.parquet.schema.LogicalTypeAnnotation.enumType;
import static org.apache.parquet.schema.LogicalTypeAnnotation.intType;
import static org.apache.parquet.schema.LogicalTypeAnnotation.stringType;
import static org.apache.parquet.schema.LogicalTypeAnnotation.timestampType;
import static org.apache.parquet.schema.PrimitiveType.PrimitiveTypeName.BINARY;
import static org.apache.parquet.schema.PrimitiveType.PrimitiveTypeName.DOUBLE;
import static org.apache.parquet.schema.PrimitiveType.PrimitiveTypeName.FLOAT;
import static org.apache.parquet.schema.PrimitiveType.PrimitiveTypeName.INT32;
import static org.apache.parquet.schema.PrimitiveType.PrimitiveTypeName.INT64;

import java.io.IOException;
import java.time.LocalDate;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.concurrent.TimeUnit;
import org.apache.parquet.column.ColumnDescriptor;
import org.apache.parquet.column.Dictionary;
import org.apache.parquet.column.page.DictionaryPage;
import org.apache.parquet.schema.LogicalTypeAnnotation;
import org.apache.parquet.schema.PrimitiveType;
import org.apache.parquet.schema.PrimitiveType.PrimitiveTypeName;
import org.apache.spark.sql.execution.vectorized.OnHeapColumnVector;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.Decimal;
import org.apache.spark.sql.types.DecimalType;

/** The values of one column chunk, for the types in which Spark's value is the file's. */
final class ChunkValues {
  // Spark may move earlier days and times between calendars, by who wrote them and where.
  private static final long FIRST_SAFE_DAY = LocalDate.of(1900, 1, 2).toEpochDay();

  private final Dictionary dictionary;
  private final BitSet used;
  private final DataType type;
  private final PrimitiveTypeName stored;
  private final long multiplier;
  private int next;

  private ChunkValues(Dictionary dictionary, BitSet used, DataType type, PrimitiveType field) {
    this.dictionary = dictionary;
    this.used = used;
    this.type = type;
    stored = field.getPrimitiveTypeName();
    LogicalTypeAnnotation meaning = field.getLogicalTypeAnnotation();
    boolean millis = timestampType(DataTypes.TimestampType.equals(type), MILLIS).equals(meaning);
    multiplier = millis ? 1000 : 1;
    next = used.nextSetBit(0);
  }

  /** Returns null if Spark might change one of the values as it reads them. */
  static ChunkValues of(ColumnDescriptor column, DictionaryPage page, BitSet used, DataType type)
      throws IOException {
    Dictionary dictionary = page.getEncoding().initDictionary(column, page);
    ChunkValues values = new ChunkValues(dictionary, used, type, column.getPrimitiveType());
    boolean timestamp =
        DataTypes.TimestampType.equals(type) || DataTypes.TimestampNTZType.equals(type);
    if (!timestamp && !DataTypes.DateType.equals(type)) return values;
    long first = timestamp ? TimeUnit.DAYS.toMicros(FIRST_SAFE_DAY) : FIRST_SAFE_DAY;
    return used.stream().allMatch(id -> values.whole(id) >= first) ? values : null;
  }

  static boolean supports(DataType type) {
    return !formsOf(type).isEmpty();
  }

  /** False for a widened, unsigned or rescaled type, which Spark converts as it reads. */
  static boolean isStoredAs(DataType type, PrimitiveType field) {
    Object form = form(field.getPrimitiveTypeName(), field.getLogicalTypeAnnotation());
    return formsOf(type).contains(form);
  }

  int size() {
    return used.cardinality();
  }

  /** Fills the vector's first rows with the values not yet given, and then with nulls. */
  void fill(OnHeapColumnVector vector, int rows) {
    vector.reset();
    int row = 0;
    for (; row < rows && next >= 0; row++, next = used.nextSetBit(next + 1)) put(vector, row, next);
    vector.putNulls(row, rows - row);
  }

  private void put(OnHeapColumnVector vector, int row, int id) {
    if (stored == BINARY) vector.putByteArray(row, dictionary.decodeToBinary(id).getBytesUnsafe());
    else if (stored == DOUBLE) vector.putDouble(row, dictionary.decodeToDouble(id));
    else if (stored == FLOAT) vector.putFloat(row, dictionary.decodeToFloat(id));
    else if (stored == INT64) vector.putLong(row, whole(id));
    else if (DataTypes.ByteType.equals(type)) vector.putByte(row, (byte) whole(id));
    else if (DataTypes.ShortType.equals(type)) vector.putShort(row, (short) whole(id));
    else vector.putInt(row, (int) whole(id));
  }

  private long whole(int id) {
    if (stored == INT32) return dictionary.decodeToInt(id);
    return Math.multiplyExact(dictionary.decodeToLong(id), multiplier);
  }

  private static List<Object> formsOf(DataType type) {
    // A collated string is left out: which of its spellings a CVM sketch keeps depends on the rows.
    if (DataTypes.StringType.equals(type) || DataTypes.BinaryType.equals(type)) {
      return forms(BINARY, null, stringType(), enumType());
    }
    if (DataTypes.LongType.equals(type)) return forms(INT64, null, intType(64, true));
    if (DataTypes.IntegerType.equals(type)) return forms(INT32, null, intType(32, true));
    if (DataTypes.ShortType.equals(type)) return forms(INT32, intType(16, true));
    if (DataTypes.ByteType.equals(type)) return forms(INT32, intType(8, true));
    if (DataTypes.DoubleType.equals(type)) return forms(DOUBLE, (LogicalTypeAnnotation) null);
    if (DataTypes.FloatType.equals(type)) return forms(FLOAT, (LogicalTypeAnnotation) null);
    if (DataTypes.DateType.equals(type)) return forms(INT32, dateType());
    if (DataTypes.TimestampType.equals(type) || DataTypes.TimestampNTZType.equals(type)) {
      boolean instant = DataTypes.TimestampType.equals(type);
      return forms(INT64, timestampType(instant, MICROS), timestampType(instant, MILLIS));
    }
    if (type instanceof DecimalType
        && ((DecimalType) type).precision() <= Decimal.MAX_LONG_DIGITS()) {
      DecimalType decimal = (DecimalType) type;
      return forms(
          decimal.precision() <= Decimal.MAX_INT_DIGITS() ? INT32 : INT64,
          decimalType(decimal.scale(), decimal.precision()));
    }
    return new ArrayList<>();
  }

  private static List<Object> forms(PrimitiveTypeName stored, LogicalTypeAnnotation... meanings) {
    List<Object> forms = new ArrayList<>();
    for (LogicalTypeAnnotation meaning : meanings) forms.add(form(stored, meaning));
    return forms;
  }

  private static Object form(PrimitiveTypeName stored, LogicalTypeAnnotation meaning) {
    return Arrays.<Object>asList(stored, meaning);
  }
}
