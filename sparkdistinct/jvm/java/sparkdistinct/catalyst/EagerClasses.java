package sparkdistinct.catalyst;

import java.io.File;
import java.io.IOException;
import java.net.URISyntaxException;
import java.security.CodeSource;
import java.util.Collections;
import java.util.zip.ZipEntry;
import java.util.zip.ZipFile;
import org.slf4j.LoggerFactory;

/**
 * Loads all our classes at once. When a client leaves the Thrift server, Hive closes the class
 * loader that holds the jars of --jars, and a class that it had not loaded is lost for good.
 */
final class EagerClasses {
  private EagerClasses() {}

  static void load() {
    CodeSource source = EagerClasses.class.getProtectionDomain().getCodeSource();
    if (source == null || !source.getLocation().toString().matches("file:.*\\.jar")) return;
    try (ZipFile jar = new ZipFile(new File(source.getLocation().toURI()))) {
      for (ZipEntry entry : Collections.list(jar.entries())) {
        String path = entry.getName();
        if (path.startsWith("sparkdistinct/") && path.endsWith(".class")) load(path);
      }
    } catch (IOException | URISyntaxException | IllegalArgumentException e) {
      warn(source.getLocation(), e);
    }
  }

  private static void load(String path) {
    String name = path.substring(0, path.lastIndexOf('.')).replace('/', '.');
    try {
      Class.forName(name, false, EagerClasses.class.getClassLoader());
    } catch (ClassNotFoundException | LinkageError e) {
      warn(name, e);
    }
  }

  private static void warn(Object what, Throwable cause) {
    LoggerFactory.getLogger(EagerClasses.class).warn("Could not load {}: {}", what, "" + cause);
  }
}
