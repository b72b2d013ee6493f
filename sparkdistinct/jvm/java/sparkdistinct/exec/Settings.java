package sparkdistinct.exec;

import org.apache.spark.sql.internal.SQLConf;

/** The fast path's settings, as they are when a query is planned. */
final class Settings {
  private static final String PREFIX = "spark.sparkdistinct.";
  static final String SWITCH = PREFIX + "fastPath";

  final boolean isOn;
  final boolean sharesBounds;

  /** Makes an operator's sketches spill at so many bytes, even where Spark would grant more. */
  final long memoryLimit;

  /** Makes a pilot of so many tasks run, however few tasks there are. */
  final int forcedPilotTasks;

  Settings(SQLConf conf) {
    isOn = Boolean.parseBoolean(conf.getConfString(SWITCH, "true").trim());
    sharesBounds = Boolean.parseBoolean(conf.getConfString(PREFIX + "sharedBounds", "true").trim());
    memoryLimit =
        Long.parseLong(conf.getConfString(PREFIX + "test.spillAtBytes", "" + Long.MAX_VALUE));
    forcedPilotTasks = Integer.parseInt(conf.getConfString(PREFIX + "test.pilotTasks", "0"));
  }
}
