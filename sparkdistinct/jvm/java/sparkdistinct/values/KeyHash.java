package sparkdistinct.values;

import java.nio.charset.StandardCharsets;
import org.apache.spark.sql.catalyst.expressions.SpecializedGetters;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;

/**
 * The hash of the key that some columns make. Each kind of sketch gives its own. Hashes are
 * unsigned and uniform over all 64 bits. No method is called on a key with a null column, and
 * {@code at} says where in the row each column lies.
 */
public abstract class KeyHash {
  private static final int MAX_FAMILY_BYTES = 0xFFFF;

  /** The type family that a sketch records. Only an empty sketch has an empty one. */
  public final byte[] family;

  protected KeyHash(String family) {
    this.family = family.getBytes(StandardCharsets.US_ASCII);
    if (this.family.length > MAX_FAMILY_BYTES) {
      throw new IllegalArgumentException(
          "The type has too many fields to name in a sketch. Count fewer at once.");
    }
  }

  public abstract long hash(SpecializedGetters row, int[] at);

  /** Whether this key is left out, as null is. */
  public boolean skips(SpecializedGetters row, int[] at) {
    return false;
  }

  /** The key's bytes, for a kind that keeps values. */
  public byte[] bytes(SpecializedGetters row, int[] at) {
    throw new UnsupportedOperationException("This hash belongs to no kind that keeps values.");
  }

  /**
   * Returns {@link #hash} of these Java expressions as an expression, or null if there is none. It
   * may name only the JDK's and Spark's classes, because Spark's compiler may not see this jar.
   */
  public String hashSource(CodegenContext context, String[] values) {
    return null;
  }

  /** The same for {@link #skips}. */
  public String skipsSource(String[] values) {
    return "false";
  }
}
