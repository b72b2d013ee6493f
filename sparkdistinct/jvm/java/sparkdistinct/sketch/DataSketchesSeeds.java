package sparkdistinct.sketch;

import java.nio.charset.StandardCharsets;
import sparkdistinct.values.DataSketchesKeyHash;
import sparkdistinct.values.Murmur3;

/**
 * The bytes of Apache DataSketches hold no type family, and of the seed only 16 bits of its hash.
 * The twin of sketches/datasketches_kind.py.
 */
final class DataSketchesSeeds {
  static final long DEFAULT = 9001;
  static final byte[] FAMILY = DataSketchesKeyHash.ANY_FAMILY.getBytes(StandardCharsets.US_ASCII);
  // This number plus a seed's hash stands for a seed of which only the hash is known.
  private static final long UNKNOWN = Long.MIN_VALUE;

  private DataSketchesSeeds() {}

  static int hash(long seed) {
    return (int) (isKnown(seed) ? Murmur3.hashLong(seed, 0, (first, second) -> first) : seed)
        & 0xFFFF;
  }

  static long ofHash(int hash) {
    return hash == hash(DEFAULT) ? DEFAULT : UNKNOWN + hash;
  }

  static void checkGiven(Kind kind, Sizing given) {
    long seed = given.whole("seed", DEFAULT, Long.MIN_VALUE, Long.MAX_VALUE);
    if (!isKnown(seed) || hash(seed) == 0) {
      throw new IllegalArgumentException(
          "A " + kind.title + " sketch cannot record seed=" + seed + ". Choose another seed.");
    }
  }

  /** Returns false, and checks nothing, if both seeds are known. */
  static boolean checkHashes(Kind kind, long ours, long theirs) {
    if (isKnown(ours) && isKnown(theirs)) return false;
    if (hash(ours) == hash(theirs)) return true;
    throw Header.refusal(
        "%s sketches made with different seeds (the seeds' hashes are %s and %s). "
            + "Rebuild both with the default seed.",
        kind.title, hash(ours), hash(theirs));
  }

  static IllegalArgumentException corrupt(String title, String why, Throwable cause) {
    return new IllegalArgumentException(
        String.format(
            "These bytes are not a whole %s sketch: %s. Pass the whole output of a sketch "
                + "function, or rebuild it from the source rows.",
            title, why),
        cause);
  }

  private static boolean isKnown(long seed) {
    return seed > UNKNOWN + 0xFFFF;
  }
}
