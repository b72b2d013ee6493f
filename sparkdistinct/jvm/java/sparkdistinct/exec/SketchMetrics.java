package sparkdistinct.exec;

import java.io.Serializable;
import java.util.LinkedHashMap;
import java.util.Map;
import org.apache.spark.SparkContext;
import org.apache.spark.TaskContext;
import org.apache.spark.sql.execution.metric.SQLMetric;
import org.apache.spark.sql.execution.metric.SQLMetrics;

/** What one operator's sketches report to the SQL tab and the stage pages of Spark's UI. */
public final class SketchMetrics implements Serializable {
  private static final long serialVersionUID = 1;

  final SQLMetric inputRows;
  final SQLMetric groups;
  private final SQLMetric peakMemory;
  private final SQLMetric spillSize;
  private final SQLMetric spills;

  SketchMetrics(SparkContext context) {
    inputRows = SQLMetrics.createMetric(context, "number of input rows");
    groups = SQLMetrics.createMetric(context, "number of groups");
    peakMemory = SQLMetrics.createSizeMetric(context, "peak memory", -1);
    spillSize = SQLMetrics.createSizeMetric(context, "spill size", -1);
    spills = SQLMetrics.createMetric(context, "number of spills");
  }

  Map<String, SQLMetric> byName() {
    Map<String, SQLMetric> named = new LinkedHashMap<>();
    named.put("numInputRows", inputRows);
    named.put("numGroups", groups);
    named.put("peakMemory", peakMemory);
    named.put("spillSize", spillSize);
    named.put("numSpills", spills);
    return named;
  }

  void addSpill(TaskContext task, long bytesInMemory, long bytesOnDisk) {
    spills.add(1L);
    spillSize.add(bytesInMemory);
    task.taskMetrics().incMemoryBytesSpilled(bytesInMemory);
    task.taskMetrics().incDiskBytesSpilled(bytesOnDisk);
  }

  void addPeak(TaskContext task, long bytes) {
    peakMemory.add(bytes);
    task.taskMetrics().incPeakExecutionMemory(bytes);
  }
}
