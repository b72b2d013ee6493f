package sparkdistinct.exec;

/**
 * A handle is the one long that stands for a group's sketch in Spark's aggregation buffer. From the
 * highest bit down, it holds:
 *
 * <ul>
 *   <li>24 bits of the greatest hash that can still change the sketch, so that most rows of a large
 *       group are turned away without leaving the buffer;
 *   <li>37 bits for the address of a cell in a {@link SketchTable}, or 0 while there is none;
 *   <li>3 bits for the number of hashes in that cell, so that adding one need not wait to read it.
 * </ul>
 */
final class Handles {
  private static final int BOUND_SHIFT = 40, ADDRESS_SHIFT = 3;
  private static final long BOUND = -1L << BOUND_SHIFT, COUNT = 7;

  /** The handle of a group that has had no value yet. */
  static final long EMPTY = BOUND;

  /** The same, once {@link SharedBounds} has been asked and has no bound for the group. */
  static final long UNBOUNDED = EMPTY | 1;

  private Handles() {}

  static long address(long handle) {
    return (handle & ~BOUND) >>> ADDRESS_SHIFT;
  }

  /** Returns the handle, moved to an empty cell. */
  static long withAddress(long handle, long address) {
    return handle & BOUND | address << ADDRESS_SHIFT;
  }

  static int count(long handle) {
    return (int) (handle & COUNT);
  }

  static long withCount(long handle, int count) {
    return handle & ~COUNT | count;
  }

  static boolean admits(long handle, long hash) {
    return hash >>> BOUND_SHIFT <= handle >>> BOUND_SHIFT;
  }

  static boolean isBounded(long handle) {
    return (handle & BOUND) != BOUND;
  }

  /** The least hash that a bounded handle turns away. */
  static long threshold(long handle) {
    return (handle & BOUND) + (1L << BOUND_SHIFT);
  }

  /** The same test as {@link #admits}, as Java source. */
  static String admitsCode(String handle, String hash) {
    return "(" + hash + " >>> " + BOUND_SHIFT + ") <= (" + handle + " >>> " + BOUND_SHIFT + ")";
  }

  /** Returns the handle with its bound lowered to this unsigned hash, if that is lower. */
  static long admitUpTo(long handle, long greatest) {
    return admits(handle, greatest) ? greatest & BOUND | handle & ~BOUND : handle;
  }
}
