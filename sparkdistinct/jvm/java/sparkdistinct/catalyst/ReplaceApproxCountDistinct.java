package sparkdistinct.catalyst;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Collections;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.aggregate.HyperLogLogPlusPlus;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.internal.SQLConf;
import scala.runtime.AbstractPartialFunction;

/**
 * Runs Spark's approx_count_distinct on our aggregate, if the setting asks for it. This is an
 * optimizer rule, so the result's name and type are settled, and a view stores nothing of ours.
 */
final class ReplaceApproxCountDistinct extends Rule<LogicalPlan> {
  private static final String SETTING = "spark.sparkdistinct.replaceApproxCountDistinct";
  private static final SqlFunction COUNT = new SqlFunction(Functions.named("approx_distinct_kmv"));

  @Override
  public LogicalPlan apply(LogicalPlan plan) {
    String setting = SQLConf.get().getConfString(SETTING, "false").trim();
    // A stream's checkpoint holds the built-in's state.
    if (setting.equalsIgnoreCase("false") || plan.isStreaming()) return plan;
    return plan.transformAllExpressions(
        new AbstractPartialFunction<Expression, Expression>() {
          @Override
          public boolean isDefinedAt(Expression expression) {
            return expression instanceof HyperLogLogPlusPlus;
          }

          @Override
          public Expression apply(Expression builtIn) {
            // Refused only here, so that the SET which corrects it can still run.
            if (!setting.equalsIgnoreCase("true")) {
              throw Compat.analysisError(SETTING + " must be true or false, but is " + setting + ".");
            }
            return replace((HyperLogLogPlusPlus) builtIn);
          }
        });
  }

  /**
   * The built-in rounds its registers up to a power of two, m, and so beats its rsd. Its error rises
   * to 1.04 / sqrt(m) as the count grows, and ours to 1 / sqrt(k - 2). At counts of a few times m,
   * k = m would only draw with it.
   */
  private static long sizeToMatch(double rsd) {
    double registers = Math.pow(2, Math.ceil(2 * Math.log(1.106 / rsd) / Math.log(2)));
    return (long) (registers * 9 / 8 + 2);
  }

  /** Leaves the built-in where we refuse the type, or a sketch that large. */
  private static Expression replace(HyperLogLogPlusPlus builtIn) {
    Call call;
    try {
      call = COUNT.call(Collections.singletonMap("k", sizeToMatch(builtIn.relativeSD())));
    } catch (IllegalArgumentException tooLarge) {
      return builtIn;
    }
    Expression ours = call.on(seq(Collections.singletonList(builtIn.child())));
    return ours.checkInputDataTypes().isSuccess() ? ours : builtIn;
  }
}
