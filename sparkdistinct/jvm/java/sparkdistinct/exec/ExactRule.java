package sparkdistinct.exec;

import java.util.List;
import java.util.function.UnaryOperator;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateFunction;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.internal.SQLConf;
import org.slf4j.LoggerFactory;
import scala.runtime.AbstractPartialFunction;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.ExactCount;
import sparkdistinct.catalyst.Scala;

/**
 * Turns each count(DISTINCT ...) of an aggregation into an {@link ExactCount}, if one of them was
 * written as exact_distinct or the setting asks for it, and {@link ExactChooser} agrees. It runs
 * before Spark would copy the rows for each count, and after the results' names are settled.
 */
public final class ExactRule extends Rule<LogicalPlan> {
  private static final String SETTING = "spark.sparkdistinct.replaceCountDistinct";

  private final Runnable prepareSession;

  /** `prepareSession` gives the session our planner strategy, and its executors the jar. */
  public ExactRule(Runnable prepareSession) {
    this.prepareSession = prepareSession;
  }

  @Override
  public LogicalPlan apply(LogicalPlan plan) {
    try {
      return rewrite(plan);
    } catch (LinkageError e) {
      FastPath.reportFailure(e); // Spark's own plan gives the same answer
      return plan;
    }
  }

  private LogicalPlan rewrite(LogicalPlan plan) {
    LogicalPlan visited = plan.mapChildren(this::rewrite);
    if (!(visited instanceof Aggregate) || !isWanted((Aggregate) visited)) return visited;
    String obstacle = ExactChooser.obstacle((Aggregate) visited);
    if (obstacle != null) {
      LoggerFactory.getLogger(ExactRule.class).info("Spark's own plan counts: {}.", obstacle);
      return visited;
    }
    prepareSession.run();
    return replaceCalls(visited, ExactRule::ours);
  }

  private static boolean isWanted(Aggregate aggregate) {
    List<AggregateExpression> counts = ExactChooser.calls(aggregate);
    counts.removeIf(call -> !ExactChooser.isDistinctCount(call));
    if (counts.isEmpty()) return false;
    // It is refused only here, so that the SET which corrects it can still run.
    String setting = SQLConf.get().getConfString(SETTING, "false").trim();
    if (!setting.equalsIgnoreCase("true") && !setting.equalsIgnoreCase("false")) {
      throw Compat.analysisError(SETTING + " must be true or false, but is " + setting + ".");
    }
    return setting.equalsIgnoreCase("true")
        || counts.stream().anyMatch(call -> ExactCount.wasAskedFor(call.aggregateFunction()));
  }

  private static AggregateExpression ours(AggregateExpression call) {
    if (!ExactChooser.isDistinctCount(call)) return call;
    List<Expression> arguments = Compat.callForList(call.aggregateFunction(), "children");
    return with(call, new ExactCount(Scala.seq(arguments)), false);
  }

  /** Returns the aggregation as it was before this rule. */
  static LogicalPlan undo(Aggregate aggregate) {
    return replaceCalls(
        aggregate,
        call ->
            call.aggregateFunction() instanceof ExactCount
                ? with(call, ((ExactCount) call.aggregateFunction()).asSparks(), true)
                : call);
  }

  private static AggregateExpression with(
      AggregateExpression call, AggregateFunction function, boolean distinct) {
    return new AggregateExpression(function, call.mode(), distinct, call.filter(), call.resultId());
  }

  private static LogicalPlan replaceCalls(LogicalPlan plan, UnaryOperator<AggregateExpression> how) {
    return plan.transformExpressions(
        new AbstractPartialFunction<Expression, Expression>() {
          @Override
          public boolean isDefinedAt(Expression expression) {
            return expression instanceof AggregateExpression;
          }

          @Override
          public Expression apply(Expression call) {
            return how.apply((AggregateExpression) call);
          }
        });
  }
}
