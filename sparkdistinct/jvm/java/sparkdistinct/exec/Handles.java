package sparkdistinct.exec;

/**
 * A handle is the one long that stands for a group's sketch in Spark's aggregation buffer.
 *
 * <p>Its low 40 bits are the address of a cell in a {@link SketchTable}, or 0 while there is none.
 * Its high 24 bits are those of the greatest hash that can still change the sketch, so most rows of
 * a large group are turned away without leaving the buffer.
 */
final class Handles {
  private static final int ADDRESS_BITS = 40;
  private static final long ADDRESS = (1L << ADDRESS_BITS) - 1;

  /** The handle of a group that has had no value yet. */
  static final long EMPTY = ~ADDRESS;

  private Handles() {}

  static long address(long handle) {
    return handle & ADDRESS;
  }

  static long withAddress(long handle, long address) {
    return handle & ~ADDRESS | address;
  }

  static boolean admits(long handle, long hash) {
    return hash >>> ADDRESS_BITS <= handle >>> ADDRESS_BITS;
  }

  /** The same test as {@link #admits}, as Java source. */
  static String admitsCode(String handle, String hash) {
    return "(" + hash + " >>> " + ADDRESS_BITS + ") <= (" + handle + " >>> " + ADDRESS_BITS + ")";
  }

  /** Returns the handle with its bound lowered to this unsigned hash, if that is lower. */
  static long admitUpTo(long handle, long greatest) {
    return admits(handle, greatest) ? withAddress(greatest, address(handle)) : handle;
  }
}
