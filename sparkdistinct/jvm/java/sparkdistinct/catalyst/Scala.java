package sparkdistinct.catalyst;

import java.util.ArrayList;
import java.util.List;
import scala.collection.Iterator;
import scala.collection.immutable.Nil$;

/** Between Java's lists and Scala's, by the few methods that Scala 2.12 and 2.13 share. */
public final class Scala {
  private Scala() {}

  /** Returns a copy that may be changed. */
  public static <T> List<T> list(scala.collection.Seq<T> items) {
    List<T> copy = new ArrayList<>();
    for (Iterator<T> each = items.iterator(); each.hasNext(); ) copy.add(each.next());
    return copy;
  }

  @SuppressWarnings({"rawtypes", "unchecked"})
  public static <T> scala.collection.immutable.List<T> seq(List<? extends T> items) {
    scala.collection.immutable.List made = Nil$.MODULE$;
    for (int i = items.size() - 1; i >= 0; i--) made = made.$colon$colon(items.get(i));
    return made;
  }
}
