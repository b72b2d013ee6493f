package sparkdistinct.exec;

import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import org.apache.spark.sql.execution.SparkStrategy;

/** Adds {@link SketchStrategy} to a session's planner, on the Sparks whose internals it fits. */
public final class FastPath {
  private static final boolean FITS = fits();

  private FastPath() {}

  public static SparkStrategy strategy() {
    return FITS ? SketchStrategy.INSTANCE : null;
  }

  public static String status() {
    return FITS ? "on" : "it does not fit this Spark";
  }

  private static boolean fits() {
    if (!org.apache.spark.package$.MODULE$.SPARK_VERSION().matches("4\\.[0-3]\\..*")) return false;
    try {
      // A vendor's Spark may ask more of an operator than Apache's does.
      for (Class<?> ours : new Class<?>[] {PartialSketchExec.class, SketchStrategy.class}) {
        for (Method method : ours.getMethods()) {
          if (Modifier.isAbstract(method.getModifiers())) return false;
        }
      }
      return true;
    } catch (LinkageError e) {
      return false;
    }
  }
}
