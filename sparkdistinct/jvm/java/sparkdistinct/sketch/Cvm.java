package sparkdistinct.sketch;

/** The CVM sketch with shared coins, which keeps the values. The twin of sketches/kinds/cvm.py. */
final class Cvm extends BottomKKind {
  private static final long serialVersionUID = 1;

  static final Kind KIND = new Cvm();

  private Cvm() {
    super("cvm", "CVM", 2);
  }

  @Override
  public boolean keepsValues() {
    return true;
  }

  /** A count has no use for the values that set a CVM sketch apart from a KMV sketch. */
  @Override
  public Header forCounting(Header header) {
    return new Header(Kmv.KIND, header.size, header.groups, header.seed);
  }
}
