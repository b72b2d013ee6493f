package sparkdistinct;

import org.apache.spark.sql.SparkSessionExtensions;
import scala.runtime.AbstractFunction1;
import scala.runtime.BoxedUnit;
import sparkdistinct.catalyst.SessionHooks;

/**
 * Gives every session the SQL functions, with no Python. {@link SessionHooks} lists all it adds.
 *
 * <pre>
 * spark-sql --jars "$(sparkdistinct jar)" --conf spark.sql.extensions=sparkdistinct.Extension
 * </pre>
 */
public final class Extension extends AbstractFunction1<SparkSessionExtensions, BoxedUnit> {
  @Override
  public BoxedUnit apply(SparkSessionExtensions extensions) {
    SessionHooks.addForExtension(extensions);
    return BoxedUnit.UNIT;
  }
}
