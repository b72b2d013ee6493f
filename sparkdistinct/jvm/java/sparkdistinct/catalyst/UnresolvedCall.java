package sparkdistinct.catalyst;

import static sparkdistinct.catalyst.Scala.seq;

import java.io.Serializable;
import java.util.Collections;
import java.util.List;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.analysis.UnresolvedException;
import org.apache.spark.sql.catalyst.expressions.CreateNamedStruct;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateFunction;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.types.DataType;
import scala.Option;
import scala.collection.immutable.IndexedSeq;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;

/**
 * What a Column holds until a query uses it. Like a built-in's name, it becomes a new expression at
 * each use: Spark takes two aggregates with one result id for the same, whatever their inputs.
 *
 * <p>A name of ours would resolve only in sessions that have registered it. So the arguments wait
 * in a call of struct(), which every session resolves, and in which Spark expands a star.
 */
public final class UnresolvedCall extends Expression implements Call.Scala212Node, Serializable {
  private static final long serialVersionUID = 1;

  private final Call call;
  private final Expression struct;

  public UnresolvedCall(Call call, Expression struct) {
    this.call = call;
    this.struct = struct;
  }

  public static UnresolvedCall of(Call call, List<Expression> arguments) {
    return new UnresolvedCall(call, Compat.unresolvedFunction("struct", arguments));
  }

  private Expression over(Expression next) {
    if (!(next instanceof CreateNamedStruct)) return new UnresolvedCall(call, next);
    // This is the first moment at which a Column meets the session that will run it.
    Option<SparkSession> session = SparkSession.getActiveSession();
    if (session.isDefined()) SessionHooks.addForColumns(session.get());
    Expression made = call.on(((CreateNamedStruct) next).valExprs());
    return made instanceof AggregateFunction
        ? ((AggregateFunction) made).toAggregateExpression()
        : made;
  }

  @Override
  public boolean resolved() {
    return false;
  }

  @Override
  public DataType dataType() {
    throw Compat.unchecked(new UnresolvedException("dataType"));
  }

  @Override
  public boolean nullable() {
    throw Compat.unchecked(new UnresolvedException("nullable"));
  }

  @Override
  public Object eval(InternalRow input) {
    throw Compat.unchecked(new UnresolvedException("eval"));
  }

  @Override
  public ExprCode doGenCode(CodegenContext context, ExprCode result) {
    throw Compat.unchecked(new UnresolvedException("doGenCode"));
  }

  @Override
  public String sql() {
    return shown().sql();
  }

  @Override
  public String toString() {
    return "'" + shown();
  }

  private Expression shown() {
    Expression made = call.on(seq(Compat.<Expression>callForList(struct, "children")));
    if (!(made instanceof ExactCount)) return made;
    return ((ExactCount) made).asSparks().toAggregateExpression(true, Option.empty());
  }

  // The rest is what Scala would write for a case class.

  @Override
  public Seq<Expression> children() {
    return seq(Collections.singletonList(struct));
  }

  @Override
  public Expression withNewChildrenInternal(IndexedSeq<Expression> next) {
    return over(Scala.list(next).get(0));
  }

  /** The same method as Scala 2.12 spells it. */
  public TreeNode<?> withNewChildrenInternal(scala.collection.IndexedSeq<Expression> next) {
    return over(Scala.list(next).get(0));
  }

  @Override
  @SuppressWarnings({"rawtypes", "unchecked"}) // the elements' type differs between Sparks
  public scala.collection.immutable.List jsonFields() {
    return Nil$.MODULE$;
  }

  @Override
  public int productArity() {
    return 2;
  }

  @Override
  public Object productElement(int i) {
    return i == 0 ? call : struct;
  }

  @Override
  public boolean canEqual(Object other) {
    return other instanceof UnresolvedCall;
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other)
        && call.equals(((UnresolvedCall) other).call)
        && struct.equals(((UnresolvedCall) other).struct);
  }

  @Override
  public int hashCode() {
    return 31 * call.hashCode() + struct.hashCode();
  }
}
