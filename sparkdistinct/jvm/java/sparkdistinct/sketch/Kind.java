package sparkdistinct.sketch;

import java.io.Serializable;
import java.util.List;
import java.util.Map;
import org.apache.spark.sql.types.DataType;
import sparkdistinct.values.KeyHash;
import sparkdistinct.values.Xxh64KeyHash;

/**
 * A kind's sizing, hash, bytes, estimate and abilities. Ask it these, and never compare it with a
 * named kind. {@link Kinds} lists them. The twin of sketches/kind.py.
 */
public abstract class Kind implements Serializable {
  private static final long serialVersionUID = 1;

  /** The start of the function's name, as in kmv_sketch. */
  public final String name;

  /** Its name in a sentence. */
  public final String title;

  // In the header, and the order in which empty sketches give way.
  final int number;

  Kind(String name, String title, int number) {
    this.name = name;
    this.title = title;
    this.number = number;
  }

  /** Whether it needs each value's bytes beside the hash. */
  public boolean keepsValues() {
    return false;
  }

  /** Whether it samples the set, and so has set algebra. */
  public boolean intersects() {
    return false;
  }

  /** Whether it counts exactly until it has seen more values than its capacity. */
  boolean countsExactly() {
    return true;
  }

  /** Whether there is a function approx_distinct_NAME. */
  public boolean hasCount() {
    return true;
  }

  /** Whether its bytes hold its size and seed. If not, {@link #read} infers what it can. */
  public boolean recordsShape() {
    return true;
  }

  /** Returns the cheapest sketch that gives the same estimate. */
  public Header forCounting(Header header) {
    return header;
  }

  /** Throws IllegalArgumentException for a type that cannot be counted. */
  public KeyHash hashing(DataType[] types, long seed) {
    return new Xxh64KeyHash(types, seed);
  }

  /** The name of the function behind {@link #hashing}. */
  String hashTitle() {
    return "XXH64";
  }

  /** Checks the accuracy keywords and the seed, and returns the sketch that they ask for. */
  public final Header header(Map<String, ?> options) {
    Sizing given = new Sizing(this, options);
    long seed = given.whole("seed", defaultSeed(), Long.MIN_VALUE, Long.MAX_VALUE);
    double[] shape = shape(given);
    given.checkEntries(shape[0] * shape[1]);
    return new Header(this, (int) shape[0], (int) shape[1], seed);
  }

  public abstract List<String> sizeKeywords();

  long defaultSeed() {
    return 0;
  }

  /** Returns the size and the groups: whole numbers, which may be far past the limit. */
  abstract double[] shape(Sizing given);

  void checkSeeds(long ours, long theirs) {
    if (ours == theirs) return;
    throw Header.refusal(
        "sketches made with different seeds (%1$s and %2$s). Rebuild one of them with seed=%1$s.",
        ours, theirs);
  }

  /** Refuses two sketches of this kind whose sizes do not go together. */
  void checkSizes(Header ours, Header theirs) {}

  final void checkIntersects() {
    if (intersects()) return;
    throw new IllegalArgumentException(
        Character.toUpperCase(title.charAt(0))
            + title.substring(1)
            + " sketches only merge. For intersection, difference, Jaccard, change or share, "
            + "build KMV or CVM sketches.");
  }

  abstract Sketch empty(Header header);

  /** Whether these bytes are this kind's to read, or to refuse. */
  boolean recognises(byte[] data) {
    return Wire.isOfKind(data, number);
  }

  /** Hashes from `wanted` up may be left unread: a merge has no use for them. */
  abstract Record read(byte[] data, long wanted);

  abstract byte[] write(Record record);

  /** The count of a sketch that is not exact. */
  abstract long estimate(Record record);

  /** That count with its bounds, as {@link Intervals} gives them. */
  abstract Object[] interval(Record record, double delta);

  /** There is one object for each kind in a JVM. */
  protected final Object readResolve() {
    return Kinds.named(name);
  }

  @Override
  public final String toString() {
    return name;
  }
}
