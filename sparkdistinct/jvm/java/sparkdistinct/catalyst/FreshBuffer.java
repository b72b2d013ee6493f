package sparkdistinct.catalyst;

import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.HashMap;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.TreeSet;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.XXH64;
import sparkdistinct.sketch.Header;
import sparkdistinct.sketch.Wire;

/**
 * Knuth's Algorithm D over one partition: the first pass of spark/passes/two_pass.py. Such buffers do not
 * merge, so "merging" only lays them end to end for the driver. They are never stored.
 */
final class FreshBuffer {
  private static final class Held implements Comparable<Held> {
    ByteBuffer value;
    double volatility;
    int slot;

    @Override
    public int compareTo(Held other) {
      int order = Double.compare(volatility, other.volatility);
      return order != 0 ? order : value.compareTo(other.value);
    }
  }

  private final int size;
  private final int partition = TaskContext.getPartitionId();
  private final SplittableRandom coins;
  private final Map<ByteBuffer, Held> byValue = new HashMap<>();
  private final TreeSet<Held> byVolatility = new TreeSet<>();
  private final ByteArrayOutputStream others = new ByteArrayOutputStream();
  // How many held values fall in each slot, so that most rows need no look-up. It decides no count.
  private int[] occupied;
  private double p = 1;

  FreshBuffer(Header header) {
    size = header.size;
    coins = new SplittableRandom(XXH64.hashLong(partition, header.seed));
  }

  void add(RowKey key, InternalRow input) {
    InternalRow row = key.present(input);
    if (row == null) return;
    if (occupied == null) occupied = new int[Integer.highestOneBit(Math.min(size, 1 << 19)) * 16];
    int slot = (int) key.hash(row) & (occupied.length - 1);
    double drawn = coins.nextDouble();
    if (drawn >= p && occupied[slot] == 0) return;

    ByteBuffer value = ByteBuffer.wrap(key.bytes(row));
    Held held = byValue.get(value);
    // Until the first overflow no volatility has been looked at, so the old one is as good as new.
    if (held != null && p == 1) return;
    if (held != null) drop(held);
    if (drawn >= p) return;
    held = new Held();
    held.value = value;
    held.volatility = drawn;
    held.slot = slot;
    byValue.put(value, held);
    byVolatility.add(held);
    occupied[slot]++;
    if (byValue.size() > size) {
      p = byVolatility.last().volatility;
      drop(byVolatility.last());
    }
  }

  private void drop(Held held) {
    byValue.remove(held.value);
    byVolatility.remove(held);
    occupied[held.slot]--;
  }

  void append(byte[] buffers) {
    others.write(buffers, 0, buffers.length);
  }

  /** For each buffer: its partition, p and count, the values' lengths, then the values. */
  byte[] toBytes() {
    if (occupied == null) return others.toByteArray();
    long length = 16;
    for (Held held : byVolatility) length += 4 + held.value.capacity();
    Wire.checkLength(length);
    ByteBuffer out =
        ByteBuffer.allocate((int) length + others.size()).order(ByteOrder.LITTLE_ENDIAN);
    out.putInt(partition).putDouble(p).putInt(byValue.size());
    for (Held held : byVolatility) out.putInt(held.value.capacity());
    for (Held held : byVolatility) out.put(held.value.array());
    return out.put(others.toByteArray()).array();
  }
}
