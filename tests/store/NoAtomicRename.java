import java.io.File;
import java.io.FilterOutputStream;
import java.io.IOException;
import java.net.URI;
import java.nio.file.Files;
import java.util.Arrays;
import java.util.concurrent.Semaphore;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RawLocalFileSystem;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.util.Progressable;

/**
 * Local files under the scheme "weak", with fewer promises than an object store gives: a rename
 * copies one file at a time and then deletes, a folder is deleted file by file, a half-written file
 * is visible, and creating a file never checks that its name is free.
 *
 * <p>After each such step it can copy a watched folder, which shows what a kill at that moment
 * would have left. It can also hold up the first step on a path that matches a pattern.
 */
public class NoAtomicRename extends RawLocalFileSystem {
  private static File watched;
  private static File copies;
  private static int steps;

  private static volatile String undeletable;
  private static volatile String lost;
  private static String holdPattern;
  private static final Semaphore held = new Semaphore(0);
  private static final Semaphore released = new Semaphore(0, true); // first held, first to go

  public synchronized void watch(String folder, String into) {
    watched = folder == null ? null : new File(folder);
    copies = into == null ? null : new File(into);
    steps = 0;
  }

  /** While this is set, deleting a path that matches it does nothing and returns false. */
  public void refuseToDelete(String pattern) {
    undeletable = pattern;
  }

  /** While this is set, a file that matches it is lost as it is written. */
  public void loseWrites(String pattern) {
    lost = pattern;
  }

  public void holdBefore(String pattern) {
    released.drainPermits(); // left by a test whose step never came
    holdPattern = pattern;
  }

  public boolean awaitHeld() throws InterruptedException {
    return held.tryAcquire(60, java.util.concurrent.TimeUnit.SECONDS);
  }

  public void release() {
    released.release();
  }

  @Override
  public URI getUri() {
    return URI.create("weak:///");
  }

  @Override
  public String getScheme() {
    return "weak";
  }

  @Override
  public FileStatus getFileStatus(Path path) throws IOException {
    FileStatus local = super.getFileStatus(path);
    return new FileStatus(
        local.getLen(),
        local.isDirectory(),
        1,
        1 << 25,
        local.getModificationTime(),
        local.getPath());
  }

  @Override
  public void setPermission(Path path, FsPermission permission) {}

  @Override
  public FSDataOutputStream create(
      Path path, boolean overwrite, int buffer, short replicas, long block, Progressable progress)
      throws IOException {
    File file = pathToFile(path);
    hold("create " + file);
    file.getParentFile().mkdirs();
    java.io.ByteArrayOutputStream bytes = new java.io.ByteArrayOutputStream();
    return new FSDataOutputStream(
        new FilterOutputStream(bytes) {
          private boolean closed;

          @Override
          public void close() throws IOException {
            if (!closed && (lost == null || !file.toString().matches(lost))) {
              put(file, bytes.toByteArray());
            }
            closed = true;
          }
        },
        null);
  }

  @Override
  public FSDataOutputStream create(
      Path path,
      FsPermission permission,
      boolean overwrite,
      int buffer,
      short replicas,
      long block,
      Progressable progress)
      throws IOException {
    return create(path, overwrite, buffer, replicas, block, progress);
  }

  @Override
  public boolean rename(Path from, Path to) throws IOException {
    hold("rename to " + pathToFile(to));
    if (!pathToFile(from).exists()) return false;
    copy(pathToFile(from), pathToFile(to));
    return remove(pathToFile(from));
  }

  @Override
  public boolean delete(Path path, boolean recursive) throws IOException {
    File file = pathToFile(path);
    hold("delete " + file);
    if (undeletable != null && file.toString().matches(undeletable)) return false;
    if (!recursive && file.isDirectory() && file.list().length > 0)
      throw new IOException("not empty");
    return remove(file);
  }

  private static void copy(File from, File to) throws IOException {
    if (from.isFile()) {
      put(to, Files.readAllBytes(from.toPath()));
      return;
    }
    to.mkdirs();
    for (String name : from.list()) copy(new File(from, name), new File(to, name));
  }

  private static synchronized void put(File file, byte[] contents) throws IOException {
    Files.write(file.toPath(), Arrays.copyOf(contents, contents.length / 2));
    step();
    Files.write(file.toPath(), contents);
    step();
  }

  private static synchronized boolean remove(File file) throws IOException {
    File[] inside = file.listFiles();
    for (File each : inside == null ? new File[0] : inside) remove(each);
    boolean removed = file.delete();
    step();
    return removed;
  }

  private static void step() throws IOException {
    if (watched == null) return;
    java.nio.file.Path into = new File(copies, String.format("%04d", steps++)).toPath();
    try (Stream<java.nio.file.Path> paths = Files.walk(watched.toPath())) {
      for (java.nio.file.Path path : (Iterable<java.nio.file.Path>) paths::iterator) {
        Files.copy(path, into.resolve(watched.toPath().relativize(path)));
      }
    }
  }

  private static void hold(String step) {
    synchronized (held) {
      if (holdPattern == null || !step.matches(holdPattern)) return;
      holdPattern = null;
    }
    held.release();
    released.acquireUninterruptibly();
  }
}
