package sparkdistinct.catalyst;

import static sparkdistinct.catalyst.Scala.list;
import static sparkdistinct.catalyst.Scala.seq;

import java.lang.invoke.MethodType;
import java.lang.reflect.Constructor;
import java.lang.reflect.Executable;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.Collections;
import java.util.List;
import org.apache.spark.QueryContext;
import org.apache.spark.sql.AnalysisException;
import org.apache.spark.sql.Column;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.SparkSessionExtensions;
import org.apache.spark.sql.catalyst.analysis.UnresolvedFunction$;
import org.apache.spark.sql.catalyst.expressions.Alias;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.AttributeReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.NamedExpression;
import org.apache.spark.sql.catalyst.expressions.codegen.Block;
import org.apache.spark.sql.catalyst.expressions.codegen.CodeBlock;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.types.DataType;
import org.apache.spark.sql.types.Metadata;
import org.apache.spark.sql.types.UserDefinedType;
import scala.Function1;
import scala.Option;
import scala.collection.mutable.Buffer;

/**
 * Everything that is spelled differently from Spark 3.5 to the newest. The jar is compiled against
 * one Spark, and a method that takes or returns a Scala Seq has another signature under Scala 2.12,
 * so such methods are called here, by name. A missing one is a LinkageError, as a direct call's is.
 */
public final class Compat {
  /** Spark 4 goes between Columns and expressions through this class. Spark 3 has none. */
  private static final Class<?> BRIDGE = find("org.apache.spark.sql.classic.ExpressionUtils");

  private Compat() {}

  public static Column column(Expression expression) {
    return BRIDGE == null
        ? construct(Column.class, expression)
        : (Column) call(BRIDGE, "column", expression);
  }

  public static Expression expression(Column column) {
    return (Expression) (BRIDGE == null ? call(column, "expr") : call(BRIDGE, "expression", column));
  }

  /** Says whether the session's tasks are blind to its context's jars. */
  static boolean isolatesArtifacts(SparkSession session) {
    return BRIDGE != null
        && Boolean.parseBoolean(session.conf().get("spark.sql.artifact.isolation.enabled"));
  }

  public static Alias alias(Expression child, String name) {
    Object none = seq(Collections.emptyList());
    return construct(
        Alias.class, child, name, NamedExpression.newExprId(), none, Option.empty(), none);
  }

  /** A new column that is never null. */
  public static AttributeReference attribute(String name, DataType type) {
    Object none = seq(Collections.emptyList());
    Object id = NamedExpression.newExprId();
    return construct(AttributeReference.class, name, type, false, Metadata.empty(), id, none);
  }

  /** Java source as generated code holds it. Spark would read a backslash in it as an escape. */
  public static Block code(String source) {
    Object parts = seq(Collections.singletonList(source.replace("\\", "\\\\")));
    return construct(CodeBlock.class, parts, seq(Collections.emptyList()));
  }

  @SuppressWarnings("unchecked")
  public static <K, V> scala.collection.immutable.Map<K, V> map(java.util.Map<K, V> entries) {
    Object map = scala.collection.immutable.Map$.MODULE$.empty();
    for (K key : entries.keySet()) map = call(map, "updated", key, entries.get(key));
    return (scala.collection.immutable.Map<K, V>) map;
  }

  /** The type that a row holds for a column. For a user-defined type, it is the one beneath. */
  public static DataType storedType(DataType type) {
    return type instanceof UserDefinedType ? storedType(((UserDefinedType<?>) type).sqlType()) : type;
  }

  /** Spark 4 looks at the keys too, because a collated one cannot be compared by its bytes. */
  public static boolean supportsHashAggregate(List<Attribute> buffers, List<Expression> keys) {
    Object[] arguments =
        BRIDGE == null ? new Object[] {seq(buffers)} : new Object[] {seq(buffers), seq(keys)};
    return (Boolean) call(Aggregate.class, "supportsHashAggregate", arguments);
  }

  /**
   * Gives a running session one more optimizer rule, ahead of Spark's rewrite of distinct counts.
   * Only its extensions have such a place, and Spark reads them at each query. They are shared with
   * other sessions, as with every client of a Connect server, so this one gets a copy of its own.
   */
  static void addEarlyRule(SparkSession session, Function1<SparkSession, Rule<LogicalPlan>> rule) {
    reflect(
        () -> {
          Field held = session.getClass().getDeclaredField("extensions");
          held.setAccessible(true);
          SparkSessionExtensions own = new SparkSessionExtensions();
          for (Field list : SparkSessionExtensions.class.getDeclaredFields()) {
            list.setAccessible(true);
            Object copy = list.get(own);
            if (copy instanceof Buffer) call(copy, "$plus$plus$eq", list.get(held.get(session)));
          }
          own.injectPreCBORule(rule);
          held.set(session, own);
          return null;
        });
  }

  /** A call of one of Spark's functions, as the parser would make it. */
  static Expression unresolvedFunction(String name, List<Expression> arguments) {
    return (Expression) call(UnresolvedFunction$.MODULE$, "apply", name, seq(arguments), false);
  }

  /** Throws the error that Spark gives for a bad query. It has a result so that callers can throw. */
  public static RuntimeException analysisError(String message) {
    Object none = Option.empty();
    Object parameters = scala.collection.immutable.Map$.MODULE$.empty();
    if (BRIDGE != null) { // Spark 4 needs an error class, and this is its one for free text
      parameters = call(parameters, "updated", "errorMessage", message);
      throw unchecked(construct(AnalysisException.class, "USER_RAISED_EXCEPTION", parameters));
    }
    QueryContext[] context = {};
    throw unchecked(
        construct(AnalysisException.class, message, none, none, none, none, parameters, context));
  }

  /** Calls the public method that takes these arguments. If `target` is a class, a static one. */
  public static Object call(Object target, String name, Object... arguments) {
    Class<?> owner = target instanceof Class ? (Class<?>) target : target.getClass();
    for (Method method : owner.getMethods()) {
      if (method.getName().equals(name) && takes(method, arguments)) {
        return reflect(() -> method.invoke(target, arguments));
      }
    }
    throw new NoSuchMethodError(owner.getName() + "." + name);
  }

  /** Calls a method that returns a Seq, and returns a copy that may be changed. */
  @SuppressWarnings("unchecked")
  public static <T> List<T> callForList(Object target, String name, Object... arguments) {
    return list((scala.collection.Seq<T>) call(target, name, arguments));
  }

  public static <T> T construct(Class<T> type, Object... arguments) {
    for (Constructor<?> constructor : type.getConstructors()) {
      if (takes(constructor, arguments)) {
        return type.cast(reflect(() -> constructor.newInstance(arguments)));
      }
    }
    throw new NoSuchMethodError(type.getName() + ".<init>");
  }

  /** Returns one of Spark's classes, or null if this Spark has none of that name. */
  public static Class<?> find(String name) {
    try {
      return Class.forName(name);
    } catch (ClassNotFoundException e) {
      return null;
    }
  }

  private static boolean takes(Executable candidate, Object[] arguments) {
    Class<?>[] types = candidate.getParameterTypes();
    if (types.length != arguments.length) return false;
    for (int i = 0; i < types.length; i++) {
      Class<?> boxed = MethodType.methodType(types[i]).wrap().returnType();
      boolean fits = arguments[i] == null ? !types[i].isPrimitive() : boxed.isInstance(arguments[i]);
      if (!fits) return false;
    }
    return true;
  }

  private interface Reflective {
    Object run() throws ReflectiveOperationException;
  }

  private static Object reflect(Reflective action) {
    try {
      return action.run();
    } catch (InvocationTargetException e) {
      throw unchecked(e.getCause());
    } catch (ReflectiveOperationException e) {
      throw new LinkageError(e.toString(), e);
    }
  }

  /** Scala has no checked exceptions, so Spark's callers expect the very one that was thrown. */
  @SuppressWarnings("unchecked")
  public static <E extends Throwable> RuntimeException unchecked(Throwable error) throws E {
    throw (E) error;
  }
}
