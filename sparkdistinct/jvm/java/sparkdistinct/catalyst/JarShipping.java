package sparkdistinct.catalyst;

import java.io.File;
import java.util.Collections;
import java.util.Set;
import java.util.WeakHashMap;
import org.apache.spark.SparkContext;
import org.apache.spark.sql.SparkSession;

/** Sends a jar that Python put on the driver to the executors of each session that uses it. */
public final class JarShipping {
  private static final Set<Object> SERVED = Collections.newSetFromMap(new WeakHashMap<>());
  private static File jar;

  private JarShipping() {}

  /** Until this is called nothing is sent: whoever gave Spark the jar has seen to that. */
  public static synchronized void start(String path) {
    jar = new File(path);
  }

  static synchronized void sendTo(SparkSession session) {
    if (jar == null) return;
    if (Compat.isolatesArtifacts(session)) {
      if (!SERVED.contains(session)) Compat.call(session, "addArtifact", jar.toURI());
      SERVED.add(session);
    } else {
      SparkContext context = session.sparkContext();
      if (!SERVED.contains(context)) context.addJar(jar.toURI().toString());
      SERVED.add(context);
    }
  }
}
