package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.list;
import static sparkdistinct.catalyst.Scala.seq;

import java.util.Arrays;
import java.util.Collections;
import org.apache.spark.sql.catalyst.expressions.AttributeReference;
import org.apache.spark.sql.catalyst.expressions.EqualTo;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.If;
import org.apache.spark.sql.catalyst.expressions.Literal;
import org.apache.spark.sql.catalyst.expressions.aggregate.DeclarativeAggregate;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import scala.collection.Iterator;
import scala.collection.immutable.List;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.Scala212;
import sparkdistinct.exec.HandleExpression.Step;

/**
 * One of our aggregates as Spark's hash aggregation sees it: a function whose whole buffer is one
 * long, which it can keep in its own map and update in generated code beside count and sum.
 *
 * <p>A {@link Handles handle} means nothing outside its task. So after a shuffle this function does
 * not merge buffers; it takes {@link Partials} as its input. Spark merges buffers only within a
 * task, when its own map has spilled.
 */
@SuppressWarnings({"rawtypes", "unchecked"}) // Scala's collections and TreeNode's own type
public final class HandleAggregate extends DeclarativeAggregate implements Scala212.Declarative {
  private static final long serialVersionUID = 1;

  /** The function's own, and then the grouping keys if the builder takes shared bounds. */
  private final List<Expression> arguments;

  private final Builder builder;
  private final Step update;
  private final AttributeReference handle = Compat.attribute("sketch", DataTypes.LongType);

  /** Spark copies a node through its public constructor. */
  public HandleAggregate(List<Expression> arguments, Builder builder, Step update) {
    this.arguments = arguments;
    this.builder = builder;
    this.update = update;
  }

  @Override
  public Seq<AttributeReference> aggBufferAttributes() {
    return seq(Collections.singletonList(handle));
  }

  @Override
  public Seq<Expression> initialValues() {
    Expression first = new Literal(Handles.EMPTY, DataTypes.LongType);
    if (builder.takesBounds && !hasKeys()) {
      List<Expression> empty = seq(Collections.singletonList(first));
      first = new HandleExpression(empty, builder, Step.FIRST_HANDLE);
    }
    return seq(Collections.singletonList(first));
  }

  private boolean hasKeys() {
    return list(arguments).size() > builder.argumentCount;
  }

  @Override
  public Seq<Expression> updateExpressions() {
    java.util.List<Expression> inputs = ownArguments();
    inputs.add(builder.takesBounds && hasKeys() ? boundedHandle() : handle);
    return seq(Collections.singletonList(new HandleExpression(seq(inputs), builder, update)));
  }

  private java.util.List<Expression> ownArguments() {
    int count = update == Step.ADD_ROW ? builder.argumentCount : 1;
    return list(arguments).subList(0, count);
  }

  /** A buffer's initial value cannot depend on its keys, so the first row looks the bound up. */
  private Expression boundedHandle() {
    java.util.List<Expression> keys = list(arguments);
    keys.subList(0, builder.argumentCount).clear();
    keys.add(handle);
    return new If(
        new EqualTo(handle, new Literal(Handles.EMPTY, DataTypes.LongType)),
        new HandleExpression(seq(keys), builder, Step.FIRST_HANDLE),
        handle);
  }

  @Override
  public Seq<Expression> mergeExpressions() {
    List<Expression> both = seq(Arrays.asList(givenHandle(), handle));
    return seq(Collections.singletonList(new HandleExpression(both, builder, Step.ADD_HANDLE)));
  }

  @Override
  public Expression evaluateExpression() {
    return new HandleExpression(seq(Collections.singletonList(handle)), builder, Step.TAKE_RESULT);
  }

  /** Turns the handle that a partial aggregation gives into bytes that can leave the task. */
  Expression partialExpression() {
    List<Expression> given = seq(Collections.singletonList(givenHandle()));
    return new HandleExpression(given, builder, Step.TAKE_PARTIAL);
  }

  Expression givenHandle() {
    return Compat.<Expression>callForList(this, "inputAggBufferAttributes").get(0);
  }

  @Override
  public DataType dataType() {
    return builder.resultType();
  }

  @Override
  public boolean nullable() {
    return false;
  }

  @Override
  public String prettyName() {
    return builder.name();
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
    return new HandleAggregate(next.toList(), builder, update);
  }

  @Override
  public Iterator stringArgs() {
    return ((scala.collection.Seq) seq(ownArguments())).iterator();
  }

  @Override
  public List jsonFields() {
    return Nil$.MODULE$;
  }

  private java.util.List<Object> fields() {
    return Arrays.asList(arguments, builder, update);
  }

  @Override
  public int productArity() {
    return fields().size();
  }

  @Override
  public Object productElement(int i) {
    return fields().get(i);
  }

  @Override
  public boolean canEqual(Object other) {
    return other instanceof HandleAggregate;
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other) && fields().equals(((HandleAggregate) other).fields());
  }

  @Override
  public int hashCode() {
    return fields().hashCode();
  }
}
