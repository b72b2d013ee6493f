package sparkdistinct.sketch;

/** The k-minimum-values sketch. The twin of sketches/kinds/kmv.py. */
final class Kmv extends BottomKKind {
  private static final long serialVersionUID = 1;

  static final Kind KIND = new Kmv();

  private Kmv() {
    super("kmv", "KMV", 1);
  }
}
