package sparkdistinct.exec;

import java.util.Arrays;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.JoinedRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeProjection;

/**
 * Counts the slices of each group that a reducer was sent. It projects the group's row, joined to
 * the counts of each set's conditions in turn.
 */
final class Counts extends ExactCountExec.Outlet {
  private static final long serialVersionUID = 1;

  Counts(SetBuilder[] sets, int[] handles) {
    super(sets, handles);
  }

  @Override
  String name() {
    return "FinalExactCount";
  }

  @Override
  List<String> description() {
    return Collections.emptyList();
  }

  @Override
  Iterator<InternalRow> rows(
      scala.collection.Iterator<InternalRow> groups, UnsafeProjection projection) {
    InternalRow counts =
        new GenericInternalRow(Arrays.stream(sets).mapToInt(set -> set.conditions).sum());
    JoinedRow whole = new JoinedRow();
    return new Iterator<InternalRow>() {
      @Override
      public boolean hasNext() {
        return groups.hasNext();
      }

      @Override
      public InternalRow next() {
        InternalRow group = groups.next();
        metrics.groups.add(1L);
        for (int set = 0, field = 0; set < sets.length; set++) {
          long handle = group.getLong(handles[set]);
          for (long count : sets[set].takeCounts(handle)) counts.setLong(field++, count);
        }
        return projection.apply(whole.apply(group, counts));
      }
    };
  }
}
