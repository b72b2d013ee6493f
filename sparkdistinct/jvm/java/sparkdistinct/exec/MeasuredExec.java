package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Collections;
import org.apache.spark.sql.catalyst.expressions.SortOrder;
import org.apache.spark.sql.catalyst.plans.physical.Partitioning;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.execution.SparkPlan;
import scala.collection.immutable.List;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.Scala212;

/** An operator of ours that stands on one step of an aggregation, and keeps its groups in place. */
@SuppressWarnings({"rawtypes", "unchecked"}) // Scala's collections and TreeNode's own type
public abstract class MeasuredExec extends SparkPlan implements Scala212.Plan {
  private static final long serialVersionUID = 1;

  final SparkPlan child;

  MeasuredExec(SparkPlan child) {
    this.child = child;
  }

  abstract SparkPlan over(SparkPlan otherChild);

  @Override
  public Partitioning outputPartitioning() {
    return child.outputPartitioning();
  }

  @Override
  public Seq<SortOrder> outputOrdering() {
    return seq(Compat.callForList(child, "outputOrdering"));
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
    return over(next.toList().head());
  }

  @Override
  public abstract Seq<Object> otherCopyArgs();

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
    return other != null && other.getClass() == getClass();
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other) && child.equals(((MeasuredExec) other).child);
  }

  @Override
  public int hashCode() {
    return child.hashCode();
  }
}
