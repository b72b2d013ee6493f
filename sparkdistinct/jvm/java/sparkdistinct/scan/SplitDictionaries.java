package sparkdistinct.scan;

import java.io.Closeable;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.conf.Configuration;
import org.apache.parquet.HadoopReadOptions;
import org.apache.parquet.ParquetReadOptions;
import org.apache.parquet.column.ColumnDescriptor;
import org.apache.parquet.column.EncodingStats;
import org.apache.parquet.column.page.DictionaryPage;
import org.apache.parquet.column.page.PageReader;
import org.apache.parquet.hadoop.ParquetFileReader;
import org.apache.parquet.hadoop.metadata.BlockMetaData;
import org.apache.parquet.hadoop.metadata.ColumnChunkMetaData;
import org.apache.parquet.hadoop.metadata.FileMetaData;
import org.apache.parquet.hadoop.metadata.ParquetMetadata;
import org.apache.parquet.hadoop.util.HadoopInputFile;
import org.apache.parquet.schema.MessageType;
import org.apache.parquet.schema.Type;
import org.apache.spark.sql.execution.datasources.PartitionedFile;
import org.apache.spark.sql.types.StructField;

/** Walks the row groups that a split owns, and finds the chunks whose values can be listed. */
final class SplitDictionaries implements Closeable {
  final HadoopInputFile file;
  private final ParquetFileReader reader;
  private final boolean trustsWriter;
  /** By the name of the column in the file. */
  private final Map<String, StructField> columns = new HashMap<>();

  private int group = -1;

  private SplitDictionaries(HadoopInputFile file, ParquetFileReader reader) {
    this.file = file;
    this.reader = reader;
    trustsWriter = listsOnlyUsedValues(reader.getFileMetaData());
  }

  /** Returns null if the footer shows that no chunk of these columns can be listed. */
  static SplitDictionaries open(PartitionedFile split, RowGroupReader scan, Set<String> wanted)
      throws IOException {
    Configuration conf = scan.hadoopConf();
    HadoopInputFile file = HadoopInputFile.fromPath(split.toPath(), conf);
    // Parquet gives each row group to the one range that holds its middle, as it does for Spark.
    ParquetReadOptions options =
        HadoopReadOptions.builder(conf, file.getPath())
            .withRange(split.start(), split.start() + split.length())
            .build();
    ParquetFileReader reader = ParquetFileReader.open(file, options);
    boolean useful = false;
    try {
      SplitDictionaries found = new SplitDictionaries(file, reader);
      for (StructField column : scan.requiredSchema.fields()) {
        if (wanted.contains(column.name())) found.match(column, scan.caseSensitive);
      }
      useful =
          reader.getFileMetaData().getFileDecryptor() == null
              && reader.getRowGroups().stream().anyMatch(g -> !found.candidates(g).isEmpty());
      return useful ? found : null;
    } finally {
      if (!useful) reader.close();
    }
  }

  /** Moves to the next row group that has rows. */
  boolean advance() {
    do {
      if (group >= 0) reader.skipNextRowGroup();
      if (++group >= reader.getRowGroups().size()) return false;
    } while (rowCount() == 0);
    return true;
  }

  long rowCount() {
    return reader.getRowGroups().get(group).getRowCount();
  }

  /** A footer that holds the current row group alone. */
  ParquetMetadata footer() {
    List<BlockMetaData> one = Collections.singletonList(reader.getRowGroups().get(group));
    return new ParquetMetadata(reader.getFileMetaData(), one);
  }

  /** Returns the values of the current row group's chunks that can be listed, by Spark's names. */
  Map<String, ChunkValues> list() {
    Map<String, ChunkValues> listed = new HashMap<>();
    for (ColumnChunkMetaData chunk : candidates(reader.getRowGroups().get(group))) {
      StructField column = columns.get(chunk.getPath().toArray()[0]);
      try {
        ChunkValues values = list(chunk, column);
        if (values != null) listed.put(column.name(), values);
      } catch (IOException | RuntimeException e) {
        continue; // Spark reads this chunk's rows, and reports any damage in its own words
      }
    }
    return listed;
  }

  private ChunkValues list(ColumnChunkMetaData chunk, StructField column) throws IOException {
    MessageType schema = reader.getFileMetaData().getSchema();
    ColumnDescriptor descriptor = schema.getColumnDescription(chunk.getPath().toArray());
    boolean allIndexed = chunk.getEncodingStats() != null; // or it would be no candidate
    DictionaryPage page;
    BitSet used = new BitSet();
    if (trustsWriter && allIndexed) {
      page = reader.getNextDictionaryReader().readDictionaryPage(descriptor);
      if (page == null) return null;
      used.set(0, page.getDictionarySize());
    } else {
      reader.setRequestedSchema(new MessageType(schema.getName(), descriptor.getPrimitiveType()));
      PageReader pages = reader.readRowGroup(group).getPageReader(descriptor);
      page = pages.readDictionaryPage();
      if (page == null) return null;
      page = page.copy(); // the next page reuses the decompressor
      used = UsedEntries.find(descriptor, pages, page.getDictionarySize(), allIndexed);
    }
    if (used == null || used.cardinality() > rowCount()) return null;
    return ChunkValues.of(descriptor, page, used, column.dataType());
  }

  private List<ColumnChunkMetaData> candidates(BlockMetaData rowGroup) {
    List<ColumnChunkMetaData> found = new ArrayList<>();
    for (ColumnChunkMetaData chunk : rowGroup.getColumns()) {
      String[] path = chunk.getPath().toArray();
      if (path.length != 1 || !columns.containsKey(path[0])) continue;
      // A writer falls back to plain pages when its dictionary grows too large.
      EncodingStats pages = chunk.getEncodingStats();
      if (pages != null && pages.hasNonDictionaryEncodedPages()) continue;
      if (chunk.hasDictionaryPage() && chunk.getValueCount() == rowGroup.getRowCount()) {
        found.add(chunk);
      }
    }
    return found;
  }

  /** Takes a column if exactly one of the file's could be meant, and it has the very same type. */
  private void match(StructField column, boolean caseSensitive) {
    List<Type> alike = new ArrayList<>(reader.getFileMetaData().getSchema().getFields());
    String name = column.name().toLowerCase(Locale.ROOT);
    alike.removeIf(field -> !field.getName().toLowerCase(Locale.ROOT).equals(name));
    if (alike.size() != 1) return;
    Type field = alike.get(0);
    if (caseSensitive && !field.getName().equals(column.name())) return;
    if (!field.isPrimitive() || field.isRepetition(Type.Repetition.REPEATED)) return;
    if (ChunkValues.isStoredAs(column.dataType(), field.asPrimitiveType())) {
      columns.put(field.getName(), column);
    }
  }

  /**
   * Parquet's Java library adds an entry when a row first has it. But it also puts its name on
   * files whose chunks it only copied, so the footer must show that it wrote the rows itself.
   */
  private static boolean listsOnlyUsedValues(FileMetaData file) {
    Set<String> keys = file.getKeyValueMetaData().keySet();
    List<String> otherOrigins = Arrays.asList("original.created.by", "ARROW:schema", "pandas");
    return String.valueOf(file.getCreatedBy()).startsWith("parquet-mr version ")
        && (keys.contains("org.apache.spark.version") || keys.contains("writer.model.name"))
        && Collections.disjoint(keys, otherOrigins);
  }

  @Override
  public void close() throws IOException {
    reader.close();
  }
}
