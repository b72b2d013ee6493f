package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Collections;
import java.util.List;
import java.util.function.Predicate;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.SparkStrategy;
import org.apache.spark.sql.execution.datasources.HadoopFsRelation;
import org.apache.spark.sql.execution.datasources.LogicalRelation;
import org.apache.spark.sql.internal.SQLConf;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.ExactCount;
import sparkdistinct.catalyst.Scala212;

/**
 * Plans a batch aggregation that has one of our functions as Spark would, and hands that plan to
 * {@link AggregateRewriter}. It leaves streams alone, so their checkpoints hold whole sketches.
 * An aggregation with exact counts goes to {@link ExactPlanner}.
 */
final class SketchStrategy extends SparkStrategy implements Scala212.Strategy {
  @Override
  public Seq<SparkPlan> apply(LogicalPlan plan) {
    SparkPlan planned = null;
    if (plan instanceof Aggregate && has(plan, ExactCount.class::isInstance)) {
      return seq(Collections.singletonList(ExactPlanner.plan((Aggregate) plan)));
    }
    try {
      if (plan instanceof Aggregate && !plan.isStreaming() && has(plan, AggregateRewriter::isOurs)) {
        planned = replan(plan);
      }
    } catch (LinkageError e) {
      FastPath.reportFailure(e); // Spark's own plan gives the same answer
    }
    return seq(planned == null ? Collections.emptyList() : Collections.singletonList(planned));
  }

  private static boolean has(LogicalPlan aggregate, Predicate<Expression> test) {
    List<Expression> results = Compat.callForList(aggregate, "aggregateExpressions");
    return results.stream().anyMatch(result -> result.exists(test::test));
  }

  private static SparkPlan replan(LogicalPlan plan) {
    Settings settings = new Settings(SQLConf.get());
    if (!settings.isOn) return null;
    SparkSession session = SparkSession.active();
    Object sparks = session.sessionState().planner().Aggregation();
    List<SparkPlan> plans = Compat.callForList(sparks, "apply", plan);
    if (plans.isEmpty()) return null;
    boolean readsBuckets = plan.exists(SketchStrategy::isBucketed);
    return new AggregateRewriter(session.sparkContext(), settings, readsBuckets)
        .rewrite(plans.get(0));
  }

  static boolean isBucketed(LogicalPlan plan) {
    Object relation = plan instanceof LogicalRelation ? ((LogicalRelation) plan).relation() : null;
    return relation instanceof HadoopFsRelation
        && ((HadoopFsRelation) relation).bucketSpec().isDefined();
  }
}
