package sparkdistinct.values;

import java.io.ByteArrayOutputStream;
import java.util.Arrays;
import org.apache.spark.sql.catalyst.expressions.SpecializedGetters;
import org.apache.spark.sql.catalyst.expressions.XXH64;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.types.DataType;

/** The hash of docs/internals/sketch-format.md. Several columns hash as the struct of them does. */
public final class Xxh64KeyHash extends KeyHash {
  private final Keys[] keys;
  private final long start;

  /** Throws IllegalArgumentException for a type that cannot be counted. */
  public Xxh64KeyHash(DataType[] types, long seed) {
    this(Arrays.stream(types).map(Keys::of).toArray(Keys[]::new), seed);
  }

  private Xxh64KeyHash(Keys[] keys, long seed) {
    super(keys.length == 1 ? keys[0].family : Keys.struct(keys).family);
    this.keys = keys;
    start = Keys.start(seed);
  }

  @Override
  public long hash(SpecializedGetters row, int[] at) {
    if (keys.length == 1) return keys[0].hash(row, at[0], start);
    long hash = XXH64.hashLong(keys.length, start);
    for (int i = 0; i < keys.length; i++) {
      hash = XXH64.hashLong(keys[i].hash(row, at[i], start), hash);
    }
    return hash;
  }

  @Override
  public byte[] bytes(SpecializedGetters row, int[] at) {
    if (keys.length == 1) return keys[0].bytes(row, at[0], start);
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    for (int i = 0; i < keys.length; i++) Keys.frame(out, keys[i].bytes(row, at[i], start));
    return out.toByteArray();
  }

  @Override
  public String hashSource(CodegenContext context, String[] values) {
    String hash = XXH64.hashLong(keys.length, start) + "L";
    for (int i = 0; i < keys.length; i++) {
      String own = keys[i].hashSource(values[i], start);
      if (own == null || keys.length == 1) return own;
      hash = XXH64.class.getName() + ".hashLong(" + own + ", " + hash + ")";
    }
    return hash;
  }
}
