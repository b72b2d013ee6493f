package sparkdistinct.sketch;

import java.util.function.DoubleUnaryOperator;
import java.util.function.LongPredicate;
import org.apache.commons.math3.special.Beta;
import org.apache.commons.math3.special.Erf;
import org.apache.commons.math3.special.Gamma;

/** Error bars, as {estimate, lower, upper, exact}. The twin of sketches/intervals.py. */
public final class Intervals {
  static final long MAX_COUNT = 1L << 62;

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
    long[] bounds = record.kind.bounds(record, delta);
    return new Object[] {value, Math.min(bounds[0], value), Math.max(bounds[1], value), false};
  }

  static Object[] proportion(int hits, int trials, double delta) {
    int misses = trials - hits;
    double lower =
        hits == 0 ? 0 : invert(x -> Beta.regularizedBeta(x, hits, misses + 1), delta / 2, 1);
    double upper =
        misses == 0 ? 1 : invert(x -> Beta.regularizedBeta(x, hits + 1, misses), 1 - delta / 2, 1);
    double value = trials == 0 ? 0 : (double) hits / trials;
    return new Object[] {value, Math.min(lower, value), Math.max(upper, value), false};
  }

  static Object[] share(int hits, int trials, double rate, double delta) {
    if (trials == 0) return new Object[] {0.0, 0.0, 1.0, false};
    double weight = 1 / Math.max(1 - rate, 1e-3), step = rate / trials;
    double lower = leastShare(hits * weight, (trials - hits) * weight, delta) - step;
    double upper = 1 - leastShare((trials - hits) * weight, hits * weight, delta) + step;
    double value = (double) hits / trials;
    return new Object[] {
      value, Math.min(Math.max(lower, 0), value), Math.max(Math.min(upper, 1), value), false
    };
  }

  private static double leastShare(double hits, double misses, double delta) {
    if (hits == 0 || misses == 0) return hits == 0 ? 0 : Math.pow(delta / 2, 1 / hits);
    return invert(
        x -> Beta.regularizedBeta(x, hits, misses + 1) + Beta.regularizedBeta(x, hits + 1, misses),
        delta,
        1);
  }

  /** The estimate and bounds of one count less another, both sampled at this rate. */
  static long[] change(int gained, int lost, double rate, double delta) {
    double inverse = Erf.erfcInv(Math.max(delta, 1e-15));
    double spread = 2 * inverse * inverse * (1 - rate), shift = spread / 2;
    double ofGained = Math.sqrt(spread * gained + shift * shift);
    double ofLost = Math.sqrt(spread * lost + shift * shift);
    int net = gained - lost;
    return new long[] {
      Integer.signum(net) * toCount(Math.abs(net) / rate),
      (long) Math.floor((net - Math.hypot(ofGained - shift, ofLost + shift)) / rate),
      (long) Math.ceil((net + Math.hypot(ofGained + shift, ofLost - shift)) / rate)
    };
  }

  /** Bounds n, when `kept` of n hashes fell below the rate. If `stopped`, that is the next hash. */
  static long[] sampled(long kept, double rate, double delta, boolean stopped, double upperShare) {
    long seen = stopped ? kept + 1 : kept;
    long lower = seen == 0 ? 0 : least(n -> atLeast(seen, n, rate) >= delta / 2, seen, MAX_COUNT);
    double sure = 1 - delta / 2 * upperShare;
    long beyond = least(n -> atLeast(kept + 1, n, rate) > sure, kept + 1, MAX_COUNT);
    return new long[] {lower, beyond - 1};
  }

  /** The probability that at least `seen` of n hashes fall below the rate. */
  private static double atLeast(long seen, long n, double rate) {
    if (rate == 1) return 1;
    // The Beta function works with 1 - rate, which loses a tiny rate; Poisson is as good there.
    if (rate < 1e-9) return Gamma.regularizedGammaP(seen, n * rate);
    return Beta.regularizedBeta(rate, seen, n - seen + 1);
  }

  /** The least integer from `start` for which a rising condition holds, or `limit`. */
  static long least(LongPredicate holds, long start, long limit) {
    long low = start, high = start;
    while (high < limit && !holds.test(high)) {
      low = high + 1;
      high = Math.min(2 * high + 1, limit);
    }
    while (low < high) {
      long middle = (low + high) >>> 1;
      if (holds.test(middle)) high = middle;
      else low = middle + 1;
    }
    return high;
  }

  /** Where a rising function reaches the target, to the last bit: doubles sort as their bits do. */
  static double invert(DoubleUnaryOperator rising, double target, double limit) {
    long low = 1, high = Double.doubleToLongBits(limit);
    while (low < high) {
      long middle = (low + high) >>> 1;
      if (rising.applyAsDouble(Double.longBitsToDouble(middle)) >= target) high = middle;
      else low = middle + 1;
    }
    return Double.longBitsToDouble(high);
  }
}
