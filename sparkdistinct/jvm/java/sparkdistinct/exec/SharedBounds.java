package sparkdistinct.exec;

import java.io.Serializable;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeProjection;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.types.DataType;
import org.roaringbitmap.RoaringBitmap;
import scala.Tuple2;
import sparkdistinct.sketch.SmallestHashes;

/**
 * For each large group and function of a partial aggregation, a hash that its final threshold
 * cannot exceed. If the {@link Pilot} has seen k + 1 distinct hashes up to some bound, the finished
 * sketch is full and holds none above it, whatever the other rows are. So a bound changes no byte.
 *
 * <p>A partial that was cut at a bound has that bound as its threshold. If Spark computes a lost
 * task again and gets other rows, the sample may thus be thinner, but it never claims to be exact.
 *
 * <p>Like the {@link SketchTable}, this is part of the plan, and each task has a copy of its own.
 */
final class SharedBounds implements Serializable {
  private static final long serialVersionUID = 1;

  /** Groups with longer keys get no bound, which limits the size of the broadcast. */
  private static final int MOST_KEY_BYTES = 1024;

  /** Of the aggregation's rows: the keys, then a partial for each builder, then other buffers. */
  private DataType[] columns;

  private final int keyCount;
  private final List<SketchBuilder> builders = new ArrayList<>();
  private transient Map<String, Long> applied;
  private transient UnsafeProjection toKey;
  private transient UnsafeProjection toRow;

  SharedBounds(int keyCount) {
    this.keyCount = keyCount;
  }

  /** Adds the function of the next partial. */
  void add(SketchBuilder builder) {
    builders.add(builder);
  }

  void setColumns(DataType[] types) {
    columns = types;
  }

  // In the pilot.

  boolean anyLarge(Iterator<byte[]> rows, int pilotTasks) {
    while (rows.hasNext()) {
      UnsafeRow row = row(rows.next());
      for (int i = 0; i < builders.size(); i++) if (isLarge(row, i, pilotTasks)) return true;
    }
    return false;
  }

  /** Whether a partial has about its task's share of the hashes that a bound takes. */
  private boolean isLarge(UnsafeRow row, int function, int pilotTasks) {
    if (!builders.get(function).takesBounds) return false;
    long bytes = row.getBinary(keyCount + function).length;
    return bytes * Math.max(pilotTasks, 4) >= 8L * size(function);
  }

  /**
   * Gives the smallest hashes of a row's large partials, coarsely. A task sends only some of them:
   * where that is too few, the tasks hold mostly the same values, and a bound would save little.
   */
  Iterator<Tuple2<String, RoaringBitmap>> samples(byte[] bytes, int pilotTasks) {
    UnsafeRow row = row(bytes);
    List<Tuple2<String, RoaringBitmap>> found = new ArrayList<>();
    for (int i = 0; i < builders.size(); i++) {
      String group = isLarge(row, i, pilotTasks) ? group(i, row) : null;
      if (group == null) continue;
      byte[] partial = row.getBinary(keyCount + i);
      long[] hashes =
          Partials.isHashes(partial)
              ? Partials.hashes(partial)
              : SmallestHashes.of(Partials.sketch(partial));
      int k = size(i), sent = Math.min(Math.max(k / 4, 8 * k / pilotTasks) + 1, hashes.length);
      int[] codes = new int[sent];
      Arrays.setAll(codes, at -> SmallestHashes.coarse(hashes[at], k));
      found.add(new Tuple2<>(group, RoaringBitmap.bitmapOf(codes)));
    }
    return found.iterator();
  }

  Iterator<Tuple2<String, Long>> boundOf(Tuple2<String, RoaringBitmap> sample) {
    int k = size(sample._1().charAt(0));
    if (sample._2().getCardinality() <= k) return Collections.emptyIterator();
    long greatest = SmallestHashes.greatestWith(sample._2().select(k), k);
    return Collections.singleton(new Tuple2<>(sample._1(), greatest)).iterator();
  }

  // In the stage that follows.

  static Map<String, Long> byGroup(Tuple2<?, ?>[] found) {
    Map<String, Long> byGroup = new HashMap<>();
    for (Tuple2<?, ?> each : found) byGroup.put((String) each._1(), (Long) each._2());
    return byGroup;
  }

  void applyInThisTask(Map<String, Long> byGroup) {
    applied = byGroup.isEmpty() ? null : byGroup;
  }

  boolean areApplied() {
    return applied != null;
  }

  /** Returns the first handle of the group whose keys this row starts with. */
  long firstHandle(int function, InternalRow keys) {
    return applied == null ? Handles.UNBOUNDED : handle(applied.get(group(function, keys)));
  }

  /** Makes a pilot task's row into what a task with these bounds would have given. */
  InternalRow cut(byte[] bytes, Map<String, Long> byGroup) {
    UnsafeRow row = row(bytes);
    Object[] values = null;
    for (int i = 0; i < builders.size() && !byGroup.isEmpty(); i++) {
      long handle = handle(byGroup.get(group(i, row)));
      if (!Handles.isBounded(handle)) continue;
      if (values == null) {
        values = new Object[columns.length];
        Arrays.setAll(values, at -> row.get(at, columns[at]));
      }
      values[keyCount + i] = builders.get(i).cut(row.getBinary(keyCount + i), handle);
    }
    if (values == null) return row;
    if (toRow == null) toRow = UnsafeProjection.create(columns);
    return toRow.apply(new GenericInternalRow(values));
  }

  private static long handle(Long greatest) {
    return greatest == null ? Handles.UNBOUNDED : Handles.admitUpTo(Handles.UNBOUNDED, greatest);
  }

  /**
   * Names a function's group by the very bytes of its keys, so two groups never share a bound. One
   * group may have two names, as under a collation; each then has a bound that holds for both.
   */
  private String group(int function, InternalRow keys) {
    if (toKey == null) toKey = UnsafeProjection.create(Arrays.copyOf(columns, keyCount));
    UnsafeRow key = toKey.apply(keys);
    if (key.getSizeInBytes() > MOST_KEY_BYTES) return null;
    return (char) function + new String(key.getBytes(), StandardCharsets.ISO_8859_1);
  }

  private int size(int function) {
    return builders.get(function).aggregate.call.header().size;
  }

  private UnsafeRow row(byte[] bytes) {
    UnsafeRow row = new UnsafeRow(columns.length);
    row.pointTo(bytes, bytes.length);
    return row;
  }
}
