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

  // Every hash while the sketch is exact. Then a batch that is still to reach the registers, and
  // null once these are so low that a hash can lower only its first.
  private HashRun run = new HashRun(false);
  private long[] registers;
  // No register is above this. It is refreshed once enough work has been done to pay for a scan.
  private long top;
  private int work;
  // A running count asks after every row, and few rows lower a register.
  private long estimate;
  private boolean isEstimateStale = true;

  Mom(Header header) {
    super(header);
  }

  @Override
  public void add(long hash, byte[] value) {
    if (run == null) {
      lowerFirst(hash, XXH64.hashLong(hash, Keys.SPARK_SEED));
      if (++work > 2 * registers.length) refreshTop();
    } else if (run.add(hash, null) && settleIsExact()) {
      run.makeRoom(capacity());
    }
  }

  @Override
  void absorb(Record other) {
    if (other.isExact()) {
      addAll(other.entries, 0, other.entries.length);
      return;
    }
    if (registers == null) startRegisters();
    for (int i = 0; i < registers.length; i++) lower(i, other.entries[i]);
    refreshTop();
  }

  /** Settles the run if the sketch is still exact, and else empties it into the registers. */
  private boolean settleIsExact() {
    if (registers == null) {
      int most = capacity();
      if (run.count() <= most || run.boundOfSmallest(most + 1) == HashRun.NO_BOUND) run.settle();
      if (run.count() <= most) return true;
      startRegisters();
    }
    if (run != null) {
      lowerByLevel(run.toArray());
      run.keep(0);
      if (top <= 1L << FRACTION_BITS) run = null;
    }
    return false;
  }

  private void startRegisters() {
    registers = new long[capacity()];
    top = (long) Math.min(registers.length, LEVELS) << FRACTION_BITS;
    Arrays.fill(registers, top);
  }

  private void lower(int at, long value) {
    isEstimateStale |= value < registers[at];
    registers[at] = Math.min(registers[at], value);
  }

  /** Returns which register that is. */
  private int lowerFirst(long hash, long mixed) {
    int at = (int) ((mixed >>> 32) * registers.length >>> 32);
    lower(at, hash >>> TO_FRACTION);
    return at;
  }

  /**
   * Takes the whole batch through one level before the next. A few levels then reach every
   * register, where the first hashes, taken singly, would each have to walk hundreds.
   */
  private void lowerByLevel(long[] hashes) {
    int count = registers.length;
    int[] choices = coprimes(count), places = new int[hashes.length], strides = places.clone();
    for (int i = 0; i < hashes.length; i++) {
      long mixed = XXH64.hashLong(hashes[i], Keys.SPARK_SEED);
      places[i] = lowerFirst(hashes[i], mixed);
      strides[i] = choices[(int) ((mixed & 0xFFFFFFFFL) * choices.length >>> 32)];
    }
    for (long level = 1; ; level++) {
      work += hashes.length;
      if (work > count) refreshTop();
      if (level << FRACTION_BITS >= top) return;
      lowerAtLevel(level, hashes, places, strides);
    }
  }

  private void lowerAtLevel(long level, long[] hashes, int[] places, int[] strides) {
    long least = level << FRACTION_BITS;
    for (int i = 0; i < hashes.length; i++) {
      int at = places[i] + strides[i] - registers.length;
      places[i] = at += at >> 31 & registers.length;
      if (registers[at] <= least) continue;
      long drawn = XXH64.hashLong(hashes[i], Keys.SPARK_SEED + level);
      lower(at, least | drawn >>> TO_FRACTION);
    }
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
      run.copyTo(record);
    } else {
      record.encoding = Wire.REGISTERS;
      record.entries = new long[registers.length];
      Arrays.setAll(
          record.entries, i -> Precision.roundDown(registers[i], REGISTER_BITS));
    }
    return record;
  }

  @Override
  public long[] exactHashes() {
    return settleIsExact() ? run.toArray() : null;
  }

  @Override
  public long estimate() {
    if (settleIsExact()) return run.count();
    if (isEstimateStale) estimate = toRecord().estimate();
    isEstimateStale = false;
    return estimate;
  }

  @Override
  public long memory() {
    return 64 + (run == null ? 0 : run.memory()) + (registers == null ? 0 : 8L * registers.length);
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
    Object[] interval(Record record, double delta) {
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
      return new Parts.Bounds(estimate(record), Math.max(lower, known), Math.max(upper, known))
          .asCount();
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
