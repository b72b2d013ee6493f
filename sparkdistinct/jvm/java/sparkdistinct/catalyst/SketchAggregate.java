package sparkdistinct.catalyst;

import java.io.IOException;
import java.io.ObjectInputStream;
import java.io.Serializable;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.analysis.TypeCheckResult;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.Literal;
import org.apache.spark.sql.catalyst.expressions.aggregate.ImperativeAggregate;
import org.apache.spark.sql.catalyst.expressions.aggregate.TypedImperativeAggregate;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import scala.Option;
import scala.collection.Iterator;
import scala.collection.immutable.List;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Intersection;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.Wire;

/**
 * The aggregates: count, sketch and merge. A buffer is a {@link Sketch}. It crosses a shuffle and
 * rests in a streaming checkpoint in the documented format, and comes back as those bytes. The
 * operation "fresh" has a {@link FreshBuffer} instead, and "intersect" an {@link Intersection}.
 */
@SuppressWarnings({"rawtypes", "unchecked"})
public final class SketchAggregate extends TypedImperativeAggregate<Object>
    implements Call.Scala212Node, Serializable {
  private static final long serialVersionUID = 1;

  private final List<Expression> arguments;
  public final Call call;
  private final int mutableOffset;
  private final int inputOffset;
  private final boolean takesValues;
  private transient RowKey key;
  private transient boolean inTask;

  public SketchAggregate(
      List<Expression> arguments, Call call, int mutableOffset, int inputOffset) {
    this.arguments = arguments;
    this.call = call;
    this.mutableOffset = mutableOffset;
    this.inputOffset = inputOffset;
    this.takesValues = call.takesValues();
  }

  @Override
  public Object createAggregationBuffer() {
    if (call.isFresh()) return new FreshBuffer(call.header());
    if (call.operation.equals("intersect")) return new Intersection();
    return Sketch.empty(call.header());
  }

  @Override
  public Object update(Object buffer, InternalRow input) {
    if (!takesValues) {
      Object stored = ((scala.collection.Seq<Expression>) arguments).head().eval(input);
      if (Wire.isNull((byte[]) stored)) return buffer;
      if (buffer instanceof Intersection) return ((Intersection) buffer).add((byte[]) stored);
      return merge(buffer, stored);
    }
    // With fresh coins the seed is theirs, and no value's bytes may depend on it.
    if (key == null)
      key = new RowKey(Call.toArray(arguments), call.isFresh() ? Header.IDENTITY : call.header());
    if (buffer instanceof Sketch) key.addTo((Sketch) buffer, input);
    else ((FreshBuffer) buffer).add(key, input);
    return buffer;
  }

  @Override
  public Object merge(Object buffer, Object input) {
    if (buffer instanceof FreshBuffer) {
      ((FreshBuffer) buffer).append((byte[]) input);
      return buffer;
    }
    if (buffer instanceof Intersection) {
      byte[] other = input instanceof byte[] ? (byte[]) input : serialize(input);
      return ((Intersection) buffer).merge(other);
    }
    Sketch sketch = (Sketch) buffer;
    return input instanceof Sketch
        ? sketch.merge(((Sketch) input).toRecord())
        : sketch.merge((byte[]) input);
  }

  @Override
  public Object eval(Object buffer) {
    if (buffer instanceof Intersection) return Wire.write(((Intersection) buffer).result());
    return counts() ? (Object) ((Sketch) buffer).estimate() : serialize(buffer);
  }

  @Override
  public byte[] serialize(Object buffer) {
    if (buffer instanceof FreshBuffer) return ((FreshBuffer) buffer).toBytes();
    if (buffer instanceof Intersection) return ((Intersection) buffer).toBytes();
    return Wire.write(((Sketch) buffer).toRecord());
  }

  @Override
  public Object deserialize(byte[] stored) {
    return stored;
  }

  private boolean counts() {
    return call.operation.equals("count");
  }

  @Override
  public DataType dataType() {
    return counts() ? DataTypes.LongType : DataTypes.BinaryType;
  }

  @Override
  public boolean nullable() {
    return false;
  }

  @Override
  public Option<Literal> defaultResult() {
    return Option.apply(new Literal(eval(createAggregationBuffer()), dataType()));
  }

  @Override
  public TypeCheckResult checkInputDataTypes() {
    return call.check(Call.toArray(arguments));
  }

  private void readObject(ObjectInputStream in) throws IOException, ClassNotFoundException {
    in.defaultReadObject();
    inTask = TaskContext.get() != null;
  }

  /**
   * A task sends its copy back only in the accumulator of an observed metric, of which the driver
   * reads just the buffer. The thread that reads it cannot see a Connect session's classes.
   */
  private Object writeReplace() {
    return inTask ? null : this;
  }

  // The rest is what Scala would write for a case class.

  @Override
  public int mutableAggBufferOffset() {
    return mutableOffset;
  }

  @Override
  public int inputAggBufferOffset() {
    return inputOffset;
  }

  @Override
  public ImperativeAggregate withNewMutableAggBufferOffset(int offset) {
    return new SketchAggregate(arguments, call, offset, inputOffset);
  }

  @Override
  public ImperativeAggregate withNewInputAggBufferOffset(int offset) {
    return new SketchAggregate(arguments, call, mutableOffset, offset);
  }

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
    return new SketchAggregate(next.toList(), call, mutableOffset, inputOffset);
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
    return 4;
  }

  @Override
  public Object productElement(int i) {
    return new Object[] {arguments, call, mutableOffset, inputOffset}[i];
  }

  @Override
  public boolean canEqual(Object other) {
    return other instanceof SketchAggregate;
  }

  @Override
  public boolean equals(Object other) {
    if (!canEqual(other)) return false;
    SketchAggregate that = (SketchAggregate) other;
    return arguments.equals(that.arguments)
        && call.equals(that.call)
        && mutableOffset == that.mutableOffset
        && inputOffset == that.inputOffset;
  }
}
