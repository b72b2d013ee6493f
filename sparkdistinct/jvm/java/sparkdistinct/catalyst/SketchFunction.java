package sparkdistinct.catalyst;

import java.io.IOException;
import java.io.ObjectInputStream;
import java.io.Serializable;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.analysis.TypeCheckResult;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenFallback;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.StructType;
import scala.collection.Iterator;
import scala.collection.immutable.List;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;
import sparkdistinct.sketch.Algebra;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Hll;
import sparkdistinct.sketch.Intervals;
import sparkdistinct.sketch.Record;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.Wire;

/** The functions of one row's sketches: estimate, interval and the set algebra. */
@SuppressWarnings({"rawtypes", "unchecked"})
public final class SketchFunction extends Expression
    implements CodegenFallback, Call.Scala212Node, Serializable {
  private static final long serialVersionUID = 1;

  private final List<Expression> arguments;
  private final Call call;
  private transient boolean inTask;

  public SketchFunction(List<Expression> arguments, Call call) {
    this.arguments = arguments;
    this.call = call;
  }

  @Override
  public Object eval(InternalRow input) {
    Expression[] columns = Call.toArray(arguments);
    if (call.operation.equals("union")) {
      Sketch merged = Sketch.empty(Header.IDENTITY);
      for (Expression column : columns) {
        byte[] stored = (byte[]) column.eval(input);
        if (!Wire.isNull(stored)) merged = merged.merge(stored);
      }
      return Wire.write(merged.toRecord());
    }
    byte[][] stored = new byte[columns.length][];
    for (int i = 0; i < columns.length; i++) {
      stored[i] = (byte[]) columns[i].eval(input);
      if (Wire.isNull(stored[i])) return null;
    }
    if (Hll.recognises(stored[0])) {
      if (call.operation.equals("estimate")) return Hll.estimate(stored[0]);
      if (call.operation.equals("interval")) {
        return new GenericInternalRow(Hll.interval(stored[0], call.delta));
      }
    }
    Record first = Wire.read(stored[0]);
    switch (call.operation) {
      case "estimate":
        return first.estimate();
      case "interval":
        return new GenericInternalRow(Intervals.of(first, call.delta));
      case "jaccard":
        return new GenericInternalRow(new Algebra(first, Wire.read(stored[1])).jaccard(call.delta));
      case "change":
        return new GenericInternalRow(new Algebra(first, Wire.read(stored[1])).change(call.delta));
      case "share":
        return new GenericInternalRow(new Algebra(first, Wire.read(stored[1])).share(call.delta));
      default:
        for (int i = 1; i < stored.length; i++) {
          first =
              new Algebra(first, Wire.read(stored[i]))
                  .select(call.operation.equals("intersection"));
        }
        return Wire.write(first);
    }
  }

  @Override
  public DataType dataType() {
    switch (call.operation) {
      case "estimate":
        return DataTypes.LongType;
      case "interval":
      case "change":
        return bounded(DataTypes.LongType);
      case "jaccard":
      case "share":
        return bounded(DataTypes.DoubleType);
      default:
        return DataTypes.BinaryType;
    }
  }

  private static DataType bounded(DataType number) {
    return new StructType()
        .add("estimate", number)
        .add("lower", number)
        .add("upper", number)
        .add("exact", DataTypes.BooleanType);
  }

  @Override
  public boolean nullable() {
    return true;
  }

  @Override
  public TypeCheckResult checkInputDataTypes() {
    return call.check(Call.toArray(arguments));
  }

  private void readObject(ObjectInputStream in) throws IOException, ClassNotFoundException {
    in.defaultReadObject();
    inTask = TaskContext.get() != null;
  }

  /** Stays out of an observed metric's way back to the driver, as {@link SketchAggregate} does. */
  private Object writeReplace() {
    return inTask ? null : this;
  }

  // The rest is what Scala would write for a case class.

  @Override
  public ExprCode doGenCode(CodegenContext context, ExprCode result) {
    return CodegenFallback.super.doGenCode(context, result);
  }

  @Override
  public Seq<Expression> children() {
    return arguments;
  }

  @Override
  public Expression withNewChildrenInternal(
      scala.collection.immutable.IndexedSeq<Expression> next) {
    return call.on(next);
  }

  /** The same method as Scala 2.12 spells it. */
  public TreeNode withNewChildrenInternal(scala.collection.IndexedSeq<Expression> next) {
    return call.on(next);
  }

  @Override
  public String prettyName() {
    return call.name;
  }

  @Override
  public Iterator stringArgs() {
    return ((scala.collection.Seq) arguments).iterator();
  }

  @Override
  public List jsonFields() {
    return Nil$.MODULE$;
  }

  @Override
  public int productArity() {
    return 2;
  }

  @Override
  public Object productElement(int i) {
    return new Object[] {arguments, call}[i];
  }

  @Override
  public boolean canEqual(Object other) {
    return other instanceof SketchFunction;
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other)
        && arguments.equals(((SketchFunction) other).arguments)
        && call.equals(((SketchFunction) other).call);
  }
}
