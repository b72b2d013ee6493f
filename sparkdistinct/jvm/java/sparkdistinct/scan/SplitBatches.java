package sparkdistinct.scan;

import java.io.Closeable;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.NoSuchElementException;
import org.apache.spark.sql.execution.datasources.PartitionedFile;
import org.apache.spark.sql.execution.datasources.parquet.VectorizedParquetRecordReader;
import org.apache.spark.sql.execution.vectorized.ColumnVectorUtils;
import org.apache.spark.sql.execution.vectorized.ConstantColumnVector;
import org.apache.spark.sql.execution.vectorized.OnHeapColumnVector;
import org.apache.spark.sql.types.StructField;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.sql.vectorized.ColumnVector;
import org.apache.spark.sql.vectorized.ColumnarBatch;
import scala.collection.AbstractIterator;

/**
 * A split's batches, or their rows: listed chunks side by side with those that Spark's reader
 * decodes. Spark closes this when the split ends or the task fails.
 */
@SuppressWarnings({"rawtypes", "unchecked"}) // of the methods that javac copies from Scala's traits
final class SplitBatches extends AbstractIterator<Object> implements Closeable {
  private final DictionaryFormat format;
  private final RowGroupReader scan;
  private final PartitionedFile split;
  private final SplitDictionaries dictionaries;

  // These describe the current row group.
  private Map<String, ChunkValues> listed;
  private VectorizedParquetRecordReader reader; // null if every column is listed
  private ColumnarBatch batch;
  private long rowsLeft;

  private Iterator<?> ready = Collections.emptyIterator();
  private boolean closed;

  SplitBatches(
      DictionaryFormat format,
      RowGroupReader scan,
      PartitionedFile split,
      SplitDictionaries dictionaries) {
    this.format = format;
    this.scan = scan;
    this.split = split;
    this.dictionaries = dictionaries;
  }

  @Override
  public boolean hasNext() {
    try {
      while (!ready.hasNext() && !closed) {
        if (rowsLeft > 0) fillBatch();
        else if (dictionaries.advance()) startRowGroup();
        else close();
      }
      return ready.hasNext();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public Object next() {
    if (!hasNext()) throw new NoSuchElementException();
    return ready.next();
  }

  private void startRowGroup() throws IOException {
    closeReader();
    listed = dictionaries.list();
    format.listed.add(listed.size());
    StructType unlisted = new StructType();
    for (StructField column : scan.requiredSchema.fields()) {
      if (!listed.containsKey(column.name())) unlisted = unlisted.add(column);
    }
    rowsLeft = dictionaries.rowCount();
    if (unlisted.fields().length > 0) {
      reader = scan.open(split, dictionaries.file, dictionaries.footer(), unlisted);
    } else if (!format.keepsRowCount) {
      rowsLeft = 1; // a group exists even if all its values are null
      for (ChunkValues values : listed.values()) rowsLeft = Math.max(rowsLeft, values.size());
    }

    List<ColumnVector> vectors = new ArrayList<>();
    int read = 0;
    for (StructField column : scan.requiredSchema.fields()) {
      vectors.add(
          listed.containsKey(column.name())
              ? new OnHeapColumnVector(scan.batchRows, column.dataType())
              : reader.resultBatch().column(read++));
    }
    StructField[] partitionColumns = scan.partitionSchema.fields();
    for (int i = 0; i < partitionColumns.length; i++) {
      ConstantColumnVector constant =
          new ConstantColumnVector(scan.batchRows, partitionColumns[i].dataType());
      ColumnVectorUtils.populate(constant, split.partitionValues(), i);
      vectors.add(constant);
    }
    batch = new ColumnarBatch(vectors.toArray(new ColumnVector[0]));
  }

  private void fillBatch() throws IOException {
    if (reader != null && !reader.nextBatch()) {
      throw new IOException("A row group has fewer rows than the footer says.");
    }
    int rows =
        reader == null ? (int) Math.min(rowsLeft, scan.batchRows) : reader.resultBatch().numRows();
    StructField[] columns = scan.requiredSchema.fields();
    for (int i = 0; i < columns.length; i++) {
      ChunkValues values = listed.get(columns[i].name());
      if (values != null) values.fill((OnHeapColumnVector) batch.column(i), rows);
    }
    batch.setNumRows(rows);
    rowsLeft -= rows;
    ready = scan.returnsBatches ? Collections.singleton(batch).iterator() : batch.rowIterator();
  }

  private void closeReader() throws IOException {
    if (reader != null) reader.close();
    reader = null;
  }

  @Override
  public void close() throws IOException {
    if (closed) return;
    closed = true;
    try {
      closeReader();
    } finally {
      dictionaries.close();
    }
  }
}
