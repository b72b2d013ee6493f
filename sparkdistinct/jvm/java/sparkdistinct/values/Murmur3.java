package sparkdistinct.values;

import java.nio.ByteOrder;
import java.util.function.LongBinaryOperator;
import org.apache.spark.unsafe.Platform;

/**
 * MurmurHash3 x64-128 (Austin Appleby's specification), with its two words folded into one. The
 * one in DataSketches allocates arrays for each value, and cannot read a string where it lies.
 */
public final class Murmur3 {
  private static final long C1 = 0x87C37B91114253D5L, C2 = 0x4CF5AD432745937FL;
  private static final boolean BIG_ENDIAN = ByteOrder.nativeOrder() == ByteOrder.BIG_ENDIAN;

  private Murmur3() {}

  /** Hashes the word as 8 little-endian bytes. */
  public static long hashLong(long word, long seed, LongBinaryOperator fold) {
    return finish(seed ^ scrambleFirst(word), seed, 8, fold);
  }

  /** Hashes memory that is addressed as Spark's {@link Platform} does it. */
  static long hashBytes(Object base, long offset, int length, long seed, LongBinaryOperator fold) {
    long first = seed, second = seed, end = offset + length, at = offset;
    for (; at + 16 <= end; at += 16) {
      first = Long.rotateLeft(first ^ scrambleFirst(word(base, at)), 27);
      first = (first + second) * 5 + 0x52DCE729;
      second = Long.rotateLeft(second ^ scrambleSecond(word(base, at + 8)), 31);
      second = (second + first) * 5 + 0x38495AB5;
    }
    int tail = length & 15;
    long last = lastBytes(base, end, tail & 7, length);
    first ^= scrambleFirst(tail < 8 ? last : word(base, at));
    if (tail > 8) second ^= scrambleSecond(last);
    return finish(first, second, length, fold);
  }

  /** The `count` bytes before `end`, fewer than 8, of a value of this length. */
  private static long lastBytes(Object base, long end, int count, int length) {
    if (length >= 8) return word(base, end - 8) >>> 1 >>> (63 - 8 * count);
    long bytes = 0;
    for (int i = 1; i <= count; i++) bytes = bytes << 8 | Platform.getByte(base, end - i) & 0xFF;
    return bytes;
  }

  private static long word(Object base, long at) {
    long word = Platform.getLong(base, at);
    return BIG_ENDIAN ? Long.reverseBytes(word) : word;
  }

  private static long scrambleFirst(long word) {
    return Long.rotateLeft(word * C1, 31) * C2;
  }

  private static long scrambleSecond(long word) {
    return Long.rotateLeft(word * C2, 33) * C1;
  }

  private static long finish(long first, long second, int length, LongBinaryOperator fold) {
    long sum = (first ^ length) + (second ^ length);
    long other = avalanche(sum + (second ^ length)), one = avalanche(sum) + other;
    return fold.applyAsLong(one, one + other);
  }

  private static long avalanche(long state) {
    state = (state ^ state >>> 33) * 0xFF51AFD7ED558CCDL;
    state = (state ^ state >>> 33) * 0xC4CEB9FE1A85EC53L;
    return state ^ state >>> 33;
  }
}
