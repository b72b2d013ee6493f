package sparkdistinct.sketch;

import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.apache.spark.sql.types.DataTypes;
import sparkdistinct.catalyst.RowKey;

/** Makes sketches of numbers for the tests, of whatever kinds the table lists. */
final class Sketches {
  static final String EVERY_KIND = "sparkdistinct.sketch.Sketches#everyKind";
  static final String SAMPLING_KINDS = "sparkdistinct.sketch.Sketches#samplingKinds";

  private Sketches() {}

  static Stream<Kind> everyKind() {
    return Kinds.ALL.stream();
  }

  static Stream<Kind> samplingKinds() {
    return everyKind().filter(Kind::intersects);
  }

  /** A header that counts this many values exactly. The capacity is a multiple of 3. */
  static Header header(Kind kind, int capacity, long seed) {
    List<String> sizes = kind.sizeKeywords();
    Map<String, Object> options = new HashMap<>(Map.of("seed", seed));
    options.put(sizes.get(0), sizes.size() == 1 ? capacity : capacity / 3);
    if (sizes.size() > 1) options.put(sizes.get(1), 3);
    return kind.header(options);
  }

  static byte[] of(Header header, LongStream values) {
    Sketch sketch = Sketch.empty(header);
    RowKey key = RowKey.ofType(DataTypes.LongType, header);
    values.forEachOrdered(value -> key.addValue(sketch, value));
    return Wire.write(sketch.toRecord());
  }

  static byte[] range(Header header, long from, long to) {
    return of(header, LongStream.range(from, to));
  }

  /** Merges into a buffer of this header, as the last stage of an aggregate of values does. */
  static byte[] merge(Header header, byte[]... sketches) {
    Sketch merged = Sketch.empty(header);
    for (byte[] each : sketches) merged = merged.merge(each);
    return Wire.write(merged.toRecord());
  }
}
