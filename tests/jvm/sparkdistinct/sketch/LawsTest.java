package sparkdistinct.sketch;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static sparkdistinct.sketch.Sketches.EVERY_KIND;
import static sparkdistinct.sketch.Sketches.header;
import static sparkdistinct.sketch.Sketches.merge;
import static sparkdistinct.sketch.Sketches.range;

import java.util.Arrays;
import java.util.Random;
import java.util.stream.LongStream;
import org.apache.commons.lang3.SerializationUtils;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** The laws that every kind obeys. */
class LawsTest {
  @ParameterizedTest
  @MethodSource(EVERY_KIND)
  void bytesDoNotDependOnOrderRepeatsOrPartitions(Kind kind) {
    Random random = new Random(1);
    for (int trial = 0; trial < 200; trial++) {
      Header header = header(kind, 3 + 3 * random.nextInt(40), trial);
      long[] rows = random.longs(1 + random.nextInt(3000), 0, 1 + random.nextInt(900)).toArray();
      int cut = random.nextInt(rows.length);
      byte[] whole = Sketches.of(header, Arrays.stream(rows).sorted().distinct());
      byte[] head = Sketches.of(header, Arrays.stream(rows, 0, cut));
      byte[] tail = Sketches.of(header, Arrays.stream(rows, cut, rows.length));
      assertArrayEquals(whole, Sketches.of(header, LongStream.of(rows)));
      assertArrayEquals(whole, merge(header, head, tail));
      assertArrayEquals(whole, merge(header, tail, head, tail, whole));
    }
  }

  @ParameterizedTest
  @MethodSource(EVERY_KIND)
  void theCountIsExactUpToTheKindsLimitAndSaysSo(Kind kind) {
    Header header = header(kind, 12, 0);
    for (long n = 0; n <= header.exactLimit(); n++) {
      Object[] found = Intervals.of(Wire.read(range(header, 0, n)), 0.05);
      assertArrayEquals(new Object[] {n, n, n, true}, found);
    }
    byte[] past = range(header, 0, header.exactLimit() + 1);
    assertEquals(false, Intervals.of(Wire.read(past), 0.05)[3]);
  }

  @ParameterizedTest
  @MethodSource(EVERY_KIND)
  void estimatesAreUnbiasedAndTheirIntervalsCover(Kind kind) {
    int n = 5000, size = kind.countsExactly() ? 600 : 64, seeds = 1000, covered = 0;
    double sum = 0;
    for (int seed = 0; seed < seeds; seed++) {
      Object[] found = Intervals.of(Wire.read(range(header(kind, size, seed), 0, n)), 0.05);
      sum += (long) found[0];
      if ((long) found[1] <= n && n <= (long) found[2]) covered++;
    }
    assertEquals(1, sum / seeds / n, 0.17 / Math.sqrt(size));
    assertEquals(0.95, (double) covered / seeds, 0.02);
  }

  @ParameterizedTest
  @MethodSource(EVERY_KIND)
  void anEmptySketchOfAnyKindIsTheIdentity(Kind kind) {
    byte[] full = range(header(kind, 30, 0), 0, 99);
    for (Kind other : Kinds.ALL) {
      byte[] empty = range(header(other, 3, 5), 0, 0);
      assertArrayEquals(full, merge(Header.IDENTITY, empty, full, empty));
    }
  }

  @ParameterizedTest
  @MethodSource(EVERY_KIND)
  void anotherSeedOrKindIsRefused(Kind kind) {
    byte[] ours = range(header(kind, 12, 0), 0, 5);
    for (Kind other : Kinds.ALL) {
      byte[] theirs = range(header(other, 12, other == kind ? 7 : 0), 0, 5);
      Exception refusal =
          assertThrows(IllegalArgumentException.class, () -> merge(Header.IDENTITY, ours, theirs));
      assertEquals(other == kind, refusal.getMessage().contains("different seeds"));
    }
  }

  @ParameterizedTest
  @MethodSource(EVERY_KIND)
  void bytesReadBackWholeAndEveryCutIsRefused(Kind kind) {
    for (int n : new int[] {0, 5, 400}) {
      byte[] data = range(header(kind, 42, 0), 0, n);
      assertArrayEquals(data, Wire.write(Wire.read(data)));
      for (int length = 0; length < data.length; length++) {
        byte[] cut = Arrays.copyOf(data, length);
        assertThrows(IllegalArgumentException.class, () -> Wire.read(cut));
      }
    }
  }

  @ParameterizedTest
  @MethodSource(EVERY_KIND)
  void aKindThatCrossesToAnExecutorIsStillTheOneInTheTable(Kind kind) {
    assertSame(kind, SerializationUtils.roundtrip(kind));
    assertTrue(Kinds.ALL.stream().allMatch(other -> other == kind || other.number != kind.number));
  }
}
