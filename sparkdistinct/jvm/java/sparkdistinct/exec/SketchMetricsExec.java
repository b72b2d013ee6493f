package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Arrays;
import java.util.Collections;
import org.apache.spark.rdd.RDD;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.metric.SQLMetric;
import scala.Option;
import scala.collection.Iterator;
import scala.collection.immutable.Map;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Compat;

/**
 * Names the fast path in a plan, and shows the metrics of the aggregation below it. Rows pass
 * through it untouched, unless it has a {@link Pilot}.
 */
@SuppressWarnings({"rawtypes", "unchecked"}) // Scala's collections and TreeNode's own type
public final class SketchMetricsExec extends MeasuredExec {
  private static final long serialVersionUID = 1;

  private final String name;
  private final SketchMetrics metrics;
  private final Option<Pilot> pilot;

  /** Spark copies a node through its public constructor. */
  public SketchMetricsExec(
      SparkPlan child, String name, SketchMetrics metrics, Option<Pilot> pilot) {
    super(child);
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
  public String nodeName() {
    return name;
  }

  @Override
  public Iterator stringArgs() {
    java.util.List<String> shown =
        pilot.isEmpty() ? Collections.emptyList() : pilot.get().description();
    return ((scala.collection.Seq) seq(shown)).iterator();
  }

  @Override
  SparkPlan over(SparkPlan otherChild) {
    return new SketchMetricsExec(otherChild, name, metrics, pilot);
  }

  @Override
  public Seq<Object> otherCopyArgs() {
    return seq(Arrays.<Object>asList(name, metrics, pilot));
  }
}
