package sparkdistinct.exec;

import java.util.Arrays;
import org.apache.spark.unsafe.Platform;

/**
 * A partial result as it crosses a shuffle. It is never stored, and both ends know the function.
 *
 * <p>While a group is counted exactly, it is just its distinct hashes, sorted as unsigned numbers,
 * with no header or checksum. Otherwise it is a sketch's bytes, padded to an odd length.
 */
final class Partials {
  private Partials() {}

  static byte[] ofHashes(long[] hashes) {
    byte[] partial = new byte[8 * hashes.length];
    Platform.copyMemory(
        hashes, Platform.LONG_ARRAY_OFFSET, partial, Platform.BYTE_ARRAY_OFFSET, partial.length);
    return partial;
  }

  /** The last byte says how many were added. */
  static byte[] ofSketch(byte[] sketch) {
    int padding = 1 + sketch.length % 2;
    byte[] partial = Arrays.copyOf(sketch, sketch.length + padding);
    partial[partial.length - 1] = (byte) padding;
    return partial;
  }

  static boolean isHashes(byte[] partial) {
    return partial.length % 2 == 0;
  }

  static int hashCount(byte[] partial) {
    return partial.length / 8;
  }

  static long hash(byte[] partial, int i) {
    return Platform.getLong(partial, Platform.BYTE_ARRAY_OFFSET + 8L * i);
  }

  static long[] hashes(byte[] partial) {
    long[] hashes = new long[hashCount(partial)];
    Platform.copyMemory(
        partial, Platform.BYTE_ARRAY_OFFSET, hashes, Platform.LONG_ARRAY_OFFSET, partial.length);
    return hashes;
  }

  static byte[] sketch(byte[] partial) {
    return Arrays.copyOf(partial, partial.length - partial[partial.length - 1]);
  }
}
