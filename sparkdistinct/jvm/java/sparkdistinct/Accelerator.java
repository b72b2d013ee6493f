package sparkdistinct;

import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Scanner;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.expressions.Expression;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.JarShipping;
import sparkdistinct.catalyst.SessionHooks;
import sparkdistinct.catalyst.UnresolvedCall;
import sparkdistinct.exec.FastPath;

/** What Python calls. Its Columns hold expressions, not names, so any session can run them. */
@SuppressWarnings("unchecked")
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

  /** Gives every function its name in the session's SQL. The keywords are a JSON object. */
  public void register(SparkSession session, String keywords) {
    try {
      SessionHooks.addForSql(session, new ObjectMapper().readValue(keywords, Map.class));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
