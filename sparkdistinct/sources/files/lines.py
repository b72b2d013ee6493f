"""What the checks of CSV and of JSON lines share."""

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.file_system import reader


def read_lines(spark: SparkSession, files: list[str], encoding: str = "UTF-8") -> DataFrame:
    """Return the columns `file` and `line`. Bytes that are not UTF-8 stay as they are."""
    if encoding.startswith(("UTF-16", "UTF-32")):
        # Only the CSV reader decodes before it looks for line ends. U+FFFF is in no text.
        wide = reader(spark, "csv").options(encoding=encoding, multiLine=True)
        text = wide.options(sep="\uffff", quote="", escape="").schema("value string").load(files)
    else:
        text = reader(spark, "text").load(files)
    return text.select(F.col("_metadata.file_path").alias("file"), F.col("value").alias("line"))


def is_not_utf8(line: Column) -> Column:
    """Java decodes every bad byte as U+FFFD, which would make different keys one."""
    return line.rlike("\ufffd") & (F.regexp_replace(line, "\ufffd", "\ufffd") != line)


def example(line: Column, when: Column) -> Column:
    """Aggregate to the start of one line that meets the condition, as bytes, or to null."""
    return F.min(F.when(when, F.substring(line.cast("binary"), 1, 400)))


def excerpt(line: str | bytes | bytearray) -> str:
    text = line if isinstance(line, str) else line.decode(errors="replace")
    return repr(text[:100]) + "..." * (len(text) > 100)
