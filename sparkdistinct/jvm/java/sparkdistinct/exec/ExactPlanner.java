package sparkdistinct.exec;

import static sparkdistinct.catalyst.Compat.callForList;
import static sparkdistinct.catalyst.Scala.seq;
import static sparkdistinct.exec.AggregateRewriter.buffers;
import static sparkdistinct.exec.AggregateRewriter.concat;
import static sparkdistinct.exec.AggregateRewriter.functions;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.stream.IntStream;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.NamedExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateFunction;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateMode;
import org.apache.spark.sql.catalyst.expressions.aggregate.ImperativeAggregate;
import org.apache.spark.sql.catalyst.expressions.aggregate.Partial$;
import org.apache.spark.sql.catalyst.expressions.aggregate.PartialMerge$;
import org.apache.spark.sql.catalyst.expressions.aggregate.TypedImperativeAggregate;
import org.apache.spark.sql.catalyst.optimizer.RewriteDistinctAggregates$;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.execution.PlanLater;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.internal.SQLConf;
import org.apache.spark.sql.types.DataTypes;
import scala.Option;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.ExactCount;
import sparkdistinct.exec.HandleExpression.Step;

/**
 * Plans an aggregation that has exact counts. Spark plans it in two steps, as if they were plain
 * counts. The last is kept, and the first is replaced by all that stands below it here:
 *
 * <pre>
 * HashAggregate                  adds up the slices' counts
 *   Exchange by group
 *     FinalExactCount            handles into {@link Counts}
 *       HashAggregate            chunks into handles
 *         Exchange by group and slice
 *           PartialExactCount    handles into {@link Slices}
 *             HashAggregate      rows into handles, one for each {@link CountedKey}
 * </pre>
 *
 * <p>The other functions run in the same three steps, and our sketches by their own handles.
 */
final class ExactPlanner {
  private static final String GIVEN = "inputAggBufferAttributes";
  private static final int LEAST_SLICES = 8, MOST_SLICES = 512, MORE_WITH_NO_GROUPS = 4;

  private final SparkSession session = SparkSession.active();
  private final Settings settings = new Settings(SQLConf.get());
  private final SparkPlan first;
  private final List<Attribute> keys;
  private final List<AggregateExpression> others = new ArrayList<>();
  private final List<CountedKey> counted;

  static SparkPlan plan(Aggregate aggregate) {
    // The optimizer may have merged other functions in since the rule asked.
    if (ExactChooser.obstacle(aggregate) == null) {
      try {
        SparkPlan planned = replan(aggregate);
        if (planned != null) return planned;
      } catch (LinkageError e) {
        FastPath.reportFailure(e);
      }
    }
    return new PlanLater(RewriteDistinctAggregates$.MODULE$.apply(ExactRule.undo(aggregate)));
  }

  /** Returns null unless Spark's plan has the two steps that we expect. */
  private static SparkPlan replan(Aggregate aggregate) {
    Object sparks = SparkSession.active().sessionState().planner().Aggregation();
    SparkPlan last = Compat.<SparkPlan>callForList(sparks, "apply", aggregate).get(0);
    SparkPlan first = childOf(last);
    if (!AggregateRewriter.isKnownStep(last) || !AggregateRewriter.isKnownStep(first)) return null;
    ExactPlanner planner = new ExactPlanner(first);
    SparkPlan counts = planner.counts(planner.slices());
    return planner.withSketches(
        (SparkPlan) Compat.call(last, "withNewChildren", seq(Collections.singletonList(counts))));
  }

  private ExactPlanner(SparkPlan first) {
    this.first = first;
    int keyCount = callForList(first, "groupingExpressions").size();
    keys = output(first).subList(0, keyCount);
    List<AggregateExpression> counts = new ArrayList<>();
    for (AggregateExpression each : functions(first)) {
      (each.aggregateFunction() instanceof ExactCount ? counts : others).add(each);
    }
    counted = CountedKey.of(counts);
  }

  /** Gives the keys, the slice, a chunk for each set, and then the other functions' buffers. */
  private SparkPlan slices() {
    SetBuilder[] sets = newSets();
    List<AggregateExpression> functions = new ArrayList<>(others);
    for (int i = 0; i < sets.length; i++) {
      functions.add(onHandles(counted.get(i).arguments(), sets[i], Step.ADD_ROW));
    }
    List<NamedExpression> grouping = callForList(first, "groupingExpressions");
    SparkPlan step = step(Option.empty(), grouping, functions, 0, childOf(first));

    List<Attribute> given = output(step);
    int width = given.size(), ownWidth = 1 + sets.length;
    int[] handles = lastColumns(width, sets.length);
    Slices outlet = new Slices(sets, handles, sliceCount(), keys, blank(width));
    for (int i = 0; i < keys.size(); i++) outlet.give(given.get(i), i);
    outlet.give(Compat.attribute("slice", DataTypes.IntegerType), width);
    for (int i = 1; i < ownWidth; i++) {
      outlet.give(Compat.attribute("values", DataTypes.BinaryType), width + i);
    }
    for (int i = keys.size(); i < width - sets.length; i++) {
      outlet.give(given.get(i), width + ownWidth + i);
    }
    return new ExactCountExec(step, outlet);
  }

  /** Gives what Spark's first step would have given, with any sketches' partials moved ahead. */
  private SparkPlan counts(SparkPlan slices) {
    SetBuilder[] sets = newSets();
    List<Attribute> sent = output(slices);
    int firstChunk = keys.size() + 1;
    List<AggregateExpression> functions = new ArrayList<>();
    for (AggregateExpression each : others) {
      functions.add(call(each.aggregateFunction(), PartialMerge$.MODULE$));
    }
    for (int i = 0; i < sets.length; i++) {
      List<Expression> chunk = Collections.singletonList(sent.get(firstChunk + i));
      functions.add(onHandles(chunk, sets[i], Step.ADD_PARTIAL));
    }
    Option<Object> byKeysAndSlice = Option.apply(seq(sent.subList(0, firstChunk)));
    SparkPlan step = step(byKeysAndSlice, keys, functions, firstChunk + sets.length, slices);

    List<Attribute> given = output(step);
    List<AggregateExpression> inOrderOfCounts = new ArrayList<>();
    for (CountedKey key : counted) inOrderOfCounts.addAll(key.calls);
    Counts outlet = new Counts(sets, lastColumns(given.size(), sets.length));
    int field = 0;
    for (; field < keys.size() + sketchCount(); field++) outlet.give(given.get(field), field);
    for (AggregateExpression each : functions(first)) {
      if (AggregateRewriter.isOurs(each.aggregateFunction())) continue;
      int count = inOrderOfCounts.indexOf(each);
      for (Attribute buffer : Compat.<Attribute>callForList(each.aggregateFunction(), GIVEN)) {
        outlet.give(buffer, count < 0 ? field++ : given.size() + count);
      }
    }
    return new ExactCountExec(step, outlet);
  }

  /**
   * Enough slices for one huge group to use every core, and few more: a task sends a row for each
   * slice of each group. With no groups that is cheap, and smaller slices are shared more evenly.
   */
  private int sliceCount() {
    int cores = Math.max(session.sparkContext().defaultParallelism(), LEAST_SLICES);
    return Math.min(keys.isEmpty() ? MORE_WITH_NO_GROUPS * cores : cores, MOST_SLICES);
  }

  /** A row of the first step in which the other functions have seen nothing. */
  private InternalRow blank(int width) {
    InternalRow row = new GenericInternalRow(width);
    int field = keys.size();
    for (int i = 0; i < sketchCount(); i++) row.update(field++, Partials.ofHashes(new long[0]));
    for (AggregateExpression each : others) {
      AggregateFunction function = each.aggregateFunction();
      if (AggregateRewriter.isOurs(function)) continue;
      if (function instanceof ImperativeAggregate) {
        ImperativeAggregate placed =
            ((ImperativeAggregate) function).withNewMutableAggBufferOffset(field);
        placed.initialize(row);
        if (placed instanceof TypedImperativeAggregate) {
          ((TypedImperativeAggregate<?>) placed).serializeAggregateBufferInPlace(row);
        }
        field += callForList(function, GIVEN).size();
      } else {
        List<Expression> initial = callForList(function, "initialValues");
        for (Expression value : initial) row.update(field++, value.eval(null));
      }
    }
    return row;
  }

  private SetBuilder[] newSets() {
    SketchMetrics metrics = new SketchMetrics(session.sparkContext());
    SketchTable table = new SketchTable(metrics, settings.memoryLimit);
    SetBuilder[] sets = new SetBuilder[counted.size()];
    for (int i = 0; i < sets.length; i++) {
      CountedKey key = counted.get(i);
      sets[i] = new SetBuilder(key.arguments(), key.calls.size(), table, i == 0);
    }
    return sets;
  }

  /** A step of the sort that Spark chose for these functions. Its handles are its last columns. */
  private SparkPlan step(
      Option<Object> distribution,
      List<? extends NamedExpression> grouping,
      List<AggregateExpression> functions,
      int offset,
      SparkPlan child) {
    return withSketches(
        Compat.construct(
            first.getClass(),
            distribution,
            false,
            Option.empty(),
            seq(grouping),
            seq(functions),
            seq(buffers(functions, "aggBufferAttributes")),
            offset,
            seq(concat(keys, buffers(functions, GIVEN))),
            child));
  }

  /** There is no pilot, as it would keep rows whose handles mean nothing in a later task. */
  private SparkPlan withSketches(SparkPlan step) {
    if (!AggregateRewriter.hasSketches(step)) return step;
    return new AggregateRewriter(session.sparkContext(), settings, false)
        .rewriteStep(step, childOf(step), null);
  }

  private int sketchCount() {
    return (int)
        others.stream().filter(each -> AggregateRewriter.isOurs(each.aggregateFunction())).count();
  }

  private static AggregateExpression onHandles(List<Expression> inputs, SetBuilder set, Step step) {
    return call(new HandleAggregate(seq(inputs), set, step), Partial$.MODULE$);
  }

  private static AggregateExpression call(AggregateFunction function, AggregateMode mode) {
    return new AggregateExpression(
        function, mode, false, Option.empty(), NamedExpression.newExprId());
  }

  private static int[] lastColumns(int width, int count) {
    return IntStream.range(width - count, width).toArray();
  }

  private static List<Attribute> output(SparkPlan plan) {
    return callForList(plan, "output");
  }

  private static SparkPlan childOf(SparkPlan plan) {
    return Compat.<SparkPlan>callForList(plan, "children").get(0);
  }
}
