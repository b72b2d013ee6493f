package sparkdistinct.sketch;

import java.util.Arrays;
import java.util.Collections;
import java.util.List;

/** The table of kinds. The twin of sketches/kinds/table.py. */
public final class Kinds {
  private static final Kind[] TABLE = {Kmv.KIND, Cvm.KIND, Mom.KIND, Theta.KIND, Cpc.KIND};

  public static final List<Kind> ALL = Collections.unmodifiableList(Arrays.asList(TABLE));

  private Kinds() {}

  public static Kind named(String name) {
    for (Kind kind : TABLE) if (kind.name.equals(name)) return kind;
    throw new IllegalArgumentException("method must be one of " + ALL + ", but got " + name + ".");
  }

  /** Returns the kind that reads these bytes, or null. */
  static Kind of(byte[] data) {
    for (Kind kind : TABLE) if (kind.recognises(data)) return kind;
    return null;
  }
}
