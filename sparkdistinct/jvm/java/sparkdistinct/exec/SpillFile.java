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

  /**
   * Writes a block, and returns its place. A record that is null will never be asked for. While a
   * record is made, other bytes may be appended.
   */
  long write(int count, IntFunction<byte[]> records) throws IOException {
    long[] bounds = new long[2 * count];
    for (int i = 0; i < count; i++) {
      byte[] record = records.apply(i);
      bounds[2 * i] = length;
      if (record != null) append(record);
      bounds[2 * i + 1] = length;
    }
    long index = length;
    for (long bound : bounds) out.writeLong(bound);
    length += 8L * bounds.length;
    out.flush();
    return index;
  }

  /** They can be read once the next block has been written. */
  void append(byte[] bytes) throws IOException {
    out.write(cipher == null ? bytes : cipher.apply(length, bytes));
    length += bytes.length;
  }

  byte[] read(long block, int record) throws IOException {
    ByteBuffer bounds = readAt(block + 16L * record, 16);
    long start = bounds.getLong(0);
    return readBytes(start, (int) (bounds.getLong(8) - start));
  }

  byte[] readBytes(long position, int size) throws IOException {
    byte[] bytes = readAt(position, size).array();
    return cipher == null ? bytes : cipher.apply(position, bytes);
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
