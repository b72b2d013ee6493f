package sparkdistinct.catalyst;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.SparkSessionExtensions;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.execution.SparkStrategy;
import org.slf4j.LoggerFactory;
import sparkdistinct.exec.ExactRule;
import sparkdistinct.exec.FastPath;
import sparkdistinct.scan.DictionaryRule;

/** All that sparkdistinct adds to a session, by each of its three ways in. It changes no setting. */
public final class SessionHooks {
  /** Optimizer rules that touch only queries with our functions. */
  private static final List<Rule<LogicalPlan>> RULES = Arrays.asList(DictionaryRule.INSTANCE);

  /** It does nothing unless its setting is on. It runs first, so that the others see its result. */
  private static final Rule<LogicalPlan> REPLACEMENT = new ReplaceApproxCountDistinct();

  static {
    EagerClasses.load();
  }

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

  /** For a running session in which exact_distinct is used, or may be. */
  static synchronized void addForExactCounts(SparkSession session) {
    try {
      Object extensions = Compat.call(session, "extensions");
      List<Object> present = Compat.callForList(extensions, "buildPreCBORules", session);
      if (present.stream().anyMatch(ExactRule.class::isInstance)) return;
      // A session that is made from this one inherits the rule, but not the strategy that it needs.
      Compat.addEarlyRule(session, each -> new ExactRule(() -> addForColumns(each)));
    } catch (LinkageError e) {
      LoggerFactory.getLogger(SessionHooks.class)
          .warn("Exact counts run on Spark's own plan, unless Spark starts with the extension.", e);
    }
  }

  /** For sd.register, whose keywords are the functions' defaults. */
  public static void addForSql(SparkSession session, Map<String, ?> defaults) {
    addForColumns(session);
    addForExactCounts(session);
    append(session, "extraOptimizations", allRules());
    for (Functions.Function each : Functions.ALL) {
      SqlNames.register(session, new SqlFunction(each, defaults));
    }
  }

  /** For the extension, and so for every session that Spark makes with it. */
  public static void addForExtension(SparkSessionExtensions extensions) {
    for (SparkStrategy each : strategies()) extensions.injectPlannerStrategy(session -> each);
    for (Rule<LogicalPlan> each : allRules()) extensions.injectPreCBORule(session -> each);
    extensions.injectPreCBORule(session -> new ExactRule(() -> {}));
    SqlNames.inject(extensions);
  }

  private static List<Rule<LogicalPlan>> allRules() {
    List<Rule<LogicalPlan>> rules = new ArrayList<>(RULES);
    rules.add(0, REPLACEMENT);
    return rules;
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
