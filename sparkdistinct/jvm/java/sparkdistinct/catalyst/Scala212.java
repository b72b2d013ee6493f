package sparkdistinct.catalyst;

import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.AttributeReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.SortOrder;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.execution.SparkPlan;
import scala.collection.Seq;

/**
 * Methods that we override, as they are typed under Scala 2.12, where Seq is another class. When a
 * class implements one of these, javac gives it each method in both spellings.
 */
public final class Scala212 {
  private Scala212() {}

  /** An Expression. */
  public interface Node {
    Seq<Expression> children();
  }

  /** A SparkPlan. */
  public interface Plan {
    Seq<SparkPlan> children();

    Seq<Attribute> output();

    Seq<SortOrder> outputOrdering();

    Seq<Object> otherCopyArgs();
  }

  /** A DeclarativeAggregate. */
  public interface Declarative extends Node {
    Seq<AttributeReference> aggBufferAttributes();

    Seq<Expression> initialValues();

    Seq<Expression> updateExpressions();

    Seq<Expression> mergeExpressions();
  }

  /** A SparkStrategy. */
  public interface Strategy {
    Seq<SparkPlan> apply(LogicalPlan plan);
  }
}
