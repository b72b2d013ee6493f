package sparkdistinct.exec;

import static sparkdistinct.catalyst.Compat.callForList;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.Count;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.Filter;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.plans.logical.Project;
import org.apache.spark.sql.execution.datasources.v2.DataSourceV2Relation;
import org.apache.spark.sql.execution.datasources.v2.jdbc.JDBCTable;
import org.apache.spark.sql.internal.SQLConf;
import org.apache.spark.sql.types.ArrayType;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.DecimalType;
import org.apache.spark.sql.types.StructType;
import sparkdistinct.catalyst.ExactCount;

/** Decides which aggregations get our plan for their distinct counts. The rest keep Spark's. */
final class ExactChooser {
  private ExactChooser() {}

  /** Returns why Spark's own plan must run, or null if ours may. */
  static String obstacle(Aggregate aggregate) {
    if (!new Settings(SQLConf.get()).isOn || !FastPath.status().equals("on")) {
      return "the fast path is off";
    }
    if (aggregate.isStreaming()) return "a stream's state belongs in Spark's checkpoint";
    List<Expression> keys = callForList(aggregate, "groupingExpressions");
    for (Expression key : keys) {
      if (!isComparedByBytes(key.dataType())) return "it groups by " + key.dataType().sql();
      if (isSessionWindow(key)) return "sessions are merged by operators of their own";
    }
    for (AggregateExpression call : calls(aggregate)) {
      String obstacle = obstacle(call);
      if (obstacle != null) return obstacle;
    }
    LogicalPlan source = aggregate.child();
    while (source instanceof Project || source instanceof Filter) {
      source = (LogicalPlan) callForList(source, "children").get(0);
    }
    if (SketchStrategy.isBucketed(source)) return "Spark may use the buckets to save a shuffle";
    if (source instanceof DataSourceV2Relation
        && ((DataSourceV2Relation) source).table() instanceof JDBCTable) {
      return "Spark may have the database do the count";
    }
    return null;
  }

  private static String obstacle(AggregateExpression call) {
    Expression function = call.aggregateFunction();
    if (!isDistinctCount(call) && !(function instanceof ExactCount)) {
      return call.isDistinct() ? function.prettyName() + "(DISTINCT) needs Spark's plan" : null;
    }
    if (!call.deterministic()) return "what it counts is not deterministic";
    List<Expression> arguments = callForList(function, "children");
    if (arguments.stream().allMatch(Expression::foldable)) return "it counts a constant";
    for (Expression each : arguments) {
      if (!isComparedByBytes(each.dataType())) return "it counts " + each.dataType().sql();
    }
    return null;
  }

  static boolean isDistinctCount(AggregateExpression call) {
    return call.isDistinct() && call.aggregateFunction() instanceof Count;
  }

  /** Every call of an aggregate function among the results. */
  static List<AggregateExpression> calls(Aggregate aggregate) {
    List<AggregateExpression> calls = new ArrayList<>();
    List<Expression> results = callForList(aggregate, "aggregateExpressions");
    for (Expression result : results) addCalls(result, calls);
    return calls;
  }

  private static void addCalls(Expression part, List<AggregateExpression> calls) {
    if (part instanceof AggregateExpression) calls.add((AggregateExpression) part);
    else for (Object child : callForList(part, "children")) addCalls((Expression) child, calls);
  }

  private static boolean isSessionWindow(Expression key) {
    return key instanceof Attribute && ((Attribute) key).metadata().contains("spark.sessionWindow");
  }

  /**
   * Whether equal values have equal bytes, once NaN and zero are normalised. That is not so for
   * collated text or a map, and is not assumed of a type that is not listed.
   */
  private static boolean isComparedByBytes(DataType type) {
    if (type instanceof ArrayType) return isComparedByBytes(((ArrayType) type).elementType());
    if (type instanceof StructType) {
      return Arrays.stream(((StructType) type).fields())
          .allMatch(field -> isComparedByBytes(field.dataType()));
    }
    return ValueForm.of(type) != ValueForm.ROW || type instanceof DecimalType;
  }
}
