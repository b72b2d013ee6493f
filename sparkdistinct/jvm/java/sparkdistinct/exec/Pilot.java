package sparkdistinct.exec;

import static sparkdistinct.catalyst.Scala.seq;

import java.io.Serializable;
import java.lang.ref.WeakReference;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Collections;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import org.apache.spark.Dependency;
import org.apache.spark.ShuffleDependency;
import org.apache.spark.SparkContext;
import org.apache.spark.SparkEnv;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.broadcast.Broadcast;
import org.apache.spark.rdd.PartitionPruningRDD;
import org.apache.spark.rdd.RDD;
import org.apache.spark.scheduler.SparkListener;
import org.apache.spark.scheduler.SparkListenerStageCompleted;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.catalyst.plans.physical.Distribution;
import org.apache.spark.sql.execution.SQLExecution;
import org.apache.spark.sql.execution.SparkPlan;
import org.apache.spark.sql.execution.metric.SQLMetric;
import org.apache.spark.sql.execution.metric.SQLMetrics;
import org.apache.spark.storage.BlockResult;
import org.apache.spark.storage.RDDBlockId;
import org.apache.spark.storage.RDDInfo;
import org.apache.spark.storage.StorageLevel;
import org.roaringbitmap.RoaringBitmap;
import org.slf4j.LoggerFactory;
import scala.Function1;
import scala.Option;
import scala.Tuple2;
import scala.reflect.ClassTag;
import sparkdistinct.catalyst.Compat;

/**
 * Runs a few of a partial aggregation's tasks before the others, to find {@link SharedBounds}.
 *
 * <ol>
 *   <li>The pilot tasks run with no bounds, and keep their output on their executors' disks.
 *   <li>A small job merges their smallest hashes by group, and the driver broadcasts the bounds.
 *   <li>The stage runs. A pilot task cuts its kept output at the bounds, and the others turn away
 *       each row whose hash is above its group's bound.
 * </ol>
 *
 * <p>So no input is read twice, and every partition keeps its number. The bounds are fixed before
 * the stage starts, so a task gives the same bytes each time that Spark runs it.
 */
public final class Pilot implements Serializable {
  private static final long serialVersionUID = 1;

  private static final int LEAST_TASKS = 32, LEAST_PILOT_TASKS = 8, TASKS_PER_PILOT_TASK = 16;

  /** The lowest bounds are kept, which are those of the largest groups. */
  private static final int MOST_BOUNDS = 1 << 16;

  private final SharedBounds bounds;
  private final transient Distribution needed;
  private final int forcedTasks;
  private final SQLMetric pilotTasks;
  private final SQLMetric boundCount;
  private final SQLMetric time;

  /** `needed` is what the next step asks of its input. `forcedTasks` is 0 except in tests. */
  Pilot(SparkContext context, SharedBounds bounds, Distribution needed, int forcedTasks) {
    this.bounds = bounds;
    this.needed = needed;
    this.forcedTasks = forcedTasks;
    pilotTasks = SQLMetrics.createMetric(context, "number of pilot tasks");
    boundCount = SQLMetrics.createMetric(context, "number of shared bounds");
    time = SQLMetrics.createTimingMetric(context, "pilot time", -1);
  }

  Map<String, SQLMetric> metrics() {
    Map<String, SQLMetric> named = new LinkedHashMap<>();
    named.put("numPilotTasks", pilotTasks);
    named.put("numSharedBounds", boundCount);
    named.put("pilotTime", time);
    return named;
  }

  /** What the plan shows, which is nothing until a pilot has run. */
  List<String> description() {
    if (pilotTasks.value() == 0) return Collections.emptyList();
    return Arrays.asList("pilotTasks=" + pilotTasks.value(), "sharedBounds=" + boundCount.value());
  }

  /** Returns the rows of the partial aggregation, after a pilot if one can pay. */
  RDD<InternalRow> execute(SparkPlan aggregation) {
    RDD<InternalRow> partials = aggregation.execute();
    try {
      return withPilot(aggregation, partials);
    } catch (LinkageError e) {
      LoggerFactory.getLogger(Pilot.class)
          .warn("On this Spark, tasks share no bounds. Counts stay the same: {}", e.toString());
      return partials;
    }
  }

  private RDD<InternalRow> withPilot(SparkPlan aggregation, RDD<InternalRow> partials) {
    // With no shuffle to come, each group lies in one task. A barrier stage cannot run in part.
    if (aggregation.outputPartitioning().satisfies(needed) || partials.isBarrier()) return partials;
    SparkContext context = partials.context();
    int slots =
        context.maxNumConcurrentTasks(context.resourceProfileManager().defaultResourceProfile());
    BitSet chosen = choose(partials.getNumPartitions(), slots);
    if (chosen.isEmpty() || readsShuffle(partials, new HashSet<>())) return partials;
    if (isObserved(partials, new HashSet<>())) return partials;

    long start = System.nanoTime();
    JavaRDD<byte[]> kept = partials.toJavaRDD().map(row -> ((UnsafeRow) row).copy().getBytes());
    kept.setName("sketch pilot").persist(StorageLevel.DISK_ONLY());
    Tuple2<?, ?>[] found;
    try {
      found = findBounds(bounds, kept, chosen, Math.max(slots, 1));
    } catch (Throwable failedOrCancelled) {
      kept.unpersist(false);
      throw failedOrCancelled;
    }
    report(context, chosen.cardinality(), found.length, (System.nanoTime() - start) / 1_000_000);
    Broadcast<Tuple2<?, ?>[]> shared = JavaSparkContext.fromSparkContext(context).broadcast(found);
    RDD<InternalRow> bounded = bounded(bounds, shared, partials, kept.rdd(), chosen);
    context.addSparkListener(new Cleaner(kept.rdd(), bounded.id()));
    return bounded;
  }

  /** The pilot fills the cluster once, and is worth its wait only if a second wave would follow. */
  private BitSet choose(int tasks, int slots) {
    int count = Math.max(Math.max(tasks / TASKS_PER_PILOT_TASK, slots), LEAST_PILOT_TASKS);
    if (tasks < LEAST_TASKS || tasks < 2 * count) count = 0;
    if (forcedTasks > 0) count = Math.min(forcedTasks, tasks);
    // One from each stretch of the input, as a table's first files hold only some groups. A fixed
    // stride could keep meeting the same hour of each day.
    BitSet chosen = new BitSet();
    Random places = new Random(0);
    for (long i = 0; i < count; i++) {
      int from = (int) (i * tasks / count), to = (int) ((i + 1) * tasks / count);
      chosen.set(from + places.nextInt(to - from));
    }
    return chosen;
  }

  /**
   * If Spark computes a lost shuffle again and its rows fall differently, it reruns every reader,
   * but would not know to drop the pilot's output. Such a stage has little to gain anyway, as every
   * row has just crossed the network. A cached input is taken as fixed, as Spark takes it.
   */
  private static boolean readsShuffle(RDD<?> rdd, Set<Integer> seen) {
    if (!seen.add(rdd.id()) || rdd.getStorageLevel().isValid()) return false;
    List<Dependency<?>> inputs = Compat.callForList(rdd, "dependencies");
    return inputs.stream()
        .anyMatch(input -> input instanceof ShuffleDependency || readsShuffle(input.rdd(), seen));
  }

  /**
   * From Spark 4.3, an observed metric counts only the last job, and so would miss the pilot. The
   * plan cannot tell: a cache or a stream's batch hides the operator that made its rows.
   */
  private static boolean isObserved(RDD<?> rdd, Set<Integer> seen) {
    if (!seen.add(rdd.id())) return false;
    if (rdd.scope().exists(operator -> operator.name().equals("CollectMetrics"))) return true;
    List<Dependency<?>> inputs = Compat.callForList(rdd, "dependencies");
    return inputs.stream().anyMatch(input -> isObserved(input.rdd(), seen));
  }

  private static Tuple2<?, ?>[] findBounds(
      SharedBounds bounds, JavaRDD<byte[]> kept, BitSet chosen, int reducers) {
    int count = chosen.cardinality();
    // This job runs each task under its own partition number, which a UDF can see. The next one
    // renumbers them, so it must never compute their rows.
    List<Boolean>[] hasLargeGroups =
        kept.mapPartitions(rows -> Collections.singleton(bounds.anyLarge(rows, count)).iterator())
            .collectPartitions(chosen.stream().toArray());
    if (Arrays.stream(hasLargeGroups).noneMatch(task -> task.get(0))) return new Tuple2<?, ?>[0];

    int id = kept.id();
    ClassTag<byte[]> type = kept.classTag();
    Function1<Object, Object> isChosen =
        (Function1<Object, Object> & Serializable) i -> chosen.get((Integer) i);
    RDD<byte[]> near = PartitionPruningRDD.create(kept.rdd(), isChosen);
    int[] numbers = chosen.stream().toArray();
    RDD<byte[]> stillKept =
        new ComputedRDD<>(near, type, (split, task) -> readKept(id, numbers[split.index()], type));
    Comparator<Tuple2<String, Long>> lowestFirst =
        (Comparator<Tuple2<String, Long>> & Serializable)
            (a, b) -> Long.compareUnsigned(a._2(), b._2());
    return stillKept
        .toJavaRDD()
        .flatMapToPair(row -> bounds.samples(row, count))
        .reduceByKey((a, b) -> RoaringBitmap.or(a, b), reducers)
        .flatMapToPair(bounds::boundOf)
        .takeOrdered(MOST_BOUNDS, lowestFirst)
        .toArray(new Tuple2<?, ?>[0]);
  }

  /** Gives no rows if their executor has been lost. The bounds are then higher, and still safe. */
  @SuppressWarnings("unchecked") // a block does not know the type of its rows
  private static scala.collection.Iterator<byte[]> readKept(
      int rdd, int partition, ClassTag<byte[]> type) {
    Option<BlockResult> block =
        SparkEnv.get().blockManager().get(new RDDBlockId(rdd, partition), type);
    Object rows = block.isEmpty() ? Option.empty().iterator() : block.get().data();
    return (scala.collection.Iterator<byte[]>) rows;
  }

  private static RDD<InternalRow> bounded(
      SharedBounds bounds,
      Broadcast<Tuple2<?, ?>[]> shared,
      RDD<InternalRow> partials,
      RDD<byte[]> kept,
      BitSet chosen) {
    return new ComputedRDD<>(
        kept,
        partials.elementClassTag(),
        (split, task) -> {
          // A pilot task whose output was lost runs again as it did, with no bounds.
          if (chosen.get(split.index())) {
            Map<String, Long> byGroup = SharedBounds.byGroup(shared.value());
            return kept.iterator(split, task).map(row -> bounds.cut(row, byGroup));
          }
          bounds.applyInThisTask(SharedBounds.byGroup(shared.value()));
          return partials.iterator(split, task);
        });
  }

  private void report(SparkContext context, int tasks, int found, long milliseconds) {
    pilotTasks.set(tasks);
    boundCount.set(found);
    time.set(milliseconds);
    String execution = context.getLocalProperty(SQLExecution.EXECUTION_ID_KEY());
    if (execution == null) return;
    Object changed = seq(new ArrayList<>(metrics().values()));
    Compat.call(SQLMetrics.class, "postDriverMetricUpdates", context, execution, changed);
  }

  /** Frees the pilot's output once its stage has ended, as it would keep idle executors alive. */
  private static final class Cleaner extends SparkListener {
    private final SparkContext context;
    private final WeakReference<RDD<?>> kept;
    private final int reader;

    Cleaner(RDD<?> kept, int reader) {
      context = kept.context();
      this.kept = new WeakReference<>(kept);
      this.reader = reader;
    }

    @Override
    public void onStageCompleted(SparkListenerStageCompleted ended) {
      RDD<?> output = kept.get(); // null if the stage was never run, and Spark has cleaned up
      List<RDDInfo> inStage = Compat.callForList(ended.stageInfo(), "rddInfos");
      if (output != null && inStage.stream().noneMatch(rdd -> rdd.id() == reader)) return;
      context.removeSparkListener(this);
      if (output != null && !context.isStopped()) output.unpersist(false);
    }
  }
}
