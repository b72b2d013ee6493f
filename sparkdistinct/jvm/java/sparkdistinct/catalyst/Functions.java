package sparkdistinct.catalyst;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import sparkdistinct.sketch.Kind;
import sparkdistinct.sketch.Kinds;

/** The table of functions, which gives the SQL names. The twin of spark/functions.py. */
public final class Functions {
  private static final int ANY = Integer.MAX_VALUE;
  // The examples' rows: `a` is 0 to 5 and `b` is 2 to 7.
  private static final String ROWS = " FROM (SELECT id AS a, id + 2 AS b FROM range(6))";
  private static final String A = "kmv_sketch(a)", A_AND_B = "kmv_sketch(a), kmv_sketch(b)";

  public static final List<Function> ALL = Collections.unmodifiableList(table());

  private Functions() {}

  private static List<Function> table() {
    List<Function> rows = new ArrayList<>();
    for (Kind kind : Kinds.ALL) {
      if (kind.hasCount()) {
        rows.add(
            ofValues("approx_distinct_" + kind.name, "count", kind)
                .does("Counts distinct values, or tuples, with " + kind.title + ". Null is skipped.")
                .example("_FUNC_(a, epsilon => 0.01)", "6"));
      }
      rows.add(
          ofValues(kind.name + "_sketch", "sketch", kind)
              .does("Builds a " + kind.title + " sketch of the values, as binary.")
              .example("sketch_estimate(_FUNC_(a, rsd => 0.05))", "6"));
    }
    Collections.addAll(
        rows,
        ofValues("exact_distinct", "exact", null)
            .does("Counts distinct values, or tuples, as count(DISTINCT ...) does, but faster.")
            .example("_FUNC_(a % 4)", "4"),
        aggregate("merge_sketches", "merge")
            .does("Merges a group's sketches into one. Null is skipped.")
            .example(
                "sketch_estimate(_FUNC_(s))",
                " FROM (SELECT kmv_sketch(id) AS s FROM range(6) GROUP BY id % 2)",
                "6"),
        aggregate("intersect_sketches", "intersect")
            .does("Returns the sketch of the values in all of a group's sketches. Null is skipped.")
            .example(
                "sketch_estimate(_FUNC_(s))",
                " FROM (SELECT kmv_sketch(id % 5) AS s FROM range(8) GROUP BY id < 4)",
                "3"),
        scalar("estimate", 1, 1)
            .does("Returns a sketch's distinct count.")
            .example("_FUNC_(" + A + ")", "6"),
        scalar("interval", 1, 1)
            .withDelta()
            .does("Returns a sketch's count as struct<estimate, lower, upper, exact>.")
            .example("_FUNC_(" + A + ", delta => 0.01).upper", "6"),
        scalar("union", 2, ANY)
            .does("Returns the sketch of the values in any of them. Null is skipped.")
            .example("sketch_estimate(_FUNC_(" + A_AND_B + "))", "8"),
        scalar("intersection", 2, ANY)
            .does("Returns the sketch of the values in all of them.")
            .example("sketch_estimate(_FUNC_(" + A_AND_B + "))", "4"),
        scalar("difference", 2, 2)
            .does("Returns the sketch of the values in the first and not in the second.")
            .example("sketch_estimate(_FUNC_(" + A_AND_B + "))", "2"),
        scalar("jaccard", 2, 2)
            .withDelta()
            .does("Returns the share of all values that are in both, with its bounds.")
            .example("_FUNC_(" + A_AND_B + ").estimate", "0.5"),
        scalar("change", 2, 2)
            .withDelta()
            .does("Returns the count of the second less that of the first, with its bounds.")
            .example("_FUNC_(" + A + ", kmv_sketch(a % 4)).estimate", "-2"),
        scalar("share", 2, 2)
            .withDelta()
            .does("Returns the part of the first that is also in the second, with its bounds.")
            .example("_FUNC_(" + A + ", kmv_sketch(a % 3)).estimate", "0.5"));
    return rows;
  }

  static Function named(String name) {
    return ALL.stream().filter(each -> each.name.equals(name)).findFirst().get();
  }

  /** Returns the first function with this operation. */
  static Function doing(String operation) {
    return ALL.stream().filter(each -> each.operation.equals(operation)).findFirst().get();
  }

  private static Function ofValues(String name, String operation, Kind kind) {
    return new Function(name, operation, kind, true, 1, ANY);
  }

  private static Function aggregate(String name, String operation) {
    return new Function(name, operation, null, true, 1, 1);
  }

  private static Function scalar(String operation, int least, int most) {
    return new Function("sketch_" + operation, operation, null, false, least, most);
  }

  /** One row. In its example _FUNC_ stands for the name, as DESCRIBE FUNCTION has it. */
  public static final class Function {
    public final String name;
    final String operation;
    /** What it builds from values. Null if it takes sketches, or counts exactly. */
    final Kind kind;

    final boolean aggregates;
    final int leastColumns;
    final int mostColumns;
    boolean takesDelta;
    String purpose;
    String example;
    String exampleResult;

    private Function(
        String name, String operation, Kind kind, boolean aggregates, int least, int most) {
      this.name = name;
      this.operation = operation;
      this.kind = kind;
      this.aggregates = aggregates;
      leastColumns = least;
      mostColumns = most;
    }

    private Function withDelta() {
      takesDelta = true;
      return this;
    }

    private Function does(String purpose) {
      this.purpose = purpose;
      return this;
    }

    private Function example(String select, String result) {
      return example(select, ROWS, result);
    }

    private Function example(String select, String from, String result) {
      example = "SELECT " + select + from;
      exampleResult = result;
      return this;
    }
  }
}
