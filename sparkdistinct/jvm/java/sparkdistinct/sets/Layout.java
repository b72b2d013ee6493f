package sparkdistinct.sets;

/**
 * What a set holds for each value. Every value has a 64-bit key, by which it is sorted. A value
 * that fits in 64 bits is its own key. A longer one is bytes, and its key is only their hash. A mask
 * has a bit for each condition that some row with the value has met.
 */
public enum Layout {
  WORDS(false, false),
  WORDS_WITH_MASKS(false, true),
  BYTES(true, false),
  BYTES_WITH_MASKS(true, true);

  public final boolean hasBytes;
  public final boolean hasMasks;

  Layout(boolean hasBytes, boolean hasMasks) {
    this.hasBytes = hasBytes;
    this.hasMasks = hasMasks;
  }

  public static Layout of(boolean hasBytes, boolean hasMasks) {
    if (hasBytes) return hasMasks ? BYTES_WITH_MASKS : BYTES;
    return hasMasks ? WORDS_WITH_MASKS : WORDS;
  }
}
