package sparkdistinct.catalyst;

import java.util.List;
import java.util.stream.Collectors;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.SparkSessionExtensions;
import org.apache.spark.sql.catalyst.FunctionIdentifier;
import org.apache.spark.sql.catalyst.analysis.FunctionRegistry;
import org.apache.spark.sql.catalyst.analysis.FunctionRegistry$;
import org.apache.spark.sql.catalyst.expressions.Expression;
import scala.Function1;
import scala.Tuple3;
import scala.collection.Seq;

/** Puts functions in Spark's registries. Spark picks each identifier, whose form has changed. */
public final class SqlNames {
  private static final List<SqlFunction> OF_EXTENSION =
      Functions.ALL.stream().map(SqlFunction::new).collect(Collectors.toList());

  private SqlNames() {}

  static void inject(SparkSessionExtensions extensions) {
    SparkSessionExtensions builtIns = new SparkSessionExtensions();
    for (SqlFunction each : OF_EXTENSION) {
      for (SparkSessionExtensions target : new SparkSessionExtensions[] {extensions, builtIns}) {
        FunctionIdentifier name = new FunctionIdentifier(each.function.name);
        target.injectFunction(new Tuple3<>(name, each.info(), builder(each)));
      }
    }
    // Spark 3.5 takes any other function for a temporary one, which a permanent view may not use.
    builtIns.registerFunctions(FunctionRegistry$.MODULE$.builtin());
  }

  /** Takes the place of the extension's function, which a temporary one would not always hide. */
  static void register(SparkSession session, SqlFunction function) {
    FunctionRegistry registry = session.sessionState().functionRegistry();
    String name = function.function.name;
    if (ours(registry, name).isEmpty()) define(session, name, function);
    for (FunctionIdentifier each : ours(registry, name)) {
      registry.dropFunction(each); // or Spark warns that it was replaced
      registry.registerFunction(each, function.info(), builder(function));
    }
  }

  /** Makes a temporary function. */
  public static void define(
      SparkSession session, String name, Function1<Seq<Expression>, Expression> build) {
    FunctionRegistry registry = session.sessionState().functionRegistry();
    registry.createOrReplaceTempFunction(name, builder(build), "java_udf");
  }

  private static List<FunctionIdentifier> ours(FunctionRegistry registry, String name) {
    List<FunctionIdentifier> found = Compat.callForList(registry, "listFunction");
    found.removeIf(each -> !each.funcName().equals(name));
    found.removeIf(each -> !((Object) registry.lookupFunctionBuilder(each).get() instanceof SqlFunction));
    return found;
  }

  /** A builder takes the Seq that both Scalas share, where Scala 2.13 declares a narrower one. */
  @SuppressWarnings("unchecked")
  private static <T> Function1<T, Expression> builder(Function1<Seq<Expression>, Expression> any) {
    return (Function1<T, Expression>) any;
  }
}
