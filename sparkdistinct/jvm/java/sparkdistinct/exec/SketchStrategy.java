package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.list;
import static sparkdistinct.catalyst.Scala.seq;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.expressions.Alias;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.NamedExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.Partial$;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.execution.ProjectExec;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.SparkStrategy;
import org.apache.spark.sql.execution.aggregate.ObjectHashAggregateExec;
import org.apache.spark.sql.types.UserDefinedType;
import scala.Option;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.SketchAggregate;

/**
 * Plans a batch query whose aggregates are all ours as Spark would, then puts {@link
 * PartialSketchExec} on its map side. It declines every other query.
 */
final class SketchStrategy extends SparkStrategy {
  static final SketchStrategy INSTANCE = new SketchStrategy();
  private static final String SWITCH = "spark.sparkdistinct.fastPath";

  @Override
  public Seq<SparkPlan> apply(LogicalPlan plan) {
    SparkPlan planned = null;
    if (plan instanceof Aggregate && !plan.isStreaming()) {
      try {
        planned = replan((Aggregate) plan);
      } catch (LinkageError e) {
        planned = null; // this Spark's internals differ, and its own plan gives the same answer
      }
    }
    return seq(planned == null ? Collections.emptyList() : Collections.singletonList(planned));
  }

  private static SparkPlan replan(Aggregate plan) {
    if (list(plan.aggregateExpressions()).stream()
        .noneMatch(
            result -> ((Expression) result).find(e -> e instanceof SketchAggregate).isDefined())) {
      return null;
    }
    SparkSession session = SparkSession.active();
    if (!Boolean.parseBoolean(session.conf().get(SWITCH, "true"))) return null;
    SparkPlan whole = session.sessionState().planner().Aggregation().apply(plan).head();
    if (!(whole instanceof ObjectHashAggregateExec)) return null;
    SparkPlan below = ((ObjectHashAggregateExec) whole).child();
    SparkPlan partial =
        below instanceof ObjectHashAggregateExec ? replace((ObjectHashAggregateExec) below) : null;
    return partial == null ? null : whole.withNewChildren(seq(Collections.singletonList(partial)));
  }

  private static SparkPlan replace(ObjectHashAggregateExec partial) {
    List<NamedExpression> projected = list(partial.groupingExpressions());
    int keys = projected.size();
    List<Call> calls = new ArrayList<>();
    List<Seq<Attribute>> arguments = new ArrayList<>();
    for (AggregateExpression each : list(partial.aggregateExpressions())) {
      if (each.mode() != Partial$.MODULE$ || each.isDistinct() || each.filter().isDefined())
        return null;
      if (!(each.aggregateFunction() instanceof SketchAggregate)) return null;
      SketchAggregate ours = (SketchAggregate) each.aggregateFunction();
      if (!ours.call.takesValues() || ours.call.isFresh()) return null;
      List<Attribute> columns = new ArrayList<>();
      for (Expression argument : list(ours.children())) {
        if (argument.dataType() instanceof UserDefinedType) return null;
        projected.add(named(argument));
        columns.add(projected.get(projected.size() - 1).toAttribute());
      }
      calls.add(ours.call);
      arguments.add(seq(columns));
    }
    List<Attribute> output = list(partial.output());
    if (calls.isEmpty() || output.size() != keys + calls.size()) return null;
    return new PartialSketchExec(
        seq(output.subList(0, keys)),
        seq(output.subList(keys, output.size())),
        seq(calls),
        seq(arguments),
        new ProjectExec(seq(projected), partial.child()));
  }

  private static NamedExpression named(Expression argument) {
    if (argument instanceof Attribute) return (Attribute) argument;
    Seq<String> none = seq(Collections.emptyList());
    return new Alias(argument, "key", NamedExpression.newExprId(), none, Option.empty(), none);
  }
}
