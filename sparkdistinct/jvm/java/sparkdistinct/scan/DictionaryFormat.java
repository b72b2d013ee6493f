package sparkdistinct.scan;

import java.util.Set;
import java.util.TreeSet;
import org.apache.hadoop.conf.Configuration;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.execution.datasources.PartitionedFile;
import org.apache.spark.sql.execution.datasources.parquet.ParquetFileFormat;
import org.apache.spark.sql.sources.Filter;
import org.apache.spark.sql.types.StructType;
import org.apache.spark.util.LongAccumulator;
import scala.Function1;
import scala.collection.Iterator;
import scala.collection.immutable.Map;
import sparkdistinct.catalyst.Compat;

/**
 * Parquet, read so that some columns keep their set of values and nothing more. Where a chunk of
 * such a column has a sound dictionary, its rows hold each value once, and then nulls. Spark still
 * lists, prunes and splits the files.
 */
@SuppressWarnings({"rawtypes", "unchecked"}) // of the methods that javac copies from Scala's traits
public final class DictionaryFormat extends ParquetFileFormat {
  private static final long serialVersionUID = 1;

  final TreeSet<String> columns;
  /** If false, a row group that needs no data page ends with its longest dictionary. */
  final boolean keepsRowCount;

  final LongAccumulator listed;

  DictionaryFormat(SparkSession session, Set<String> columns, boolean keepsRowCount) {
    this.columns = new TreeSet<>(columns);
    this.keepsRowCount = keepsRowCount;
    listed = session.sparkContext().longAccumulator("column chunks counted from dictionaries");
  }

  /** The number that the stage's page of the Spark UI shows. */
  public long listedChunks() {
    return listed.sum();
  }

  @Override
  public Function1<PartitionedFile, Iterator<InternalRow>> buildReaderWithPartitionValues(
      SparkSession session,
      StructType data,
      StructType partitions,
      StructType required,
      scala.collection.immutable.Seq<Filter> filters,
      Map<String, String> options,
      Configuration conf) {
    scala.collection.Seq<Filter> any = filters;
    return buildReaderWithPartitionValues(session, data, partitions, required, any, options, conf);
  }

  /** The same method as Scala 2.12 spells it. */
  public Function1<PartitionedFile, Iterator<InternalRow>> buildReaderWithPartitionValues(
      SparkSession session,
      StructType data,
      StructType partitions,
      StructType required,
      scala.collection.Seq<Filter> filters,
      Map<String, String> options,
      Configuration conf) {
    // This also writes the session's Parquet settings into `conf`.
    Object[] arguments = {session, data, partitions, required, filters, options, conf};
    Function1<PartitionedFile, Iterator<InternalRow>> ordinary =
        (Function1)
            Compat.call(new ParquetFileFormat(), "buildReaderWithPartitionValues", arguments);
    boolean vectorized = supportBatch(session, required) && supportBatch(session, partitions);
    if (!vectorized || !filters.isEmpty()) return ordinary;
    RowGroupReader rows = new RowGroupReader(session, partitions, required, options, conf);
    return new SplitReader(this, rows, ordinary);
  }

  @Override
  public String toString() {
    return "ParquetDictionaries" + columns + (keepsRowCount ? " with every row" : "");
  }

  @Override
  public boolean equals(Object other) {
    return other instanceof DictionaryFormat && toString().equals(other.toString());
  }

  @Override
  public int hashCode() {
    return columns.hashCode();
  }
}
