package sparkdistinct.sketch;

import org.apache.commons.math3.special.Beta;

/** Estimates the parts and shares of sampled sets. The twin of sketches/parts.py. */
final class Parts {
  /** An estimate and its interval. */
  static final class Bounds {
    final double value, lower, upper;

    /** The interval is widened where it misses the value. */
    Bounds(double value, double lower, double upper) {
      this.value = value;
      this.lower = Math.min(lower, value);
      this.upper = Math.max(upper, value);
    }

    Bounds at(double other) {
      return new Bounds(other, lower, upper);
    }

    Object[] asCount() {
      return new Object[] {(long) value, (long) lower, (long) upper, false};
    }

    Object[] asShare() {
      return new Object[] {value, lower, upper, false};
    }
  }

  private Parts() {}

  static Bounds part(Bounds superset, long sampled, long hits, double delta) {
    Bounds found = product(superset, fraction(superset, sampled, hits, delta));
    double lower = Math.min(Math.max(Math.floor(found.lower), hits), superset.lower);
    double most = Math.max(superset.upper - (sampled - hits), hits);
    return new Bounds(
        count(superset.value, sampled, hits), lower, Math.min(Math.ceil(found.upper), most));
  }

  static long count(double superset, long sampled, long hits) {
    return Intervals.toCount(superset * observed(sampled, hits));
  }

  static Bounds share(Bounds part, Bounds superset, long sampled, long hits, double delta) {
    double value = part.value / Math.max(superset.value, 1);
    if (part.lower == part.upper && superset.lower == superset.upper) {
      return new Bounds(value, value, value);
    }
    Bounds inverse =
        new Bounds(
            1 / Math.max(superset.value, 1),
            1 / Math.max(superset.upper, 1),
            1 / Math.max(superset.lower, 1));
    Bounds ofCounts = product(part, inverse), found = fraction(superset, sampled, hits, delta);
    if (ofCounts.upper - ofCounts.lower < found.upper - found.lower) found = ofCounts;
    return new Bounds(value, found.lower, Math.min(found.upper, 1));
  }

  private static Bounds fraction(Bounds superset, long sampled, long hits, double delta) {
    double size = Math.max(superset.value, 1), observed = observed(sampled, hits);
    if (sampled >= superset.upper) return new Bounds(observed, hits / size, hits / size);
    return new Bounds(
        observed,
        leastFraction(size, hits, sampled - hits, delta),
        1 - leastFraction(size, sampled - hits, hits, delta));
  }

  private static double leastFraction(double size, long inside, long outside, double delta) {
    if (inside == 0) return 0;
    double weight = 1 / Math.max(1 - (inside + outside) / size, 1e-3);
    double found =
        Intervals.invert(
            x -> Beta.regularizedBeta(x, inside * weight, outside * weight + 1), delta / 2, 1);
    return Math.max(found - 1 / size, 0);
  }

  private static double observed(long sampled, long hits) {
    return sampled == 0 ? 0.5 : (double) hits / sampled;
  }

  private static Bounds product(Bounds one, Bounds other) {
    double value = one.value * other.value;
    double below =
        Math.hypot(other.lower * (one.lower - one.value), one.value * (other.lower - other.value));
    double above =
        Math.hypot(other.upper * (one.upper - one.value), one.value * (other.upper - other.value));
    return new Bounds(value, Math.max(value - below, 0), value + above);
  }
}
