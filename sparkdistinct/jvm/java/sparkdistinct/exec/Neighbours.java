package sparkdistinct.exec;

/**
 * Sends the slices of a group to shuffle partitions that are next to each other. Those of a huge
 * group then never share a reducer. Small partitions are coalesced with their neighbours, so those
 * of a small group meet again, and a reducer holds far fewer groups.
 *
 * <p>Spark takes the partition from the Murmur3 hash of the keys and one more column. Murmur3 can be
 * run backwards, which gives the value of that column for any hash. Only speed depends on this.
 */
final class Neighbours {
  /** The seed of Spark's hash partitioning. */
  static final int SEED = 42;

  private Neighbours() {}

  /** Returns the value that stands for a slice in the shuffle. */
  static int tag(int hashOfKeys, int slice) {
    int hash = (hashOfKeys >>> 2) + slice;
    // Each factor is the inverse of one of Murmur3's, modulo 2^32.
    hash = (hash ^ hash >>> 16) * 0x7ED1B41D;
    hash = (hash ^ hash >>> 13 ^ hash >>> 26) * 0xA5CB9243;
    hash = hash ^ hash >>> 16 ^ Integer.BYTES;
    hash = Integer.rotateRight((hash - 0xE6546B64) * 0xCCCCCCCD, 13) ^ hashOfKeys;
    return Integer.rotateRight(hash * 0x56ED309B, 15) * 0xDEE13BB1;
  }
}
