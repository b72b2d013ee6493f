package sparkdistinct.catalyst;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.Collections;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.expressions.Add;
import org.apache.spark.sql.catalyst.expressions.AttributeReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.Literal;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.Count;
import org.apache.spark.sql.catalyst.expressions.aggregate.DeclarativeAggregate;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.catalyst.trees.TreeNodeTag;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import scala.Option;
import scala.collection.immutable.List;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;

/**
 * An exact distinct count. A call of exact_distinct becomes Spark's own count(DISTINCT ...) as it is
 * analysed, with a tag that asks for our plan. If the optimizer finds that we can take the query, it
 * puts this function back. Its buffer is a plain count, so the last step adds up the slices' counts.
 * The steps before are replaced by the planner.
 */
@SuppressWarnings({"rawtypes", "unchecked"}) // Scala's collections and TreeNode's own type
public final class ExactCount extends DeclarativeAggregate implements Scala212.Declarative {
  private static final long serialVersionUID = 1;
  private static final TreeNodeTag<Boolean> ASKED = new TreeNodeTag<>("sparkdistinct.exact");

  private final List<Expression> arguments;
  private final AttributeReference count = Compat.attribute("count", DataTypes.LongType);

  /** Spark copies a node through its public constructor. */
  public ExactCount(List<Expression> arguments) {
    this.arguments = arguments;
  }

  /** Says whether this is a count that was written as exact_distinct. */
  public static boolean wasAskedFor(Expression function) {
    return function.getTagValue(ASKED).isDefined();
  }

  @Override
  public AggregateExpression toAggregateExpression(boolean distinct, Option<Expression> filter) {
    try {
      Scala.list(arguments).forEach(Call::checkIsNotUser);
    } catch (IllegalArgumentException e) {
      throw Compat.analysisError(e.getMessage());
    }
    Option<SparkSession> session = SparkSession.getActiveSession();
    if (session.isDefined()) SessionHooks.addForExactCounts(session.get());
    Count sparks = asSparks();
    sparks.setTagValue(ASKED, true);
    return sparks.toAggregateExpression(true, filter);
  }

  public Count asSparks() {
    return Compat.construct(Count.class, arguments);
  }

  @Override
  public Seq<AttributeReference> aggBufferAttributes() {
    return seq(Collections.singletonList(count));
  }

  @Override
  public Seq<Expression> initialValues() {
    return seq(Collections.singletonList(defaultResult().get()));
  }

  @Override
  public Seq<Expression> updateExpressions() {
    throw new IllegalStateException(
        "Another planner strategy took an exact count of sparkdistinct's. "
            + "Set spark.sparkdistinct.fastPath=false.");
  }

  @Override
  public Seq<Expression> mergeExpressions() {
    Expression given = Compat.<Expression>callForList(this, "inputAggBufferAttributes").get(0);
    return seq(Collections.singletonList(new Add(count, given)));
  }

  @Override
  public Expression evaluateExpression() {
    return count;
  }

  @Override
  public Option<Literal> defaultResult() {
    return Option.apply(new Literal(0L, DataTypes.LongType));
  }

  @Override
  public DataType dataType() {
    return DataTypes.LongType;
  }

  @Override
  public boolean nullable() {
    return false;
  }

  @Override
  public String prettyName() {
    return "exact_distinct";
  }

  // The rest is what Scala would write for a case class.

  @Override
  public Seq<Expression> children() {
    return arguments;
  }

  @Override
  public Expression withNewChildrenInternal(
      scala.collection.immutable.IndexedSeq<Expression> next) {
    return (Expression) withNewChildrenInternal((scala.collection.IndexedSeq<Expression>) next);
  }

  /** The same method as Scala 2.12 spells it. */
  public TreeNode withNewChildrenInternal(scala.collection.IndexedSeq<Expression> next) {
    return new ExactCount(next.toList());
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
    return arguments;
  }

  @Override
  public boolean canEqual(Object other) {
    return other instanceof ExactCount;
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other) && arguments.equals(((ExactCount) other).arguments);
  }

  @Override
  public int hashCode() {
    return arguments.hashCode();
  }
}
