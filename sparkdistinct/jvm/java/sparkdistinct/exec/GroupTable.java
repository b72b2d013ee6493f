package sparkdistinct.exec;

import java.io.Serializable;
import java.util.Arrays;
import java.util.Iterator;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.LongBinaryOperator;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.Expression;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.JoinedRow;
import org.apache.spark.sql.catalyst.expressions.SpecificInternalRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeProjection;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.util.TaskCompletionListener;
import sparkdistinct.catalyst.Call;
import sparkdistinct.catalyst.RowKey;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Sketch;
import sparkdistinct.sketch.Wire;

/**
 * One task's sketches, by group. A partial result need not be whole, so when memory runs short the
 * table is emptied into the shuffle and starts again: it never sorts and never spills.
 *
 * <p>Generated code knows it only by the JDK's interfaces, so no compiler has to find this jar:
 * {@code get} gives the row to fill, {@code test} adds it, and {@code iterator} empties the table.
 * With no groups, {@code applyAsLong} adds a key that the generated code has hashed itself.
 */
final class GroupTable
    implements Supplier<InternalRow>,
        Predicate<UnsafeRow>,
        LongBinaryOperator,
        Iterable<InternalRow> {
  /** What a task needs to make its table. */
  static final class Recipe implements Supplier<GroupTable>, Serializable {
    private static final long serialVersionUID = 1;

    StructType input;
    StructType output;
    int keyFields;
    Call[] calls;
    Expression[][] arguments; // bound to the input

    @Override
    public GroupTable get() {
      return new GroupTable(this);
    }
  }

  // The tables of all running tasks share this much of the heap.
  private static final long BUDGET = Runtime.getRuntime().maxMemory() / 5;
  private static final AtomicInteger RUNNING = new AtomicInteger();
  // Keys lie in one array, and a very large array may find no room even in a half-empty heap.
  private static final int MAX_KEY_WORDS = 1 << 22;
  private static final long WHOLE = 1L << 32;

  private final Recipe recipe;
  private final InternalRow row;
  private final RowKey[] keys;
  private final Header[] headers;
  private final UnsafeProjection toUnsafe;

  private long[] slots; // pairs: a key's hash, then its group + 1 and the flag WHOLE
  private long[] keyWords; // every group's key, end to end
  private int[] keyStarts;
  private Sketch[] sketches; // a cell for each call, group after group; null while tiny
  private FirstHashes tiny;
  private int groups;
  private long memory;

  private GroupTable(Recipe recipe) {
    this.recipe = recipe;
    row = new SpecificInternalRow(recipe.input);
    toUnsafe = UnsafeProjection.create(recipe.output);
    headers = Arrays.stream(recipe.calls).map(Call::header).toArray(Header[]::new);
    keys = new RowKey[headers.length];
    Arrays.setAll(keys, i -> new RowKey(recipe.arguments[i], headers[i].seed));
    RUNNING.incrementAndGet();
    TaskContext.get()
        .addTaskCompletionListener((TaskCompletionListener) task -> RUNNING.decrementAndGet());
    clear();
    if (recipe.keyFields > 0) return;
    addGroup(new UnsafeRow(0));
    for (int i = 0; i < keys.length; i++) sketches[i] = Sketch.empty(headers[i]);
  }

  @Override
  public InternalRow get() {
    return row;
  }

  /** Adds the filled row to this key's group. Returns whether the table should now be emptied. */
  @Override
  public boolean test(UnsafeRow key) {
    return add(key, row);
  }

  /** Adds a hash to one call's sketch. Returns the greatest that may now enter, sign flipped. */
  @Override
  public long applyAsLong(long call, long hash) {
    Sketch sketch = sketches[(int) call];
    if (sketch.isEmpty()) sketch.family = keys[(int) call].family;
    sketch.add(hash, null);
    return sketch.greatestFlipped();
  }

  boolean add(UnsafeRow key, InternalRow values) {
    if (key == null) {
      for (int i = 0; i < keys.length; i++) keys[i].addTo(sketches[i], values);
      return false;
    }
    long before = memory;
    int first = find(key) * keys.length;
    for (int i = 0; i < keys.length; i++) addToCell(first + i, i, values);
    if (memory <= before) return false;
    return memory * RUNNING.get() > BUDGET || keyStarts[groups] > MAX_KEY_WORDS;
  }

  private void addToCell(int cell, int call, InternalRow values) {
    RowKey key = keys[call];
    if (sketches[cell] == null) {
      InternalRow present = key.present(values);
      if (present == null) return;
      if (headers[call].kind != Wire.CVM && tiny.offer(cell, key.hash(present))) return;
      sketches[cell] = tiny.toSketch(cell, headers[call], key.family);
      memory += sketches[cell].memory();
    }
    memory += key.addTo(sketches[cell], values);
  }

  private int find(UnsafeRow key) {
    Object base = key.getBaseObject();
    long offset = key.getBaseOffset(), mixed = 0;
    int words = key.getSizeInBytes() / 8;
    for (int w = 0; w < words; w++) {
      mixed = (mixed ^ Platform.getLong(base, offset + 8L * w)) * 0x9E3779B97F4A7C15L;
      mixed ^= mixed >>> 32;
    }
    mixed *= 0xC2B2AE3D27D4EB4FL;
    // One fixed-width value that is not null mixes one to one, so its key need not be fetched.
    long whole = words == 2 && Platform.getLong(base, offset) == 0 ? WHOLE : 0;
    int at = home(mixed);
    for (; slots[at + 1] != 0; at = (at + 2) & (slots.length - 1)) {
      if (slots[at] != mixed) continue;
      int group = (int) slots[at + 1] - 1;
      if ((slots[at + 1] & whole) != 0) return group;
      int start = keyStarts[group], w = 0;
      if (keyStarts[group + 1] - start != words) continue;
      while (w < words && keyWords[start + w] == Platform.getLong(base, offset + 8L * w)) w++;
      if (w == words) return group;
    }
    addGroup(key);
    slots[at] = mixed;
    slots[at + 1] = whole | groups;
    if (groups * 4 > slots.length) growSlots();
    return groups - 1;
  }

  private int home(long mixed) {
    return (int) (mixed >>> 32) & (slots.length - 2);
  }

  private void addGroup(UnsafeRow key) {
    int start = keyStarts[groups], end = start + key.getSizeInBytes() / 8;
    if (end > keyWords.length) keyWords = Arrays.copyOf(keyWords, 2 * end);
    if (groups + 2 > keyStarts.length) {
      keyStarts = Arrays.copyOf(keyStarts, 2 * keyStarts.length);
      sketches = Arrays.copyOf(sketches, keyStarts.length * keys.length);
    }
    key.writeToMemory(keyWords, Platform.LONG_ARRAY_OFFSET + 8L * start);
    memory += 64 + 16L * (end - start) + (8L + FirstHashes.CELL_BYTES) * keys.length;
    keyStarts[++groups] = end;
  }

  private void growSlots() {
    long[] old = slots;
    slots = new long[2 * old.length];
    for (int from = 0; from < old.length; from += 2) {
      if (old[from + 1] == 0) continue;
      int at = home(old[from]);
      while (slots[at + 1] != 0) at = (at + 2) & (slots.length - 1);
      slots[at] = old[from];
      slots[at + 1] = old[from + 1];
    }
  }

  private void clear() {
    slots = new long[1024];
    keyWords = new long[64];
    keyStarts = new int[16];
    sketches = new Sketch[keyStarts.length * keys.length];
    tiny = new FirstHashes();
    groups = 0;
    memory = 0;
  }

  /** Takes every group out, as rows of the key and the serialised sketches. */
  @Override
  public Iterator<InternalRow> iterator() {
    long[] words = keyWords;
    int[] starts = keyStarts;
    Sketch[] taken = sketches;
    FirstHashes first = tiny;
    int count = groups;
    clear();
    return new Iterator<InternalRow>() {
      private final UnsafeRow key = new UnsafeRow(recipe.keyFields);
      private final Object[] stored = new Object[keys.length];
      private final InternalRow joined = new JoinedRow(key, new GenericInternalRow(stored));
      private int group;

      @Override
      public boolean hasNext() {
        return group < count;
      }

      @Override
      public InternalRow next() {
        int size = 8 * (starts[group + 1] - starts[group]);
        key.pointTo(words, Platform.LONG_ARRAY_OFFSET + 8L * starts[group], size);
        for (int i = 0, at = group++ * keys.length; i < keys.length; i++, at++) {
          if (taken[at] == null) taken[at] = first.toSketch(at, headers[i], keys[i].family);
          stored[i] = Wire.write(taken[at].toRecord());
          taken[at] = null;
        }
        return toUnsafe.apply(joined).copy();
      }
    };
  }
}
