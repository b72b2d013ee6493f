package sparkdistinct.scan;

import java.io.IOException;
import java.io.Serializable;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.execution.datasources.PartitionedFile;
import scala.Function1;
import scala.collection.Iterator;
import scala.runtime.AbstractFunction1;

/** Chooses, for each split that a task reads, between its dictionaries and Spark's own reader. */
final class SplitReader extends AbstractFunction1<PartitionedFile, Iterator<InternalRow>>
    implements Serializable {
  private static final long serialVersionUID = 1;
  // Looking costs a second read of the footer, which adds up over many small files.
  private static final int MOST_MISSES_IN_A_ROW = 4;

  private final DictionaryFormat format;
  private final RowGroupReader rows;

  @SuppressWarnings("serial") // Spark's closure is serializable, though its type does not say so
  private final Function1<PartitionedFile, Iterator<InternalRow>> ordinary;

  private transient int misses;

  SplitReader(
      DictionaryFormat format,
      RowGroupReader rows,
      Function1<PartitionedFile, Iterator<InternalRow>> ordinary) {
    this.format = format;
    this.rows = rows;
    this.ordinary = ordinary;
  }

  @Override
  @SuppressWarnings("unchecked") // a columnar scan passes batches off as rows
  public Iterator<InternalRow> apply(PartitionedFile split) {
    SplitDictionaries dictionaries = misses < MOST_MISSES_IN_A_ROW ? open(split) : null;
    misses = dictionaries == null ? misses + 1 : 0;
    if (dictionaries == null) return ordinary.apply(split);
    Iterator<?> batches = new SplitBatches(format, rows, split, dictionaries);
    return (Iterator<InternalRow>) batches;
  }

  private SplitDictionaries open(PartitionedFile split) {
    try {
      return SplitDictionaries.open(split, rows, format.columns);
    } catch (IOException | RuntimeException | LinkageError e) {
      return null; // Spark's reader meets the same file, and reports it in its own words
    }
  }
}
