package sparkdistinct.exec;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import sparkdistinct.sets.Merge;
import sparkdistinct.sets.ValueSet;

/**
 * A set in a spill file, as one sorted run. Its place is where it starts, and then the length of
 * each chunk, so it is written and read a chunk at a time.
 */
final class SpilledRun {
  private SpilledRun() {}

  /** Uses the set up, and returns the run's place. */
  static byte[] write(ValueSet set, SpillFile file) {
    long start = file.length();
    List<Integer> lengths = new ArrayList<>();
    Merge merge = new Merge(set.layout);
    set.moveTo(merge);
    merge.pack(
        chunk -> {
          lengths.add(chunk.length);
          try {
            file.append(chunk);
          } catch (IOException e) {
            throw new UncheckedIOException("Could not spill to the executor's local disk.", e);
          }
        });
    ByteBuffer place = ByteBuffer.allocate(8 + 4 * lengths.size()).putLong(start);
    lengths.forEach(place::putInt);
    return place.array();
  }

  /** Gives the run's chunks, and then null. */
  static Supplier<byte[]> read(byte[] place, TableMemory memory) {
    ByteBuffer in = ByteBuffer.wrap(place);
    long[] position = {in.getLong()};
    return () -> {
      if (!in.hasRemaining()) return null;
      byte[] chunk = memory.readSpilled(position[0], in.getInt());
      position[0] += chunk.length;
      return chunk;
    };
  }
}
