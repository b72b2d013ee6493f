package sparkdistinct;

import java.util.ArrayList;
import java.util.List;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateFunction;
import scala.Function1;
import scala.collection.Seq;
import scala.runtime.AbstractFunction1;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Scala;

/** What Python calls. Its Columns hold expressions, not names, so any session can run them. */
@SuppressWarnings({"rawtypes", "unchecked"})
public final class Accelerator {
  public Column column(String call, List<Column> columns) throws Exception {
    List<Expression> arguments = new ArrayList<>();
    for (Column column : columns) arguments.add(unwrap(column));
    Expression made = new Call(call).on(Scala.seq(arguments));
    if (made instanceof AggregateFunction)
      made = ((AggregateFunction) made).toAggregateExpression();
    Class<?> bridge = bridge();
    return bridge == null
        ? Column.class.getConstructor(Expression.class).newInstance(made)
        : (Column) bridge.getMethod("column", Expression.class).invoke(null, made);
  }

  /** Gives a function its name in the session's SQL. */
  public void register(SparkSession session, String call) {
    Call parsed = new Call(call);
    define(session, parsed.name, arguments -> parsed.on(arguments));
  }

  static void define(
      SparkSession session,
      String name,
      java.util.function.Function<Seq<Expression>, Expression> build) {
    Function1 builder =
        new AbstractFunction1() {
          @Override
          public Object apply(Object arguments) {
            return build.apply((Seq<Expression>) arguments);
          }
        };
    session
        .sessionState()
        .functionRegistry()
        .createOrReplaceTempFunction(name, builder, "java_udf");
  }

  private static Expression unwrap(Column column) throws Exception {
    Class<?> bridge = bridge();
    return (Expression)
        (bridge == null
            ? Column.class.getMethod("expr").invoke(column)
            : bridge.getMethod("expression", Column.class).invoke(null, column));
  }

  /** Spark 4 goes between Columns and expressions through this class. Spark 3 needs none. */
  private static Class<?> bridge() {
    try {
      return Class.forName("org.apache.spark.sql.classic.ExpressionUtils");
    } catch (ClassNotFoundException e) {
      return null;
    }
  }
}
