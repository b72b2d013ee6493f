package sparkdistinct.exec;

import static sparkdistinct.catalyst.Compat.callForList;

import java.util.ArrayList;
import java.util.List;
import org.apache.spark.sql.catalyst.expressions.And;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.BitwiseOr;
import org.apache.spark.sql.catalyst.expressions.CaseWhen;
import org.apache.spark.sql.catalyst.expressions.EqualTo;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.If;
import org.apache.spark.sql.catalyst.expressions.Literal;
import org.apache.spark.sql.catalyst.expressions.ShiftLeft;
import org.apache.spark.sql.catalyst.expressions.aggregate.AggregateExpression;
import org.apache.spark.sql.catalyst.optimizer.NormalizeFloatingNumbers$;
import org.apache.spark.sql.types.DataTypes;

/**
 * A column or tuple, and the conditions under which an aggregation counts it. These share one set,
 * which has a bit for each condition:
 *
 * <pre>
 * count(DISTINCT user)
 * count(DISTINCT user) FILTER (WHERE paid)
 * count(DISTINCT CASE WHEN page = 'cart' THEN user END)
 * </pre>
 */
final class CountedKey {
  private static final Literal ALWAYS = new Literal(true, DataTypes.BooleanType);
  private static final Literal ZERO = new Literal(0L, DataTypes.LongType);

  private final List<Expression> columns;
  private final List<Expression> conditions = new ArrayList<>();

  /** For each condition, the call that it came from. */
  final List<AggregateExpression> calls = new ArrayList<>();

  private CountedKey(List<Expression> columns) {
    this.columns = columns;
  }

  static List<CountedKey> of(List<AggregateExpression> calls) {
    List<CountedKey> keys = new ArrayList<>();
    for (AggregateExpression call : calls) {
      List<Expression> columns = callForList(call.aggregateFunction(), "children");
      Expression condition = call.filter().isEmpty() ? ALWAYS : call.filter().get();
      for (int i = 0; i < columns.size(); i++) {
        if (!isValueOrNull(columns.get(i))) continue;
        List<Expression> parts = callForList(columns.get(i), "children");
        condition = condition == ALWAYS ? parts.get(0) : new And(condition, parts.get(0));
        columns.set(i, parts.get(1));
      }
      CountedKey key = keys.stream().filter(each -> each.takes(columns)).findFirst().orElse(null);
      if (key == null) keys.add(key = new CountedKey(columns));
      key.conditions.add(condition);
      key.calls.add(call);
    }
    return keys;
  }

  /** Whether it is IF(condition, value, NULL), or the same as a CASE. */
  private static boolean isValueOrNull(Expression column) {
    if (!(column instanceof If || column instanceof CaseWhen)) return false;
    List<Expression> parts = callForList(column, "children");
    return parts.size() == 2
        || parts.size() == 3
            && parts.get(2) instanceof Literal
            && ((Literal) parts.get(2)).value() == null;
  }

  private boolean takes(List<Expression> others) {
    if (conditions.size() == Long.SIZE || others.size() != columns.size()) return false;
    for (int i = 0; i < others.size(); i++) {
      if (!others.get(i).semanticEquals(columns.get(i))) return false;
    }
    return true;
  }

  /**
   * The columns, and then the mask if there are several conditions. A column is computed only for
   * a row that meets one, as in CASE WHEN n > 0 THEN total / n END.
   */
  List<Expression> arguments() {
    boolean hasMask = conditions.size() > 1;
    Expression mask = hasMask ? mask(0, conditions.size()) : null;
    List<Expression> arguments = new ArrayList<>();
    for (Expression column : columns) {
      boolean isFree = column instanceof Attribute || conditions.contains(ALWAYS);
      if (columns.size() > 1 || ValueForm.of(column.dataType()) == ValueForm.ROW) {
        column = NormalizeFloatingNumbers$.MODULE$.normalize(column);
      }
      Literal none = new Literal(null, column.dataType());
      if (!hasMask && conditions.get(0) != ALWAYS) column = new If(conditions.get(0), column, none);
      if (hasMask && !isFree) column = new If(new EqualTo(mask, ZERO), none, column);
      arguments.add(column);
    }
    if (hasMask) arguments.add(mask);
    return arguments;
  }

  private Expression mask(int from, int to) {
    int middle = (from + to) / 2;
    if (middle > from) return new BitwiseOr(mask(from, middle), mask(middle, to));
    Expression bit = new If(conditions.get(from), new Literal(1L, DataTypes.LongType), ZERO);
    return new ShiftLeft(bit, new Literal(from, DataTypes.IntegerType));
  }
}
