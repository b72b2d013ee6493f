package sparkdistinct.exec;

import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.spark.sql.execution.SparkStrategy;
import org.slf4j.LoggerFactory;
import sparkdistinct.catalyst.ExactCount;

/**
 * The planner strategy that runs our aggregates in generated code, and whether it links to this
 * Spark. Where it does not, Spark's own plan gives the same answers more slowly.
 */
public final class FastPath {
  private static final AtomicReference<String> FAILURE = new AtomicReference<>();
  private static final SparkStrategy STRATEGY = link();

  private FastPath() {}

  /** Returns null if the fast path does not fit this Spark. */
  public static SparkStrategy strategy() {
    return STRATEGY;
  }

  /** Returns "on", or why it is not. A failure to plan a query shows here once it has happened. */
  public static String status() {
    String failure = FAILURE.get();
    return failure == null ? "on" : failure;
  }

  /** Keeps and logs the first failure. */
  static void reportFailure(LinkageError cause) {
    String version = org.apache.spark.package$.MODULE$.SPARK_VERSION();
    if (!FAILURE.compareAndSet(null, "it does not link to Spark " + version + " (" + cause + ")")) {
      return;
    }
    LoggerFactory.getLogger(FastPath.class)
        .warn(
            "The fast path of sparkdistinct is not used, because {}. Counts stay the same, but take"
                + " longer, and their memory cannot spill. A newer sparkdistinct may fit.",
            FAILURE.get(),
            cause);
  }

  private static SparkStrategy link() {
    try {
      Class<?>[] ours = {
        SketchStrategy.class, HandleAggregate.class, HandleExpression.class,
        SketchMetricsExec.class, ExactCountExec.class, ExactCount.class,
        TableMemory.class, ComputedRDD.class
      };
      // A newer Spark, or a vendor's, may ask more of these than the one that they were built with.
      for (Class<?> subclass : ours) {
        for (Method method : subclass.getMethods()) {
          if (Modifier.isAbstract(method.getModifiers())) {
            throw new AbstractMethodError(method.toString());
          }
        }
      }
      return new SketchStrategy();
    } catch (LinkageError e) {
      reportFailure(e);
      return null;
    }
  }
}
