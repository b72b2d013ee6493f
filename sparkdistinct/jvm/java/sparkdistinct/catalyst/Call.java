package sparkdistinct.catalyst;

import java.io.Serializable;
import org.apache.spark.sql.catalyst.analysis.TypeCheckResult;
import org.apache.spark.sql.catalyst.expressions.Alias;
import org.apache.spark.sql.catalyst.expressions.CurrentUser;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.types.BinaryType;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.NullType;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Kind;
import sparkdistinct.sketch.Kinds;

/** One use of a function. Python spells it "name operation method size groups seed delta". */
public final class Call implements Serializable {
  private static final long serialVersionUID = 1;

  /** Under Scala 2.12 `children` has this type. Implementing it makes javac add that method. */
  interface Scala212Node {
    scala.collection.Seq<Expression> children();
  }

  public final String name;
  public final String operation;
  final double delta;
  private final String text;
  private final Kind kind;
  private final int size;
  private final int groups;
  private final long seed;

  public Call(String text) {
    this(text.split(" "));
  }

  private Call(String[] words) {
    this(
        words[0],
        words[1],
        new Header(
            Kinds.named(words[2]),
            Integer.parseInt(words[3]),
            Integer.parseInt(words[4]),
            Long.parseLong(words[5])),
        Double.parseDouble(words[6]));
  }

  Call(String name, String operation, Header header, double delta) {
    this.name = name;
    this.operation = operation;
    this.delta = delta;
    kind = header.kind;
    size = header.size;
    groups = header.groups;
    seed = header.seed;
    text = name + " " + operation + " " + kind + " " + size + " " + groups + " " + seed + " " + delta;
  }

  public Header header() {
    return new Header(kind, size, groups, seed);
  }

  public boolean takesValues() {
    return isCount() || operation.equals("sketch") || isFresh();
  }

  public boolean isCount() {
    return operation.equals("count");
  }

  public boolean isMerge() {
    return operation.equals("merge");
  }

  public boolean isFresh() {
    return operation.equals("fresh");
  }

  public Expression on(scala.collection.Seq<Expression> arguments) {
    if (operation.equals("exact")) return new ExactCount(arguments.toList());
    return takesValues() || Functions.doing(operation).aggregates
        ? new SketchAggregate(arguments.toList(), this, 0, 0)
        : new SketchFunction(arguments.toList(), this);
  }

  /** Refuses a wrong number or type of arguments while the query is analysed. */
  TypeCheckResult check(Expression[] arguments) {
    Functions.Function row = Functions.doing(isFresh() ? "sketch" : operation);
    if (arguments.length < row.leastColumns || arguments.length > row.mostColumns) {
      String wanted =
          (row.mostColumns > row.leastColumns ? "at least " : "") + row.leastColumns + " column(s)";
      return new TypeCheckResult.TypeCheckFailure(
          name + " takes " + wanted + ", but got " + arguments.length + ".");
    }
    try {
      for (Expression argument : arguments) checkIsNotUser(argument);
      if (takesValues()) new RowKey(arguments, header());
      else for (Expression argument : arguments) checkIsSketch(argument.dataType());
    } catch (IllegalArgumentException e) {
      return new TypeCheckResult.TypeCheckFailure(e.getMessage());
    }
    return TypeCheckResult.TypeCheckSuccess$.MODULE$;
  }

  /** Spark takes the name `user` for a function where no column has it, and the count is 1. */
  static void checkIsNotUser(Expression argument) {
    if (argument instanceof CurrentUser) {
      throw new IllegalArgumentException(
          "There is no column `user`: Spark read the name as current_user(). Check its spelling.");
    }
    if (argument instanceof Alias) checkIsNotUser(((Alias) argument).child());
  }

  private static void checkIsSketch(DataType type) {
    if (!(type instanceof BinaryType || type instanceof NullType)) {
      throw new IllegalArgumentException(
          "A sketch is binary, but got "
              + type.simpleString()
              + ". "
              + "Pass the output of a function such as kmv_sketch.");
    }
  }

  public static Expression[] toArray(scala.collection.Seq<Expression> expressions) {
    return Scala.list(expressions).toArray(new Expression[0]);
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof Call && text.equals(((Call) other).text);
  }

  @Override
  public int hashCode() {
    return text.hashCode();
  }

  @Override
  public String toString() {
    return text;
  }
}
