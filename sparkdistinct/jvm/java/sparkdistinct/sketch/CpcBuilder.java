package sparkdistinct.sketch;

import java.lang.invoke.MethodHandle;
import java.lang.invoke.MethodHandles;
import java.lang.reflect.Field;
import java.lang.reflect.Method;
import org.apache.datasketches.cpc.CpcSketch;
import org.apache.datasketches.cpc.CpcUnion;
import sparkdistinct.values.DataSketchesKeyHash;

/**
 * A CPC sketch while it is being built. It always descends from a union, so the library estimates
 * from the coupons alone, and not from the order in which they came.
 */
final class CpcBuilder extends Sketch {
  // The library's public methods hash for themselves, and allocate for every row.
  private static final MethodHandle ADD_COUPON, FULL_COLUMNS, COUPONS;

  static {
    try {
      Method add = CpcSketch.class.getDeclaredMethod("rowColUpdate", int.class);
      add.setAccessible(true);
      ADD_COUPON = MethodHandles.lookup().unreflect(add);
      FULL_COLUMNS = getter("fiCol");
      COUPONS = getter("numCoupons");
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException(
          "This Spark's DataSketches jar has an unknown CPC sketch. Pass engine=\"pandas\".", e);
    }
  }

  // At most one is set. A run of merges stays in the union, as leaving it costs a pass over k rows.
  private CpcSketch sketch;
  private CpcUnion union;
  private long coupons; // roughly
  // Whether the sketch is as a union left it, and so has the same bytes for the same coupons.
  private boolean isCanonical;
  private boolean isShared; // with a record

  CpcBuilder(Header header) {
    super(header);
  }

  private static MethodHandle getter(String name) throws ReflectiveOperationException {
    Field field = CpcSketch.class.getDeclaredField(name);
    field.setAccessible(true);
    return MethodHandles.lookup().unreflectGetter(field);
  }

  @Override
  public void add(long hash, byte[] value) {
    if (isShared) toUnion();
    if (sketch == null) leaveUnion();
    int row = (int) hash & size - 1, column = (int) hash >>> DataSketchesKeyHash.ROW_BITS;
    try {
      ADD_COUPON.invokeExact(sketch, row << 6 | column);
      coupons = (long) COUPONS.invokeExact(sketch);
      isCanonical = false;
      admitUpTo(-1L >>> Math.min((int) FULL_COLUMNS.invokeExact(sketch), 32));
    } catch (RuntimeException | Error e) {
      throw e;
    } catch (Throwable e) {
      throw new IllegalStateException(e);
    }
  }

  @Override
  void absorb(Record other) {
    if (other.isExact()) return;
    CpcSketch theirs = ((Cpc.Coupons) other).sketch;
    toUnion();
    try {
      union.update(theirs);
    } catch (RuntimeException e) {
      throw DataSketchesSeeds.corrupt("CPC", "the coupons do not decode", e);
    }
    size = Math.min(size, 1 << theirs.getLgK());
    // The union keeps a list of coupons until there are 3k / 32, and then a word for each row.
    coupons += (long) Math.min(theirs.getEstimate(), size);
  }

  private void toUnion() {
    if (union == null) union = new CpcUnion(Integer.numberOfTrailingZeros(size));
    if (sketch != null) union.update(sketch);
    sketch = null;
    isShared = false;
  }

  private void leaveUnion() {
    toUnion();
    sketch = union.getResult();
    union = null;
    isCanonical = true;
  }

  @Override
  public Record toRecord() {
    if (sketch == null && union == null) return Cpc.emptyRecord(this);
    if (sketch == null || !isCanonical) leaveUnion();
    isShared = true;
    return new Cpc.Coupons(this, sketch);
  }

  @Override
  public long[] exactHashes() {
    return sketch == null && union == null ? new long[0] : null;
  }

  @Override
  public long estimate() {
    if (union != null) leaveUnion();
    return sketch == null ? 0 : Intervals.toCount(sketch.getEstimate());
  }

  @Override
  public long memory() {
    if (32 * coupons < 3L * size) return 256 + 8 * coupons;
    return 256 + (union != null ? 8L * size : size + size / 2);
  }
}
