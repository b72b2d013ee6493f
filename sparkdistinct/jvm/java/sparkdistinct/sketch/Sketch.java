package sparkdistinct.sketch;

/** A sketch while it is being built. */
public abstract class Sketch extends Header implements Accumulator {
  // The greatest hash that can change the sketch, with its sign bit flipped to compare as signed.
  private long greatest = Long.MAX_VALUE;
  // Whether its size and seed come from a call's arguments, and not from some sketch's bytes.
  private final boolean wasAskedFor;

  Sketch(Header header) {
    super(header.kind, header.size, header.groups, header.seed);
    wasAskedFor = !(header instanceof Record);
  }

  public static Sketch empty(Header header) {
    return header.kind.empty(header);
  }

  /** Once the sketch is full, this one comparison discards nearly every row. */
  public final boolean mayEnter(long hash) {
    return (hash ^ Long.MIN_VALUE) <= greatest;
  }

  public final long greatestFlipped() {
    return greatest;
  }

  final void admitUpTo(long hash) {
    greatest = hash ^ Long.MIN_VALUE;
  }

  /** Returns the sketch of both: this one, unless it was empty and had to take another shape. */
  public final Sketch merge(byte[] data) {
    return merge(Wire.read(data, threshold()));
  }

  public final Sketch merge(Record other) {
    if (wasAskedFor && other.kind == kind && !kind.recordsShape()) {
      // What was asked for outranks what was inferred from the bytes.
      if (other.isEmpty()) return this;
      kind.checkSeeds(seed, other.seed);
      other.size = size;
      family = other.family;
      absorb(other);
      return this;
    }
    if (!isEmpty()) {
      if (other.isEmpty()) return this;
      checkCompatible(other);
      absorb(other);
      lineage = lineage.union(other.lineage);
      return this;
    }
    if (!other.outranks(this)) return this;
    Sketch taken = empty(other);
    taken.family = other.family;
    taken.lineage = other.lineage;
    taken.absorb(other);
    return taken;
  }

  /** No hash from this one up can matter. */
  long threshold() {
    return Wire.NO_THRESHOLD;
  }

  /** Adds a hash that may enter. Only a CVM sketch needs the value. */
  public abstract void add(long hash, byte[] value);

  /** Adds those of these hashes that may enter, to a sketch that keeps no values. */
  @Override
  public final void addAll(long[] hashes, int from, int to) {
    for (int i = from; i < to; i++) if (mayEnter(hashes[i])) add(hashes[i], null);
  }

  /** Returns every distinct hash that was added, sorted, or null if the sketch is not exact. */
  public abstract long[] exactHashes();

  abstract void absorb(Record other);

  public abstract Record toRecord();

  public abstract long estimate();
}
