package sparkdistinct.sketch;

import java.math.BigDecimal;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.StringJoiner;
import java.util.function.LongPredicate;
import org.apache.commons.math3.distribution.PoissonDistribution;

/** The accuracy keywords and their checks. The twin of sketches/sizing.py. */
public final class Sizing {
  public static final double EPSILON = 0.02, DELTA = 0.05;
  public static final List<String> KEYWORDS =
      Arrays.asList("epsilon", "delta", "rsd", "sizing", "seed", "k", "copies", "groups");

  private static final List<String> SIZE_KEYWORDS = Arrays.asList("k", "copies", "groups");
  // Keeps the formulas finite; any error near it is far past the limit on entries.
  private static final double FLOOR = 1e-9;

  private final Map<String, Object> given = new LinkedHashMap<>();

  /** A value is a Number, but for the text of sizing. Null means not given. */
  Sizing(Kind kind, Map<String, ?> options) {
    List<String> sizes = kind.sizeKeywords();
    for (Map.Entry<String, ?> option : options.entrySet()) {
      String name = option.getKey();
      if (option.getValue() == null) continue;
      if (!KEYWORDS.contains(name)) {
        throw refusal(
            "Unknown keyword %s=. The size keywords are %s.", name, String.join(", ", KEYWORDS));
      }
      if (SIZE_KEYWORDS.contains(name) && !sizes.contains(name)) {
        throw refusal(
            "%s= does not size a %s sketch. Use %s=.", name, kind, String.join("=, ", sizes));
      }
      given.put(name, option.getValue());
    }
    Object sizing = given.getOrDefault("sizing", "exact");
    if (!isProven() && !sizing.toString().equals("exact")) {
      throw refusal("sizing must be one of exact, proven, but got %s.", shown(sizing));
    }
    List<String> error = Arrays.asList("epsilon", "delta", isProven() ? "sizing" : "delta");
    List<String> chosen = new ArrayList<>();
    for (List<String> way : Arrays.asList(error, Arrays.asList("rsd"), sizes)) {
      way.stream().filter(this::has).findFirst().ifPresent(name -> chosen.add(name + "="));
    }
    if (chosen.size() > 1) {
      throw refusal(
          "%s conflict: each sets the size. Give only one.", String.join(" and ", chosen));
    }
  }

  public static double checkFraction(String name, Object value) {
    double number = value instanceof Number ? ((Number) value).doubleValue() : Double.NaN;
    if (number > 0 && number < 1) return number;
    throw refusal(
        "%s must be a number between 0 and 1, such as 0.05 for 5%%, but got %s.",
        name, shown(value));
  }

  boolean has(String name) {
    return given.containsKey(name);
  }

  boolean isProven() {
    return has("sizing") && given.get("sizing").toString().equals("proven");
  }

  double epsilon() {
    return Math.max(checkFraction("epsilon", given.getOrDefault("epsilon", EPSILON)), FLOOR);
  }

  double delta() {
    return checkFraction("delta", given.getOrDefault("delta", DELTA));
  }

  double rsd() {
    return Math.max(checkFraction("rsd", given.get("rsd")), FLOOR);
  }

  long whole(String name, long otherwise, long low, long high) {
    Object value = given.getOrDefault(name, otherwise);
    boolean fractional =
        value instanceof Double || value instanceof Float || value instanceof BigDecimal;
    if (value instanceof Number && !fractional) {
      long number = ((Number) value).longValue();
      boolean fits = value.toString().equals(Long.toString(number));
      if (fits && number >= low && number <= high) return number;
    }
    throw refusal(
        "%s must be a whole number from %,d to the limit of %,d, but got %s.",
        name, low, high, shown(value));
  }

  void checkEntries(double entries) {
    if (entries <= Wire.MAX_ENTRIES) return;
    StringJoiner asked = new StringJoiner(", ");
    for (String name : given.keySet()) {
      if (!name.equals("seed")) asked.add(name + "=" + shown(given.get(name)));
    }
    throw refusal(
        "With %s the sketch would pass the limit of %,d entries. "
            + "Ask for less accuracy, or count exactly with count_distinct.",
        asked, Wire.MAX_ENTRIES);
  }

  /** The least size from `start` that is enough, or one past the limit. */
  static long least(LongPredicate enough, long start) {
    return Intervals.least(enough, start, Wire.MAX_ENTRIES + 1);
  }

  /**
   * The chances that scale / Gamma(shape) is above 1 + epsilon, and below 1 - epsilon. They are
   * summed as Poisson tails, since the library's Gamma function loses the digits that tell one
   * large size from the next.
   */
  static double[] tails(int shape, double scale, double epsilon) {
    double low = scale / (1 + epsilon), high = scale / (1 - epsilon), above = 0, below = 0;
    double term = poisson(shape, low);
    for (long j = shape + 1L; term > above * 1e-18; term *= low / j++) above += term;
    term = poisson(shape - 1, high);
    for (long j = shape - 1L; term > below * 1e-18; term *= j-- / high) below += term;
    return new double[] {above, below};
  }

  private static double poisson(int count, double mean) {
    return new PoissonDistribution(null, mean, 1e-12, 1).probability(count);
  }

  private static String shown(Object value) {
    if (value instanceof Double && value.toString().contains("E-")) {
      return new BigDecimal(value.toString()).stripTrailingZeros().toString();
    }
    return value instanceof Number || value instanceof Boolean ? "" + value : "'" + value + "'";
  }

  private static IllegalArgumentException refusal(String what, Object... details) {
    return new IllegalArgumentException(String.format(Locale.ROOT, what, details));
  }
}
