"""What depends on Spark's version or private API."""
