package sparkdistinct.sketch;

import java.util.function.DoubleUnaryOperator;
import java.util.function.IntToDoubleFunction;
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
    if (record.isExact()) return exactly(record.estimate());
    return record.kind.interval(record, delta);
  }

  /** Carries the bounds of a DataSketches sketch, at 1 to 3 standard errors, to any delta. */
  static Object[] ofLibrary(
      double value, IntToDoubleFunction lowerAt, IntToDoubleFunction upperAt, double delta) {
    double errors = normalQuantile(delta);
    double lower = Math.floor(Math.min(at(errors, value, lowerAt), value));
    return new Parts.Bounds(toCount(value), lower, Math.ceil(at(errors, value, upperAt))).asCount();
  }

  private static double at(double errors, double value, IntToDoubleFunction bound) {
    int below = Math.min((int) errors, 2);
    double near = below == 0 ? value : bound.applyAsDouble(below);
    if (near <= 0) return 0;
    double far = bound.applyAsDouble(below + 1);
    return Math.min(near * Math.pow(far / near, errors - below), MAX_COUNT);
  }

  // A column has one delta, and inverting the error function costs more than reading a sketch.
  private static volatile double[] lastAsked = {1, 0};

  /** How many standard errors hold all but `delta` of a normal error. */
  static double normalQuantile(double delta) {
    double[] last = lastAsked;
    if (last[0] != delta) {
      lastAsked = last = new double[] {delta, invert(z -> -Erf.erfc(z / Math.sqrt(2)), -delta, 40)};
    }
    return last[1];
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
  static Parts.Bounds sampled(
      long kept, double rate, double delta, boolean stopped, double upperShare) {
    long seen = stopped ? kept + 1 : kept;
    long lower = seen == 0 ? 0 : least(n -> atLeast(seen, n, rate) >= delta / 2, seen, MAX_COUNT);
    double sure = 1 - delta / 2 * upperShare;
    long beyond = least(n -> atLeast(kept + 1, n, rate) > sure, kept + 1, MAX_COUNT);
    return new Parts.Bounds(toCount(kept / rate), lower, beyond - 1);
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
