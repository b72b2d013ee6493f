package sparkdistinct.scan;

import java.io.IOException;
import java.util.BitSet;
import org.apache.parquet.bytes.ByteBufferInputStream;
import org.apache.parquet.column.ColumnDescriptor;
import org.apache.parquet.column.ValuesType;
import org.apache.parquet.column.page.DataPage;
import org.apache.parquet.column.page.DataPageV1;
import org.apache.parquet.column.page.DataPageV2;
import org.apache.parquet.column.page.PageReader;
import org.apache.parquet.column.values.ValuesReader;
import org.apache.parquet.column.values.rle.RunLengthBitPackingHybridDecoder;

/**
 * Proves from a flat column's data pages which dictionary entries some row has. Arrow, for one,
 * lists every category of a categorical column, used or not.
 */
final class UsedEntries {
  private final ColumnDescriptor column;
  private final boolean[] seen;
  private int unseen;

  private UsedEntries(ColumnDescriptor column, int entries) {
    this.column = column;
    seen = new boolean[entries];
    unseen = entries;
  }

  /**
   * Returns null if a page holds values of its own. If the footer says that none does
   * (`allIndexed`), this stops as soon as it has seen every entry.
   */
  static BitSet find(ColumnDescriptor column, PageReader pages, int entries, boolean allIndexed)
      throws IOException {
    UsedEntries proof = new UsedEntries(column, entries);
    for (DataPage page; (proof.unseen > 0 || !allIndexed) && (page = pages.readPage()) != null; ) {
      boolean indexed =
          page instanceof DataPageV1
              ? proof.read((DataPageV1) page)
              : proof.read((DataPageV2) page);
      if (!indexed) return null;
    }
    BitSet used = new BitSet(entries);
    for (int id = 0; id < entries; id++) used.set(id, proof.seen[id]);
    return used;
  }

  private boolean read(DataPageV1 page) throws IOException {
    if (!page.getValueEncoding().usesDictionary()) return false;
    if (unseen == 0) return true;
    ByteBufferInputStream bytes = page.getBytes().toInputStream();
    int present = page.getValueCount();
    if (column.getMaxDefinitionLevel() > 0) {
      ValuesReader levels =
          page.getDlEncoding().getValuesReader(column, ValuesType.DEFINITION_LEVEL);
      levels.initFromPage(page.getValueCount(), bytes);
      present = 0;
      for (int row = 0; row < page.getValueCount(); row++) present += levels.readInteger();
    }
    mark(bytes, present);
    return true;
  }

  private boolean read(DataPageV2 page) throws IOException {
    if (!page.getDataEncoding().usesDictionary()) return false;
    if (unseen == 0) return true;
    // Spark goes by the levels and not by the header's count of nulls, so this does too.
    int present = page.getValueCount();
    if (column.getMaxDefinitionLevel() > 0) {
      RunLengthBitPackingHybridDecoder levels =
          new RunLengthBitPackingHybridDecoder(1, page.getDefinitionLevels().toInputStream());
      present = 0;
      for (int row = 0; row < page.getValueCount(); row++) present += levels.readInt();
    }
    mark(page.getData().toInputStream(), present);
    return true;
  }

  /** The last run of indexes is padded, so only as many are read as there are values. */
  private void mark(ByteBufferInputStream bytes, int values) throws IOException {
    if (values == 0) return;
    int bitWidth = bytes.read();
    RunLengthBitPackingHybridDecoder ids = new RunLengthBitPackingHybridDecoder(bitWidth, bytes);
    for (int i = 0; i < values && unseen > 0; i++) {
      int id = ids.readInt();
      if (!seen[id]) unseen--;
      seen[id] = true;
    }
  }
}
