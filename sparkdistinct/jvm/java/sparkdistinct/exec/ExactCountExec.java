package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.io.Serializable;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Iterator;
import java.util.List;
import org.apache.spark.rdd.RDD;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.BoundReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.UnsafeProjection;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.metric.SQLMetric;
import scala.collection.JavaConverters;
import scala.collection.immutable.Map;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Compat;

/** Turns the handles of a step's sets into what the next step reads, and shows their metrics. */
@SuppressWarnings({"rawtypes", "unchecked"}) // Scala's collections
public final class ExactCountExec extends MeasuredExec {
  private static final long serialVersionUID = 1;

  /** What becomes of the rows. Spark reuses a shuffle only if these are equal. */
  public abstract static class Outlet implements Serializable {
    private static final long serialVersionUID = 1;

    final SetBuilder[] sets;

    /** The column of each set's handle in the step's rows. */
    final int[] handles;

    final SketchMetrics metrics;
    private final ArrayList<Attribute> output = new ArrayList<>();
    private final ArrayList<Expression> sources = new ArrayList<>();

    Outlet(SetBuilder[] sets, int[] handles) {
      this.sets = sets;
      this.handles = handles;
      metrics = sets[0].table.metrics;
    }

    /** Adds a column to the output. Its value is in this field of the rows that `rows` projects. */
    final void give(Attribute column, int field) {
      output.add(column);
      sources.add(new BoundReference(field, column.dataType(), column.nullable()));
    }

    abstract String name();

    abstract List<String> description();

    abstract Iterator<InternalRow> rows(
        scala.collection.Iterator<InternalRow> groups, UnsafeProjection projection);

    private List<Object> fields() {
      return Arrays.asList(name(), description(), sources);
    }
  }

  private final Outlet outlet;

  /** Spark copies a node through its public constructor. */
  public ExactCountExec(SparkPlan child, Outlet outlet) {
    super(child);
    this.outlet = outlet;
  }

  @Override
  public RDD<InternalRow> doExecute() {
    return rows(child.execute(), outlet);
  }

  @SuppressWarnings("deprecation") // Scala 2.12 has no other converters
  private static RDD<InternalRow> rows(RDD<InternalRow> groups, Outlet outlet) {
    return new ComputedRDD<>(
        groups,
        groups.elementClassTag(),
        (split, task) -> {
          UnsafeProjection projection =
              (UnsafeProjection) Compat.call(UnsafeProjection.class, "create", seq(outlet.sources));
          return JavaConverters.asScalaIterator(
              outlet.rows(groups.iterator(split, task), projection));
        });
  }

  @Override
  public Map<String, SQLMetric> metrics() {
    return Compat.map(outlet.metrics.byName());
  }

  @Override
  public Seq<Attribute> output() {
    return seq(outlet.output);
  }

  @Override
  public String nodeName() {
    return outlet.name();
  }

  @Override
  public scala.collection.Iterator stringArgs() {
    return ((scala.collection.Seq) seq(outlet.description())).iterator();
  }

  @Override
  SparkPlan over(SparkPlan otherChild) {
    return new ExactCountExec(otherChild, outlet);
  }

  @Override
  public Seq<Object> otherCopyArgs() {
    return seq(Arrays.<Object>asList(outlet));
  }

  @Override
  public boolean equals(Object other) {
    return super.equals(other) && outlet.fields().equals(((ExactCountExec) other).outlet.fields());
  }

  @Override
  public int hashCode() {
    return super.hashCode();
  }
}
