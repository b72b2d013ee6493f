package sparkdistinct.catalyst;

import java.io.Serializable;
import org.apache.spark.sql.catalyst.analysis.TypeCheckResult;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.types.BinaryType;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.NullType;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Wire;

/** Which function Python asked for: "name operation method size groups seed delta". */
public final class Call implements Serializable {
  private static final long serialVersionUID = 1;

  /** Under Scala 2.12 `children` has this type. Implementing it makes javac add that method. */
  interface Scala212Node {
    scala.collection.Seq<Expression> children();
  }

  public final String name;
  final String operation;
  final double delta;
  private final String text;
  private final int kind;
  private final int size;
  private final int groups;
  private final long seed;

  public Call(String text) {
    String[] words = text.split(" ");
    this.text = text;
    name = words[0];
    operation = words[1];
    kind = Wire.METHODS.indexOf(words[2]) + 1;
    size = Integer.parseInt(words[3]);
    groups = Integer.parseInt(words[4]);
    seed = Long.parseLong(words[5]);
    delta = Double.parseDouble(words[6]);
  }

  public Header header() {
    return new Header(kind, size, groups, seed);
  }

  public boolean takesValues() {
    return operation.equals("count") || operation.equals("sketch") || isFresh();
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
    return takesValues() || operation.equals("merge")
        ? new SketchAggregate(arguments.toList(), this, 0, 0)
        : new SketchFunction(arguments.toList(), this);
  }

  /** Refuses a wrong number or type of arguments while the query is analysed. */
  TypeCheckResult check(Expression[] arguments) {
    boolean single = " merge estimate interval ".contains(" " + operation + " ");
    boolean pair = operation.equals("difference") || operation.equals("jaccard");
    int least = single || takesValues() ? 1 : 2;
    if (arguments.length < least || (single || pair) && arguments.length > least) {
      String wanted = (single || pair ? "" : "at least ") + least + " column(s)";
      return new TypeCheckResult.TypeCheckFailure(
          name + " takes " + wanted + ", but got " + arguments.length + ".");
    }
    try {
      if (takesValues()) new RowKey(arguments, seed);
      else for (Expression argument : arguments) checkIsSketch(argument.dataType());
    } catch (IllegalArgumentException e) {
      return new TypeCheckResult.TypeCheckFailure(e.getMessage());
    }
    return TypeCheckResult.TypeCheckSuccess$.MODULE$;
  }

  private static void checkIsSketch(DataType type) {
    if (!(type instanceof BinaryType || type instanceof NullType)) {
      throw new IllegalArgumentException(
          "A sketch is binary, but got "
              + type.simpleString()
              + ". "
              + "Pass the output of kmv_sketch, cvm_sketch or mom_sketch.");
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
