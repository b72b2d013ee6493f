package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Arrays;
import java.util.Collections;
import org.apache.spark.rdd.RDD;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.SortOrder;
import org.apache.spark.sql.catalyst.plans.physical.Partitioning;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.metric.SQLMetric;
import scala.Option;
import scala.collection.Iterator;
import scala.collection.immutable.List;
import scala.collection.immutable.Map;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.Scala212;

/**
 * Names the fast path in a plan, and shows the metrics of the aggregation below it. Rows pass
 * through it untouched, unless it has a {@link Pilot}.
 */
@SuppressWarnings({"rawtypes", "unchecked"}) // Scala's collections and TreeNode's own type
public final class SketchMetricsExec extends SparkPlan implements Scala212.Plan {
  private static final long serialVersionUID = 1;

  private final SparkPlan child;
  private final String name;
  private final SketchMetrics metrics;
  private final Option<Pilot> pilot;

  /** Spark copies a node through its public constructor. */
  public SketchMetricsExec(
      SparkPlan child, String name, SketchMetrics metrics, Option<Pilot> pilot) {
    this.child = child;
    this.name = name;
    this.metrics = metrics;
    this.pilot = pilot;
  }

  @Override
  public RDD<InternalRow> doExecute() {
    return pilot.isEmpty() ? child.execute() : pilot.get().execute(child);
  }

  @Override
  public Map<String, SQLMetric> metrics() {
    java.util.Map<String, SQLMetric> named = metrics.byName();
    if (pilot.isDefined()) named.putAll(pilot.get().metrics());
    return Compat.map(named);
  }

  @Override
  public Seq<Attribute> output() {
    return seq(Compat.callForList(child, "output"));
  }

  @Override
  public Partitioning outputPartitioning() {
    return child.outputPartitioning();
  }

  @Override
  public Seq<SortOrder> outputOrdering() {
    return seq(Compat.callForList(child, "outputOrdering"));
  }

  @Override
  public String nodeName() {
    return name;
  }

  @Override
  public Iterator stringArgs() {
    java.util.List<String> shown =
        pilot.isEmpty() ? Collections.emptyList() : pilot.get().description();
    return ((scala.collection.Seq) seq(shown)).iterator();
  }

  // The rest is what Scala would write for a case class.

  @Override
  public Seq<SparkPlan> children() {
    return seq(Collections.singletonList(child));
  }

  @Override
  public SparkPlan withNewChildrenInternal(scala.collection.immutable.IndexedSeq<SparkPlan> next) {
    return (SparkPlan) withNewChildrenInternal((scala.collection.IndexedSeq<SparkPlan>) next);
  }

  /** The same method as Scala 2.12 spells it. */
  public TreeNode withNewChildrenInternal(scala.collection.IndexedSeq<SparkPlan> next) {
    return new SketchMetricsExec(next.toList().head(), name, metrics, pilot);
  }

  @Override
  public Seq<Object> otherCopyArgs() {
    return seq(Arrays.<Object>asList(name, metrics, pilot));
  }

  @Override
  public List jsonFields() {
    return Nil$.MODULE$;
  }

  @Override
  public int productArity() {
    return 1;
  }

  @Override
  public Object productElement(int i) {
    return child;
  }

  @Override
  public boolean canEqual(Object other) {
    return other instanceof SketchMetricsExec;
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other) && child.equals(((SketchMetricsExec) other).child);
  }

  @Override
  public int hashCode() {
    return child.hashCode();
  }
}
