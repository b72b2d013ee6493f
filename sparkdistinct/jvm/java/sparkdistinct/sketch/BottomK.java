package sparkdistinct.sketch;

/** A sketch of the k smallest hashes. The twin of sketches/bottom_k.py. */
final class BottomK extends Sketch {
  private final HashRun run;
  private int bits; // that are kept of each hash; 0 while the sketch is exact
  // Between trims this lags behind the k-th smallest hash, and the run holds more than k.
  private long threshold = Wire.NO_THRESHOLD;

  BottomK(Header header) {
    super(header);
    run = new HashRun(kind.keepsValues());
  }

  @Override
  long threshold() {
    return threshold;
  }

  @Override
  public void add(long hash, byte[] value) {
    boolean full = run.add(bits == 0 ? hash : Precision.roundDown(hash, bits), value);
    if (full || value != null && run.valueBytes() > Wire.MAX_BYTES * 3L / 2) {
      if (!thin()) keepSmallest();
      Wire.checkLength(run.valueBytes());
      run.makeRoom(size);
    }
  }

  @Override
  void absorb(Record other) {
    if (other.size < size) {
      size = other.size;
      if (bits != 0) round();
    }
    if (!other.isExact()) limit(other.threshold);
    for (int i = 0; i < other.entries.length && mayEnter(other.entries[i]); i++) {
      add(other.entries[i], other.values == null ? null : other.values[i]);
    }
  }

  /** Rounds the hashes for size k, and keeps only those below the limit. */
  void cut(int k, long limit) {
    size = k;
    round();
    limit(limit);
  }

  private void round() {
    bits = ((BottomKKind) kind).bits(size);
    run.settle();
    run.round(bits);
    limit(threshold);
  }

  /** Hashes from a lowered threshold up stay in the run until the next trim. */
  private void limit(long limit) {
    if (bits == 0) round();
    if (limit == Wire.NO_THRESHOLD) return;
    limit = Precision.roundDown(limit, bits);
    if (Long.compareUnsigned(limit, threshold) < 0) {
      threshold = limit;
      admitUpTo(limit - 1);
    }
  }

  /** Drops, with no sorting, what is sure not to be among the smallest. Says if that made room. */
  private boolean thin() {
    int roomy = size + size / 4;
    if (kind.keepsValues() || run.count() <= roomy) return false;
    long bound = run.boundOfSmallest(size + 1);
    if (bound == HashRun.NO_BOUND) return false;
    if (mayEnter(bound)) admitUpTo(bound);
    run.dropAbove(bound);
    return run.count() <= roomy;
  }

  private void trim() {
    thin();
    keepSmallest();
  }

  private void keepSmallest() {
    run.settle();
    if (bits == 0 && run.count() > size) round();
    if (bits == 0) return;
    int room = ((BottomKKind) kind).room(size);
    if (run.count() > room) limit(run.get(room));
    if (run.count() > 0 && Long.compareUnsigned(run.get(run.count() - 1), threshold) >= 0) {
      run.keep(run.place(threshold));
    }
  }

  @Override
  public Record toRecord() {
    trim();
    Record record = new Record(this);
    record.encoding = bits == 0 ? Wire.EXACT : Wire.THRESHOLD;
    record.threshold = threshold;
    run.copyTo(record);
    return record;
  }

  @Override
  public long[] exactHashes() {
    trim();
    return bits == 0 ? run.toArray() : null;
  }

  /** It copies nothing, as a running count asks after every row. */
  @Override
  public long estimate() {
    trim();
    return bits == 0 ? run.count() : Intervals.toCount(run.count() / Record.rateBelow(threshold));
  }

  @Override
  public long memory() {
    return 64 + run.memory();
  }
}
