package sparkdistinct.scan;

import java.io.IOException;
import java.io.Serializable;
import java.util.Arrays;
import java.util.Collections;
import java.util.HashMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.mapred.FileSplit;
import org.apache.hadoop.mapreduce.TaskAttemptContext;
import org.apache.hadoop.mapreduce.TaskAttemptID;
import org.apache.hadoop.mapreduce.task.TaskAttemptContextImpl;
import org.apache.parquet.hadoop.metadata.ParquetMetadata;
import org.apache.parquet.hadoop.util.HadoopInputFile;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.catalyst.util.RebaseDateTime.RebaseSpec;
import org.apache.spark.sql.execution.datasources.DataSourceUtils;
import org.apache.spark.sql.execution.datasources.PartitionedFile;
import org.apache.spark.sql.execution.datasources.parquet.ParquetOptions;
import org.apache.spark.sql.execution.datasources.parquet.ParquetReadSupport;
import org.apache.spark.sql.execution.datasources.parquet.VectorizedParquetRecordReader;
import org.apache.spark.sql.internal.SQLConf;
import org.apache.spark.sql.types.StructType;
import scala.Option;
import sparkdistinct.catalyst.Compat;

/** A scan's settings, and Spark's vectorized reader for some of the columns of one row group. */
final class RowGroupReader implements Serializable {
  private static final long serialVersionUID = 1;

  final StructType partitionSchema;
  final StructType requiredSchema;
  final int batchRows;
  final boolean returnsBatches;
  final boolean caseSensitive;
  private final String datetimeRebaseMode;
  private final String int96RebaseMode;
  // A plain map travels in a tenth of the time that a Configuration takes to serialize itself.
  private final HashMap<String, String> settings = new HashMap<>();
  private transient Configuration hadoopConf;

  RowGroupReader(
      SparkSession session,
      StructType partitionSchema,
      StructType requiredSchema,
      scala.collection.immutable.Map<String, String> options,
      Configuration hadoopConf) {
    SQLConf conf = session.sessionState().conf();
    ParquetOptions parquet = new ParquetOptions(options, conf);
    this.partitionSchema = partitionSchema;
    this.requiredSchema = requiredSchema;
    batchRows = conf.parquetVectorizedReaderBatchSize();
    returnsBatches = options.get("returning_batch").contains("true");
    caseSensitive = conf.caseSensitiveAnalysis();
    datetimeRebaseMode = parquet.datetimeRebaseModeInRead();
    int96RebaseMode = parquet.int96RebaseModeInRead();
    hadoopConf.forEach(setting -> settings.put(setting.getKey(), setting.getValue()));
  }

  /** Says on the driver whether this Spark has the reader that `open` calls. */
  static boolean links() {
    create(Collections.emptyMap(), "CORRECTED", "CORRECTED", 1);
    return initializeTakes(3) || initializeTakes(5);
  }

  Configuration hadoopConf() {
    if (hadoopConf == null) {
      hadoopConf = new Configuration(false);
      settings.forEach(hadoopConf::set);
    }
    return hadoopConf;
  }

  /** Reads the row groups in `footer`. A batch has `columns`, then the partition columns. */
  VectorizedParquetRecordReader open(
      PartitionedFile split, HadoopInputFile file, ParquetMetadata footer, StructType columns)
      throws IOException {
    hadoopConf().set(ParquetReadSupport.SPARK_ROW_REQUESTED_SCHEMA(), columns.json());
    TaskAttemptContext task = new TaskAttemptContextImpl(hadoopConf(), new TaskAttemptID());
    FileSplit range = new FileSplit(file.getPath(), split.start(), split.length(), new String[0]);
    Map<String, String> metadata = footer.getFileMetaData().getKeyValueMetaData();
    VectorizedParquetRecordReader reader =
        create(metadata, datetimeRebaseMode, int96RebaseMode, batchRows);
    try {
      if (initializeTakes(3)) {
        Compat.call(reader, "initialize", range, task, Option.apply(footer));
      } else {
        Option<?> stream = Option.apply(file.newStream());
        Compat.call(
            reader, "initialize", range, task, Option.apply(file), stream, Option.apply(footer));
      }
      reader.initBatch(partitionSchema, split.partitionValues());
      return reader;
    } catch (IOException | RuntimeException e) {
      reader.close();
      throw e;
    }
  }

  private static VectorizedParquetRecordReader create(
      Map<String, String> metadata, String datetimeMode, String int96Mode, int batchRows) {
    RebaseSpec datetime = DataSourceUtils.datetimeRebaseSpec(metadata::get, datetimeMode);
    RebaseSpec int96 = DataSourceUtils.int96RebaseSpec(metadata::get, int96Mode);
    return new VectorizedParquetRecordReader(
        null,
        datetime.mode().toString(),
        datetime.timeZone(),
        int96.mode().toString(),
        int96.timeZone(),
        false,
        batchRows);
  }

  /** Older Sparks take a footer, and newer ones also the file and its open stream. */
  private static boolean initializeTakes(int arguments) {
    return Arrays.stream(VectorizedParquetRecordReader.class.getMethods())
        .anyMatch(m -> m.getName().equals("initialize") && m.getParameterCount() == arguments);
  }
}
