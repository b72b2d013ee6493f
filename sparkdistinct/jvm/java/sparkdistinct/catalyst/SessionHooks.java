package sparkdistinct.catalyst;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.execution.SparkStrategy;
import sparkdistinct.exec.FastPath;

/** All that sparkdistinct adds to a session. It changes no setting. */
public final class SessionHooks {
  /** Optimizer rules that touch only queries with our functions. */
  private static final List<Rule<LogicalPlan>> RULES = Arrays.asList();

  private SessionHooks() {}

  /** Planner strategies. They decline a query that has none of our functions. */
  private static List<SparkStrategy> strategies() {
    SparkStrategy fastPath = FastPath.strategy();
    return fastPath == null ? Arrays.asList() : Arrays.asList(fastPath);
  }

  /** For a running session in which a Column is used. */
  public static void addForColumns(SparkSession session) {
    JarShipping.sendTo(session);
    append(session, "extraStrategies", strategies());
    append(session, "extraOptimizations", RULES);
  }

  /** Puts ours last, in order, in one of the lists of `spark.experimental`. */
  private static synchronized void append(SparkSession session, String list, List<?> ours) {
    Object experimental = session.sessionState().experimentalMethods();
    List<Object> present = new ArrayList<>(Compat.callForList(experimental, list));
    if (present.containsAll(ours)) return;
    present.removeAll(ours);
    present.addAll(ours);
    Compat.call(experimental, list + "_$eq", seq(present));
  }
}
