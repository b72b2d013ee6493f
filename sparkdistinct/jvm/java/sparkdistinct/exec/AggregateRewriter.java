package sparkdistinct.exec;

import static sparkdistinct.catalyst.Compat.callForList;
import static sparkdistinct.catalyst.Scala.seq;

import java.util.ArrayList;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import org.apache.spark.SparkContext;
import org.apache.spark.sql.catalyst.expressions.Alias;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.NamedExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateMode;
import org.apache.spark.sql.catalyst.expressions.aggregate.Complete$;
import org.apache.spark.sql.catalyst.expressions.aggregate.Final$;
import org.apache.spark.sql.catalyst.expressions.aggregate.Partial$;
import org.apache.spark.sql.catalyst.expressions.aggregate.PartialMerge$;
import org.apache.spark.sql.catalyst.plans.physical.Distribution;
import org.apache.spark.sql.execution.ProjectExec;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.aggregate.BaseAggregateExec;
import org.apache.spark.sql.execution.aggregate.HashAggregateExec;
import org.apache.spark.sql.execution.aggregate.ObjectHashAggregateExec;
import org.apache.spark.sql.execution.aggregate.SortAggregateExec;
import org.apache.spark.sql.types.DataType;
import scala.Option;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.Scala;
import sparkdistinct.catalyst.SketchAggregate;
import sparkdistinct.exec.HandleExpression.Step;

/**
 * Swaps each of our functions for a {@link HandleAggregate}, in every step of Spark's plan for an
 * aggregation: two steps as a rule, and four beside a DISTINCT. With no object left in its buffer,
 * a step becomes a hash aggregation in generated code, if its other functions allow that.
 *
 * <pre>
 * FinalSketchAggregate          shows the metrics
 *   HashAggregate               partials into handles, and handles into results
 *     Exchange                  (added later by Spark)
 *       PartialSketchAggregate  shows the metrics, and runs the {@link Pilot}
 *         Project               handles into partials
 *           HashAggregate       rows into handles
 * </pre>
 *
 * <p>A step gives its keys, then our partials, then the other functions' buffers, because Spark
 * expects the buffers that it merges at the end of the row.
 */
final class AggregateRewriter {
  private final SparkContext context;
  private final Settings settings;
  private final boolean readsBuckets;

  AggregateRewriter(SparkContext context, Settings settings, boolean readsBuckets) {
    this.context = context;
    this.settings = settings;
    this.readsBuckets = readsBuckets;
  }

  static boolean isOurs(Expression function) {
    if (!(function instanceof SketchAggregate)) return false;
    Call call = ((SketchAggregate) function).call;
    return call.isMerge() || call.takesValues() && !call.isFresh();
  }

  /** Returns null for a plan with a step of another sort, such as one that merges sessions. */
  SparkPlan rewrite(SparkPlan lastStep) {
    return rewrite(lastStep, null);
  }

  private SparkPlan rewrite(SparkPlan plan, SparkPlan next) {
    if (!isKnownStep(plan) || !hasSketches(plan)) return null;
    SparkPlan child = (SparkPlan) Compat.call(plan, "child");
    boolean mergesSketches =
        functions(plan).stream().anyMatch(each -> isOurs(each.aggregateFunction()) && merges(each));
    if (mergesSketches) child = rewrite(child, plan);
    return child == null ? null : rewriteStep(plan, child, next);
  }

  static boolean isKnownStep(SparkPlan plan) {
    return plan instanceof HashAggregateExec
        || plan instanceof ObjectHashAggregateExec
        || plan instanceof SortAggregateExec;
  }

  static boolean hasSketches(SparkPlan step) {
    return functions(step).stream().anyMatch(each -> isOurs(each.aggregateFunction()));
  }

  /** Rewrites one step that has sketches, over a rewritten child. With no `next`, no pilot runs. */
  SparkPlan rewriteStep(SparkPlan plan, SparkPlan child, SparkPlan next) {
    BaseAggregateExec step = (BaseAggregateExec) plan;
    List<AggregateExpression> ours = new ArrayList<>(), others = new ArrayList<>();
    for (AggregateExpression each : functions(plan)) {
      (isOurs(each.aggregateFunction()) ? ours : others).add(each);
    }
    int merged = (int) ours.stream().filter(AggregateRewriter::merges).count();
    int offset = step.initialInputBufferOffset();
    List<Expression> partials = callForList(child, "output");
    SketchTable table = new SketchTable(new SketchMetrics(context), settings.memoryLimit);
    List<Expression> keys = callForList(plan, "groupingExpressions");
    keys.replaceAll(key -> key instanceof Alias ? ((Alias) key).child() : key);
    boolean hasPilot =
        settings.sharesBounds
            && merged == 0
            && next != null
            && !readsBuckets
            && ours.stream().map(AggregateRewriter::function).anyMatch(SketchBuilder::canTakeBounds);
    SharedBounds bounds = hasPilot ? new SharedBounds(keys.size()) : null;
    List<AggregateExpression> swapped =
        swap(ours, partials.listIterator(offset), table, bounds, keys);

    if (isLast(ours.get(0))) {
      SparkPlan last = lastStep(plan, others, swapped, offset + merged, child);
      return new SketchMetricsExec(last, "FinalSketchAggregate", table.metrics, Option.empty());
    }
    SparkPlan partial = partialStep(plan, others, swapped, offset + merged, child);
    // Spark gives up buckets that are of no use only if it knows each operator up to the shuffle.
    if (merged == 0 && readsBuckets) return partial;
    Option<Pilot> pilot = Option.apply(hasPilot ? pilot(bounds, partial, next) : null);
    return new SketchMetricsExec(partial, "PartialSketchAggregate", table.metrics, pilot);
  }

  private Pilot pilot(SharedBounds bounds, SparkPlan partial, SparkPlan next) {
    List<Attribute> output = callForList(partial, "output");
    bounds.setColumns(
        output.stream().map(each -> Compat.storedType(each.dataType())).toArray(DataType[]::new));
    List<Distribution> needed = callForList(next, "requiredChildDistribution");
    return new Pilot(context, bounds, needed.get(0), settings.forcedPilotTasks);
  }

  private static SketchAggregate function(AggregateExpression ours) {
    return (SketchAggregate) ours.aggregateFunction();
  }

  private static List<AggregateExpression> swap(
      List<AggregateExpression> ours,
      Iterator<Expression> partials,
      SketchTable table,
      SharedBounds bounds,
      List<Expression> keys) {
    List<AggregateExpression> swapped = new ArrayList<>();
    boolean rowsAreCounted = false;
    for (AggregateExpression each : ours) {
      SketchAggregate function = function(each);
      Option<Expression> filter = merges(each) ? Option.empty() : each.filter();
      boolean countsRows = !rowsAreCounted && filter.isEmpty();
      rowsAreCounted |= countsRows;
      List<Expression> inputs =
          merges(each)
              ? Collections.singletonList(partials.next())
              : Scala.list(function.children());
      SketchBuilder builder = new SketchBuilder(function, table, bounds, countsRows, swapped.size());
      if (bounds != null) bounds.add(builder);
      if (builder.takesBounds) inputs.addAll(keys);
      HandleAggregate onHandles =
          new HandleAggregate(seq(inputs), builder, merges(each) ? Step.ADD_PARTIAL : Step.ADD_ROW);
      AggregateMode mode = isLast(each) ? Complete$.MODULE$ : Partial$.MODULE$;
      swapped.add(new AggregateExpression(onHandles, mode, false, filter, each.resultId()));
    }
    return swapped;
  }

  private static SparkPlan partialStep(
      SparkPlan step,
      List<AggregateExpression> others,
      List<AggregateExpression> ours,
      int offset,
      SparkPlan child) {
    List<AggregateExpression> functions = concat(others, ours);
    int keyCount = callForList(step, "groupingExpressions").size();
    List<NamedExpression> keys =
        Compat.<NamedExpression>callForList(step, "resultExpressions").subList(0, keyCount);
    List<NamedExpression> given = concat(keys, buffers(functions, "inputAggBufferAttributes"));
    List<Attribute> buffers = buffers(functions, "aggBufferAttributes");
    SparkPlan handles = operator(step, functions, buffers, offset, given, child);

    List<NamedExpression> sent = new ArrayList<>(keys);
    for (AggregateExpression each : ours) {
      Expression partial = ((HandleAggregate) each.aggregateFunction()).partialExpression();
      sent.add(Compat.alias(partial, "partial"));
    }
    sent.addAll(buffers(others, "inputAggBufferAttributes"));
    return Compat.construct(ProjectExec.class, seq(sent), handles);
  }

  private static SparkPlan lastStep(
      SparkPlan step,
      List<AggregateExpression> others,
      List<AggregateExpression> ours,
      int offset,
      SparkPlan child) {
    Iterator<Attribute> named =
        Compat.<Attribute>callForList(step, "aggregateAttributes").iterator();
    List<Attribute> ourResults = new ArrayList<>(), otherResults = new ArrayList<>();
    for (AggregateExpression each : functions(step)) {
      (isOurs(each.aggregateFunction()) ? ourResults : otherResults).add(named.next());
    }
    List<NamedExpression> given = callForList(step, "resultExpressions");
    return operator(
        step, concat(others, ours), concat(otherResults, ourResults), offset, given, child);
  }

  /** A copy of the step with these parts, as a hash aggregation if the buffers allow one. */
  private static SparkPlan operator(
      SparkPlan step,
      List<AggregateExpression> functions,
      List<Attribute> results,
      int offset,
      List<NamedExpression> given,
      SparkPlan child) {
    List<Expression> keys = callForList(step, "groupingExpressions");
    boolean hashes = Compat.supportsHashAggregate(buffers(functions, "aggBufferAttributes"), keys);
    Class<? extends SparkPlan> type = hashes ? HashAggregateExec.class : step.getClass();
    BaseAggregateExec old = (BaseAggregateExec) step;
    return Compat.construct(
        type,
        old.requiredChildDistributionExpressions(),
        old.isStreaming(),
        old.numShufflePartitions(),
        seq(keys),
        seq(functions),
        seq(results),
        offset,
        seq(given),
        child);
  }

  static List<AggregateExpression> functions(SparkPlan step) {
    return callForList(step, "aggregateExpressions");
  }

  static List<Attribute> buffers(List<AggregateExpression> functions, String which) {
    List<Attribute> all = new ArrayList<>();
    for (AggregateExpression each : functions) {
      all.addAll(callForList(each.aggregateFunction(), which));
    }
    return all;
  }

  private static boolean merges(AggregateExpression function) {
    return function.mode() == PartialMerge$.MODULE$ || function.mode() == Final$.MODULE$;
  }

  private static boolean isLast(AggregateExpression function) {
    return function.mode() == Final$.MODULE$ || function.mode() == Complete$.MODULE$;
  }

  static <T> List<T> concat(List<? extends T> first, List<? extends T> second) {
    List<T> both = new ArrayList<>(first);
    both.addAll(second);
    return both;
  }
}
