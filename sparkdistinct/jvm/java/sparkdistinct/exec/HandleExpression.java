package sparkdistinct.exec;

import java.io.Serializable;
import java.util.Arrays;
import java.util.function.LongBinaryOperator;
import java.util.function.LongFunction;
import java.util.function.ToLongFunction;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.SpecificInternalRow;
import org.apache.spark.sql.catalyst.expressions.codegen.Block;
import org.apache.spark.sql.catalyst.expressions.codegen.CodeGenerator;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.catalyst.expressions.codegen.JavaCode;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DataTypes;
import org.apache.spark.sql.types.StructType;
import scala.collection.Iterator;
import scala.collection.immutable.List;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.catalyst.RowKey;
import sparkdistinct.catalyst.Scala212;

/**
 * One call of a {@link Builder}, as an expression whose last child is the group's handle.
 *
 * <p>Generated code holds the builder's methods as the JDK's function objects, named after those
 * methods. Spark compiles it on threads that may not see this jar, so it can name no class of ours.
 */
@SuppressWarnings({"rawtypes", "unchecked"}) // Scala's collections and TreeNode's own type
public final class HandleExpression extends Expression implements Scala212.Node, Serializable {
  private static final long serialVersionUID = 1;

  /** Which of the builder's methods is called. */
  public enum Step {
    FIRST_HANDLE("firstHandle"),
    ADD_ROW("addRow"),
    ADD_PARTIAL("addPartial"),
    ADD_HANDLE("addHandle"),
    TAKE_PARTIAL("takePartial"),
    TAKE_RESULT("takeResult");

    private final String method;

    Step(String method) {
      this.method = method;
    }
  }

  private final List<Expression> inputs;
  private final Builder builder;
  private final Step step;
  private final Expression[] inputArray;

  /** Spark copies a node through its public constructor. */
  public HandleExpression(List<Expression> inputs, Builder builder, Step step) {
    this.inputs = inputs;
    this.builder = builder;
    this.step = step;
    inputArray = Call.toArray(inputs);
  }

  private boolean takes() {
    return step == Step.TAKE_PARTIAL || step == Step.TAKE_RESULT;
  }

  private boolean countsRows() {
    return builder.inputRows != null && (step == Step.ADD_ROW || step == Step.ADD_PARTIAL);
  }

  private static LongFunction<Object> taker(Builder builder, Step step) {
    return step == Step.TAKE_PARTIAL
        ? (LongFunction<Object> & Serializable) ((SketchBuilder) builder)::takePartial
        : (LongFunction<Object> & Serializable) builder::takeResult;
  }

  /** The function takes a row of the children's values, and returns the new handle. */
  private static ToLongFunction<InternalRow> adder(Builder builder, Step step, int last) {
    switch (step) {
      case FIRST_HANDLE:
        return (ToLongFunction<InternalRow> & Serializable) ((SketchBuilder) builder)::firstHandle;
      case ADD_ROW:
        return (ToLongFunction<InternalRow> & Serializable)
            row -> builder.addRow(row.getLong(last), row);
      case ADD_PARTIAL:
        return (ToLongFunction<InternalRow> & Serializable)
            row -> builder.addPartial(row.getLong(last), row.getBinary(0));
      default:
        return (ToLongFunction<InternalRow> & Serializable)
            row -> builder.addHandle(row.getLong(last), row.getLong(0));
    }
  }

  @Override
  public Object eval(InternalRow input) {
    Object[] values = new Object[inputArray.length];
    for (int i = 0; i < values.length; i++) values[i] = inputArray[i].eval(input);
    if (takes()) return taker(builder, step).apply((Long) values[0]);
    if (countsRows()) builder.inputRows.add(1L);
    return adder(builder, step, values.length - 1).applyAsLong(new GenericInternalRow(values));
  }

  @Override
  public ExprCode doGenCode(CodegenContext context, ExprCode result) {
    ExprCode[] given = new ExprCode[inputArray.length];
    Block code = Compat.code("");
    for (int i = 0; i < given.length; i++) {
      given[i] = inputArray[i].genCode(context);
      code = code.$plus(given[i].code());
    }
    String own = takes() ? takeCode(context, given[0], result) : addCode(context, given, result);
    return new ExprCode(
        code.$plus(Compat.code(own)),
        JavaCode.literal("false", DataTypes.BooleanType),
        result.value());
  }

  private String takeCode(CodegenContext context, ExprCode handle, ExprCode result) {
    return String.format(
        "%s %s = (%s) %s.apply(%s);",
        CodeGenerator.javaType(dataType()),
        result.value(),
        CodeGenerator.boxedType(dataType()),
        field(context, step.method, LongFunction.class, taker(builder, step)),
        handle.value());
  }

  private String addCode(CodegenContext context, ExprCode[] given, ExprCode result) {
    String handle = result.value().toString();
    String code = String.format("long %s = %s;\n", handle, given[given.length - 1].value());
    if (countsRows()) {
      code += field(context, "inputRows", builder.inputRows.getClass(), builder.inputRows);
      code += ".add(1L);\n";
    }
    RowKey.Inline key =
        step == Step.ADD_ROW
            ? builder.inline(context, Arrays.copyOf(given, given.length - 1))
            : null;
    if (key == null) return code + addRowCode(context, given, handle);
    return code + addHashCode(context, key, handle);
  }

  /** Once a sketch is full, nearly every row costs one hash and one comparison. */
  private String addHashCode(CodegenContext context, RowKey.Inline key, String handle) {
    String hash = context.freshName("hash");
    LongBinaryOperator addHash = (LongBinaryOperator & Serializable) builder::addHash;
    return String.format(
        "if (%1$s) {\n"
            + "  long %2$s = %3$s;\n"
            + "  if (%4$s) %5$s = %6$s.applyAsLong(%5$s, %2$s);\n"
            + "}",
        key.present,
        hash,
        key.hash,
        Handles.admitsCode(handle, hash),
        handle,
        field(context, "addHash", LongBinaryOperator.class, addHash));
  }

  private String addRowCode(CodegenContext context, ExprCode[] given, String handle) {
    StructType schema = new StructType();
    for (Expression input : inputArray) {
      schema = schema.add("", Compat.storedType(input.dataType()));
    }
    String make =
        String.format(
            " = new %s(%s);",
            SpecificInternalRow.class.getName(),
            context.addReferenceObj("schema", schema, StructType.class.getName()));
    String row = context.addMutableState("InternalRow", "arguments", v -> v + make, false, true);
    StringBuilder code = new StringBuilder();
    for (int i = 0; i < given.length; i++) {
      DataType type = schema.fields()[i].dataType();
      String setter =
          CodeGenerator.isPrimitiveType(type)
              ? "set" + CodeGenerator.primitiveTypeName(type)
              : "update";
      code.append(
          String.format(
              "if (%1$s) %2$s.setNullAt(%3$s); else %2$s.%4$s(%3$s, %5$s);\n",
              given[i].isNull(), row, i, setter, given[i].value()));
    }
    Object adder = adder(builder, step, given.length - 1);
    String add = field(context, step.method, ToLongFunction.class, adder);
    return code + String.format("%s = %s.applyAsLong(%s);", handle, add, row);
  }

  /** Gives the generated class a field that holds this object, and returns the field's name. */
  private static String field(CodegenContext context, String name, Class<?> type, Object value) {
    String assign = " = " + context.addReferenceObj(name, value, type.getName()) + ";";
    return context.addMutableState(type.getName(), name, v -> v + assign, true, true);
  }

  @Override
  public DataType dataType() {
    if (step == Step.TAKE_RESULT) return builder.resultType();
    return step == Step.TAKE_PARTIAL ? DataTypes.BinaryType : DataTypes.LongType;
  }

  @Override
  public boolean nullable() {
    return false;
  }

  @Override
  public String prettyName() {
    return step.method;
  }

  // The rest is what Scala would write for a case class.

  @Override
  public Seq<Expression> children() {
    return inputs;
  }

  @Override
  public Expression withNewChildrenInternal(
      scala.collection.immutable.IndexedSeq<Expression> next) {
    return (Expression) withNewChildrenInternal((scala.collection.IndexedSeq<Expression>) next);
  }

  /** The same method as Scala 2.12 spells it. */
  public TreeNode withNewChildrenInternal(scala.collection.IndexedSeq<Expression> next) {
    return new HandleExpression(next.toList(), builder, step);
  }

  @Override
  public Iterator stringArgs() {
    return ((scala.collection.Seq) inputs).iterator();
  }

  @Override
  public List jsonFields() {
    return Nil$.MODULE$;
  }

  private java.util.List<Object> fields() {
    return Arrays.asList(inputs, builder, step);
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
    return other instanceof HandleExpression;
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other) && fields().equals(((HandleExpression) other).fields());
  }

  @Override
  public int hashCode() {
    return fields().hashCode();
  }
}
