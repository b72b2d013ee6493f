package sparkdistinct.sketch;

/** Rounding of unsigned hashes to their leading bits. The twin of sketches/precision.py. */
final class Precision {
  private Precision() {}

  static int bitsFor(int k) {
    return Math.min(Math.max(32, 2 * bitLength(k) + 6), 50);
  }

  static int bitLength(long number) {
    return 64 - Long.numberOfLeadingZeros(number);
  }

  static long roundDown(long hash, int bits) {
    return hash & (-1L << Math.max(bitLength(hash) - bits, 0));
  }

  static long toCode(long hash, int bits) {
    long dropped = Math.max(bitLength(hash) - bits, 0);
    return (dropped << (bits - 1)) + (hash >>> dropped);
  }

  static long fromCode(long code, int bits) {
    long dropped = Math.max(code >>> (bits - 1), 1) - 1;
    return (code - (dropped << (bits - 1))) << dropped;
  }

  static long codeLimit(int bits) {
    return (66L - bits) << (bits - 1);
  }
}
