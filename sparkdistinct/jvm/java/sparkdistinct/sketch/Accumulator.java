package sparkdistinct.sketch;

/** What takes over a group's 64-bit words when there are too many to keep loose. */
public interface Accumulator {
  void addAll(long[] words, int from, int to);

  /** Roughly the heap bytes in use. */
  long memory();
}
