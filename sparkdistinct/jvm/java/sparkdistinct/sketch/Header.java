package sparkdistinct.sketch;

import java.nio.charset.StandardCharsets;
import java.util.Arrays;

/** A sketch's kind, size, seed and type family, and the rules for which sketches go together. */
public class Header {
  static final byte[] NO_FAMILY = {};

  /** What the merge of no sketches gives: an empty KMV sketch of the default size. */
  public static final Header IDENTITY = new Header(Kmv.KIND, 9604, 1, 0);

  public final Kind kind;
  public final int groups;
  public final long seed;
  public int size;
  public byte[] family = NO_FAMILY;
  Lineage lineage = Lineage.NONE; // of an intersection or difference

  public Header(Kind kind, int size, int groups, long seed) {
    this.kind = kind;
    this.size = size;
    this.groups = groups;
    this.seed = seed;
  }

  /** The number of hashes or registers. */
  public final int capacity() {
    return size * groups;
  }

  /** The most distinct hashes that the sketch counts exactly. */
  public final int exactLimit() {
    return kind.countsExactly() ? capacity() : 0;
  }

  public final boolean isEmpty() {
    return family.length == 0;
  }

  /** An order in which empty sketches lose, so that merging them is commutative too. */
  final boolean outranks(Header other) {
    if (isEmpty() != other.isEmpty()) return other.isEmpty();
    if (compare(other, IDENTITY) == 0) return true;
    return compare(this, IDENTITY) != 0 && compare(this, other) > 0;
  }

  private static int compare(Header a, Header b) {
    if (a.kind != b.kind) return a.kind.number - b.kind.number;
    if (a.size != b.size) return a.size - b.size;
    return a.groups != b.groups ? a.groups - b.groups : Long.compare(a.seed, b.seed);
  }

  final void checkCompatible(Header other) {
    if (kind != other.kind) {
      String one = kind.hashTitle(), two = other.kind.hashTitle();
      String why = "They hash with " + one + " and " + two + ", so neither can be converted. ";
      throw refusal(
          "sketches of different kinds (%1$s and %2$s). %3$sRebuild one of them as %1$s.",
          kind, other.kind, one.equals(two) ? "" : why);
    }
    kind.checkSeeds(seed, other.seed);
    if (!Arrays.equals(family, other.family)) {
      throw refusal(
          "sketches of different types (%s and %s). "
              + "Cast the columns to one type and rebuild one of them.",
          new String(family, StandardCharsets.US_ASCII),
          new String(other.family, StandardCharsets.US_ASCII));
    }
    kind.checkSizes(this, other);
  }

  static IllegalArgumentException refusal(String what, Object... details) {
    return new IllegalArgumentException("Cannot merge " + String.format(what, details));
  }
}
