package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.IntStream;
import org.apache.commons.math3.special.Beta;
import org.apache.commons.math3.special.Gamma;
import org.apache.commons.math3.util.ArithmeticUtils;
import org.apache.spark.sql.catalyst.expressions.XXH64;
import sparkdistinct.values.Keys;

/** A median-of-means sketch. The twin of sketches/kinds/mom.py, which explains the levels. */
final class Mom extends Sketch {
  static final Kind KIND = new MomKind();

  private static final int GROUPS = 9, REGISTER_BITS = 27;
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
          record.entries, i -> Precision.roundDown(registers[i], REGISTER_BITS));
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

  private static final class MomKind extends Kind {
    private static final long serialVersionUID = 1;
    private static final Map<List<Number>, double[]> QUANTILES = new ConcurrentHashMap<>();

    MomKind() {
      super("mom", "median-of-means", 3);
    }

    @Override
    public List<String> sizeKeywords() {
      return Arrays.asList("copies", "groups");
    }

    @Override
    double[] shape(Sizing given) {
      int groups = (int) given.whole("groups", GROUPS, 1, Wire.MAX_ENTRIES);
      if (given.has("copies")) {
        return new double[] {given.whole("copies", 0, 1, Wire.MAX_ENTRIES), groups};
      }
      if (given.has("rsd")) {
        double variance = given.rsd() * given.rsd();
        return new double[] {Math.ceil(medianCost(groups) / groups / variance), groups};
      }
      double epsilon = given.epsilon(), delta = given.delta(), middle = (groups + 1) / 2.0;
      if (given.isProven()) {
        return new double[] {Math.ceil(4 / (epsilon * epsilon)), Math.ceil(-11 * Math.log(delta))};
      }
      long copies =
          Sizing.least(
              size -> {
                double[] tails = Sizing.tails((int) size, size, epsilon);
                double above = Beta.regularizedBeta(tails[0], middle, middle);
                return above + Beta.regularizedBeta(tails[1], middle, middle) <= delta;
              },
              1);
      return new double[] {copies, groups};
    }

    @Override
    void checkSizes(Header ours, Header theirs) {
      if (ours.size == theirs.size && ours.groups == theirs.groups) return;
      throw refusal(
          "median-of-means sketches of different sizes (%1$s x %2$s and %3$s x %4$s). "
              + "Rebuild one of them with copies=%1$s, groups=%2$s.",
          ours.size, ours.groups, theirs.size, theirs.groups);
    }

    @Override
    Sketch empty(Header header) {
      return new Mom(header);
    }

    @Override
    byte[] write(Record record) {
      ByteBuffer out = Wire.begin(record, record.entries.length * (record.isExact() ? 8L : 4L));
      for (long entry : record.entries) {
        if (record.isExact()) out.putLong(entry);
        else out.putInt((int) Precision.toCode(entry, REGISTER_BITS));
      }
      return Wire.seal(out);
    }

    @Override
    Record read(byte[] data, long wanted) {
      ByteBuffer in = Wire.open(data);
      Record record = Wire.readHeader(in, this);
      int count = Wire.count(in);
      if (record.isExact()) {
        record.entries = Wire.readHashes(in, count);
      } else {
        Wire.require(record.encoding == Wire.REGISTERS, "the encoding is not valid");
        Wire.require(count == record.size * record.groups, "registers are missing");
        Wire.need(in, 4L * count);
        record.entries = new long[count];
        long greatest = Precision.toCode(Long.MAX_VALUE, REGISTER_BITS);
        for (int i = 0; i < count; i++) {
          long code = in.getInt() & 0xFFFFFFFFL;
          Wire.require(code <= greatest, "a register is out of range");
          record.entries[i] = Precision.fromCode(code, REGISTER_BITS);
        }
      }
      Wire.finish(in);
      return record;
    }

    @Override
    long estimate(Record record) {
      return Intervals.toCount(1 / medianMinimum(record) - 1);
    }

    @Override
    long[] bounds(Record record, double delta) {
      int copies = record.size, groups = record.groups;
      double load = Math.max((double) estimate(record) / record.entries.length, 1);
      double narrowing = Math.sqrt(1 - Math.tanh(load / 2) / load / medianCost(groups));
      if (QUANTILES.size() > 64) QUANTILES.clear();
      double[] tails =
          QUANTILES.computeIfAbsent(
              Arrays.asList(copies, groups, delta), key -> medianQuantiles(copies, groups, delta));
      double exponential = -Math.log1p(-medianMinimum(record)), most = Intervals.MAX_COUNT;
      double lower = Math.ceil(Math.min(Math.pow(tails[0], narrowing) / exponential, most));
      double upper = Math.floor(Math.min(Math.pow(tails[1], narrowing) / exponential, most));
      long known = record.entries.length + 1;
      return new long[] {Math.max((long) lower, known), Math.max((long) upper, known)};
    }

    /** The median over groups of the mean of the minima, on (0, 1). */
    private static double medianMinimum(Record record) {
      double[] sums = new double[record.groups];
      for (int i = 0; i < record.entries.length; i++) sums[i / record.size] += record.entries[i];
      Arrays.sort(sums);
      double middle = (sums[(record.groups - 1) / 2] + sums[record.groups / 2]) / 2;
      double mean = middle / record.size / record.entries.length / 0x1p55;
      return Math.min(Math.max(mean, 0x1p-62), 1 - 0x1p-30);
    }

    private static double medianCost(int groups) {
      return Math.PI / 2 * groups / (groups + Math.PI / 2 - 1);
    }

    private static double[] medianQuantiles(int copies, int groups, double delta) {
      double middle = (groups + 1) / 2.0;
      double tail = Intervals.invert(x -> Beta.regularizedBeta(x, middle, middle), delta / 2, 1);
      return new double[] {
        Intervals.invert(x -> Gamma.regularizedGammaP(copies, x * copies), tail, 1000),
        Intervals.invert(x -> -Gamma.regularizedGammaQ(copies, x * copies), -tail, 1000)
      };
    }
  }
}
