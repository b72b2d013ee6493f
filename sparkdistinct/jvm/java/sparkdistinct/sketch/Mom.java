package sparkdistinct.sketch;

import java.util.Arrays;
import java.util.stream.IntStream;
import org.apache.commons.math3.util.ArithmeticUtils;
import org.apache.spark.sql.catalyst.expressions.XXH64;
import sparkdistinct.catalyst.Keys;

/** A median-of-means sketch. The twin of sketches/kinds/mom.py, which explains the levels. */
final class Mom extends Sketch {
  private static final int FRACTION_BITS = 55, TO_FRACTION = 64 - FRACTION_BITS, LEVELS = 255;

  private static volatile int[] lastStrides = {1};

  private HashRun exact = new HashRun(false);
  private long[] registers;
  private int[] strides;
  // No register is above this. It is refreshed once enough work has been done to pay for a scan.
  private long top;
  private int work;

  Mom(Header header) {
    super(header);
  }

  @Override
  public void add(long hash, byte[] value) {
    if (registers == null) {
      if (exact.add(hash, null) && settleIsExact()) exact.makeRoom();
      return;
    }
    int count = registers.length;
    long mixed = XXH64.hashLong(hash, Keys.SPARK_SEED);
    int at = (int) ((mixed >>> 32) * count >>> 32);
    registers[at] = Math.min(registers[at], hash >>> TO_FRACTION);
    work++;
    if (top > 1L << FRACTION_BITS) {
      int stride = strides[(int) ((mixed & 0xFFFFFFFFL) * strides.length >>> 32)];
      for (long level = 1; level << FRACTION_BITS < top; level++, work++) {
        at += at + stride >= count ? stride - count : stride;
        if (registers[at] <= level << FRACTION_BITS) continue;
        long drawn = XXH64.hashLong(hash, Keys.SPARK_SEED + level);
        registers[at] = Math.min(registers[at], level << FRACTION_BITS | drawn >>> TO_FRACTION);
      }
    }
    if (work > 2 * count) refreshTop();
  }

  @Override
  void absorb(Record other) {
    if (other.isExact()) {
      for (long hash : other.entries) if (mayEnter(hash)) add(hash, null);
    } else if (registers == null) {
      becomeRegisters(other.entries);
    } else {
      for (int i = 0; i < registers.length; i++) {
        registers[i] = Math.min(registers[i], other.entries[i]);
      }
      refreshTop();
    }
  }

  /** Settles the exact hashes, and trades them for registers if there are too many. */
  private boolean settleIsExact() {
    if (registers != null) return false;
    exact.settle();
    if (exact.count() > size * groups) becomeRegisters(null);
    return registers == null;
  }

  private void becomeRegisters(long[] start) {
    int count = size * groups;
    registers = start == null ? new long[count] : start.clone();
    if (start == null) Arrays.fill(registers, (long) Math.min(count, LEVELS) << FRACTION_BITS);
    strides = coprimes(count);
    refreshTop();
    for (int i = 0; i < exact.count(); i++) if (mayEnter(exact.get(i))) add(exact.get(i), null);
    exact = null;
  }

  private void refreshTop() {
    work = 0;
    top = 0;
    for (long register : registers) top = Math.max(top, register);
    if (top < 1L << FRACTION_BITS) admitUpTo(top << TO_FRACTION);
  }

  /** The strides that visit every register. The greatest of them, count - 1, names the list. */
  private static int[] coprimes(int count) {
    int[] known = lastStrides;
    if (known[known.length - 1] != Math.max(count - 1, 1)) {
      known =
          IntStream.rangeClosed(1, count).filter(b -> ArithmeticUtils.gcd(b, count) == 1).toArray();
      lastStrides = known;
    }
    return known;
  }

  @Override
  public Record toRecord() {
    Record record = new Record(this);
    if (settleIsExact()) {
      exact.copyTo(record);
    } else {
      record.encoding = Wire.REGISTERS;
      record.entries = new long[registers.length];
      Arrays.setAll(
          record.entries, i -> Precision.roundDown(registers[i], Precision.REGISTER_BITS));
    }
    return record;
  }

  @Override
  public long estimate() {
    return settleIsExact() ? exact.count() : toRecord().estimate();
  }

  @Override
  public long memory() {
    return 64 + (registers == null ? exact.memory() : 8L * registers.length);
  }
}
