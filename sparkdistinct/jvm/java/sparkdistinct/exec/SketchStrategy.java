package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Collections;
import java.util.List;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.CollectMetrics;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.SparkStrategy;
import org.apache.spark.sql.execution.columnar.InMemoryRelation;
import org.apache.spark.sql.execution.datasources.HadoopFsRelation;
import org.apache.spark.sql.execution.datasources.LogicalRelation;
import org.apache.spark.sql.internal.SQLConf;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.Scala212;

/**
 * Plans a batch aggregation that has one of our functions as Spark would, and hands that plan to
 * {@link AggregateRewriter}. It leaves streams alone, so their checkpoints hold whole sketches.
 */
final class SketchStrategy extends SparkStrategy implements Scala212.Strategy {
  @Override
  public Seq<SparkPlan> apply(LogicalPlan plan) {
    SparkPlan planned = null;
    try {
      if (plan instanceof Aggregate && !plan.isStreaming() && hasOurs(plan)) planned = replan(plan);
    } catch (LinkageError e) {
      FastPath.reportFailure(e); // Spark's own plan gives the same answer
    }
    return seq(planned == null ? Collections.emptyList() : Collections.singletonList(planned));
  }

  private static boolean hasOurs(LogicalPlan aggregate) {
    List<Expression> results = Compat.callForList(aggregate, "aggregateExpressions");
    return results.stream().anyMatch(result -> result.exists(AggregateRewriter::isOurs));
  }

  private static SparkPlan replan(LogicalPlan plan) {
    Settings settings = new Settings(SQLConf.get());
    if (!settings.isOn) return null;
    SparkSession session = SparkSession.active();
    Object sparks = session.sessionState().planner().Aggregation();
    List<SparkPlan> plans = Compat.callForList(sparks, "apply", plan);
    if (plans.isEmpty()) return null;
    boolean readsBuckets = plan.exists(SketchStrategy::isBucketed);
    boolean mayPilot = settings.sharesBounds && !plan.exists(SketchStrategy::isObserved);
    return new AggregateRewriter(session.sparkContext(), settings, readsBuckets, mayPilot)
        .rewrite(plans.get(0));
  }

  /** From Spark 4.3, an observed metric counts only the last job, and so would miss the pilot. */
  private static boolean isObserved(LogicalPlan plan) {
    return plan instanceof CollectMetrics
        || plan instanceof InMemoryRelation && plan.toString().contains("CollectMetrics");
  }

  private static boolean isBucketed(LogicalPlan plan) {
    Object relation = plan instanceof LogicalRelation ? ((LogicalRelation) plan).relation() : null;
    return relation instanceof HadoopFsRelation
        && ((HadoopFsRelation) relation).bucketSpec().isDefined();
  }
}
