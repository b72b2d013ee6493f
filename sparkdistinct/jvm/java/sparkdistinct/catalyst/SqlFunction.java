package sparkdistinct.catalyst;

import static sparkdistinct.catalyst.Scala.list;
import static sparkdistinct.catalyst.Scala.seq;

import java.math.BigDecimal;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.ExpressionInfo;
import org.apache.spark.sql.catalyst.expressions.NamedArgumentExpression;
import org.apache.spark.sql.types.Decimal;
import org.apache.spark.sql.types.NumericType;
import org.apache.spark.sql.types.StringType;
import scala.collection.Seq;
import scala.runtime.AbstractFunction1;
import sparkdistinct.catalyst.Functions.Function;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Sizing;

/** A function under its SQL name: turns the arguments of a call, named or not, into its expression. */
final class SqlFunction extends AbstractFunction1<Seq<Expression>, Expression> {
  /** The ways to set a size, of which a sketch takes one. */
  private static final List<List<String>> WAYS =
      Arrays.asList(
          Arrays.asList("epsilon", "delta", "sizing"),
          Arrays.asList("rsd"),
          Arrays.asList("k", "copies", "groups"));

  final Function function;
  private final Map<String, ?> defaults;
  private final boolean registered;

  /** As the extension gives it. */
  SqlFunction(Function function) {
    this(function, Collections.emptyMap(), false);
  }

  /** As sd.register gives it, with that call's keywords. */
  SqlFunction(Function function, Map<String, ?> defaults) {
    this(function, defaults, true);
  }

  private SqlFunction(Function function, Map<String, ?> defaults, boolean registered) {
    this.function = function;
    this.defaults = defaults;
    this.registered = registered;
  }

  @Override
  public Expression apply(Seq<Expression> arguments) {
    List<Expression> columns = new ArrayList<>();
    Map<String, Object> named = new LinkedHashMap<>();
    for (Expression argument : list(arguments)) {
      if (argument instanceof NamedArgumentExpression) {
        NamedArgumentExpression given = (NamedArgumentExpression) argument;
        put(named, given.key().toLowerCase(Locale.ROOT), given.value());
      } else if (named.isEmpty()) {
        columns.add(argument);
      } else {
        throw refusal("The column " + argument.sql() + " must come before the named arguments.");
      }
    }
    if (function.kind != null && columns.size() > 1) readLastNumber(columns, named);
    try {
      return call(named).on(seq(columns));
    } catch (IllegalArgumentException e) {
      // The checks spell a keyword as Python does.
      throw refusal(e.getMessage().replaceAll("=(?=[-\\w'])", "= ").replace("=", " =>"));
    }
  }

  /** Throws IllegalArgumentException for bad options. */
  Call call(Map<String, Object> named) {
    if (function.kind == null) {
      Object delta = named.getOrDefault("delta", defaults.get("delta"));
      double miss = delta == null ? Sizing.DELTA : Sizing.checkFraction("delta", delta);
      return new Call(
          function.name,
          function.operation,
          Header.IDENTITY,
          function.takesDelta ? miss : Sizing.DELTA);
    }
    Header header = function.kind.header(withDefaults(named));
    if (counts()) header = function.kind.forCounting(header);
    return new Call(function.name, function.operation, header, Sizing.DELTA);
  }

  private boolean counts() {
    return function.operation.equals("count");
  }

  /** A call that sets the size in one way sets aside the defaults that do so in another. */
  private Map<String, Object> withDefaults(Map<String, Object> named) {
    Map<String, Object> options = new LinkedHashMap<>(defaults);
    options.keySet().retainAll(keywords());
    for (List<String> way : WAYS) {
      if (!Collections.disjoint(way, named.keySet())) {
        options.keySet().removeIf(name -> !name.equals("seed") && !way.contains(name));
      }
    }
    options.putAll(named);
    return options;
  }

  private List<String> keywords() {
    if (function.kind == null) {
      return function.takesDelta ? Arrays.asList("delta") : Collections.emptyList();
    }
    List<String> keywords = new ArrayList<>(Arrays.asList("epsilon", "delta", "rsd"));
    keywords.addAll(function.kind.sizeKeywords());
    Collections.addAll(keywords, "sizing", "seed");
    return keywords;
  }

  private void put(Map<String, Object> named, String name, Expression value) {
    if (!keywords().contains(name)) {
      String known = keywords().isEmpty() ? "none" : String.join(", ", keywords());
      throw refusal("There is no named argument " + name + ". It takes " + known + ".");
    }
    if (named.containsKey(name)) throw refusal(name + " is given twice. Give it once.");
    Object constant = constant(value);
    if (constant == null) {
      throw refusal(name + " must be a constant, and not null, but got " + value.sql() + ".");
    }
    named.put(name, constant);
  }

  /** Spark's own functions take their accuracy last, so such a number is hardly meant as a column. */
  private void readLastNumber(List<Expression> columns, Map<String, Object> named) {
    Expression last = columns.get(columns.size() - 1);
    Object constant = last.dataType() instanceof NumericType ? constant(last) : null;
    if (!(constant instanceof Number)) return;
    double number = ((Number) constant).doubleValue();
    boolean fraction = number > 0 && number < 1;
    if (fraction && counts()) {
      put(named, "rsd", columns.remove(columns.size() - 1));
      return;
    }
    throw refusal(
        String.format(
            "The last argument, %s, would be read as one more column, and paired with each value. "
                + "To set the size, name it, as in %s => 4096 or rsd => 0.01. "
                + "To count the pairs, write struct(..., %1$s).",
            constant, function.kind.sizeKeywords().get(0)));
  }

  /** Returns a Long, a Double or text, or null if the value is null or depends on the row. */
  private static Object constant(Expression given) {
    Object value = given.foldable() ? given.eval(null) : null;
    if (value == null) return null;
    if (given.dataType() instanceof StringType) return value.toString();
    if (!(given.dataType() instanceof NumericType)) return given.sql();
    if (value instanceof Double || value instanceof Float) return Double.valueOf(value.toString());
    if (value instanceof Decimal) {
      BigDecimal decimal = ((Decimal) value).toJavaBigDecimal();
      return decimal.scale() > 0 ? (Object) decimal.doubleValue() : decimal.toBigInteger();
    }
    return ((Number) value).longValue();
  }

  private RuntimeException refusal(String problem) {
    return Compat.analysisError(function.name + ": " + problem);
  }

  /** What DESCRIBE FUNCTION shows. */
  ExpressionInfo info() {
    List<String> parameters = new ArrayList<>();
    for (int i = 0; i < function.leastColumns; i++) {
      String numbered = function.leastColumns > 1 ? "sketch" + (i + 1) : "sketch";
      boolean takesValues = function.kind != null || function.operation.equals("exact");
      parameters.add(takesValues ? "expr" : numbered);
    }
    StringBuilder usage = new StringBuilder("_FUNC_(").append(String.join(", ", parameters));
    if (function.mostColumns > function.leastColumns) usage.append("[, ...]");
    for (String keyword : keywords()) usage.append("[, ").append(keyword).append(" => ...]");
    // Only EXTENDED shows the examples, so the usage has the query too.
    usage.append(") - ").append(function.purpose).append("\n    Example: " + function.example);
    String examples =
        "\n    Examples:\n      > " + function.example + ";\n       " + function.exampleResult + "\n  ";
    return new ExpressionInfo(
        (function.aggregates ? SketchAggregate.class : SketchFunction.class).getName(),
        null,
        function.name,
        usage.toString(),
        "",
        examples,
        "",
        function.aggregates ? "agg_funcs" : "misc_funcs",
        "",
        "",
        registered ? "java_udf" : "built-in");
  }
}
