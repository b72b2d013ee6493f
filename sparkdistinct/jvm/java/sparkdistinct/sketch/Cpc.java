package sparkdistinct.sketch;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Collections;
import java.util.List;
import org.apache.datasketches.cpc.CpcSketch;
import org.apache.spark.sql.types.DataType;
import sparkdistinct.values.DataSketchesKeyHash;
import sparkdistinct.values.KeyHash;

/**
 * Compressed probabilistic counting, from the DataSketches library inside Spark. Keys are hashed
 * here, so the library is told that every sketch has its default seed. The twin of
 * sketches/kinds/cpc.py and cpc_library.py.
 */
final class Cpc extends Kind {
  private static final long serialVersionUID = 1;

  private static final int FAMILY = 16, LEAST_K = 16, HEADER = 8, SEED_HASH_AT = 6;
  private static final int COMPRESSED = 2, HAS_HIP = 4, HAS_TABLE = 8, HAS_WINDOW = 16;
  /** For a new sketch. A larger one that was stored is still read and merged. */
  private static final int MOST_K = 1 << 18;

  private static final double ERROR = Math.log(2);

  static final Kind KIND = new Cpc();

  /** The record of a sketch that is not empty. */
  static final class Coupons extends Record {
    final CpcSketch sketch;

    Coupons(Header header, CpcSketch sketch) {
      super(header);
      this.sketch = sketch;
      encoding = Wire.REGISTERS;
    }
  }

  private Cpc() {
    super("cpc", "CPC", 5);
  }

  @Override
  boolean countsExactly() {
    return false;
  }

  @Override
  public boolean recordsShape() {
    return false;
  }

  @Override
  public KeyHash hashing(DataType[] types, long seed) {
    return new DataSketchesKeyHash(types, seed, DataSketchesKeyHash.Fold.CPC);
  }

  @Override
  String hashTitle() {
    return "MurmurHash3";
  }

  @Override
  long defaultSeed() {
    return DataSketchesSeeds.DEFAULT;
  }

  @Override
  void checkSeeds(long ours, long theirs) {
    if (!DataSketchesSeeds.checkHashes(this, ours, theirs)) super.checkSeeds(ours, theirs);
  }

  @Override
  public List<String> sizeKeywords() {
    return Collections.singletonList("k");
  }

  @Override
  double[] shape(Sizing given) {
    DataSketchesSeeds.checkGiven(this, given);
    double least, k = LEAST_K;
    if (given.has("k")) {
      least = given.whole("k", 0, 2, Wire.MAX_ENTRIES);
    } else if (given.has("rsd")) {
      least = Math.pow(ERROR / given.rsd(), 2);
    } else {
      double delta = given.delta();
      double errors = given.isProven() ? 1 / Math.sqrt(delta) : Intervals.normalQuantile(delta);
      least = Math.pow(errors * ERROR / given.epsilon(), 2);
    }
    if (least > MOST_K) {
      throw new IllegalArgumentException(
          "CPC is limited to k=262144, an error of 0.14%, as DataSketches in Java and in C++ cannot"
              + " read each other's larger sketches. Ask for less accuracy, or use kmv or"
              + " exact_distinct.");
    }
    while (k < least) k *= 2;
    return new double[] {k, 1};
  }

  @Override
  Sketch empty(Header header) {
    return new CpcBuilder(header);
  }

  static Record emptyRecord(Header header) {
    Record record = new Record(header);
    record.entries = new long[0];
    return record;
  }

  @Override
  long estimate(Record record) {
    return Intervals.toCount(((Coupons) record).sketch.getEstimate());
  }

  @Override
  Object[] interval(Record record, double delta) {
    CpcSketch sketch = ((Coupons) record).sketch;
    return Intervals.ofLibrary(
        sketch.getEstimate(), sketch::getLowerBound, sketch::getUpperBound, delta);
  }

  @Override
  boolean recognises(byte[] data) {
    return Foreign.familyOf(data) == FAMILY;
  }

  @Override
  byte[] write(Record record) {
    byte logK = (byte) Integer.numberOfTrailingZeros(record.size);
    byte[] data = {2, 1, FAMILY, logK, 0, COMPRESSED | HAS_HIP, 0, 0};
    if (!record.isExact()) data = ((Coupons) record).sketch.toByteArray();
    return withSeed(data, record.seed);
  }

  @Override
  Record read(byte[] data, long wanted) {
    require(data.length >= HEADER, "they are cut short");
    ByteBuffer in = ByteBuffer.wrap(data).order(ByteOrder.LITTLE_ENDIAN);
    int words = data[0], logK = data[3] & 0xFF, flags = data[5];
    int parts = Integer.bitCount(flags & (HAS_TABLE | HAS_WINDOW));
    int hip = parts > 0 && (flags & HAS_HIP) != 0 ? 4 : 0;
    boolean valid = data[1] == 1 && logK >= 4 && (data[4] & 0xFF) < 64;
    valid &= (flags & 0xE3) == COMPRESSED && words == 2 + 2 * parts + hip;
    require(valid, "the header is not valid");
    require(logK <= 24, "they pass the limit of 16,777,216 rows");
    require(data.length >= 4 * words, "they are cut short");
    // With both parts the running estimate comes before their lengths, and otherwise after.
    long first = parts == 0 ? 0 : word(in, parts == 2 ? words - 2 : 3);
    long last = parts == 2 ? word(in, words - 1) : first;
    long length = 4 * (words + first + (parts == 2 ? last : 0));
    require(data.length >= length, "they are cut short");
    require(data.length == length, "there are bytes after the end");

    int k = 1 << logK;
    long seed = DataSketchesSeeds.ofHash(in.getShort(SEED_HASH_AT) & 0xFFFF);
    Header header = new Header(this, k, 1, seed);
    if (parts == 0) return emptyRecord(header);
    boolean hasTable = (flags & HAS_TABLE) != 0, hasWindow = (flags & HAS_WINDOW) != 0;
    long coupons = word(in, 2), listed = parts == 2 ? word(in, 3) : hasTable ? coupons : 0;
    valid = coupons > 0 && coupons <= 56L * k && hasWindow == 2 * coupons >= k;
    valid &= listed <= Math.min(16 * first, 24L * k) && listed > 0 == hasTable;
    require(valid && (!hasWindow || 32 * last >= k), "the header is not valid");
    header.family = DataSketchesSeeds.FAMILY;
    return new Coupons(header, decode(data));
  }

  private static CpcSketch decode(byte[] data) {
    CpcSketch sketch;
    boolean agrees;
    try {
      sketch = CpcSketch.heapify(withSeed(data.clone(), DataSketchesSeeds.DEFAULT));
      // A list of coupons alone is as long as the header says, and counting them costs k words.
      agrees = (data[5] & HAS_WINDOW) == 0 || sketch.validate();
    } catch (RuntimeException | AssertionError e) {
      throw DataSketchesSeeds.corrupt("CPC", "the coupons do not decode", e);
    }
    require(agrees, "the number of coupons is wrong");
    double most = sketch.getUpperBound(3);
    require(most > 0 && most < Double.POSITIVE_INFINITY, "the header is not valid");
    return sketch;
  }

  private static byte[] withSeed(byte[] data, long seed) {
    short hash = (short) DataSketchesSeeds.hash(seed);
    return ByteBuffer.wrap(data).order(ByteOrder.LITTLE_ENDIAN).putShort(SEED_HASH_AT, hash).array();
  }

  private static long word(ByteBuffer in, int place) {
    return in.getInt(4 * place) & 0xFFFFFFFFL;
  }

  private static void require(boolean holds, String otherwise) {
    if (!holds) throw DataSketchesSeeds.corrupt("CPC", otherwise, null);
  }
}
