package sparkdistinct;

import java.util.List;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.api.java.UDF1;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.Literal;
import org.apache.spark.sql.types.DataTypes;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Scala;
import sparkdistinct.catalyst.SessionHooks;
import sparkdistinct.catalyst.SqlNames;

/**
 * The way in over Spark Connect, whose clients can register a Java UDF but call no method.
 * Registering this one constructs it on the server, and that defines the SQL function
 * sparkdistinct(call, columns...) in the client's session.
 */
public final class ConnectBootstrap implements UDF1<String, Boolean> {
  private static final long serialVersionUID = 1;

  public ConnectBootstrap() {
    SparkSession session = SparkSession.active();
    SessionHooks.addForColumns(session);
    SqlNames.define(
        session,
        "sparkdistinct",
        arguments -> {
          List<Expression> columns = Scala.list(arguments);
          return new Call(columns.remove(0).eval(null).toString()).on(Scala.seq(columns));
        });
    // sparkdistinct_register(keywords) does what sd.register does, as it is analysed.
    SqlNames.define(
        session,
        "sparkdistinct_register",
        arguments -> {
          new Accelerator().register(session, arguments.head().eval(null).toString());
          return arguments.head();
        });
    SqlNames.define(
        session,
        "sparkdistinct_fast_path",
        arguments -> Literal.create(new Accelerator().fastPathStatus(), DataTypes.StringType));
  }

  @Override
  public Boolean call(String ignored) {
    return true;
  }
}
