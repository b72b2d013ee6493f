package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.list;
import static sparkdistinct.catalyst.Scala.seq;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.stream.Collectors;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.function.FlatMapFunction;
import org.apache.spark.rdd.RDD;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.*;
import org.apache.spark.sql.catalyst.expressions.codegen.CodeGenerator;
import org.apache.spark.sql.catalyst.expressions.codegen.CodegenContext;
import org.apache.spark.sql.catalyst.expressions.codegen.ExprCode;
import org.apache.spark.sql.catalyst.expressions.codegen.GenerateUnsafeProjection;
import org.apache.spark.sql.catalyst.plans.physical.Partitioning;
import org.apache.spark.sql.execution.CodegenSupport;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.types.DataType;
import scala.collection.immutable.IndexedSeq;
import scala.collection.immutable.Nil$;
import scala.collection.immutable.Seq;
import sparkdistinct.catalyst.Call;
import sparkdistinct.sketch.Wire;
import sparkdistinct.values.Keys;

/**
 * The map side of a query whose aggregates are all ours. Spark's own operator for them leaves
 * generated code for every row, and sorts its input after 128 groups. This one does neither.
 *
 * <p>The child gives the group columns, then each call's arguments in turn.
 */
@SuppressWarnings({"rawtypes", "unchecked"})
public final class PartialSketchExec extends SparkPlan implements CodegenSupport {
  private static final long serialVersionUID = 1;

  private final Seq<Attribute> groups;
  private final Seq<Attribute> buffers;
  private final Seq<Call> calls;
  private final Seq<Seq<Attribute>> arguments;
  private final SparkPlan child;

  private transient CodegenSupport parent;
  private transient String table;
  private transient String row;

  public PartialSketchExec(
      Seq<Attribute> groups,
      Seq<Attribute> buffers,
      Seq<Call> calls,
      Seq<Seq<Attribute>> arguments,
      SparkPlan child) {
    this.groups = groups;
    this.buffers = buffers;
    this.calls = calls;
    this.arguments = arguments;
    this.child = child;
  }

  @Override
  public Seq<Attribute> output() {
    List<Attribute> output = list(groups);
    output.addAll(list(buffers));
    return seq(output);
  }

  @Override
  public Partitioning outputPartitioning() {
    return child.outputPartitioning();
  }

  @Override
  public String doProduce(CodegenContext context) {
    String recipe = context.addReferenceObj("recipe", recipe(), "java.util.function.Supplier");
    String make = " = (java.util.function.Predicate) " + recipe + ".get();";
    table =
        context.addMutableState("java.util.function.Predicate", "table", v -> v + make, true, true);
    String fetch = " = (InternalRow) ((java.util.function.Supplier) " + table + ").get();";
    row = context.addMutableState("InternalRow", "row", v -> v + fetch, true, true);
    return ((CodegenSupport) child).produce(context, this) + "\n" + drain(context);
  }

  @Override
  public String doConsume(CodegenContext context, Seq<ExprCode> input, ExprCode unused) {
    if (groups.isEmpty()
        && list(calls).stream().noneMatch(call -> call.header().kind == Wire.CVM)) {
      String inline = hashInline(context, input);
      if (inline != null) return inline;
    }
    StringBuilder code = new StringBuilder();
    for (Seq<Attribute> each : list(arguments)) {
      for (Expression argument : bind(each)) {
        int at = ((BoundReference) argument).ordinal();
        DataType type = argument.dataType();
        String setter =
            CodeGenerator.isPrimitiveType(type)
                ? "set" + CodeGenerator.primitiveTypeName(type)
                : "update";
        code.append(
            String.format(
                "if (%1$s) %2$s.setNullAt(%3$s); else %2$s.%4$s(%3$s, %5$s);\n",
                input.apply(at).isNull(), row, at, setter, input.apply(at).value()));
      }
    }
    if (groups.isEmpty()) return code + table + ".test(null);";
    ExprCode key =
        GenerateUnsafeProjection.createCode(context, seq(Arrays.asList(bind(groups))), false);
    return String.format(
        "%s%s\nif (%s.test(%s)) {\n%s}", code, key.code(), table, key.value(), drain(context));
  }

  /** For integers and plain strings, a row costs one hash and one comparison. Else gives null. */
  private String hashInline(CodegenContext context, Seq<ExprCode> input) {
    StringBuilder code = new StringBuilder();
    for (int i = 0; i < calls.size(); i++) {
      Expression[] columns = bind(arguments.apply(i));
      long start = Keys.start(calls.apply(i).header().seed);
      String present = "true", hash = XXH64.hashLong(columns.length, start) + "L";
      for (Expression column : columns) {
        ExprCode value = input.apply(((BoundReference) column).ordinal());
        String family = Keys.of(column.dataType()).family;
        if (!family.equals("integer") && !family.equals("string")) return null;
        String method = family.equals("string") ? "hashUTF8String" : "hashLong";
        String own =
            String.format("%s.%s(%s, %sL)", XXH64.class.getName(), method, value.value(), start);
        hash =
            columns.length == 1
                ? own
                : XXH64.class.getName() + ".hashLong(" + own + ", " + hash + ")";
        present += " && !(" + value.isNull() + ")";
      }
      code.append(
          String.format(
              "if (%1$s) {\n"
                  + "  long %2$s = %3$s;\n"
                  + "  if ((%2$s ^ Long.MIN_VALUE) <= %4$s) {\n"
                  + "    %4$s = ((java.util.function.LongBinaryOperator) %5$s).applyAsLong(%6$s,"
                  + " %2$s);\n"
                  + "  }\n"
                  + "}\n",
              present,
              context.freshName("hash"),
              hash,
              context.addMutableState(
                  "long", "greatest", v -> v + " = Long.MAX_VALUE;", true, true),
              table,
              i));
    }
    return code.toString();
  }

  private String drain(CodegenContext context) {
    String rows = context.freshName("rows"), next = context.freshName("next");
    return String.format(
        "for (java.util.Iterator %1$s = ((Iterable) %3$s).iterator(); %1$s.hasNext(); ) {\n"
            + "  InternalRow %2$s = (InternalRow) %1$s.next();\n%4$s\n}\n",
        rows, next, table, consume(context, null, next));
  }

  /** Runs where generated code is switched off. */
  @Override
  public RDD<InternalRow> doExecute() {
    GroupTable.Recipe recipe = recipe();
    Expression[] key = bind(groups);
    FlatMapFunction<Iterator<InternalRow>, InternalRow> aggregate =
        rows -> interpret(recipe, key, rows);
    RDD<InternalRow> input = child.execute();
    return JavaRDD.fromRDD(input, input.elementClassTag())
        .mapPartitions(aggregate)
        .rdd()
        .retag(InternalRow.class);
  }

  private static Iterator<InternalRow> interpret(
      GroupTable.Recipe recipe, Expression[] key, Iterator<InternalRow> rows) {
    GroupTable table = recipe.get();
    UnsafeProjection toKey = UnsafeProjection.create(seq(Arrays.asList(key)));
    return new Iterator<InternalRow>() {
      private Iterator<InternalRow> ready = Collections.emptyIterator();

      @Override
      public boolean hasNext() {
        if (ready.hasNext()) return true;
        boolean full = false;
        while (!full && rows.hasNext()) {
          InternalRow next = rows.next();
          full = table.add(key.length == 0 ? null : toKey.apply(next), next);
        }
        ready = table.iterator();
        return ready.hasNext();
      }

      @Override
      public InternalRow next() {
        hasNext();
        return ready.next();
      }
    };
  }

  private GroupTable.Recipe recipe() {
    GroupTable.Recipe recipe = new GroupTable.Recipe();
    recipe.input = child.schema();
    recipe.output = schema();
    recipe.keyFields = groups.size();
    recipe.calls = list(calls).toArray(new Call[0]);
    recipe.arguments = list(arguments).stream().map(this::bind).toArray(Expression[][]::new);
    return recipe;
  }

  private Expression[] bind(Seq<Attribute> columns) {
    List<ExprId> given =
        list(child.output()).stream().map(Attribute::exprId).collect(Collectors.toList());
    return list(columns).stream()
        .map(column -> new BoundReference(given.indexOf(column.exprId()), column.dataType(), true))
        .toArray(Expression[]::new);
  }

  @Override
  public Seq<RDD<InternalRow>> inputRDDs() {
    return ((CodegenSupport) child).inputRDDs();
  }

  @Override
  public boolean needCopyResult() {
    return false; // every row that the table gives is new
  }

  @Override
  public boolean needStopCheck() {
    return !groups.isEmpty(); // with no groups, nothing is given before the input ends
  }

  @Override
  public AttributeSet producedAttributes() {
    return AttributeSet.apply((scala.collection.Iterable) buffers);
  }

  /** Buffers get new ids in every plan, which must not stop Spark from reusing an equal shuffle. */
  @Override
  public SparkPlan doCanonicalize() {
    PartialSketchExec plain = (PartialSketchExec) super.doCanonicalize();
    List<Attribute> unnumbered = list(plain.buffers);
    unnumbered.replaceAll(buffer -> buffer.withExprId(ExprId.apply(-1)));
    return new PartialSketchExec(
        plain.groups, seq(unnumbered), calls, plain.arguments, plain.child);
  }

  @Override
  public String simpleString(int maxFields) {
    List<String> functions = new ArrayList<>();
    for (int i = 0; i < calls.size(); i++) {
      functions.add("partial_" + calls.apply(i).name + arguments.apply(i).mkString("(", ", ", ")"));
    }
    return "PartialSketchAggregate(keys=" + list(groups) + ", functions=" + functions + ")";
  }

  // The rest is what Scala would write for a case class.

  @Override
  public CodegenSupport parent() {
    return parent;
  }

  @Override
  public void parent_$eq(CodegenSupport parent) {
    this.parent = parent;
  }

  @Override
  public Seq<SparkPlan> children() {
    return seq(Collections.singletonList(child));
  }

  @Override
  public SparkPlan withNewChildrenInternal(IndexedSeq<SparkPlan> next) {
    return new PartialSketchExec(groups, buffers, calls, arguments, next.head());
  }

  @Override
  public scala.collection.immutable.List jsonFields() {
    return Nil$.MODULE$;
  }

  private List<Object> fields() {
    return Arrays.asList(groups, buffers, calls, arguments, child);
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
    return other instanceof PartialSketchExec;
  }

  @Override
  public boolean equals(Object other) {
    return canEqual(other) && fields().equals(((PartialSketchExec) other).fields());
  }
}
