package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.Queue;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.expressions.BoundReference;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.JoinedRow;
import org.apache.spark.sql.catalyst.expressions.Murmur3Hash;
import org.apache.spark.sql.catalyst.expressions.UnsafeProjection;
import sparkdistinct.catalyst.Compat;
import sparkdistinct.sets.Chunk;
import sparkdistinct.sets.Merge;
import sparkdistinct.sets.Values;

/**
 * Cuts each group's sets into slices for the shuffle. A value has the same slice in every task, so
 * the slices can be counted apart. A row holds a slice's tag and a chunk for each set. The other
 * functions' buffers go on a group's first row, and its further rows have blank ones.
 *
 * <p>It projects three rows, joined: the group's own, the slice and its chunks, and then the
 * group's or the blank one.
 */
final class Slices extends ExactCountExec.Outlet {
  private static final long serialVersionUID = 1;
  private static final byte[] NO_VALUES = {};
  private static final int SHORT_CHUNK = 1024;

  private final int count;
  private final Expression keyHash;
  private final InternalRow blank;

  Slices(SetBuilder[] sets, int[] handles, int count, List<Attribute> keys, InternalRow blank) {
    super(sets, handles);
    List<Expression> fields = new ArrayList<>();
    for (Attribute key : keys) fields.add(new BoundReference(fields.size(), key.dataType(), true));
    keyHash = Compat.construct(Murmur3Hash.class, seq(fields), Neighbours.SEED);
    this.count = count;
    this.blank = blank;
  }

  @Override
  String name() {
    return "PartialExactCount";
  }

  @Override
  List<String> description() {
    return Collections.singletonList("slices=" + count);
  }

  /** Runs of 256 neighbours stay together, so that they pack as tightly as in the whole set. */
  private int sliceOf(long key) {
    long mixed = (key >> 8) * 0x9E3779B97F4A7C15L;
    mixed = (mixed ^ mixed >>> 32) * 0xD6E8FEB86659FD93L;
    return (int) ((mixed >>> 32) * count >>> 32);
  }

  @Override
  Iterator<InternalRow> rows(
      scala.collection.Iterator<InternalRow> groups, UnsafeProjection projection) {
    return new Rows(groups, projection);
  }

  private final class Rows implements Iterator<InternalRow> {
    private final scala.collection.Iterator<InternalRow> groups;
    private final UnsafeProjection projection;
    private final JoinedRow front = new JoinedRow(), whole = new JoinedRow();
    private final Chunk.Writer[] writers = new Chunk.Writer[count];
    private final BitSet started = new BitSet(count);
    // For each slice, the row that gathers the short ends of the group's sets.
    private final Object[][] shared = new Object[count][];
    private final Queue<Object[]> ready = new ArrayDeque<>();
    private InternalRow group;
    private int hashOfKeys;
    private boolean isFirstRow;
    private int set;
    private Merge values; // null between groups

    Rows(scala.collection.Iterator<InternalRow> groups, UnsafeProjection projection) {
      this.groups = groups;
      this.projection = projection;
      Arrays.setAll(writers, slice -> new Chunk.Writer());
    }

    @Override
    public boolean hasNext() {
      while (ready.isEmpty()) {
        if (values == null) {
          if (!groups.hasNext()) return false;
          group = groups.next();
          hashOfKeys = (Integer) keyHash.eval(group);
          metrics.groups.add(1L);
          isFirstRow = true;
          open(0);
        }
        Values batch = values.next();
        if (batch != null) deal(batch);
        else finishSet();
      }
      return true;
    }

    private void open(int next) {
      set = next;
      values = sets[set].takeValues(group.getLong(handles[set]));
    }

    private void deal(Values batch) {
      for (int i = 0; i < batch.size(); i++) {
        int slice = sliceOf(batch.key(i));
        if (writers[slice].isEmpty()) started.set(slice);
        if (writers[slice].add(batch, i)) sendAlone(slice, writers[slice].take());
      }
    }

    private void finishSet() {
      for (int slice = started.nextSetBit(0); slice >= 0; slice = started.nextSetBit(slice + 1)) {
        if (writers[slice].isEmpty()) continue;
        byte[] chunk = writers[slice].take();
        if (chunk.length > SHORT_CHUNK) {
          sendAlone(slice, chunk);
        } else {
          if (shared[slice] == null) shared[slice] = newRow(slice);
          shared[slice][1 + set] = chunk;
        }
      }
      if (set + 1 < sets.length) open(set + 1);
      else finishGroup();
    }

    private void finishGroup() {
      if (started.isEmpty()) ready.add(newRow(0)); // a group with no values still has a count
      for (int slice = started.nextSetBit(0); slice >= 0; slice = started.nextSetBit(slice + 1)) {
        if (shared[slice] != null) ready.add(shared[slice]);
        shared[slice] = null;
      }
      started.clear();
      values = null;
    }

    private void sendAlone(int slice, byte[] chunk) {
      Object[] row = newRow(slice);
      row[1 + set] = chunk;
      ready.add(row);
    }

    private Object[] newRow(int slice) {
      Object[] row = new Object[1 + sets.length];
      Arrays.fill(row, NO_VALUES);
      row[0] = Neighbours.tag(hashOfKeys, slice);
      return row;
    }

    @Override
    public InternalRow next() {
      hasNext();
      front.apply(group, new GenericInternalRow(ready.remove()));
      whole.apply(front, isFirstRow ? group : blank);
      isFirstRow = false;
      return projection.apply(whole);
    }
  }
}
