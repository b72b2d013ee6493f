package sparkdistinct.scan;

import static sparkdistinct.catalyst.Compat.call;
import static sparkdistinct.catalyst.Compat.callForList;

import java.util.Set;
import org.apache.spark.sql.catalyst.FileSourceOptions;
import org.apache.spark.sql.catalyst.expressions.Attribute;
import org.apache.spark.sql.catalyst.plans.logical.Aggregate;
import org.apache.spark.sql.catalyst.plans.logical.LogicalPlan;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.execution.datasources.HadoopFsRelation;
import org.apache.spark.sql.execution.datasources.LogicalRelation;
import org.apache.spark.sql.execution.datasources.parquet.ParquetFileFormat;
import org.apache.spark.sql.internal.SQLConf;
import org.apache.spark.sql.types.StructField;

/**
 * Puts {@link DictionaryFormat} under an aggregate that only sketches some of a Parquet table's
 * columns. The aggregate itself is left alone, so any of our operators can run it.
 */
public final class DictionaryRule extends Rule<LogicalPlan> {
  public static final DictionaryRule INSTANCE = new DictionaryRule();
  private static final String SWITCH = "spark.sparkdistinct.dictionaries";

  private DictionaryRule() {}

  @Override
  public LogicalPlan apply(LogicalPlan plan) {
    if (plan.isStreaming() || !Boolean.parseBoolean(conf().getConfString(SWITCH, "true"))) {
      return plan;
    }
    try {
      return rewrite(plan);
    } catch (LinkageError e) {
      return plan; // this Spark's internals differ, and its own scan gives the same answer
    }
  }

  private static LogicalPlan rewrite(LogicalPlan plan) {
    LogicalPlan visited = plan.mapChildren(DictionaryRule::rewrite);
    ColumnUses uses = visited instanceof Aggregate ? ColumnUses.of((Aggregate) visited) : null;
    if (uses == null || !isPlainParquet(uses.table)) return visited;
    HadoopFsRelation files = (HadoopFsRelation) uses.table.relation();
    Set<String> columns = uses.onlySketched(files.partitionSchema());
    columns.removeIf(name -> !isListable(files.dataSchema().apply(name)));
    if (columns.isEmpty() || !RowGroupReader.links()) return visited;
    DictionaryFormat format = new DictionaryFormat(files.sparkSession(), columns, uses.countsRows);
    return withTable(visited, withFormat(uses.table, format));
  }

  private static boolean isPlainParquet(LogicalRelation table) {
    if (!(table.relation() instanceof HadoopFsRelation)) return false;
    HadoopFsRelation files = (HadoopFsRelation) table.relation();
    // A subclass has rules of its own, such as Delta's deletion vectors and column mapping.
    if (files.fileFormat().getClass() != ParquetFileFormat.class) return false;
    for (Object column : callForList(table, "output")) {
      // Anything else is a metadata column, such as the row index.
      if (files.schema().getFieldIndex(((Attribute) column).name()).isEmpty()) return false;
    }
    SQLConf conf = files.sparkSession().sessionState().conf();
    // Where corrupt files are ignored, Spark counts the rows before the damage.
    return !new FileSourceOptions(files.options()).ignoreCorruptFiles()
        && !conf.ignoreCorruptFiles()
        && !conf.isParquetINT96TimestampConversion()
        && !conf.offHeapColumnVectorEnabled();
  }

  private static boolean isListable(StructField column) {
    // With a field id, Spark may read a column of another name.
    return !column.metadata().contains("parquet.field.id")
        && ChunkValues.supports(column.dataType());
  }

  @SuppressWarnings("unchecked")
  private static LogicalPlan withFormat(LogicalRelation table, DictionaryFormat format) {
    HadoopFsRelation files = (HadoopFsRelation) table.relation();
    // Spark's format claims to equal any subclass. The option tells the two relations apart.
    Object options = call(files.options(), "updated", SWITCH, format.toString());
    Object[] arguments = new Object[table.productArity()];
    for (int i = 0; i < arguments.length; i++) arguments[i] = table.productElement(i);
    arguments[0] =
        new HadoopFsRelation(
            files.location(),
            files.partitionSchema(),
            files.dataSchema(),
            files.bucketSpec(),
            format,
            (scala.collection.immutable.Map<String, String>) options,
            files.sparkSession());
    return table.makeCopy(arguments);
  }

  private static LogicalPlan withTable(LogicalPlan plan, LogicalPlan table) {
    return plan instanceof LogicalRelation
        ? table
        : plan.mapChildren(child -> withTable(child, table));
  }
}
