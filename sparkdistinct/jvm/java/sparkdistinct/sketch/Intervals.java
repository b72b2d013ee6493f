package sparkdistinct.sketch;

import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.DoubleUnaryOperator;
import java.util.function.LongPredicate;
import org.apache.commons.math3.special.Beta;
import org.apache.commons.math3.special.Gamma;

/** Error bars, as {estimate, lower, upper, exact}. The twin of sketches/intervals.py. */
public final class Intervals {
  private static final long MAX_COUNT = 1L << 62;
  private static final Map<List<Number>, double[]> MEDIAN_QUANTILES = new ConcurrentHashMap<>();

  private Intervals() {}

  static long toCount(double value) {
    return (long) Math.floor(Math.min(value, MAX_COUNT) + 0.5);
  }

  static Object[] exactly(Object value) {
    return new Object[] {value, value, value, true};
  }

  public static Object[] of(Record record, double delta) {
    long value = record.estimate();
    if (record.isExact()) return exactly(value);
    long[] bounds = record.kind == Wire.MOM ? medianOfMeans(record, delta) : sampled(record, delta);
    return new Object[] {value, Math.min(bounds[0], value), Math.max(bounds[1], value), false};
  }

  static Object[] share(int hits, int trials, double delta) {
    int misses = trials - hits;
    double lower =
        hits == 0 ? 0 : invert(x -> Beta.regularizedBeta(x, hits, misses + 1), delta / 2, 1);
    double upper =
        misses == 0 ? 1 : invert(x -> Beta.regularizedBeta(x, hits + 1, misses), 1 - delta / 2, 1);
    double value = trials == 0 ? 0 : (double) hits / trials;
    return new Object[] {value, Math.min(lower, value), Math.max(upper, value), false};
  }

  private static long[] sampled(Record record, double delta) {
    long kept = record.entries.length, seen = kept == record.size - 1 ? kept + 1 : kept;
    double rate = record.rate();
    long lower = seen == 0 ? 0 : least(n -> atLeast(seen, n, rate) >= delta / 2, seen);
    long beyond = least(n -> atLeast(kept + 1, n, rate) > 1 - delta / 2, kept + 1);
    return new long[] {lower, beyond - 1};
  }

  /** The probability that at least `seen` of n hashes fall below the rate. */
  private static double atLeast(long seen, long n, double rate) {
    // The Beta function works with 1 - rate, which loses a tiny rate; Poisson is as good there.
    if (rate < 1e-9) return Gamma.regularizedGammaP(seen, n * rate);
    return Beta.regularizedBeta(rate, seen, n - seen + 1);
  }

  private static long[] medianOfMeans(Record record, double delta) {
    int copies = record.size, groups = record.groups;
    double load = Math.max((double) record.estimate() / record.entries.length, 1);
    double cost = Math.PI / 2 * groups / (groups + Math.PI / 2 - 1);
    double narrowing = Math.sqrt(1 - Math.tanh(load / 2) / load / cost);
    if (MEDIAN_QUANTILES.size() > 64) MEDIAN_QUANTILES.clear();
    double[] tails =
        MEDIAN_QUANTILES.computeIfAbsent(
            Arrays.asList(copies, groups, delta), key -> medianQuantiles(copies, groups, delta));
    double exponential = -Math.log1p(-record.medianMinimum());
    double lower = Math.ceil(Math.min(Math.pow(tails[0], narrowing) / exponential, MAX_COUNT));
    double upper = Math.floor(Math.min(Math.pow(tails[1], narrowing) / exponential, MAX_COUNT));
    long known = record.entries.length + 1;
    return new long[] {Math.max((long) lower, known), Math.max((long) upper, known)};
  }

  private static double[] medianQuantiles(int copies, int groups, double delta) {
    double middle = (groups + 1) / 2.0;
    double tail = invert(x -> Beta.regularizedBeta(x, middle, middle), delta / 2, 1);
    return new double[] {
      invert(x -> Gamma.regularizedGammaP(copies, x * copies), tail, 1000),
      invert(x -> -Gamma.regularizedGammaQ(copies, x * copies), -tail, 1000)
    };
  }

  /** The least integer from `start` for which a rising condition holds. */
  private static long least(LongPredicate holds, long start) {
    long low = start, high = start;
    while (high < MAX_COUNT && !holds.test(high)) {
      low = high + 1;
      high = Math.min(2 * high + 1, MAX_COUNT);
    }
    while (low < high) {
      long middle = (low + high) >>> 1;
      if (holds.test(middle)) high = middle;
      else low = middle + 1;
    }
    return high;
  }

  /** Where a rising function reaches the target, to the last bit: doubles sort as their bits do. */
  private static double invert(DoubleUnaryOperator rising, double target, double limit) {
    long low = 1, high = Double.doubleToLongBits(limit);
    while (low < high) {
      long middle = (low + high) >>> 1;
      if (rising.applyAsDouble(Double.longBitsToDouble(middle)) >= target) high = middle;
      else low = middle + 1;
    }
    return Double.longBitsToDouble(high);
  }
}
