"""Writes a store's saved answers as Parquet tables and as a report."""
