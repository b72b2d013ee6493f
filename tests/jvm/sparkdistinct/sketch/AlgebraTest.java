package sparkdistinct.sketch;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static org.junit.jupiter.api.Assumptions.assumeTrue;
import static sparkdistinct.sketch.Sketches.SAMPLING_KINDS;
import static sparkdistinct.sketch.Sketches.header;
import static sparkdistinct.sketch.Sketches.range;

import java.util.ArrayList;
import java.util.Base64;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

class AlgebraTest {
  private static final int[] LENGTHS = {3, 60, 250, 300, 1000, 1100, 12_000};
  private static final int[] SIZES = {9, 255, 255, 9000};

  private final Random random = new Random(1);

  @ParameterizedTest
  @MethodSource(SAMPLING_KINDS)
  void smallSetsGiveExactAnswers(Kind kind) {
    Header header = header(kind, 12, 0);
    Algebra pair = new Algebra(Wire.read(range(header, 0, 8)), Wire.read(range(header, 6, 10)));
    assertArrayEquals(range(header, 6, 8), Wire.write(pair.select(true)));
    assertArrayEquals(range(header, 0, 6), Wire.write(pair.select(false)));
    assertArrayEquals(Intervals.exactly(0.2), pair.jaccard(0.05));
    assertArrayEquals(Intervals.exactly(0.25), pair.share(0.05));
    assertArrayEquals(Intervals.exactly(-4L), pair.change(0.05));
  }

  @ParameterizedTest
  @MethodSource(SAMPLING_KINDS)
  void aPartIsNeverLargerThanASuperset(Kind kind) {
    assumeTrue(keepsLineage(kind));
    for (int trial = 0; trial < 100; trial++) {
      Record part = Wire.read(anySketch(kind));
      List<Record> supersets = new ArrayList<>();
      for (int step = random.nextInt(3); step >= 0; step--) {
        Record other = Wire.read(anySketch(kind));
        boolean shared = random.nextBoolean();
        supersets.add(part);
        if (shared) supersets.add(other);
        part = new Algebra(part, other).select(shared);
      }
      for (Record superset : supersets) assertWithin(part, superset);
    }
  }

  @ParameterizedTest
  @MethodSource(SAMPLING_KINDS)
  void theIntersectionOfManyDoesNotDependOnOrderOrPartitions(Kind kind) {
    for (int trial = 0; trial < 100; trial++) {
      List<byte[]> sketches = new ArrayList<>();
      Intersection inOrder = new Intersection();
      for (int i = random.nextInt(6); i >= 0; i--) sketches.add(anySketch(kind));
      sketches.forEach(inOrder::add);

      Collections.shuffle(sketches, random);
      Intersection[] partitions = {new Intersection(), new Intersection(), new Intersection()};
      for (byte[] sketch : sketches) partitions[random.nextInt(3)].add(sketch);
      Intersection merged = new Intersection();
      for (Intersection partition : partitions) merged.merge(partition.toBytes());

      assertArrayEquals(Wire.write(inOrder.result()), Wire.write(merged.result()));
      if (!keepsLineage(kind)) continue;
      for (byte[] sketch : sketches) assertWithin(merged.result(), Wire.read(sketch));
    }
  }

  @ParameterizedTest
  @MethodSource(SAMPLING_KINDS)
  void anEmptySketchEmptiesAnIntersection(Kind kind) {
    Header header = header(kind, 12, 0);
    Record found = new Intersection().add(range(header, 0, 99)).add(range(header, 0, 0)).result();
    assertArrayEquals(range(header, 0, 0), Wire.write(found));
    assertEquals(0, new Intersection().result().estimate());
  }

  /** A stream's checkpoint may hold it: the buffer of 0 to 19 and 0 to 39, at k = 9. */
  @Test
  void anIntersectionBufferOfTheFirstLayoutIsStillRead() {
    String stored =
        "IAAAAAIAAAADa212AAAAB2ludGVnZXIAAAAJAAAAAAAAAAABN4fZiQAAAAAAAAAFDyXDb6AAAAAZaZ/3"
            + "YAAAAB+wwlmgAAAAIr7Rv0AAAAAjbntfgAAAAAAAAAFgeAfQgAAAAAAAAAgBAFh27ISgAAAA";
    Intersection buffer = new Intersection().merge(Base64.getDecoder().decode(stored));
    assertEquals(21, buffer.result().estimate());
    assertEquals(21, new Intersection().merge(buffer.toBytes()).result().estimate());
  }

  private byte[] anySketch(Kind kind) {
    int start = 10 * random.nextInt(3), length = LENGTHS[random.nextInt(LENGTHS.length)];
    return range(header(kind, SIZES[random.nextInt(SIZES.length)], 0), start, start + length);
  }

  private static boolean keepsLineage(Kind kind) {
    return ((BottomKKind) kind).keepsLineage();
  }

  private static void assertWithin(Record part, Record superset) {
    assertTrue(part.estimate() <= superset.estimate());
  }
}
