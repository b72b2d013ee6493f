"""The engine that counts in the JVM, with the accelerator."""

from pyspark.sql import Column, SparkSession

from sparkdistinct.spark.call import Call
from sparkdistinct.spark.runtime import accelerator
from sparkdistinct.spark.runtime.accelerator import obstacle as obstacle


def column(session: SparkSession, call: Call, columns: list[Column]) -> Column:
    return accelerator.column(session, str(call), columns)


def register(session: SparkSession, call: Call) -> None:
    accelerator.register(session, str(call))
