package sparkdistinct.exec;

import java.io.Serializable;
import org.apache.spark.Partition;
import org.apache.spark.TaskContext;
import org.apache.spark.rdd.RDD;
import scala.collection.Iterator;
import scala.reflect.ClassTag;

/**
 * Has its parent's partitions, and is scheduled near them. Unlike with mapPartitions, its function
 * decides whether the parent is computed at all.
 */
final class ComputedRDD<T> extends RDD<T> {
  private static final long serialVersionUID = 1;

  interface Rows<T> extends Serializable {
    Iterator<T> of(Partition split, TaskContext task);
  }

  private final RDD<?> parent;
  private final Rows<T> rows;

  ComputedRDD(RDD<?> parent, ClassTag<T> type, Rows<T> rows) {
    super(parent, type);
    this.parent = parent;
    this.rows = rows;
  }

  @Override
  public Partition[] getPartitions() {
    return parent.partitions();
  }

  @Override
  public Iterator<T> compute(Partition split, TaskContext task) {
    return rows.of(split, task);
  }
}
