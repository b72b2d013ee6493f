package sparkdistinct.exec;

import java.io.BufferedOutputStream;
import java.io.Closeable;
import java.io.DataOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.function.IntFunction;
import org.apache.spark.SparkEnv;

/**
 * Blocks of records in one of the executor's local folders, to be read back singly and in any
 * order. A block's index follows it in the file, so a spilled record takes no memory at all.
 */
final class SpillFile implements Closeable {
  private final SpillCipher cipher; // null unless Spark encrypts its own spills
  private final Path path;
  private final FileChannel channel;
  private final DataOutputStream out;
  private long length;

  SpillFile() throws IOException {
    cipher = SparkEnv.get().serializerManager().encryptionEnabled() ? new SpillCipher() : null;
    path = SparkEnv.get().blockManager().diskBlockManager().createTempLocalBlock()._2().toPath();
    channel =
        FileChannel.open(
            path, StandardOpenOption.CREATE, StandardOpenOption.READ, StandardOpenOption.WRITE);
    OutputStream unbuffered = Channels.newOutputStream(channel);
    out = new DataOutputStream(new BufferedOutputStream(unbuffered, 1 << 16));
  }

  /** Writes a block, and returns its place. A record that is null will never be asked for. */
  long write(int count, IntFunction<byte[]> records) throws IOException {
    long[] starts = new long[count + 1];
    for (int i = 0; i < count; i++) {
      starts[i] = length;
      byte[] record = records.apply(i);
      if (record == null) continue;
      if (cipher != null) record = cipher.apply(length, record);
      out.write(record);
      length += record.length;
    }
    long index = starts[count] = length;
    for (long start : starts) out.writeLong(start);
    length += 8L * starts.length;
    out.flush();
    return index;
  }

  byte[] read(long block, int record) throws IOException {
    ByteBuffer bounds = readAt(block + 8L * record, 16);
    long start = bounds.getLong(0);
    byte[] bytes = readAt(start, (int) (bounds.getLong(8) - start)).array();
    return cipher == null ? bytes : cipher.apply(start, bytes);
  }

  long length() {
    return length;
  }

  private ByteBuffer readAt(long position, int size) throws IOException {
    ByteBuffer into = ByteBuffer.allocate(size);
    while (into.hasRemaining()) {
      if (channel.read(into, position + into.position()) < 0) {
        throw new EOFException(path.toString());
      }
    }
    return into;
  }

  @Override
  public void close() throws IOException {
    channel.close();
    Files.deleteIfExists(path);
  }
}
