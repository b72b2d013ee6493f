package sparkdistinct.scan;

import static sparkdistinct.catalyst.Compat.callForList;

import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import org.apache.spark.sql.catalyst.expressions.Alias;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.ExprId;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.NamedExpression;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.Filter;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.plans.logical.Project;
import org.apache.spark.sql.execution.datasources.LogicalRelation;
import org.apache.spark.sql.types.StructType;
import sparkdistinct.catalyst.SketchAggregate;

/** What an aggregate needs of each column of the one table below it. */
final class ColumnUses {
  /** From the least demanding use to the most. */
  private enum Use {
    /** The column alone is a sketch's key, so only its set of values matters. */
    SKETCHED,
    /** Each row's value matters. */
    READ,
    /** It decides a row's group, or whether the row counts at all. */
    CHOOSES_ROWS
  }

  LogicalRelation table;
  /** Whether some function, such as count(*), would notice a missing row of nulls. */
  boolean countsRows;

  private Map<ExprId, Use> uses = new HashMap<>();

  private ColumnUses() {}

  /** Returns null unless only projections and filters lie between the aggregate and a table. */
  static ColumnUses of(Aggregate aggregate) {
    LogicalPlan bottom = aggregate.child();
    while (bottom instanceof Project || bottom instanceof Filter) bottom = childOf(bottom);
    if (!(bottom instanceof LogicalRelation)) return null;
    List<Expression> results = callForList(aggregate, "aggregateExpressions");
    if (results.stream().noneMatch(result -> result.find(ColumnUses::ignoresRepeats).isDefined())) {
      return null;
    }
    if (!aggregate.deterministic()) return null;

    ColumnUses found = new ColumnUses();
    found.table = (LogicalRelation) bottom;
    for (Object key : callForList(aggregate, "groupingExpressions")) {
      found.note((Expression) key, Use.CHOOSES_ROWS);
    }
    for (Expression result : results) found.noteResult(result);
    for (LogicalPlan plan = aggregate.child(); plan != bottom; plan = childOf(plan)) {
      if (plan instanceof Filter) found.note(((Filter) plan).condition(), Use.CHOOSES_ROWS);
      else found.lookThrough(callForList(plan, "projectList"));
    }
    return found;
  }

  /** Returns the columns whose dictionaries can stand in for their rows. */
  Set<String> onlySketched(StructType partitionSchema) {
    List<String> partitionColumns = Arrays.asList(partitionSchema.fieldNames());
    Set<String> names = new TreeSet<>();
    List<Attribute> columns = callForList(table, "output");
    for (Attribute column : columns) {
      if (partitionColumns.contains(column.name())) continue;
      Use use = uses.get(column.exprId());
      if (use == Use.CHOOSES_ROWS) return new TreeSet<>();
      if (use == Use.SKETCHED && column.nullable()) names.add(column.name());
    }
    return names;
  }

  /** Turns the uses of a projection's output into the uses of its input. */
  private void lookThrough(List<NamedExpression> projection) {
    Map<ExprId, Use> above = uses;
    uses = new HashMap<>();
    for (NamedExpression column : projection) {
      Expression source = column instanceof Alias ? ((Alias) column).child() : (Expression) column;
      note(source, above.getOrDefault(column.exprId(), Use.READ));
    }
  }

  private void noteResult(Expression result) {
    if (result instanceof AggregateExpression) {
      AggregateExpression call = (AggregateExpression) result;
      List<Expression> key = childrenOf(call.aggregateFunction());
      boolean ours = ignoresRepeats(call.aggregateFunction());
      countsRows |= !ours;
      if (ours && key.size() == 1 && call.filter().isEmpty()) note(key.get(0), Use.SKETCHED);
      else note(call, Use.READ);
    } else if (result instanceof Attribute) {
      note(result, Use.CHOOSES_ROWS);
    } else {
      for (Expression part : childrenOf(result)) noteResult(part);
    }
  }

  private void note(Expression expression, Use use) {
    if (expression instanceof Attribute) {
      uses.merge(((Attribute) expression).exprId(), use, ColumnUses::greater);
    }
    for (Expression part : childrenOf(expression)) note(part, greater(use, Use.READ));
  }

  private static Use greater(Use a, Use b) {
    return a.compareTo(b) > 0 ? a : b;
  }

  private static boolean ignoresRepeats(Expression function) {
    if (!(function instanceof SketchAggregate)) return false;
    SketchAggregate ours = (SketchAggregate) function;
    return ours.call.takesValues() && !ours.call.isFresh();
  }

  private static List<Expression> childrenOf(Expression expression) {
    return callForList(expression, "children");
  }

  private static LogicalPlan childOf(LogicalPlan plan) {
    return plan instanceof Filter ? ((Filter) plan).child() : ((Project) plan).child();
  }
}
