package sparkdistinct;

import java.util.ArrayList;
import java.util.List;
import java.util.Scanner;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.expressions.Expression;
import scala.Function1;
import scala.collection.Seq;
import scala.runtime.AbstractFunction1;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.JarShipping;
import sparkdistinct.catalyst.SessionHooks;
import sparkdistinct.catalyst.UnresolvedCall;
import sparkdistinct.exec.FastPath;

/** What Python calls. Its Columns hold expressions, not names, so any session can run them. */
@SuppressWarnings({"rawtypes", "unchecked"})
public final class Accelerator {
  public Column column(String call, List<Column> columns) {
    List<Expression> arguments = new ArrayList<>();
    for (Column column : columns) arguments.add(Compat.expression(column));
    return Compat.column(UnresolvedCall.of(new Call(call), arguments));
  }

  /** From here on, each session that uses a function sends this jar to its executors. */
  public void ship(String jar) {
    JarShipping.start(jar);
  }

  /** Returns the digest of the sources from which these classes were built. */
  public String sourceDigest() {
    try (Scanner text = new Scanner(getClass().getResourceAsStream("sources.sha256"), "UTF-8")) {
      return text.next();
    }
  }

  /** Returns "on", or why the fast path cannot be used on this Spark. */
  public String fastPathStatus() {
    return FastPath.status();
  }

  /** Gives a function its name in the session's SQL. */
  public void register(SparkSession session, String call) {
    SessionHooks.addForColumns(session);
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
}
